"""The engine seam: conditional default probabilities and severities in, E[min(L, K)] out."""

import abc

import equinox as eqx
from jaxtyping import Array, Float

from cdopricer.copulas.focus import Focus
from cdopricer.losses.severity import Severity


class AbstractEngine(eqx.Module):
    """A way to value a capped sum of independent defaults."""

    @abc.abstractmethod
    def capped_loss(
        self, probabilities: Float[Array, "node name"], severity: Severity, strike: Float[Array, ""]
    ) -> Float[Array, " node"]:
        """E[min(L, strike)] at each node, for a strike between zero and the largest loss."""

    def prepare(self, severity: Severity) -> Severity:
        """`severity`, with the work done that is the same for every date and strike."""
        return severity

    def focus(self, severity: Severity, low: Float[Array, ""], high: Float[Array, ""]) -> Focus:
        """Where the copula should put its nodes, for strikes from `low` to `high`."""
        return Focus(low, high, severity.amounts, severity.copies)
