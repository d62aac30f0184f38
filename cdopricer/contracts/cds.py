"""Single-name and index credit default swaps."""

from typing import Any

from jaxtyping import Array, Float

from cdopricer.market.schedule import Schedule
from cdopricer.numerics.checks import broadcast, checked
from cdopricer.numerics.display import Readable


class CDS(Readable):
    """A credit default swap on each name of a pool.

    Args:
        schedule: Its coupon periods.
        coupon: The running coupon, as a decimal: a scalar, or one a name.
    """

    schedule: Schedule
    coupon: Float[Array, "..."]

    def __init__(self, schedule: Schedule, coupon: Any = 0.0) -> None:
        self.schedule = Schedule.require(schedule)
        self.coupon = checked(coupon, "coupon")


class IndexCDS(Readable):
    """One credit default swap on the whole pool, whose notional falls as names default.

    Args:
        schedule: Its coupon periods.
        coupon: The running coupon, as a decimal.
    """

    schedule: Schedule
    coupon: Float[Array, ""]

    def __init__(self, schedule: Schedule, coupon: Any = 0.0) -> None:
        self.schedule = Schedule.require(schedule)
        self.coupon = broadcast(checked(coupon, "coupon"), (), "coupon")
