"""The change in value between two days, cause by cause."""

import collections
import dataclasses
import datetime as dt
import functools
from collections.abc import Iterable, Sequence

import numpy as np

from cdopricer.contracts.trade import AnyTrade, BasketTrade, Trade
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine, require_nodes
from cdopricer.market import dates
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.base_correlation import BaseCorrelation
from cdopricer.pricing.mapping import MappedCorrelation
from cdopricer.pricing.price import DEFAULT_ENGINE
from cdopricer.risk.book import as_list
from cdopricer.risk.valuer import Valuer


@dataclasses.dataclass(frozen=True)
class Explanation:
    """In currency, to the holder. The inputs change in this order, with a full revaluation each."""

    before: float
    time: float
    rates: float
    defaults: float
    recoveries: float
    spreads: float
    """With the index scaling, and any other change in the names."""
    correlation: float
    """The whole change of model."""
    after: float
    """Clean, like `before`. The six causes add up to their difference."""
    payments: float
    """On the defaults."""
    carry: float
    """The coupon accrued in between, on the first day's notional."""

    @property
    def total(self) -> float:
        return self.after - self.before + self.payments + self.carry


def explain(
    trades: AnyTrade | Iterable[AnyTrade],
    before: tuple[Market, AbstractModel],
    after: tuple[Market, AbstractModel],
    engine: AbstractEngine = DEFAULT_ENGINE,
) -> Explanation:
    """The profit on `trades` between two markets, each with its model. A tenor is read on the first day."""
    (old, old_model), (new, new_model) = before, after
    if new.date < old.date:
        raise InputError(f"the second market, of {new.date}, is earlier than the first, of {old.date}")
    engine, listed = require_nodes(engine, "an explanation"), as_list(trades)
    seasonings = [tuple(map(float, market.pool.seasoning())) for market in (old, new)]
    if seasonings[1][0] > seasonings[0][0] + 1e-9:
        raise InputError("the index factor rises between the two markets, so they are not of one pool")
    if seasonings[0] != seasonings[1] and any(isinstance(trade, BasketTrade) for trade in listed):
        raise InputError("a default changes a basket's ranks; book what is left of it anew")

    rolled = dataclasses.replace(old.on(new.date), discount=new.discount)
    known = dict(
        zip(new.quotes.names, zip(new.quotes.alive, new.quotes.by_name("recovery"), strict=True), strict=True)
    )
    # A name that is no longer listed has left the pool, and keeps its last recovery.
    alive, recovery = np.array(
        [
            known.get(name, (False, r))
            for name, r in zip(old.quotes.names, old.quotes.by_name("recovery"), strict=True)
        ]
    ).T
    if not (alive := (alive > 0) & old.quotes.alive).any():
        raise InputError("the two markets have no surviving name in common")
    names = dataclasses.replace(rolled.quotes, defaulted=~alive)
    seasoned = dataclasses.replace(rolled, quotes=names, seasoning=(seasonings[1][0], seasonings[1][1]))
    recovered = dataclasses.replace(seasoned, quotes=dataclasses.replace(names, recovery=recovery))

    first = Valuer(old, old_model, engine)
    values = [first.value(first.book(listed))]
    values += [
        Later(first, new.date, market).value(listed) for market in (None, rolled, seasoned, recovered, new)
    ]
    last = Valuer(new, new_model, engine)
    values.append(last.value(last.book(_still_open(listed, old.date, new.date))))
    paid = sum(
        trade.position * (trade.lost(seasonings[1][1]) - trade.lost(seasonings[0][1]))
        for trade in listed
        if isinstance(trade, Trade) and (trade.start is None or trade.start <= new.date)
    )
    return Explanation(
        *[values[0], *np.diff(values).tolist(), values[-1], paid, carry(listed, old, new.date)]
    )


def _still_open(trades: Sequence[AnyTrade], then: dt.date, now: dt.date) -> list[AnyTrade]:
    ends = {
        maturity: dates.standard_maturity(then, maturity) for maturity in {trade.maturity for trade in trades}
    }
    return [
        trade
        if trade.maturity == ends[trade.maturity]
        else dataclasses.replace(trade, maturity=ends[trade.maturity])
        for trade in trades
        if ends[trade.maturity] > now
    ]


class Later:
    """Values trades on a later day, in `market` or with all quotes held, at the same correlations."""

    def __init__(self, valuer: Valuer, date: dt.date, market: Market | None = None) -> None:
        self.date, self._before, self._given = date, valuer, market
        self._valuer = functools.cache(self._valuer_to)

    @functools.cached_property
    def _market(self) -> Market:
        return self._given or self._before.market.on(self.date)

    def _valuer_to(self, maturity: dt.date) -> Valuer:
        before, model = self._before.market, self._before.model
        if isinstance(model, MappedCorrelation):
            model = model.onto(before.pool, dates.years_between(before.date, maturity))
        elif isinstance(model, BaseCorrelation) and model.maturities is not None:
            elapsed = dates.years_between(before.date, self.date)
            model = with_fields(model, maturities=np.asarray(model.maturities) - elapsed)
        return Valuer(self._market, model, self._before.engine)

    def value(self, trades: Sequence[AnyTrade]) -> float:
        by_maturity = collections.defaultdict(list)
        for trade in _still_open(trades, self._before.market.date, self.date):
            by_maturity[self._valuer(trade.maturity)].append(trade)
        return sum((valuer.value(valuer.book(some)) for valuer, some in by_maturity.items()), 0.0)


def carry(trades: Sequence[AnyTrade], market: Market, until: dt.date) -> float:
    """The coupons that accrue from step-in today to step-in on a later day, on today's notional."""
    factor, loss = map(float, market.pool.seasoning())
    ends = {m: dates.standard_maturity(market.date, m) for m in {trade.maturity for trade in trades}}
    amount = 0.0
    for trade in trades:
        start = market.date if trade.start is None else max(market.date, trade.start - dates.DAY)
        days = max((min(until, ends[trade.maturity]) - start).days, 0)
        left = trade.remaining(factor, loss) if isinstance(trade, Trade) else 1.0
        amount -= trade.position * left * trade.coupon * days / 360
    return amount
