"""The change in value between two days, cause by cause."""

import dataclasses
import datetime as dt
from collections.abc import Iterable, Sequence

import numpy as np

from cdopricer.contracts.trade import AnyTrade, BasketTrade, CDSTrade, IndexTrade, OptionTrade, Trade
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine, require_nodes
from cdopricer.market import dates
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import warn
from cdopricer.pricing.own_terms import (
    name_rows,
    outstanding,
    seasoning_at,
    upfront_paid,
    with_options_pinned,
)
from cdopricer.pricing.price import DEFAULT_ENGINE
from cdopricer.risk.book import on_one_market
from cdopricer.risk.revaluation import Revaluation, still_open
from cdopricer.risk.valuer import Valuer


@dataclasses.dataclass(frozen=True)
class Explanation:
    """A profit by cause, in currency and to the holder. Each change, in this order, is revalued in full.

    Attributes:
        before: The clean value on the first day.
        time: From the passing of the days, with the quotes held.
        rates: From the discount curve.
        defaults: From the names that defaulted, before their payments.
        recoveries: From the survivors' recoveries.
        spreads: From the names' quotes, the index scaling, and any other change in the names.
        correlation: From the whole change of model.
        after: The clean value on the second day. The six causes add up to `after` less `before`.
        payments: What the defaults paid.
        carry: The coupon accrued in between, on the first day's notional.
        trading: For trades dealt in between that give their upfront: their part of `before`, less that.
    """

    before: float
    time: float
    rates: float
    defaults: float
    recoveries: float
    spreads: float
    correlation: float
    after: float
    payments: float
    carry: float
    trading: float = 0.0

    @property
    def total(self) -> float:
        """The whole profit."""
        return self.after - self.before + self.payments + self.carry + self.trading


def explain(
    trades: AnyTrade | Iterable[AnyTrade],
    before: tuple[Market, AbstractModel],
    after: tuple[Market, AbstractModel],
    engine: AbstractEngine = DEFAULT_ENGINE,
) -> Explanation:
    """The profit on trades between two days, cause by cause.

    Args:
        trades: One trade of any kind, or several in one currency. A tenor is read on the first day. An option
            keeps one volatility, and a premium is that of the second day.
        before: The first day's market and model, as from `Calibration.pricing`.
        after: The second day's.
        engine: Any but Monte Carlo.

    Returns:
        The causes, in currency and to the holder.
    """
    (old, old_model), (new, new_model) = before, after
    if new.date < old.date:
        raise InputError(f"the second market, of {new.date}, is earlier than the first, of {old.date}")
    engine, listed = require_nodes(engine, "an explanation"), with_options_pinned(on_one_market(trades), new)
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
    for trade in listed:
        if isinstance(trade, OptionTrade) and trade.expiry < new.date:
            warn(
                "trade %s expired on %s, and is taken to be exercised on %s", trade.id, trade.expiry, new.date
            )
    dealt = [trade for trade in listed if _held_from(trade, old.date) > old.date]
    trading = first.value(first.book(dealt)) - sum(upfront_paid(trade, new) for trade in dealt)
    flows = _payments(listed, old, new), carry(listed, old, new.date), trading
    return Explanation(*[values[0], *np.diff(values).tolist(), values[-1], *flows])


def _held_from(trade: AnyTrade, date: dt.date) -> dt.date:
    """A trade counts as dealt after `date` only if it says what was paid, without which it has no profit."""
    return date if trade.upfront is None or trade.trade_date is None else max(date, trade.trade_date)


def _payments(trades: Sequence[AnyTrade], old: Market, new: Market) -> float:
    """On the defaults between the two markets that fell within each trade's protection."""
    seasonings = old.pool.seasoning(), new.pool.seasoning()
    sizes, rows = float(seasonings[0][0]) * old.weights, new.quotes.positions(old.quotes.names)
    days, recovery = (
        new.quotes.default_dates or [None] * len(new.quotes.names),
        new.quotes.by_name("recovery"),
    )
    # Each default's row in the first pool, its day if that is known, and its recovery.
    defaults = [
        (k, days[row], recovery[row])
        for k, row in enumerate(rows)
        if sizes[k] > 0 and row >= 0 and not new.quotes.alive[row]
    ]
    paid = 0.0
    for trade in trades:
        if isinstance(trade, BasketTrade | OptionTrade) or (trade.start or old.date) > new.date:
            continue
        fixed = trade.fixed_recovery
        losses = [(k, day, 1 - (realised if fixed is None else fixed)) for k, day, realised in defaults]
        if isinstance(trade, CDSTrade):
            own = [(day, loss) for k, day, loss in losses if k == name_rows([trade], old)[0]]
            before, whole = 0.0, sum(loss for _, loss in own)
        else:
            own = [(day, sizes[k] * loss) for k, day, loss in losses]
            before, after = (seasoning_at(seasoning, fixed)[1] for seasoning in seasonings)
            whole = after - before
        dated = [(day, loss) for day, loss in own if day is not None]
        paid += _payment(trade, (old.date, new.date), before, dated, whole - sum(x for _, x in dated))
    return paid


def _payment(
    trade: Trade | IndexTrade | CDSTrade,
    days: tuple[dt.date, dt.date],
    before: float,
    dated: list[tuple[dt.date, float]],
    undated: float,
) -> float:
    """From the loss `before` the first day, and those since."""
    (then, now), held = days, _held_from(trade, days[0])
    starts = [day for day in (trade.start, held + dates.DAY if held > then else None) if day]
    start, end = max(starts, default=dt.date.min), trade.maturity_on(then)
    earlier = 0.0 if isinstance(trade, Trade) and trade.reset else sum(x for day, x in dated if day < start)
    covered = sum(loss for day, loss in dated if start <= day <= end)
    # A trade dealt on the second day was not there for any default, dated or not.
    lost = [
        before + earlier + x
        for x in (0.0, covered, covered + (undated if held < now or held == then else 0.0))
    ]
    if isinstance(trade, Trade):
        lost = [trade.lost(x) for x in lost]
    if (end < now or start > then + dates.DAY) and lost[2] - lost[1] > 1e-9:
        warn(
            "trade %s gave protection only from %s to %s, and is taken to pay %s on defaults that"
            " have no date. Give each its default_date in the pool",
            *(trade.id, max(start, then), min(end, now), f"{trade.notional * (lost[2] - lost[1]):,.0f}"),
        )
    return trade.position * (lost[2] - lost[0])


def carry(trades: Sequence[AnyTrade], market: Market, until: dt.date) -> float:
    """The coupons that accrue from step-in today to step-in on a later day, on today's notional."""
    amount = 0.0
    for trade in trades:
        if not isinstance(trade, OptionTrade):
            start = max(_held_from(trade, market.date), (trade.start or market.date) - dates.DAY)
            days = max((min(until, trade.maturity_on(market.date)) - start).days, 0)
            amount -= trade.position * outstanding(trade, market) * trade.coupon * days / 360
    return amount
