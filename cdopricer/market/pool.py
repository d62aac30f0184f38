"""The reference pool."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.market.credit import CreditCurves
from cdopricer.numerics.checks import (
    InputError,
    Status,
    broadcast,
    checked,
    first_failure,
    is_concrete,
    within,
)


class Pool(eqx.Module):
    """Names with their curves, recoveries and notionals. Recovery and notional are scalars or [name].

    With a `recovery_deviation`, recoveries are independent beta variables with that standard deviation.

    Two static facts choose a faster calculation, and never change a result. `equal_losses` says that
    all names share one recovery and one notional. It is read from concrete or scalar inputs, and
    is otherwise None: decided at run time. `identical` promises that they share one curve too.
    Concrete pools need neither, since `price` looks at their values.
    """

    curves: CreditCurves
    recovery: Float[Array, " name"]
    notional: Float[Array, " name"]
    recovery_deviation: Float[Array, " name"] | None
    equal_losses: bool | None = eqx.field(static=True)
    identical: bool = eqx.field(static=True)

    def __init__(
        self,
        curves: CreditCurves,
        recovery: Any = 0.4,
        notional: Any = 1.0,
        *,
        recovery_deviation: Any = None,
        equal_losses: bool | None = None,
        identical: bool = False,
    ) -> None:
        if not isinstance(curves, CreditCurves):
            raise InputError(f"curves must be CreditCurves, not {type(curves).__name__}")
        recovery = checked(recovery, "recovery", 0, 1, ends="[)")
        notional = checked(notional, "notional", 0, ends="()")
        self.curves = curves
        self.recovery = broadcast(recovery, (curves.size,), "recovery")
        self.notional = broadcast(notional, (curves.size,), "notional")
        self.recovery_deviation = None
        if recovery_deviation is not None:
            deviation = checked(recovery_deviation, "recovery_deviation", 0, 0.5, ends="()")
            self.recovery_deviation = broadcast(deviation, (curves.size,), "recovery_deviation")
            if (
                is_concrete(recovery, deviation)
                and not _is_beta(np.asarray(recovery), np.asarray(deviation)).all()
            ):
                raise InputError("a beta recovery R needs a recovery_deviation below the root of R (1 - R)")
        if equal_losses is None:
            facts = [x.ndim == 0 or all_alike(x) for x in (recovery, notional)]
            equal_losses = False if False in facts else None if None in facts else True
        self.equal_losses = equal_losses
        self.identical = identical

    @property
    def size(self) -> int:
        return self.curves.size

    @property
    def weights(self) -> Float[Array, " name"]:
        """Each name's fraction of the pool's notional."""
        return self.notional / jnp.sum(self.notional)

    @property
    def status(self) -> Array:
        curves = jnp.max(self.curves.status)
        in_range = within(self.recovery, 0, 1, "[)") & within(self.notional, 0, np.inf, "()")
        if self.recovery_deviation is not None:
            in_range &= _is_beta(self.recovery, self.recovery_deviation)
        return first_failure((curves == 0, curves), (in_range.all(), Status.INVALID_MARKET))

    def with_curves(self, curves: CreditCurves) -> "Pool":
        return eqx.tree_at(lambda pool: pool.curves, self, curves)

    def expected_loss(self, times: Any) -> Float[Array, "..."]:
        """As a fraction of the pool's notional."""
        losses = self.weights * (1 - self.recovery)
        return jnp.tensordot(losses, self.curves.default_probability(times), axes=1)


def _is_beta(mean: Any, deviation: Any) -> Any:
    return (deviation > 0) & (deviation**2 < mean * (1 - mean))


def all_alike(array: Array) -> bool | None:
    """Whether every name has the same entry, or None if that is not known until run time."""
    if not is_concrete(array):
        return None
    values = np.asarray(array)
    return bool((values == values[:1]).all())
