"""One row of the quotes table: its tranche's quote, and its index's."""

import datetime as dt
from collections.abc import Sequence
from typing import cast

import cdopricer as cp
from calibration.quotes.consistency import TYPICAL_RATE, riskless_annuity
from calibration.quotes.terms import IndexQuote, QuotedAs, TrancheQuote
from cdopricer.io import columns
from cdopricer.io.cells import SCALES
from cdopricer.io.columns import shared
from cdopricer.io.table import Row, located

# In order of preference, where a row gives more than one.
INDEX_LEVELS = ("index_spread_bp", "index_price", "index_upfront_pct")


class MissingQuote(cp.InputError):
    """A row that is well formed, but has no quote."""


def missing(row: Row, column: str, message: str) -> MissingQuote:
    return MissingQuote(f"{row.where(column)}: {message}")


def check_units(rows: Sequence[Row]) -> None:
    columns.refuse_decimal_strikes(rows)
    running = ["running_bp", "running_bid_bp", "running_offer_bp"]
    columns.refuse_decimal_spreads(rows, running, columns.SMALLEST_RUNNING_BP)
    for column in ("index_spread_bp", "index_close_bp", "index_coupon_bp"):
        columns.refuse_decimal_spreads(rows, [column], columns.SMALLEST_SPREAD_BP)
    columns.notice_decimals(rows, ["upfront_pct", "upfront_bid_pct", "upfront_offer_pct"], 1.0, "%")
    columns.notice_decimals(rows, ["price"], 2.0, "%")
    columns.notice_decimals(rows, ["rate_pct"], columns.SMALLEST_RATE_PCT, "%")


def _mid(row: Row, leg: str, unit: str) -> tuple[float | None, float | None, float | None]:
    """A figure with its bid and offer. Where it is blank, it is their middle."""
    names = [f"{leg}{side}_{unit}" for side in ("", "_bid", "_offer")]
    value, bid, offer = map(row.optional, names)
    if value is None and bid is not None and offer is not None:
        value = (bid + offer) / 2
    if value is None and not (leg == "upfront" and row.has("price")):
        # Only a true blank means that there is no upfront.
        for name in names if leg == "running" else [*names, "price"]:
            if row.filled(name):
                raise missing(row, name, f"is {row.values[name]}, which leaves no {leg} quote")
    return value, bid, offer


def has_upfront(row: Row) -> bool:
    return any(map(row.has, ("upfront_pct", "price", "upfront_bid_pct", "upfront_offer_pct")))


def maturity_of(row: Row, date: dt.date) -> dt.date:
    given = row.maturity()
    with located(row.where("maturity")):
        maturity = cp.standard_maturity(date, given)
        if not date < maturity <= date + dt.timedelta(days=min(36_500, (dt.date.max - date).days)):
            raise cp.InputError(f"maturity {maturity} must be after the date {date}, by at most 100 years")
    return maturity


def _coupon(row: Row, upfront: float | None, coupon: float | None) -> float:
    """For a row with no running spread."""
    # Beside a column of spreads, an upfront of zero only marks a tranche that is quoted by spread.
    if not (upfront or row.has("price") or (upfront is not None and "running_bp" not in row.values)):
        column = next((c for c in ("running_bp", "upfront_pct", "price") if c in row.values), "running_bp")
        raise missing(row, column, f"is blank, so {row.values.get('tranche') or 'this tranche'} has no quote")
    if coupon is None:
        column = (
            "running_bp" if "running_bp" in row.values else "price" if row.has("price") else "upfront_pct"
        )
        fault = "is blank, but an upfront" if column == "running_bp" else "an upfront"
        raise row.error(column, f"{fault} needs its running coupon: add --coupon BP, or give it in a column")
    row.source.used.add("--coupon")
    return coupon


