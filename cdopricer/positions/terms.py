"""What a trade's own terms make of a market: its dates, recoveries and name, and the day it was dealt."""

import datetime as dt
import difflib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cdopricer.contracts.trade import AnyTrade
from cdopricer.copulas.arbitrage_free import ArbitrageFree
from cdopricer.copulas.base import AbstractModel
from cdopricer.market import dates
from cdopricer.market.calendars import holiday_calendar
from cdopricer.market.pool import Pool
from cdopricer.market.schedule import Schedule
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError, is_concrete, on_host
from cdopricer.numerics.record import warn
from cdopricer.numerics.shapes import with_fields

Seasoning = tuple[Any, Any]
"""A pool's factor and realised loss."""


class Term(NamedTuple):
    """When trades give protection, and any fixed recovery that they pay by."""

    date: dt.date
    maturity: dt.date
    start: dt.date | None = None
    calendar: str | None = None
    recovery: float | None = None

    @classmethod
    def of(cls, trade: AnyTrade, date: dt.date) -> "Term":
        start, recovery = getattr(trade, "start", None), getattr(trade, "fixed_recovery", None)
        return cls(date, trade.maturity_on(date), start, trade.calendar, recovery)

    @property
    def holidays(self) -> dates.Holidays:
        return () if self.calendar is None else holiday_calendar(self.calendar)

    @property
    def schedule(self) -> Schedule:
        return Schedule.standard(self.date, self.maturity, start=self.start, holidays=self.holidays)

    @property
    def started(self) -> bool:
        """Whether a default now is paid for."""
        return self.start is None or self.start <= self.date + dates.DAY


def seasoning_at(seasoning: Seasoning, recovery: float | None) -> Seasoning:
    """As if every default had paid by any fixed `recovery`."""
    factor, loss = map(on_host, seasoning)
    return factor, loss if recovery is None else on_host((1 - factor) * (1 - recovery))


def pool_at(pool: Pool, recovery: float | None) -> Pool:
    """With its curves as they are."""
    if recovery is None:
        return pool
    (factor, loss), fixed = seasoning_at(pool.seasoning(), recovery), np.full(pool.size, float(recovery))
    return with_fields(pool, recovery=fixed, recovery_deviation=None, factor=factor, realised_loss=loss)


def model_at(model: AbstractModel, recovery: float | None) -> AbstractModel:
    """A fixed `recovery` leaves Krekel's nothing to say, and the defaults as they were."""
    if recovery is not None and isinstance(model, ArbitrageFree):
        raise InputError("the arbitrage-free model has its own recoveries, so it cannot price a fixed one")
    return model if recovery is None else with_fields(model, recovery=None)


def name_rows(names: Sequence[str], market: Market) -> np.ndarray:
    rows, known = market.quotes.positions(names), market.quotes.names
    for k in np.flatnonzero(rows < 0).tolist():
        close = difflib.get_close_matches(names[k], known, 1, 0.8)
        hint = f"is it {close[0]}?" if close else f"its names are such as {known[0]}"
        raise InputError(f"{names[k]} is not a name of the pool; {hint}")
    return rows


def traded_seasoning(trade: AnyTrade, market: Market) -> Seasoning:
    """The index when the trade was dealt. A default with no date came after it, unless it is dealt today."""
    if trade.traded_seasoning is not None:
        return trade.traded_seasoning
    quotes, day = market.quotes, trade.trade_date
    if not trade._seasoned or (market.seasoning is None and quotes.alive.all()):
        return 1.0, 0.0
    factor, loss = market.pool.seasoning()
    if day is not None and day >= market.date:
        return factor, loss
    days, notional = quotes.default_dates or [None] * len(quotes.names), quotes.by_name("notional")
    gone = ~quotes.alive * notional * on_host(factor) / (quotes.alive @ notional)
    dated, before = np.transpose([(bool(d and day), bool(d and day and d <= day)) for d in days])
    if is_concrete(factor) and float(factor) + gone @ dated < 1 - 1e-9:
        warn(
            "past defaults that cannot be placed in time are taken to have come after a trade's upfront or"
            " option was dealt. If not, give the trade's traded_factor and traded_loss_pct; or its"
            " trade_date, and each default_date in the pool"
        )
    return 1 - gone @ before, (gone * before) @ (1 - quotes.by_name("recovery"))


def upfront_paid(trade: AnyTrade, market: Market) -> Any:
    """In currency, by the holder."""
    if not trade.upfront:
        return 0.0
    then = seasoning_at(traded_seasoning(trade, market), getattr(trade, "fixed_recovery", None))
    return trade.position * trade.upfront * trade._left(*then)


def held_from(trade: AnyTrade, date: dt.date) -> dt.date:
    """A trade counts as dealt after `date` only if it says what was paid, without which it has no profit."""
    return date if trade.upfront is None or trade.trade_date is None else max(date, trade.trade_date)
