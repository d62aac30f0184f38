"""The synthetic tranche."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float

from cdopricer.market.schedule import Schedule
from cdopricer.numerics.checks import (
    InputError,
    broadcast,
    checked,
    require,
)
from cdopricer.numerics.display import Readable


class Tranche(Readable):
    """Protection on a pool's losses between two strikes. Terms are scalars, or arrays for a whole structure.

    Args:
        attach: The lower strike, as a fraction of the pool's original notional, however seasoned the pool.
        detach: The upper strike, likewise.
        schedule: Its coupon periods. If they start forward, earlier losses eat into the structure unpaid.
        coupon: The running coupon, as a decimal.
        amortise: Whether recovered amounts retire the structure from the top.
        reset: Whether only the defaults after a forward start count.
    """

    attach: Float[Array, "*tranche"]
    detach: Float[Array, "*tranche"]
    schedule: Schedule
    coupon: Float[Array, "*tranche"]
    amortise: bool = eqx.field(static=True)
    reset: bool = eqx.field(static=True)

    def __init__(
        self,
        attach: Any,
        detach: Any,
        schedule: Schedule,
        coupon: Any = 0.0,
        amortise: bool = True,
        *,
        reset: bool = False,
    ) -> None:
        terms = {
            "attach": checked(attach, "attach", 0, 1),
            "detach": checked(detach, "detach", 0, 1),
            "coupon": checked(coupon, "coupon"),
        }
        shape = max((term.shape for term in terms.values()), key=len)
        if 0 in shape:
            raise InputError("a structure needs at least one tranche")
        self.attach, self.detach, self.coupon = (broadcast(x, shape, name) for name, x in terms.items())
        self.schedule = Schedule.require(schedule)
        self.amortise, self.reset = bool(amortise), bool(reset)
        require(
            np.less,
            self.attach,
            self.detach,
            message=lambda *k: (
                "attach must be below detach, but they are"
                f" {np.asarray(self.attach)[k]:g} and {np.asarray(self.detach)[k]:g}"
            ),
        )

    def is_valid(self) -> Bool[Array, "*tranche"]:
        """Whether the strikes, which may have been traced, are in order and in range."""
        return (self.attach >= 0) & (self.attach < self.detach) & (self.detach <= 1)
