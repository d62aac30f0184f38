"""The quotes table."""

import datetime as dt
from collections.abc import Callable
from typing import Any, cast

import cdopricer as cp
from calibration.quotes import IndexQuote, QuotedAs, QuoteSet, TrancheQuote
from cdopricer.io.table import FilePath, Row, located, read_table

_REQUIRED = (
    "date",
    "index",
    "maturity",
    "attach_pct",
    "detach_pct",
    "upfront_pct or price or upfront_bid_pct",
    "running_bp or running_bid_bp",
    "index_spread_bp",
)
_ALIASES = {
    "recovery_rate": "recovery",
    **{
        spelling: f"{leg}_{side}_{unit}"
        for leg, unit in (("upfront", "pct"), ("running", "bp"))
        for side, words in (("bid", ["bid"]), ("offer", ["offer", "ask"]))
        for word in words
        for spelling in (
            f"{leg}_{word}_{unit}",
            f"{word}_{leg}_{unit}",
            f"{leg}_{unit}_{word}",
            f"{word}_{unit}",
        )
    },
    "ask": "offer",
}
_MAX_NAMES = 100_000


def read_quotes(path: FilePath) -> list[QuoteSet]:
    """The quote sets in a table, one for each date and index, in date order."""
    groups: dict[tuple[dt.date, str], list[Row]] = {}
    for row in read_table(path, _REQUIRED, _ALIASES).rows:
        groups.setdefault((row.date("date"), row.text("index")), []).append(row)
    return [_quote_set(path, date, index, rows) for (date, index), rows in sorted(groups.items())]


def _shared(rows: list[Row], column: str, read: Callable[[Row], Any], default: Any = None) -> Any:
    """The value that these rows share, of which some may leave it blank."""
    given = [row for row in rows if row.has(column)]
    for row in given:
        if read(row) != read(given[0]):
            raise row.error(column, f"is {row.text(column)}, but {given[0].text(column)} in an earlier row")
    return read(given[0]) if given else default


def _quote_set(path: FilePath, date: dt.date, index: str, rows: list[Row]) -> QuoteSet:
    tranches = [_tranche(row, date) for row in rows]
    index_quotes = []
    for maturity in sorted({quote.maturity for quote in tranches}):
        same = [row for row, quote in zip(rows, tranches, strict=True) if quote.maturity == maturity]
        spread = _shared(same, "index_spread_bp", lambda row: row.number("index_spread_bp", 1e-8))
        if spread is None:
            raise same[0].error("index_spread_bp", "is blank")
        coupon = _shared(same, "index_coupon_bp", lambda row: row.number("index_coupon_bp", 0))
        index_quotes.append(IndexQuote(maturity, spread, coupon))
    names = _shared(rows, "names", lambda row: row.whole("names", _MAX_NAMES), 125)
    rate = _shared(rows, "rate_pct", lambda row: row.number("rate_pct", -0.5, 1.0))
    recovery = _shared(rows, "recovery", Row.recovery, 0.4)
    factor = _shared(rows, "factor", lambda row: row.number("factor", 1e-6, 1))
    loss = _shared(rows, "realised_loss_pct", lambda row: row.number("realised_loss_pct", 0, 1))
    with located(path):
        return QuoteSet(
            date, index, tuple(tranches), tuple(index_quotes), rate, recovery, names, factor, loss
        )


def _mid(row: Row, leg: str, unit: str) -> tuple[float | None, float | None, float | None]:
    """A figure with its bid and offer. Where it is blank, it is their middle."""
    value, bid, offer = (row.optional(f"{leg}{side}_{unit}") for side in ("", "_bid", "_offer"))
    if value is None and bid is not None and offer is not None:
        value = (bid + offer) / 2
    return value, bid, offer


def _tranche(row: Row, date: dt.date) -> TrancheQuote:
    (upfront, *upfronts), (running, *spreads) = _mid(row, "upfront", "pct"), _mid(row, "running", "bp")
    if upfront is None and row.values.get("upfront_pct", "").strip("-") and not row.has("price"):
        raise row.error("upfront_pct", f"is {row.text('upfront_pct')}; leave it empty or 0 for no upfront")
    if running is None:
        raise row.error("running_bp", "is blank")
    quoted_as = row.choice("quoted_as", ("upfront", "spread")) if row.has("quoted_as") else None
    if row.has("price"):
        from_price = 1 - row.number("price", 0, unit="%")
        if upfront and abs(upfront - from_price) > 1e-9:
            raise row.error("price", "disagrees with upfront_pct: a price is 100 less the upfront")
        upfront, quoted_as = from_price, quoted_as or "upfront"
    by_upfront = quoted_as == "upfront" if quoted_as else bool(upfront)
    bid, offer = upfronts if by_upfront else spreads
    if row.has("bid") or row.has("offer"):
        bid, offer = (row.number(side, unit="%" if by_upfront else "bp") for side in ("bid", "offer"))
    given, attach, detach = row.maturity(), row.number("attach_pct", 0, 1), row.number("detach_pct", 0, 1)
    with located(row.place):
        maturity = cp.standard_maturity(date, given)
        if not date < maturity <= date + dt.timedelta(days=36_500):
            raise cp.InputError(f"maturity {maturity} must be after the date {date}, by at most 100 years")
        kind = cast(QuotedAs | None, quoted_as)
        return TrancheQuote(maturity, attach, detach, upfront or 0.0, running, kind, bid, offer)
