"""Single names' quotes in each of the market's conventions, and their conversion to par spreads."""

import dataclasses
import datetime as dt
import functools
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from cdopricer.contracts.cds import CDS
from cdopricer.io import columns
from cdopricer.io.cells import tenor_label
from cdopricer.io.headers import Header, snake, split_unit
from cdopricer.io.rows import Row
from cdopricer.market.credit import CreditCurves
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pillars import BadPillar, usable_pillars
from cdopricer.market.pool import Pool
from cdopricer.market.schedule import Schedule
from cdopricer.market.snapshot import Market, PoolQuotes
from cdopricer.numerics.checks import NoSolutionError
from cdopricer.pricing.cds import convert_quote
from cdopricer.pricing.price import price

Tenor = str | dt.date
# In order of preference, where a row gives more than one.
KINDS = ("spread_bp", "upfront_pct", "price", "quoted_spread_bp")
_WORDS = {
    "upfront_pct": r"(points_)?up_?front(_mid)?|puf",
    "price": r"price|px",
    "quoted_spread_bp": r"(quoted|conventional|conv)(_?spread)?",
}


class NameQuote(NamedTuple):
    kind: Literal["par", "quoted", "upfront"]
    value: float
    coupon: float = 0.0


def tenor_and_kind(text: str) -> Header | None:
    """A header such as "5Y upfront" or "Quoted spread 5Y (bp)"."""
    stem, unit = split_unit(snake(text))
    for kind, words in _WORDS.items():
        rest, count = re.subn(words, "", stem, count=1)
        if count and (tenor := tenor_label(rest.strip("_"))):
            return Header(f"{tenor} {kind}", text, unit, family=True)
    return None


@functools.cache
def _columns(prefix: str) -> dict[str, str]:
    return {kind: f"{prefix} {kind}".strip() for kind in KINDS} | ({"spread_bp": prefix} if prefix else {})


def name_quote(row: Row, prefix: str, coupon: float | None) -> NameQuote | None:
    """The row's quote in the columns that start with `prefix`, which is a tenor in a wide table."""
    names = _columns(prefix)
    given = [kind for kind, column in names.items() if column in row.values and row.has(column)]
    if not given:
        return None
    # Beside an upfront and no coupon, a "spread" is as likely the coupon as the par spread.
    if given[0] == "spread_bp" and given[1:2] in (["upfront_pct"], ["price"]) and not row.has("coupon_bp"):
        row.notice(
            names["spread_bp"],
            "is read as the par spread, in place of the upfront; if it is the running coupon, add"
            f" --column 'coupon_bp={row.source.headers[names['spread_bp']].label}'",
            "par or coupon",
        )
    kind, column = given[0], names[given[0]]
    if kind == "spread_bp":
        return NameQuote("par", row.number(column, 0, unit="bp"))
    if row.has("coupon_bp"):
        columns.refuse_decimal_spreads([row], ["coupon_bp"], columns.SMALLEST_SPREAD_BP)
        coupon = row.number("coupon_bp", 0)
    elif coupon is None:
        raise row.error(
            column, "needs its running coupon: add a column coupon_bp or, to calibrate, --coupon BP"
        )
    else:
        row.source.used.add("--coupon")
    if kind == "quoted_spread_bp":
        return NameQuote("quoted", row.number(column, 0), coupon)
    upfront = row.number(column, -1, 1) if kind == "upfront_pct" else 1 - row.number(column, 0, 2, unit="%")
    return NameQuote("upfront", upfront, coupon)


def bootstrapped(
    pool: PoolQuotes, quotes: Sequence[dict[Tenor, NameQuote]], date: dt.date, discount: DiscountCurve
) -> tuple[PoolQuotes, list[BadPillar]]:
    """`pool` with the par spreads that `quotes` imply, less any quote that no hazard can meet."""
    all_par = all(quote.kind == "par" for curve in quotes for quote in curve.values())
    if all_par:
        try:
            _ = Market(date, discount, pool).pool
            return pool, []
        except NoSolutionError:
            pass  # The search below finds which quotes are at fault.
    alive = np.flatnonzero(pool.alive).tolist()
    none, names = NameQuote("par", np.nan), [pool.names[k] for k in alive]
    grid = [[quotes[k].get(tenor, none) for tenor in pool.tenors] for k in alive]
    kinds, values, coupons = (np.array([[quote[k] for quote in row] for row in grid]) for k in range(3))
    recovery = pool.by_name("recovery")[alive]
    running, upfronts = np.where(kinds == "par", values, coupons), np.where(kinds == "upfront", values, 0.0)
    schedules = [Schedule.standard(date, tenor, roll="single-name") for tenor in pool.tenors]
    for k, schedule in enumerate(schedules):
        if (quoted := kinds[:, k] == "quoted").any():
            swap, spreads = CDS(schedule, coupons[:, k]), np.where(quoted, values[:, k], 0.0)
            upfronts[quoted, k] = np.asarray(convert_quote(swap, recovery, discount, spread=spreads).upfront)[
                quoted
            ]
    usable, bad = usable_pillars(date, names, pool.tenors, running, upfronts, recovery, discount)
    if not all_par:
        curves = CreditCurves.bootstrap(
            date,
            pool.tenors,
            running,
            recovery,
            discount,
            upfronts=np.where(usable, upfronts, 0.0),
            quoted=usable,
        )
        par = [
            price(CDS(schedule, 0.0), Pool(curves, recovery), discount).par_spread for schedule in schedules
        ]
        running = np.where(kinds == "par", running, np.transpose(par))
    spreads = np.array(pool.spreads)
    spreads[alive] = np.where(usable, running, np.nan)
    return dataclasses.replace(pool, spreads=spreads), bad
