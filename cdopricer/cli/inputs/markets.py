"""The quotes, pool and discount curve of each date that `calibrate` fits."""

import dataclasses
import datetime as dt
from collections.abc import Callable

import cdopricer as cp
from calibration import QuoteSet
from calibration.quotes.table import QuoteTable
from cdopricer.cli.inputs.checks import check_rate, date_option, renames, unused_option
from cdopricer.cli.options.calibrate import Options
from cdopricer.io.pool_table import PoolTable
from cdopricer.io.renames import Renames
from cdopricer.market.pillars import pillar_errors
from cdopricer.numerics.record import warn


@dataclasses.dataclass
class Markets:
    pools: dict[QuoteSet, cp.PoolQuotes | None] = dataclasses.field(default_factory=dict)
    discounts: dict[QuoteSet, cp.DiscountCurve] = dataclasses.field(default_factory=dict)
    failed: dict[QuoteSet, str] = dataclasses.field(default_factory=dict)
    """The quote sets that have no usable pool or rate, and why."""
    errors: list[str] = dataclasses.field(default_factory=list)
    """Of the quotes, of tranches or of names, that are left out."""


def read_markets(options: Options) -> Markets:
    """A date whose inputs are bad costs only itself. If all are, that is raised."""
    if options.coupon is not None and not (options.coupon == 0 or 1 <= options.coupon <= 10_000):
        raise cp.InputError(f"--coupon is in basis points, as in 100 or 500, but is {options.coupon:g}")
    coupon, columns = None if options.coupon is None else options.coupon / 1e4, renames(options.column)
    quotes = QuoteTable(options.quotes, date_option(options.date), options.index, coupon, columns)
    discount_of = _discounts(options, quotes.sets, columns)
    names = None if options.pool is None else PoolTable(options.pool, coupon, columns)
    columns.check_used()

    markets, faults = Markets(errors=list(map(str, quotes.faults))), []
    for each in quotes.sets:
        try:
            discount, pool = discount_of(each), None
            if names is not None:
                pool, bad = names.on(each.date, discount, each.recovery, each.index)
                markets.errors += pillar_errors(names.path, bad, _last_maturity(each))
            markets.pools[each], markets.discounts[each] = pool, discount
        except cp.InputError as error:
            markets.failed[each] = str(error)
            faults.append(error)
    if not markets.pools:
        raise faults[0]
    if coupon is not None and not quotes.took_coupon and not (names and names._took_coupon):
        unused_option("--coupon", "no upfront or price lacks a coupon")
    if names is not None and not names.dates and len(days := {each.date for each in quotes.sets}) > 1:
        warn(
            "%s: has no column date, so the same spreads serve all %d dates, scaled to the index on each",
            *(names.path, len(days)),
        )
    markets.errors = list(dict.fromkeys(markets.errors))
    return markets


def _last_maturity(quotes: QuoteSet) -> dt.date:
    return max(quote.maturity for quote in quotes.index_quotes)


def _discounts(
    options: Options, sets: list[QuoteSet], columns: Renames
) -> Callable[[QuoteSet], cp.DiscountCurve]:
    if options.curve is not None and options.rate is not None:
        raise cp.InputError("give --rate or --curve, not both")
    check_rate(options.rate)
    if (options.curve or options.rate is not None) and any(each.rate is not None for each in sets):
        warn(
            "%s: the column rate_pct is not used, since there is %s",
            *(options.quotes, "--curve" if options.curve else "--rate"),
        )
    curve = None if options.curve is None else cp.read_curve(options.curve, columns=columns)

    def discount(quotes: QuoteSet) -> cp.DiscountCurve:
        if curve is not None:
            return curve.on(quotes.date)
        if (flat := quotes.rate if options.rate is None else options.rate / 100) is None:
            raise cp.InputError(
                f"{options.quotes}: {quotes.label} has no rate: give --rate, --curve or a rate_pct column"
            )
        return cp.DiscountCurve.flat(flat)

    return discount
