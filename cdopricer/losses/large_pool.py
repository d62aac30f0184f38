"""The large-pool limit, and its granularity adjustment."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdopricer.copulas.base import AbstractModel
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.losses.severity import Severity
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.special import normal_call, normal_pdf


class LargePool(AbstractNodeEngine):
    """Given the factor, the loss is its mean.

    Args:
        granularity: Whether to add the term in 1/n: half the conditional variance times the mean loss's
            density at the strike. That is an expansion, which fails as the correlation goes to zero.
    """

    granularity: bool = eqx.field(static=True, default=False)

    @property
    def _pieces(self) -> int:
        # The kink is smoothed as if each name were cut in this many pieces, so that the nodes can
        # resolve it. For the adjustment that shifts the answer only at order 1/n².
        return 10 if self.granularity else 10**6

    def check(self, severity: Severity, model: AbstractModel) -> None:
        if self.granularity and model.is_discrete:
            raise InputError(
                f"the granularity adjustment needs a density, which {type(model).__name__}'s factor lacks"
            )

    def focus(self, severity: Severity, low: Float[Array, ""], high: Float[Array, ""]) -> Focus:
        return severity.focus(low, high).cut(self._pieces)

    def capped_loss(
        self, probabilities: Float[Array, "node name"], severity: Severity, strike: Float[Array, ""]
    ) -> Float[Array, " node"]:
        mean, variance, _ = map(severity.sum, severity.name_cumulants(probabilities))
        blur = jnp.sqrt(jnp.abs(variance) / self._pieces + 1e-24)
        capped = mean - normal_call(strike - mean, blur)
        if not self.granularity:
            return capped
        return capped - 0.5 * (variance - blur**2) * normal_pdf((strike - mean) / blur) / blur
