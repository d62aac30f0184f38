"""A position in a contract."""

import dataclasses
import datetime as dt
import math
from typing import Literal

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.tranche import Tranche
from cdopricer.market.schedule import Schedule
from cdopricer.numerics.checks import InputError


class _Position:
    notional: float
    side: str

    def _check_position(self) -> None:
        if self.side not in ("buy", "sell"):
            raise InputError(f"side must be 'buy' or 'sell' (protection), not {self.side!r}")
        if not 0 < self.notional < math.inf:
            raise InputError(
                f"notional must be positive, with side giving the sign, but is {self.notional:g}"
            )

    @property
    def position(self) -> float:
        """The contract's notional, positive to a buyer of protection."""
        return self.notional if self.side == "buy" else -self.notional


@dataclasses.dataclass(frozen=True)
class Trade(_Position):
    """Protection bought or sold on a tranche. `notional` is in currency; the rest are decimals."""

    id: str
    attach: float
    detach: float
    maturity: dt.date | str
    coupon: float
    notional: float = 1.0
    side: Literal["buy", "sell"] = "buy"

    def __post_init__(self) -> None:
        if not 0 <= self.attach < self.detach <= 1:
            raise InputError(f"a tranche needs 0 <= attach < detach <= 100%, not {self.label}")
        self._check_position()

    @property
    def label(self) -> str:
        return f"{100 * self.attach:g}-{100 * self.detach:g}%"

    def contract(self, date: dt.date) -> Tranche:
        return Tranche(self.attach, self.detach, Schedule.standard(date, self.maturity), self.coupon)


@dataclasses.dataclass(frozen=True)
class BasketTrade(_Position):
    """Protection on the defaults from `rank` to `last_rank`. `notional` is that of one name."""

    id: str
    rank: int
    last_rank: int
    maturity: dt.date | str
    coupon: float
    notional: float = 1.0
    side: Literal["buy", "sell"] = "buy"

    def __post_init__(self) -> None:
        if not 1 <= self.rank <= self.last_rank:
            raise InputError(f"a basket needs 1 <= rank <= last_rank, not {self.rank} and {self.last_rank}")
        self._check_position()

    @property
    def label(self) -> str:
        return (
            f"default {self.rank}"
            if self.rank == self.last_rank
            else f"defaults {self.rank}-{self.last_rank}"
        )

    @property
    def position(self) -> float:
        return super().position * (self.last_rank - self.rank + 1)

    def contract(self, date: dt.date) -> NthToDefault:
        return NthToDefault(
            self.rank, Schedule.standard(date, self.maturity), self.coupon, last_rank=self.last_rank
        )
