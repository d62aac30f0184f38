"""The one-factor Gaussian copula."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdopricer.copulas.base import AbstractCopula, Nodes
from cdopricer.copulas.focus import Focus
from cdopricer.copulas.parameters import CORRELATION, parameter
from cdopricer.copulas.placement import node_count, place_nodes
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.special import normal_cdf, normal_quantile

# A price is smooth in the correlation at zero, but its root is not. This floor turns 0/0 into the
# one-sided limit.
_FLOOR = 1e-14


class Gaussian(AbstractCopula):
    """Name i defaults when √c Y + √(1 - c) εᵢ falls below its threshold (Leijdekker's 4.5).

    `correlation` is the pairwise asset correlation c: a scalar, or one a name, in which case names
    i and j have correlation √(cᵢ cⱼ). `points` overrides the number of factor nodes a strike.
    """

    correlation: Float[Array, "*name"] = parameter(CORRELATION)
    points: int | None = eqx.field(static=True, default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.correlation.ndim > 1:
            raise InputError(
                f"correlation must be a scalar or one a name, not shape {self.correlation.shape}"
            )

    @property
    def names(self) -> int | None:
        return len(self.correlation) if self.correlation.ndim else None

    def nodes(self, probabilities: Float[Array, " name"], focus: Focus) -> Nodes:
        residual = jnp.sqrt(1 - self.correlation + _FLOOR)
        thresholds = normal_quantile(probabilities) / residual
        loadings = jnp.broadcast_to(jnp.sqrt(self.correlation + _FLOOR) / residual, thresholds.shape)
        return place_nodes(
            lambda score: normal_cdf(thresholds[None, :] - loadings[None, :] * score[:, None]),
            probabilities,
            focus,
            node_count(self.points, focus),
        )
