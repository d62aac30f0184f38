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
    """Protection on pool losses between `attach` and `detach`, as fractions of the pool's notional.

    The strikes and the running `coupon` are scalars, or arrays for a whole structure. With
    `amortise`, recovered amounts retire the structure from the top. Strikes are the original ones, however
    seasoned the pool.

    On a schedule that starts forward, earlier losses eat into the structure unpaid. With `reset` they
    are ignored instead: only defaults after the start count.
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
        return (self.attach >= 0) & (self.attach < self.detach) & (self.detach <= 1)
