"""The engine seam: conditional default probabilities and severities in, E[min(L, K)] out."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdopricer.copulas.base import AbstractModel, Nodes
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.losses.severity import Severity
from cdopricer.numerics.checks import InputError


class AbstractEngine(eqx.Module):
    """A way to value losses: on the copula's nodes, or on its samples."""


class AbstractNodeEngine(AbstractEngine):
    """A way to value a capped sum of independent defaults."""

    @abc.abstractmethod
    def capped_loss(
        self, probabilities: Float[Array, "node name"], severity: Severity, strike: Float[Array, ""]
    ) -> Float[Array, " node"]:
        """E[min(L, strike)] at each node, for a strike between zero and the largest loss."""

    def partials(
        self, probabilities: Float[Array, "node name"], severity: Severity, strike: Float[Array, ""]
    ) -> Float[Array, "node name"]:
        """What one name's default, as against its survival, adds to `capped_loss`."""
        return (
            jax.grad(lambda p: jnp.sum(self.capped_loss(p, severity, strike)))(probabilities)
            / severity.merged
        )

    def expected_loss(
        self, nodes: Nodes, change: Float[Array, "node name"] | None, severity: Severity, strike: Array
    ) -> Float[Array, ""]:
        """`capped_loss` over all nodes. Its derivative in a `change` of zero gives the `partials`."""
        return nodes.weights @ self.capped_loss(nodes.moved(change).probabilities, severity, strike)

    def check(self, severity: Severity, model: AbstractModel) -> None:
        """Raises if this engine cannot serve such a pool or model. By default it needs fixed recoveries."""
        self.refuse_beta(severity)
        self.refuse_levels(severity)

    def refuse_beta(self, severity: Severity) -> None:
        if severity.law is not None:
            raise InputError(
                f"{type(self).__name__} needs fixed recoveries; Fourier and Stein take beta ones"
            )

    def refuse_levels(self, severity: Severity) -> None:
        if severity.levels > 1:
            raise InputError(
                f"{type(self).__name__} cannot take Krekel's recoveries or a reset; use Recursion"
            )

    def prepare(self, severity: Severity) -> Severity:
        """`severity`, with the work done that is the same for every date and strike."""
        return severity

    def is_light(self, severity: Severity) -> bool:
        """Whether one date needs so little memory that many should be taken at once."""
        return len(severity.amounts) <= 256

    def focus(self, severity: Severity, low: Float[Array, ""], high: Float[Array, ""]) -> Focus:
        """Where the copula should put its nodes, for strikes from `low` to `high`."""
        return severity.focus(low, high)


def require_nodes(engine: AbstractEngine, purpose: str) -> AbstractNodeEngine:
    if not isinstance(engine, AbstractNodeEngine):
        raise InputError(
            f"{purpose} needs derivatives, which {type(engine).__name__} cannot give; use Recursion"
        )
    return engine
