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
    """Protection on a tranche. `notional` is the original one, in currency; the rest are decimals."""

    id: str
    attach: float
    detach: float
    maturity: dt.date | str
    coupon: float
    notional: float = 1.0
    side: Literal["buy", "sell"] = "buy"
    start: dt.date | None = dataclasses.field(default=None, kw_only=True)
    """When protection begins, if it starts forward."""
    reset: bool = dataclasses.field(default=False, kw_only=True)
    """Whether defaults before `start` are ignored."""

    def __post_init__(self) -> None:
        if self.reset and self.start is None:
            raise InputError("a reset needs a start")
        if not 0 <= self.attach < self.detach <= 1:
            raise InputError(f"a tranche needs 0 <= attach < detach <= 100%, not {self.label}")
        self._check_position()

    @property
    def label(self) -> str:
        return f"{100 * self.attach:g}-{100 * self.detach:g}%"

    def contract(self, date: dt.date) -> Tranche:
        schedule = Schedule.standard(date, self.maturity, start=self.start)
        return Tranche(self.attach, self.detach, schedule, self.coupon, reset=self.reset)

    def lost(self, realised_loss: float) -> float:
        """The fraction of the notional that a realised pool loss takes."""
        return min(max((realised_loss - self.attach) / (self.detach - self.attach), 0.0), 1.0)

    def remaining(self, factor: float, realised_loss: float) -> float:
        """The fraction of the notional that neither losses nor recoveries have reached."""
        return self.lost(realised_loss + factor) - self.lost(realised_loss)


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
    start: dt.date | None = dataclasses.field(default=None, kw_only=True)
    """When protection begins, if it starts forward."""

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
            self.rank,
            Schedule.standard(date, self.maturity, start=self.start),
            self.coupon,
            last_rank=self.last_rank,
        )


AnyTrade = Trade | BasketTrade