def tranche_quote(row: Row, maturity: dt.date, coupon: float | None) -> TrancheQuote:
    """`coupon` is for an upfront or a price that gives none."""
    (upfront, *upfronts), (running, *spreads) = _mid(row, "upfront", "pct"), _mid(row, "running", "bp")
    if running is None:
        running = _coupon(row, upfront, coupon)
    # Where upfronts are all that the table holds, one of zero is a quote too.
    quoted_as = "upfront" if upfront == 0 and not {"running_bp", "running_bid_bp"} & set(row.values) else None
    if row.has("quoted_as"):
        quoted_as = row.choice("quoted_as", ("upfront", "spread"), {"running": "spread", "price": "upfront"})
    if row.has("price"):
        from_price = 1 - row.number("price", 0, unit="%")
        if upfront and abs(upfront - from_price) > 1e-9:
            raise row.error("price", "disagrees with upfront_pct: a price is 100 less the upfront")
        upfront, quoted_as = from_price, quoted_as or "upfront"
    by_upfront = quoted_as == "upfront" if quoted_as else bool(upfront)
    bid, offer = upfronts if by_upfront else spreads
    if row.has("bid") or row.has("offer"):
        bid, offer = _bid_and_offer(row, (upfront or 0.0) if by_upfront else running, by_upfront)
    attach, detach = columns.strikes(row)
    with located(row.place):
        kind = cast(QuotedAs | None, quoted_as)
        return TrancheQuote(
            maturity, attach, detach, upfront or 0.0, running, kind, bid, offer, delta=_delta(row)
        )


def _delta(row: Row) -> float | None:
    """It is only shown, so one that cannot be read costs nothing else. Dealers write 4.5 or 4.5x."""
    if not row.has("delta"):
        return None
    try:
        figure, unit = row.figure("delta", row.text("delta").rstrip("xX\N{MULTIPLICATION SIGN} "))
    except cp.InputError:
        row.notice("delta", f"{row.peek('delta')} is not a number, so it is left out", "delta")
        return None
    return figure / SCALES[unit or row.source.headers["delta"].unit or ""]


def _bid_and_offer(row: Row, quote: float, by_upfront: bool) -> tuple[float, float]:
    """These columns have the quote's unit, so one that is far from the quote is of something else."""
    unit, scale = ("%", 1e2) if by_upfront else ("bp", 1e4)
    bid, offer = (row.number(side, unit=unit) for side in ("bid", "offer"))
    if abs((bid + offer) / 2 - quote) > abs(offer - bid) + max(abs(quote) / 2, 1 / scale):
        leg = "upfront" if by_upfront else "running spread"
        raise row.error(
            "bid", f"{row.text('bid')} is far from the quote, which is the {leg} of {scale * quote:g}{unit}"
        )
    return bid, offer


def index_quote(
    rows: Sequence[Row],
    tranches: Sequence[TrancheQuote],
    date: dt.date,
    recovery: float,
    default_coupon: float | None,
) -> IndexQuote:
    """From one maturity's `rows`, of which some may leave it blank."""
    maturity = tranches[0].maturity
    coupon = shared(rows, "index_coupon_bp", lambda row: row.number("index_coupon_bp", 0))
    close = shared(rows, "index_close_bp", lambda row: row.number("index_close_bp", 1e-8))
    given = [column for column in INDEX_LEVELS if any(row.has(column) for row in rows)]
    if not given:
        column = next(column for column in INDEX_LEVELS if column in rows[0].values)
        raise missing(rows[0], column, f"is {rows[0].values[column] or 'blank'}, but is needed")
    if (column := given[0]) == "index_spread_bp":
        return IndexQuote(
            maturity, shared(rows, column, lambda row: row.number(column, 1e-8)), coupon, close=close
        )
    if column == "index_price":
        upfront = 1 - shared(rows, column, lambda row: row.number(column, 0.1, 2, unit="%"))
    else:
        upfront = shared(rows, column, lambda row: row.number(column, -1, 1))
    if coupon is None and default_coupon is not None:
        coupon = default_coupon
        rows[0].source.used.add("--coupon")
    elif coupon is None:
        remedy = "add a column index_coupon_bp, or --coupon BP"
        coupons = {quote.running if quote.by_upfront else None for quote in tranches}
        if len(tranches) < 2 or len(coupons) > 1 or (coupon := coupons.pop()) is None:
            raise rows[0].error(column, f"needs the index's coupon: {remedy}")
        message = f"the index's coupon is taken as {1e4 * coupon:g} bp, that of all its tranches"
        rows[0].notice(column, f"{message}; for another, {remedy}", "index coupon")
    annuity = riskless_annuity(date, maturity, TYPICAL_RATE)
    # The upfront is (spread - coupon) times an annuity that defaults shorten by half their probability.
    spread = (coupon + upfront / annuity) / max(1 - upfront / (1 - recovery) / 2, 0.1)
    return IndexQuote(maturity, max(spread, 1e-8), coupon, upfront=upfront, close=close)
