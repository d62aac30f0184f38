"""Distributions that JAX lacks, tabulated from their densities once per parameter value.

A variable is written as centre + scale sinh(angle). Against the angle, the log odds of its
distribution function are close to straight even in a power-law tail, so a cubic table is accurate.
"""

from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from cdopricer.numerics.quadrature import SCORE_LIMIT, legendre, normal_interval
from cdopricer.numerics.special import normal_cdf, normal_quantile
from cdopricer.numerics.table import Table

TAIL_EXPONENT = 46.0
"""A table reaches to where the density has fallen by this power of e, well beyond `SCORE_LIMIT`."""

_INTERVALS = 512
_SCORES = np.linspace(-SCORE_LIMIT - 0.1, SCORE_LIMIT + 0.1, 769)


def arcsinh(x: Float[Array, "..."]) -> Float[Array, "..."]:
    # One logarithm, where `jnp.arcsinh` takes three to gain relative accuracy near zero.
    sign = jnp.where(x < 0, -1.0, 1.0)
    return sign * jnp.log(sign * x + jnp.sqrt(x * x + 1))


def log_odds(below: Float[Array, "..."], above: Float[Array, "..."]) -> Float[Array, "..."]:
    return jnp.log(below + 1e-60) - jnp.log(above + 1e-60)


class Quantiles(eqx.Module):
    """A variable as a function of its normal score."""

    centre: Float[Array, ""]
    scale: Float[Array, ""]
    angles: Table

    @classmethod
    def inverting(
        cls, centre: Array, scale: Array, odds: Table, angle: Callable[[Array], Array] = lambda x: x
    ) -> Self:
        """From a table of log odds against a coordinate, whose `angle` is given."""
        scores = jnp.asarray(_SCORES)
        angles = angle(odds.solve(log_odds(normal_cdf(scores), normal_cdf(-scores))))
        return cls(centre, scale, Table.through(_SCORES[0], _SCORES[-1], angles))

    def __call__(self, scores: Float[Array, "..."]) -> Float[Array, "..."]:
        return self.centre + self.scale * jnp.sinh(self.angles(scores))

    def times(self, factor: Array) -> Self:
        return type(self)(factor * self.centre, factor * self.scale, self.angles)


class Law(eqx.Module):
    """A distribution function."""

    centre: Float[Array, ""]
    scale: Float[Array, ""]
    odds: Table

    @classmethod
    def from_density(
        cls, log_density: Callable[[Array], Array], centre: Array, scale: Array, low: Array, high: Array
    ) -> Self:
        """From the log density of the angle, up to a constant, which is negligible outside [low, high]."""
        points, weights = legendre(3)
        fractions = (np.arange(_INTERVALS)[None, :] + points[:, None]) / _INTERVALS
        logs = log_density(low + (high - low) * fractions)
        masses = weights @ jnp.exp(logs - lax.stop_gradient(jnp.max(logs))) + 1e-60
        # The mass beyond each end is taken as that of the end interval: enough to keep the odds finite.
        below = jnp.cumsum(jnp.concatenate([masses[:1], masses]))
        above = lax.cumsum(jnp.concatenate([masses, masses[-1:]]), reverse=True)
        return cls(centre, scale, Table.through(low, high, jnp.log(below / above)))

    @jax.jit
    def cdf(self, x: Float[Array, "..."]) -> Float[Array, "..."]:
        return lax.logistic(self.odds(arcsinh((x - self.centre) / self.scale)))

    @jax.jit
    def quantiles(self) -> Quantiles:
        return Quantiles.inverting(self.centre, self.scale, self.odds)

    def times(self, factor: Array) -> Self:
        return type(self)(factor * self.centre, factor * self.scale, self.odds)


@jax.jit
def student_t(dof: Float[Array, ""]) -> Law:
    reach = jnp.arccosh(jnp.exp(TAIL_EXPONENT / dof))
    return Law.from_density(
        lambda angle: -dof * jnp.log(jnp.cosh(angle)), jnp.zeros(()), jnp.sqrt(dof), -reach, reach
    )


def _scaled_bessel_k1(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """exp(x) K₁(x), by the trapezoid rule on its integral over cosh, which converges geometrically."""
    step = (2 * jnp.arcsinh(jnp.sqrt(20 / x)) / 24)[None]
    half = jnp.sinh(0.5 * step * (np.arange(24) + 0.5).reshape((-1,) + (1,) * x.ndim)) ** 2
    return jnp.sum(step * jnp.exp(-2 * x[None] * half) * (1 + 2 * half), axis=0)


@jax.jit
def centred_nig(alpha: Float[Array, ""], beta: Float[Array, ""]) -> Law:
    """The normal inverse Gaussian with δ = α and mean zero."""
    mode = jnp.arctanh(beta / alpha)
    steepness = alpha * jnp.sqrt((alpha - beta) * (alpha + beta))
    reach = 2 * jnp.arcsinh(jnp.sqrt(TAIL_EXPONENT / (2 * steepness)))

    def log_density(angle: Array) -> Array:
        bessel = _scaled_bessel_k1(alpha**2 * jnp.cosh(angle))
        return jnp.log(bessel) - 2 * steepness * jnp.sinh((angle - mode) / 2) ** 2

    return Law.from_density(log_density, -alpha * jnp.sinh(mode), alpha, mode - reach, mode + reach)


@jax.jit
def log_unit_gamma(variance: Float[Array, ""]) -> Law:
    """The logarithm of a gamma variable with mean one."""
    scale = jnp.sqrt(variance / (1 + variance))
    reach = jnp.sqrt(2 * TAIL_EXPONENT * variance) + TAIL_EXPONENT * variance

    def log_density(angle: Array) -> Array:
        x = scale * jnp.sinh(angle)
        return (x - jnp.expm1(x)) / variance + jnp.log(jnp.cosh(angle))

    low, high = -jnp.arcsinh(reach / scale), jnp.arcsinh(jnp.log1p(reach) / scale)
    return Law.from_density(log_density, jnp.zeros(()), scale, low, high)


@jax.jit
def symmetric_sum(first: tuple[Law, Quantiles], second: tuple[Law, Quantiles]) -> Quantiles:
    """The quantiles of the sum of two independent variables, each symmetric about zero.

    For x < 0 the sum is below x if both are below x / 2, or else one is above x / 2 and the other
    makes up for it. Split so, neither integrand has a sharp step, however heavy the tails.
    """
    end = jnp.asarray(_SCORES[-1])
    scale = 0.5 * jnp.hypot(first[1](jnp.ones(())), second[1](jnp.ones(())))
    reach = jnp.arcsinh(jnp.arcsinh(1.1 * (first[1](end) + second[1](end)) / scale))
    x = -scale * jnp.sinh(jnp.sinh(reach * np.linspace(1, 0, 193)[:-1]))

    def made_up(own: tuple[Law, Quantiles], other: Law, x: Array) -> Array:
        start = jnp.maximum(normal_quantile(own[0].cdf(x / 2)), -SCORE_LIMIT)
        scores, weights = normal_interval(start, jnp.asarray(SCORE_LIMIT), 48)
        return weights @ other.cdf(x - own[1](scores))

    below = first[0].cdf(x / 2) * second[0].cdf(x / 2)
    below += eqx.filter_vmap(lambda x: made_up(first, second[0], x) + made_up(second, first[0], x))(x)
    lower = log_odds(below, 1 - below)
    odds = Table.through(-reach, reach, jnp.concatenate([lower, jnp.zeros(1), -lower[::-1]]))
    return Quantiles.inverting(jnp.zeros(()), scale, odds, jnp.sinh)
