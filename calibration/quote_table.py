"""The quotes table."""

import datetime as dt
from typing import cast

import cdopricer as cp
from calibration.quote_set import QuoteSet
from calibration.quotes import IndexQuote, QuotedAs, TrancheQuote
from cdopricer.io import columns
from cdopricer.io.columns import shared
from cdopricer.io.pool_table import MOST_NAMES
from cdopricer.io.table import FilePath, Row, located, read_table

_REQUIRED = (
    "date",
    "index",
    "maturity",
    *columns.STRIKES,
    "upfront_pct or price or upfront_bid_pct",
    "running_bp or running_bid_bp",
    "index_spread_bp",
)
_OPTIONAL = (
    *("rate_pct", "recovery", "names", "factor", "realised_loss_pct", "index_coupon_bp"),
    *("quoted_as", "bid", "offer", "upfront_offer_pct", "running_offer_bp"),
)
_ALIASES = {
    spelling: column
    for leg, unit in (("upfront", "pct"), ("running", "bp"))
    for side, word in (("bid", "bid"), ("offer", "offer"), ("offer", "ask"))
    for spelling, column in (
        (f"{leg}_{word}", f"{leg}_{side}"),
        (f"{word}_{leg}", f"{leg}_{side}"),
        (f"{leg}_{unit}_{word}", f"{leg}_{side}_{unit}"),
        (f"{word}_{unit}", f"{leg}_{side}_{unit}"),
    )
}
_MOST_IN_A_SET = 1_000


def read_quotes(path: FilePath) -> list[QuoteSet]:
    """The quote sets in a table, one for each date and index, in date order."""
    table = read_table(path, _REQUIRED, _ALIASES, optional=_OPTIONAL)
    groups: dict[tuple[dt.date, str], list[Row]] = {}
    for index, rows in columns.grouped(table.rows, "index").items():
        for row in rows:
            group = groups.setdefault((row.date("date"), index), [])
            group.append(row)
            if len(group) > _MOST_IN_A_SET:
                raise cp.InputError(
                    f"{row.place}: one date and index has more quotes than the limit of {_MOST_IN_A_SET:,}"
                )
    return [_quote_set(path, date, index, rows) for (date, index), rows in sorted(groups.items())]


def _quote_set(path: FilePath, date: dt.date, index: str, rows: list[Row]) -> QuoteSet:
    tranches = [_tranche(row, date) for row in rows]
    seen: dict[tuple[dt.date, float, float], Row] = {}
    for row, quote in zip(rows, tranches, strict=True):
        if (first := seen.setdefault((quote.maturity, quote.attach, quote.detach), row)) is not row:
            earlier = first.place.rpartition(", ")[2]
            raise cp.InputError(
                f"{row.place}: {index} {date}: {quote.label} is quoted twice, first in {earlier}"
            )
    _check_units(rows)
    index_quotes = []
    for maturity in sorted({quote.maturity for quote in tranches}):
        same = [row for row, quote in zip(rows, tranches, strict=True) if quote.maturity == maturity]
        if not any(row.has("index_spread_bp") for row in same):
            raise same[0].error("index_spread_bp", f"is {same[0].text('index_spread_bp')}, but is needed")
        spread = shared(same, "index_spread_bp", lambda row: row.number("index_spread_bp", 1e-8))
        coupon = shared(same, "index_coupon_bp", lambda row: row.number("index_coupon_bp", 0))
        index_quotes.append(IndexQuote(maturity, spread, coupon))
    names = shared(rows, "names", lambda row: row.whole("names", MOST_NAMES), 125)
    rate = shared(rows, "rate_pct", lambda row: row.number("rate_pct", -0.5, 1.0))
    recovery = shared(rows, "recovery", Row.recovery, 0.4)
    factor = shared(rows, "factor", lambda row: row.number("factor", 1e-6, 1))
    loss = shared(rows, "realised_loss_pct", lambda row: row.number("realised_loss_pct", 0, 1))
    with located(path):
        return QuoteSet(
            date, index, tuple(tranches), tuple(index_quotes), rate, recovery, names, factor, loss
        )


def _check_units(rows: list[Row]) -> None:
    columns.refuse_decimal_strikes(rows)
    running = ["running_bp", "running_bid_bp", "running_offer_bp"]
    columns.refuse_decimal_spreads(rows, running, columns.SMALLEST_RUNNING_BP)
    for column in ("index_spread_bp", "index_coupon_bp"):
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
                raise row.error(name, f"is {row.values[name]}, which leaves no {leg} quote")
    return value, bid, offer


def _tranche(row: Row, date: dt.date) -> TrancheQuote:
    (upfront, *upfronts), (running, *spreads) = _mid(row, "upfront", "pct"), _mid(row, "running", "bp")
    if running is None:
        raise row.error("running_bp", "is blank")
    quoted_as = None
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
    given, (attach, detach) = row.maturity(), columns.strikes(row)
    with located(row.where("maturity")):
        maturity = cp.standard_maturity(date, given)
        if not date < maturity <= date + dt.timedelta(days=min(36_500, (dt.date.max - date).days)):
            raise cp.InputError(f"maturity {maturity} must be after the date {date}, by at most 100 years")
    with located(row.place):
        kind = cast(QuotedAs | None, quoted_as)
        return TrancheQuote(maturity, attach, detach, upfront or 0.0, running, kind, bid, offer)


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
