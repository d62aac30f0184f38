"""What every kind of trade has: a size, a side, and the terms on which it was dealt."""

import dataclasses
import datetime as dt
import functools
import math
from typing import Any, ClassVar

from cdopricer.market import dates
from cdopricer.market.calendars import holiday_calendar
from cdopricer.market.dates import Holidays, Roll
from cdopricer.market.schedule import Schedule
from cdopricer.numerics.checks import InputError

_standard_maturity = functools.lru_cache(maxsize=4096)(dates.standard_maturity)


class _Sized:
    """The fields that each kind of trade declares for itself, in its own order."""

    maturity: dt.date | str
    coupon: float
    notional: float
    side: str
    _roll: ClassVar[Roll] = "index"
    _modelled: ClassVar[bool] = False
    """Whether its price needs a model of joint defaults. Such a trade can be on a bespoke pool."""
    _seasoned: ClassVar[bool] = True
    """Whether the pool's past defaults come out of its notional."""

    @property
    def _name(self) -> str | None:
        """The one name that it is on, if it is on one."""
        return None

    def _left(self, factor: Any, realised_loss: Any) -> Any:
        """The fraction of its notional that a pool with this seasoning leaves."""
        return factor if self._seasoned else 1.0

    def _lost(self, realised_loss: Any) -> Any:
        """The fraction of its notional that has been paid when the pool, or its name, has lost this."""
        return realised_loss


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Position(_Sized):
    """The keywords that every trade takes.

    Attributes:
        index: The index whose fit prices it, in a book on several. A label, which `==` ignores.
        currency: That of its notional. A label too.
        pool: The label of its bespoke pool on a `Desk`, or "" for the index. A label too.
        upfront: What the buyer paid, clean, as a fraction of the notional outstanding when it was traded.
        trade_date: When it was traded. A tenor runs from this day.
        traded_seasoning: The index's factor and realised loss when it was traded, as fractions of the
            original notional. Without it they follow from `trade_date` and the dates of the pool's defaults.
        calendar: The name of a `holiday_calendar`, for its payments and settlement. By default, weekends.
    """

    index: str | None = dataclasses.field(default=None, compare=False)
    currency: str | None = dataclasses.field(default=None, compare=False)
    pool: str | None = dataclasses.field(default=None, compare=False)
    upfront: float | None = None
    trade_date: dt.date | None = None
    traded_seasoning: tuple[float, float] | None = None
    calendar: str | None = None

    def __post_init__(self) -> None:
        if self.side not in ("buy", "sell"):
            raise InputError(f"side must be 'buy' or 'sell' (protection), not {self.side!r}")
        if not 0 < self.notional < math.inf:
            raise InputError(
                f"notional must be positive, with side giving the sign, but is {self.notional:g}"
            )
        if self.upfront is not None and not abs(self.upfront) <= 1:
            raise InputError(f"upfront is a fraction of the notional, as in 0.025, but is {self.upfront:g}")
        if self.trade_date is not None:
            object.__setattr__(self, "trade_date", dates.as_date(self.trade_date, "trade_date"))
        if self.traded_seasoning is not None:
            factor, loss = map(float, self.traded_seasoning)
            if not (0 < factor <= 1 and 0 <= loss <= 1 - factor + 1e-9):
                raise InputError(f"no index has a factor of {factor:g} and a loss of {100 * loss:g}%")
            object.__setattr__(self, "traded_seasoning", (factor, loss))
        _ = self.holidays

    def __repr__(self) -> str:
        fields = sorted(dataclasses.fields(self), key=lambda field: field.kw_only is True)
        shown = (f.name for f in fields if not f.kw_only or getattr(self, f.name) != f.default)
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    @property
    def position(self) -> float:
        """The contract's notional in currency, positive to a buyer."""
        return self.notional if self.side == "buy" else -self.notional

    @property
    def holidays(self) -> Holidays:
        """Those of its `calendar`."""
        return () if self.calendar is None else holiday_calendar(self.calendar)

    def maturity_on(self, date: dt.date) -> dt.date:
        """Its maturity as a date.

        Args:
            date: The day from which a tenor runs, if the trade has no `trade_date`.

        Returns:
            The unadjusted maturity.
        """
        return _standard_maturity(self.trade_date or date, self.maturity, self._roll)


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Protection(Position):
    """The keywords that every trade but an option takes, beside those of `Position`.

    Attributes:
        start: When protection begins, if it starts forward.
        fixed_recovery: The recovery that every default pays by, past ones too, as a decimal. The chances of
            default still come from the market's recoveries.
    """

    start: dt.date | None = None
    fixed_recovery: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fixed_recovery is not None and not 0 <= self.fixed_recovery < 1:
            raise InputError(f"fixed_recovery must be in [0, 1), but is {self.fixed_recovery:g}")

    def _schedule(self, date: dt.date) -> Schedule:
        return Schedule.standard(date, self.maturity_on(date), start=self.start, holidays=self.holidays)
