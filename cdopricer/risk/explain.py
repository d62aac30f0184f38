"""The change in value between two days, cause by cause."""

import dataclasses
import datetime as dt
import logging
from collections.abc import Iterable, Sequence

import numpy as np

from cdopricer.contracts.trade import AnyTrade, BasketTrade, Trade
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine, require_nodes
from cdopricer.market import dates
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError
from cdopricer.pricing.price import DEFAULT_ENGINE
from cdopricer.risk.book import as_list
from cdopricer.risk.revaluation import Revaluation, still_open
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

    moved_on = old.on(new.date)
    rolled = dataclasses.replace(moved_on, discount=new.discount)
    # A name that is no longer listed has left the pool, and keeps its last recovery.
    rows = new.quotes.positions(old.quotes.names)
    recovery = np.where(rows >= 0, new.quotes.by_name("recovery")[rows], old.quotes.by_name("recovery"))
    if not (alive := (rows >= 0) & new.quotes.alive[rows] & old.quotes.alive).any():
        raise InputError("the two markets have no surviving name in common")
    names = dataclasses.replace(rolled.quotes, defaulted=~alive)
    seasoned = dataclasses.replace(rolled, quotes=names, seasoning=(seasonings[1][0], seasonings[1][1]))
    recovered = dataclasses.replace(seasoned, quotes=dataclasses.replace(names, recovery=recovery))

    first = Valuer(old, old_model, engine)
    values = [first.value(first.book(listed))]
    for market in (moved_on, rolled, seasoned, recovered, new):
        values.append(Revaluation(first, new.date, lambda market=market: market).value(listed))  # type: ignore[misc]
    last = Valuer(new, new_model, engine)
    values.append(last.value(last.book(still_open(listed, old.date, new.date))))
    paid = _payments(listed, old, new)
    return Explanation(
        *[values[0], *np.diff(values).tolist(), values[-1], paid, carry(listed, old, new.date)]
    )


def _payments(trades: Sequence[AnyTrade], old: Market, new: Market) -> float:
    """On the defaults between the two markets that fell within each trade's protection."""
    (factor, before), (_, after) = (map(float, market.pool.seasoning()) for market in (old, new))
    sizes = factor * np.asarray(old.pool.weights)
    days, recovery = (
        new.quotes.default_dates or [None] * len(new.quotes.names),
        new.quotes.by_name("recovery"),
    )
    dated = [
        (day, size * (1 - recovery[row]))
        for size, row in zip(sizes, new.quotes.positions(old.quotes.names), strict=True)
        if size > 0 and row >= 0 and not new.quotes.alive[row] and (day := days[row]) is not None
    ]
    undated, paid = after - before - sum(loss for _, loss in dated), 0.0
    for trade in (trade for trade in trades if isinstance(trade, Trade)):
        start, end = trade.start or old.date, dates.standard_maturity(old.date, trade.maturity)
        if start > new.date:
            continue
        earlier = 0.0 if trade.reset else sum(loss for day, loss in dated if trade.start and day < start)
        covered = sum(loss for day, loss in dated if day <= end and not (trade.start and day < start))
        lost = [trade.lost(before + earlier + x) for x in (0.0, covered, covered + undated)]
        if (end < new.date or start > old.date + dates.DAY) and lost[2] - lost[1] > 1e-9:
            logging.getLogger("cdopricer").warning(
                "trade %s gave protection only from %s to %s, and is taken to pay %s on defaults that"
                " have no date. Give each its default_date in the pool",
                *(
                    trade.id,
                    max(start, old.date),
                    min(end, new.date),
                    f"{trade.notional * (lost[2] - lost[1]):,.0f}",
                ),
            )
        paid += trade.position * (lost[2] - lost[0])
    return paid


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
