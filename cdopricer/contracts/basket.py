"""The basket default swap."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cdopricer.market.schedule import Schedule
from cdopricer.numerics.checks import (
    broadcast,
    checked,
    require,
)
from cdopricer.numerics.display import Readable


class NthToDefault(Readable):
    """Pays the loss of the name that defaults `rank`-th, counting from 1. Terms are scalars or arrays.

    Its notional is an average name's for each default that it covers, and falls by one with each. Premium
    accrues up to a default.

    Args:
        rank: The first default that it covers. On a seasoned pool, ranks count the defaults from now.
        schedule: Its coupon periods.
        coupon: The running coupon, as a decimal.
        last_rank: Makes it an m-out-of-n swap, which pays every default from `rank` to this one.
    """

    rank: Float[Array, "*basket"]
    last_rank: Float[Array, "*basket"]
    schedule: Schedule
    coupon: Float[Array, "*basket"]

    def __init__(self, rank: Any, schedule: Schedule, coupon: Any = 0.0, *, last_rank: Any = None) -> None:
        terms = {
            "rank": checked(rank, "rank", 1, ends="[)"),
            "last_rank": checked(rank if last_rank is None else last_rank, "last_rank", 1, ends="[)"),
            "coupon": checked(coupon, "coupon"),
        }
        shape = max((term.shape for term in terms.values()), key=len)
        self.rank, self.last_rank, self.coupon = (broadcast(x, shape, name) for name, x in terms.items())
        self.schedule = Schedule.require(schedule)
        require(
            lambda first, last: first.size and (first % 1 == 0) & (last % 1 == 0) & (first <= last),
            self.rank,
            self.last_rank,
            message="ranks must be whole numbers, and last_rank at least rank",
        )

    @property
    def count(self) -> Float[Array, "*basket"]:
        """How many defaults are protected."""
        return self.last_rank - self.rank + 1

    def check_pool_size(self, size: Any) -> None:
        """Raises `InputError` if a pool of `size` surviving names is too small for its ranks."""
        require(
            lambda ranks, size: ranks.max() <= size,
            self.last_rank,
            size,
            message=lambda: f"rank {np.asarray(self.last_rank).max():g} is beyond a pool of {size:g} names",
        )

    def is_valid(self, size: Array) -> Bool[Array, "*basket"]:
        """Whether the ranks, which may have been traced, suit a pool of `size` surviving names."""
        whole = (self.rank == jnp.round(self.rank)) & (self.last_rank == jnp.round(self.last_rank))
        return whole & (self.rank >= 1) & (self.count >= 1) & (self.last_rank <= size)
