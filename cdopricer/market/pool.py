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
    array_module,
    broadcast,
    checked,
    first_failure,
    is_concrete,
    on_host,
    require,
    within,
)
from cdopricer.numerics.display import described
from cdopricer.numerics.shapes import with_fields

_ROUNDING = 1e-9


class Pool(eqx.Module):
    """Names with their curves, recoveries and notionals.

    A seasoned pool marks its `defaulted` names. Or it lists only the survivors, and gives the index `factor`
    and the `realised_loss`. Given, those two win.

    `equal_losses` and `identical` choose a faster calculation, and never change a result. Concrete pools need
    neither, since `price` looks at their values.

    Args:
        curves: The names' hazard rates.
        recovery: A fraction of the notional: one number, or one a name.
        notional: Original sizes, in any one unit: one number, or one a name. Only their proportions matter.
        recovery_deviation: If given, recoveries are independent beta variables with this standard deviation.
        defaulted: A flag for each name. Such a name's `recovery` is the realised one, and its curve is
            ignored.
        factor: The surviving notional, as a fraction of the original.
        realised_loss: The loss so far, as a fraction of the original notional.
        equal_losses: Whether all names share one recovery and one notional. It is read from concrete or
            scalar inputs, and is otherwise None: decided at run time.
        identical: A promise that they share one curve too.

    Example:
        >>> pool = cp.Pool(cp.CreditCurves.flat([0.01, 0.03]), recovery=0.4, notional=[3, 1])
        >>> round(float(pool.expected_loss(5.0)), 6)
        0.042841
    """

    curves: CreditCurves
    recovery: Float[Array, " name"]
    notional: Float[Array, " name"]
    recovery_deviation: Float[Array, " name"] | None
    defaulted: Float[Array, " name"] | None
    factor: Float[Array, ""] | None
    realised_loss: Float[Array, ""] | None
    equal_losses: bool | None = eqx.field(static=True)
    identical: bool = eqx.field(static=True)
    _few_odd: bool | None = eqx.field(static=True, repr=False)
    """Whether all but a few names lose the same. `price` reads it afresh from the values."""
    _calm: bool = eqx.field(static=True, repr=False)
    """Whether losses are known to come slowly enough for coupon dates. That too is read afresh."""

    def __init__(
        self,
        curves: CreditCurves,
        recovery: Any = 0.4,
        notional: Any = 1.0,
        *,
        recovery_deviation: Any = None,
        defaulted: Any = None,
        factor: Any = None,
        realised_loss: Any = None,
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
            message = "a beta recovery R needs a recovery_deviation below the root of R (1 - R)"
            require(_is_beta, recovery, deviation, message=message)
        self.defaulted = None if defaulted is None else _marks(defaulted, curves.size)
        self.factor, self.realised_loss = checked_seasoning(factor, realised_loss)
        self.equal_losses = self.alike(recovery, notional) if equal_losses is None else equal_losses
        self.identical, self._few_odd, self._calm = identical, None, False

    def __repr__(self) -> str:
        factor, loss = self.seasoning()
        figures = {"names": self.size, "recovery": self.recovery, "notional": self.notional}
        return described(self, figures | {"factor": factor, "realised_loss": loss})

    def alike(self, *arrays: Array) -> bool | None:
        """Whether all surviving names have the same entries, or None if that is not known until run time."""
        known = [x for x in arrays if x.ndim == 0 or is_concrete(x, self.defaulted)]
        # If the defaults are traced, only scalars are known.
        alive = self.alive > 0
        if any(((values := np.asarray(x)[alive]) != values[:1]).any() for x in known if x.ndim):
            return False
        return True if len(known) == len(arrays) else None

    @property
    def size(self) -> int:
        """The number of names, with any that have defaulted."""
        return self.curves.size

    @property
    def weights(self) -> Float[Array, " name"]:
        """Each name's fraction of the surviving notional."""
        return self.alive * self.notional / (self.alive @ self.notional)

    @property
    def alive(self) -> Float[Array, " name"]:
        xp = array_module(self.defaulted)
        return xp.ones(self.size) if self.defaulted is None else 1 - xp.asarray(self.defaulted)

    def seasoning(self) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The index factor and the realised loss, as fractions of the original notional."""
        xp = array_module(self.defaulted, self.recovery, self.notional)
        if self.factor is not None and self.realised_loss is not None:
            return self.factor, self.realised_loss
        if self.defaulted is None:
            return xp.ones(()), xp.zeros(())
        gone = xp.asarray(self.defaulted) * xp.asarray(self.notional) / xp.sum(xp.asarray(self.notional))
        return 1 - xp.sum(gone), gone @ (1 - xp.asarray(self.recovery))

    @property
    def status(self) -> Array:
        curves = jnp.max(self.curves.status)
        in_range = within(self.recovery, 0, 1, "[)") & within(self.notional, 0, np.inf, "()")
        if self.recovery_deviation is not None:
            in_range &= _is_beta(self.recovery, self.recovery_deviation)
        factor, loss = self.seasoning()
        in_range &= (factor > 0) & (loss >= 0) & (factor + loss <= 1 + _ROUNDING)
        return first_failure((curves == 0, curves), (in_range.all(), Status.INVALID_MARKET))

    def with_curves(self, curves: CreditCurves) -> "Pool":
        return with_fields(self, curves=curves)

    def survivors_only(self, size: int) -> "Pool":
        """An equivalent pool of `size` entries, in which every spare or defaulted one copies a survivor."""
        xp = array_module(self.defaulted)
        spare = xp.concatenate([1 - xp.asarray(self.alive), xp.ones(size - self.size)])
        rows = xp.where(spare > 0, xp.argmin(spare), xp.arange(size))

        def taken(array: Any) -> Any:
            return None if array is None else array_module(array, rows).asarray(array)[rows]

        factor, realised_loss = (on_host(x) for x in self.seasoning())
        return with_fields(
            self,
            curves=with_fields(
                self.curves, hazards=taken(self.curves.hazards), failures=taken(self.curves.failures)
            ),
            **{name: taken(getattr(self, name)) for name in ("recovery", "notional", "recovery_deviation")},
            defaulted=spare,
            factor=factor,
            realised_loss=realised_loss,
        )

    def expected_loss(self, times: Any) -> Float[Array, "..."]:
        """The expected loss still to come, undiscounted.

        Args:
            times: In years, in any shape.

        Returns:
            The loss by each time, as a fraction of the surviving notional.
        """
        losses = self.weights * (1 - self.recovery)
        return jnp.tensordot(losses, self.curves.default_probability(times), axes=1)


def _is_beta(mean: Any, deviation: Any) -> Any:
    return (deviation > 0) & (deviation**2 < mean * (1 - mean))


def _marks(defaulted: Any, size: int) -> Array:
    marks = broadcast(checked(defaulted, "defaulted", 0, 1), (size,), "defaulted")
    require(lambda marks: marks % 1 == 0, marks, message="defaulted must be true or false for each name")
    require(lambda marks: not marks.all(), marks, message="every name has defaulted")
    return marks


def checked_seasoning(factor: Any, realised_loss: Any) -> tuple[Any, Any]:
    if factor is None and realised_loss is None:
        return None, None
    if factor is None or realised_loss is None:
        raise InputError("give both the factor and the realised loss, or neither")
    factor = broadcast(checked(factor, "factor", 0, 1, ends="(]"), (), "factor")
    loss = broadcast(checked(realised_loss, "realised_loss", 0, 1), (), "realised_loss")
    require(
        lambda factor, loss: factor + loss <= 1 + _ROUNDING,
        factor,
        loss,
        message=lambda: (
            f"a realised loss of {100 * float(loss):g}% is more than has defaulted at a factor of {factor:g}"
        ),
    )
    return factor, loss
