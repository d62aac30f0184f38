"""The one-factor Gaussian copula."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from cdopricer.copulas.base import Nodes
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.copulas.nodes.panels import pool_moments
from cdopricer.copulas.nodes.placement import place_nodes
from cdopricer.copulas.one_factor import AbstractOneFactor, loadings
from cdopricer.copulas.parameters import CORRELATION, Parameter, parameter
from cdopricer.numerics.special import normal_quantile, quick_normal_cdf

_FLOOR = 1e-14


class Gaussian(AbstractOneFactor):
    """Name i defaults when √c Y + √(1 - c) εᵢ falls below its threshold (Leijdekker's 4.5).

    Args:
        correlation: The pairwise asset correlation c, from 0 to 1. With one a name, names i and j have the
            correlation √(cᵢ cⱼ).
        points: The number of nodes, if not the usual one.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.

    Example:
        >>> tranche = cp.Tranche([0.0, 0.03], [0.03, 0.07], cp.Schedule.regular(5.0), coupon=0.01)
        >>> pool, discount = cp.Pool(cp.CreditCurves.flat([0.01] * 125)), cp.DiscountCurve.flat(0.03)
        >>> spreads = cp.price(tranche, pool, discount, cp.Gaussian(0.3)).par_spread
        >>> [round(1e4 * spread) for spread in spreads.tolist()]
        [1495, 423]
    """

    correlation: Parameter = parameter(CORRELATION, vector=True)
    usual_points: ClassVar[int] = 16

    @property
    def names(self) -> int | None:
        return len(self.correlation) if self.correlation.ndim else None

    def thresholds(self, probabilities: Float[Array, " name"]) -> Float[Array, " name"]:
        return normal_quantile(probabilities) / loadings(self.correlation, _FLOOR)[1]

    def conditional(
        self, thresholds: Float[Array, "1 name"], scores: Float[Array, "node 1"]
    ) -> Float[Array, "node name"]:
        common, own = loadings(self.correlation, _FLOOR)
        return quick_normal_cdf(thresholds - jnp.reshape(common / own, (1, -1)) * scores)

    def nodes(self, probabilities: Float[Array, " name"], focus: Focus) -> Nodes:
        thresholds = self.thresholds(probabilities)

        def inverse(means: Array) -> Array:
            typical, dispersion = pool_moments(thresholds, focus)
            common, own = loadings(jnp.mean(self.correlation), _FLOOR)
            # Tukey's approximation to the normal quantile.
            return (
                (typical - 4.91 * (means**0.14 - (1 - means) ** 0.14) * jnp.sqrt(1 + dispersion))
                * own
                / common
            )

        return place_nodes(
            lambda z: self.conditional(thresholds[None, :], z[:, None]),
            probabilities,
            focus,
            self.node_count(focus),
            inverse,
        )

    def sample(
        self, key: PRNGKeyArray, probabilities: Float[Array, "date name"], paths: int
    ) -> Bool[Array, "date path name"]:
        latent = gaussian_latent(key, jnp.reshape(self.correlation, (1, -1)), paths, probabilities.shape[1])
        return latent[None] < normal_quantile(probabilities)[:, None]


def gaussian_latent(
    key: PRNGKeyArray, correlation: Float[Array, "#path #name"], paths: int, names: int
) -> Float[Array, "path name"]:
    draws = jax.random.normal(key, (paths, names + 1))
    common, own = loadings(correlation, _FLOOR)
    return common * draws[:, :1] + own * draws[:, 1:]


def gaussian_states(
    probabilities: Float[Array, "state name"],
    correlations: Float[Array, "state *name"],
    weights: Float[Array, " state"],
    focus: Focus,
    points: int | None,
) -> Nodes:
    """The nodes of a copula that is one-factor Gaussian in each of several states."""
    nodes = jax.vmap(lambda p, c: Gaussian(c, points=points).nodes(p, focus))(probabilities, correlations)
    return nodes.mixed(weights)
