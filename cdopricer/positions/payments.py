"""What the defaults between two days paid, on trades whose protection may have covered only some of them."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from cdopricer.contracts.trade import AnyTrade
from cdopricer.market import dates
from cdopricer.market.snapshot import Market
from cdopricer.numerics.record import warn
from cdopricer.positions.terms import Term, held_from, name_rows, seasoning_at


def payments(trades: Sequence[AnyTrade], term: Term, old: Market, new: Market) -> Float[np.ndarray, " trade"]:
    """As fractions of the original notionals."""
    paid = np.zeros(len(trades))
    if (term.start or old.date) > new.date:
        return paid
    before, after = (float(seasoning_at(x.pool.seasoning(), term.recovery)[1]) for x in (old, new))
    sizes, rows = float(old.pool.seasoning()[0]) * old.weights, new.quotes.positions(old.quotes.names)
    days, recovery = (
        new.quotes.default_dates or [None] * len(new.quotes.names),
        new.quotes.by_name("recovery"),
    )
    # By each default's row in the first pool: its day if that is known, and its loss.
    defaults = {
        k: (days[row], 1 - (recovery[row] if term.recovery is None else term.recovery))
        for k, row in enumerate(rows)
        if sizes[k] > 0 and row >= 0 and not new.quotes.alive[row]
    }
    for k, trade in enumerate(trades):
        if trade._name is None:
            own = [(day, sizes[row] * loss) for row, (day, loss) in defaults.items()]
            paid[k] = _payment(trade, term, new.date, own, before, after)
        elif default := defaults.get(name_rows([trade._name], old)[0]):
            paid[k] = _payment(trade, term, new.date, [default], 0.0, default[1])
    return paid


def _payment(
    trade: AnyTrade,
    term: Term,
    now: dt.date,
    defaults: list[tuple[dt.date | None, float]],
    before: float,
    after: float,
) -> float:
    """The realised loss goes from `before` to `after`. What the `defaults` do not date has no date."""
    then, end, held = term.date, term.maturity, held_from(trade, term.date)
    starts = [day for day in (term.start, held + dates.DAY if held > then else None) if day]
    start, dated = max(starts, default=dt.date.min), [(day, x) for day, x in defaults if day is not None]
    earlier = 0.0 if getattr(trade, "reset", False) else sum(x for day, x in dated if day < start)
    covered = sum(x for day, x in dated if start <= day <= end)
    # A trade dealt on the second day was not there for any default, dated or not.
    undated = after - before - sum(x for _, x in dated) if held < now or held == then else 0.0
    lost = [trade._lost(before + earlier + x) for x in (0.0, covered, covered + undated)]
    if (end < now or start > then + dates.DAY) and lost[2] - lost[1] > 1e-9:
        warn(
            "trade %s gave protection only from %s to %s, and is taken to pay %s on defaults that"
            " have no date. Give each its default_date in the pool",
            *(trade.id, max(start, then), min(end, now), f"{trade.notional * (lost[2] - lost[1]):,.0f}"),
            trade=trade.id,
        )
    return lost[2] - lost[0]
