"""What the cohort models reduce to: a Gaussian autoregression F, and a probit from it to each rating."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax.scipy.special import gammaln, log_ndtr
from jax.scipy.stats import norm
from jaxtyping import Array, Float


class Chain(NamedTuple):
    """The default probability is Φ(intercept - slope F), and F = drift + persistence F₋₁ + deviation ε."""

    intercept: Float[Array, "*rating"]
    slope: Float[Array, "*rating"]
    drift: Float[Array, ""]
    persistence: Float[Array, ""]
    deviation: Float[Array, ""]
    first_mean: Float[Array, ""]
    first_deviation: Float[Array, ""]

    def given(self, lagged_factor: Array | None) -> Self:
        """With the factor known in the period before the first."""
        if lagged_factor is None:
            return self
        return self._replace(first_mean=self.expected(lagged_factor), first_deviation=self.deviation)

    def spread_over(self, ratings: int) -> Self:
        return self._replace(
            intercept=self.intercept * jnp.ones(ratings), slope=self.slope * jnp.ones(ratings)
        )

    def of_rating(self, rating: Array) -> Self:
        return self._replace(intercept=self.intercept[rating], slope=self.slope[rating])

    def expected(self, previous: Array) -> Array:
        return self.drift + self.persistence * previous

    def scores(self, factor: Float[Array, "*node"]) -> Float[Array, "..."]:
        """The probits, with any ratings on a new last axis."""
        moves = jnp.tensordot(factor, self.slope, 0)
        return jnp.broadcast_to(self.intercept, moves.shape) - moves

    def log_initial(self, factor: Array) -> Array:
        return norm.logpdf(factor, self.first_mean, self.first_deviation)

    def log_transition(self, factor: Array, previous: Array) -> Array:
        return norm.logpdf(factor, self.expected(previous), self.deviation)

    def steps(self, periods: int) -> tuple[Array, Array, Array]:
        """The drift, persistence and deviation into each period. The first forgets what came before."""
        first = jnp.arange(periods) == 0
        return (
            jnp.where(first, self.first_mean, self.drift),
            jnp.where(first, 0.0, self.persistence),
            jnp.where(first, self.first_deviation, self.deviation),
        )

    def log_likelihood(
        self, factor: Float[Array, "*node"], row: tuple[Array, Array]
    ) -> Float[Array, "*node"]:
        """Of one period's obligors and defaults [rating], without the binomial coefficients."""
        obligors, defaults = row
        scores = self.scores(factor)
        return log_ndtr(jnp.concatenate([scores, -scores], -1)) @ jnp.append(defaults, obligors - defaults)


def log_binomial_coefficients(obligors: Array, defaults: Array) -> Float[Array, ""]:
    logs = gammaln(jnp.stack([obligors, defaults, obligors - defaults]) + 1)
    return jnp.sum(logs[0] - logs[1] - logs[2])


class Moments(NamedTuple):
    """Of each period's conditional default probabilities, and of its factor."""

    mean: Float[Array, "period rating"]
    std: Float[Array, "period rating"]
    factor_mean: Float[Array, " period"]
    factor_std: Float[Array, " period"]


class Posterior(NamedTuple):
    filtered: Moments
    smoothed: Moments
    log_likelihood: Float[Array, ""]
    nodes: Float[Array, "rating node"]
    """Even steps of the last period's factor, with their probabilities."""
    weights: Float[Array, "rating node"]
