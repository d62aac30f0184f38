"""Mean-variance Gaussian mixtures (Laurent and Gregory's 2.2)."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from cdopricer.copulas.base import AbstractCopula, AbstractPrepared, Nodes
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.copulas.nodes.panels import (
    pilot_scores,
    place_panels,
    pool_moments,
    spread_panels,
    tilt_to_marginals,
)
from cdopricer.copulas.parameters import Domain, Parameter, parameter
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.laws import Quantiles, log_odds
from cdopricer.numerics.quadrature import SCORE_LIMIT
from cdopricer.numerics.special import normal_cdf, normal_quantile, quick_normal_cdf
from cdopricer.numerics.table import Table

Moments = Callable[[Float[Array, " node"]], tuple[Float[Array, " node"], Float[Array, " node"]]]


def factor_rule(
    steps: Float[Array, "step 2"], count: int = 192
) -> tuple[Float[Array, " node"], Float[Array, " node"]]:
    """A fine rule for the factor, for integrals that involve no names."""
    pilot, effort = pilot_scores(steps)
    return spread_panels(pilot, effort + pilot, count)


class LocationScale(AbstractCopula):
    """Latent variables are normal given the factor, whose `moments`, a callable pytree, gives their law."""

    moments: Parameter
    steps: Float[Array, "step 2"]
    latent: Quantiles
    usual_points: ClassVar[int] = 48

    @staticmethod
    def tabulated(moments: Moments, steps: Array, points: int | None) -> "LocationScale":
        scores, weights = factor_rule(steps, max(192, 2 * (points or 0)))
        mean, deviation = moments(scores)
        centre, scale = weights @ mean, jnp.exp(weights @ jnp.log(deviation))
        room = deviation * (jnp.sqrt(jnp.maximum((SCORE_LIMIT + 1) ** 2 - scores**2, 1.0)))
        low, high = (jnp.arcsinh((x - centre) / scale) for x in (jnp.min(mean - room), jnp.max(mean + room)))
        x = centre + scale * jnp.sinh(low + (high - low) * np.linspace(0, 1, 129))
        standard = (x[:, None] - mean[None, :]) / deviation[None, :]
        odds = Table.through(
            low, high, log_odds(normal_cdf(standard) @ weights, normal_cdf(-standard) @ weights)
        )
        return LocationScale(moments, steps, Quantiles.inverting(centre, scale, odds), points=points)

    def nodes(self, probabilities: Float[Array, " name"], focus: Focus) -> Nodes:
        thresholds = self.latent(normal_quantile(probabilities))
        typical, dispersion = pool_moments(
            self.latent(normal_quantile(probabilities + 1e-6 * (1 - probabilities))), focus
        )

        def summary(scores: Array) -> tuple[Array, Array]:
            mean, deviation = self.moments(scores)
            return (typical - mean) / jnp.sqrt(deviation**2 + dispersion), jnp.zeros(())

        scores, weights = place_panels(summary, self.steps, focus, self.node_count(focus))
        mean, deviation = self.moments(scores)
        given = quick_normal_cdf((thresholds[None, :] - mean[:, None]) / deviation[:, None])
        return Nodes(tilt_to_marginals(given, weights, probabilities), weights)

    def sample(
        self, key: PRNGKeyArray, probabilities: Float[Array, "date name"], paths: int
    ) -> Bool[Array, "date path name"]:
        draws = jax.random.normal(key, (paths, probabilities.shape[1] + 1))
        mean, deviation = self.moments(draws[:, 0])
        latent = mean[:, None] + deviation[:, None] * draws[:, 1:]
        return latent[None] < self.latent(normal_quantile(probabilities))[:, None]


class MeanVarianceMixture(AbstractPrepared):
    """The latent variable is mean(V) + scale(V) εᵢ, for a standard normal V and your own smooth functions.

    This is Laurent and Gregory's 2.2. Define the functions once: new ones compile anew.

    Args:
        mean: A function of an array of values of V.
        scale: Another, which must be positive.
        parameters: A vector. If it is given, both functions take it as a second argument.
        bounds: Each parameter's (low, high), for a fit.
        points: The number of nodes, if not the usual one.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.
    """

    mean: Callable[..., Any] = eqx.field(static=True)
    scale: Callable[..., Any] = eqx.field(static=True)
    parameters: Parameter = parameter(Domain(), vector=True, default=())
    bounds: Any = eqx.field(static=True, default=None, converter=lambda b: b and tuple(map(tuple, b)))

    def __check_init__(self) -> None:
        if self.bounds is not None and np.shape(self.bounds) != (*self.parameters.shape, 2):
            raise InputError("bounds must give a (low, high) for each of the parameters")

    def _moments(self, scores: Float[Array, " node"]) -> tuple[Array, Array]:
        arguments = (scores, self.parameters) if self.parameters.size else (scores,)
        mean, scale = (jnp.broadcast_to(f(*arguments), scores.shape) for f in (self.mean, self.scale))
        return mean, scale

    def constraints(self) -> dict[str, Bool[Array, ""]]:
        mean, scale = self._moments(jnp.linspace(-SCORE_LIMIT, SCORE_LIMIT, 129))
        return {
            "mean must be finite, and scale finite and positive": jnp.all(
                jnp.isfinite(mean + scale) & (scale > 0)
            )
        }

    def search_range(self, name: str, known: Mapping[str, Array]) -> tuple[Parameter, Parameter]:
        if self.bounds is None:
            raise InputError("fitting a MeanVarianceMixture needs bounds for its parameters")
        low, high = np.array(self.bounds, dtype=float).T
        return low, high

    def prepare(self) -> LocationScale:
        return LocationScale.tabulated(
            jax.tree_util.Partial(type(self)._moments, self), jnp.zeros((0, 2)), self.points
        )
