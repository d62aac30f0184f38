"""A position in a contract."""

import dataclasses
import datetime as dt
import math
from typing import Literal

from cdopricer.contracts.tranche import Tranche
from cdopricer.market.schedule import Schedule
from cdopricer.numerics.checks import InputError


@dataclasses.dataclass(frozen=True)
class Trade:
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
        if self.side not in ("buy", "sell"):
            raise InputError(f"side must be 'buy' or 'sell' (protection), not {self.side!r}")
        if not 0 < self.notional < math.inf:
            raise InputError(
                f"notional must be positive, with side giving the sign, but is {self.notional:g}"
            )

    @property
    def label(self) -> str:
        return f"{100 * self.attach:g}-{100 * self.detach:g}%"

    @property
    def position(self) -> float:
        """The notional, positive to a buyer of protection."""
        return self.notional if self.side == "buy" else -self.notional

    def contract(self, date: dt.date) -> Tranche:
        return Tranche(self.attach, self.detach, Schedule.standard(date, self.maturity), self.coupon)
