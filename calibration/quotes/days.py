"""The rows of one date and index, as a quote set. A fault in a row is kept, and costs only that row."""

import contextlib
import dataclasses
import datetime as dt
from collections.abc import Iterator, Sequence

import cdopricer as cp
from calibration.quotes import marks, wide_table
from calibration.quotes import rows as quote_rows
from calibration.quotes.quote_set import QuoteSet
from calibration.quotes.rows import MissingQuote
from calibration.quotes.terms import TrancheQuote
from cdopricer.io.columns import currency_code, shared
from cdopricer.io.pool_table import MOST_NAMES
from cdopricer.io.table import FilePath, Row, located


@dataclasses.dataclass
class Day:
    """The rows of one date and index, and the quotes of those that could be read."""

    date: dt.date
    index: str
    rows: list[Row] = dataclasses.field(default_factory=list)
    quotes: list[tuple[TrancheQuote, Row]] = dataclasses.field(default_factory=list)
    by_maturity: dict[dt.date | None, list[Row]] = dataclasses.field(default_factory=dict)
    spoilt: set[dt.date | None] = dataclasses.field(default_factory=set)
    """The maturities that have a malformed row."""
    faults: list[cp.InputError] = dataclasses.field(default_factory=list)

    @contextlib.contextmanager
    def reading(self, maturity: dt.date | None) -> Iterator[None]:
        try:
            yield
        except cp.InputError as error:
            self.faults.append(error)
            if not isinstance(error, MissingQuote):
                self.spoilt.add(maturity)


def _paid_beside(quote: TrancheQuote, quotes: Sequence[tuple[TrancheQuote, Row]]) -> Row | None:
    """A row with an upfront, if `quote` has the coupon of a whole structure that is quoted by upfront."""
    others = [(q, row) for q, row in quotes if q.maturity == quote.maturity and q is not quote]
    if len(others) < 2 or any(q.running != quote.running for q, _ in others):
        return None
    return next((row for q, row in others if q.upfront), None)


def read_rows(day: Day, coupon: float | None, marked: bool) -> None:
    """If the table is `marked`, its rows give base correlations."""
    seen: dict[tuple[dt.date, float, float], Row] = {}
    for row in day.rows:
        maturity = None
        with day.reading(None):
            maturity = quote_rows.maturity_of(row, day.date)
        if maturity is None:
            continue
        day.by_maturity.setdefault(maturity, []).append(row)
        with day.reading(maturity):
            if (quote := (marks.mark if marked else quote_rows.tranche_quote)(row, maturity, coupon)) is None:
                continue
            if (first := seen.setdefault((maturity, quote.attach, quote.detach), row)) is not row:
                raise cp.InputError(
                    f"{row.place}: {day.index} {day.date}: {quote.label} is quoted twice, first in"
                    f" {first.line}"
                )
            day.quotes.append((quote, row))
    if marked:
        day.quotes = marks.stacked(day.quotes)


def drop_blank_upfronts(days: Sequence[Day]) -> None:
    """A blank upfront is not zero, if this tranche elsewhere, or all its neighbours, pay one."""
    paid = {
        (day.index, quote.attach, quote.detach, quote.running): row
        for day in days
        for quote, row in day.quotes
        if quote.upfront and quote.by_upfront
    }
    for day in days:
        for quote, row in list(day.quotes):
            if quote_rows.has_upfront(row) or quote.quoted_as == "spread":
                continue
            column = "price" if "price" in row.values else "upfront_pct"
            other = paid.get((day.index, quote.attach, quote.detach, quote.running))
            if other := other or _paid_beside(quote, day.quotes):
                day.quotes.remove((quote, row))
                message = (
                    f"is blank, so {quote.label} has no quote: {other.line} pays an upfront"
                    f" beside the same {1e4 * quote.running:g} bp. Fill it in, with 0 for none"
                )
                day.faults.append(quote_rows.missing(row, column, message))
            elif quote.attach == 0 and quote.running in (0.01, 0.05):
                message = f"is blank, so the equity's {1e4 * quote.running:g} bp is taken as its par spread"
                row.notice(column, f"{message}; if that is its coupon, fill in the upfront", "blank equity")


def quote_set(path: FilePath, day: Day, coupon: float | None, wide: bool) -> QuoteSet | None:
    rows = day.rows
    quote_rows.check_units([row for _, row in day.quotes])
    code = shared(rows, "currency", lambda row: currency_code(row.text("currency")))
    recovery = shared(rows, "recovery", Row.recovery, 0.4)
    index_quotes = []
    for maturity in sorted({quote.maturity for quote, _ in day.quotes}):
        tranches, own = zip(*((q, row) for q, row in day.quotes if q.maturity == maturity), strict=True)
        with day.reading(maturity):
            level = quote_rows.index_quote(day.by_maturity[maturity], tranches, day.date, recovery, coupon)
            if wide and tranches[0].attach == 0 and not tranches[0].by_upfront:
                wide_table.refuse_bare_upfront(own, [quote.running for quote in tranches], level.spread)
            index_quotes.append(level)
    maturities = {quote.maturity for quote in index_quotes}
    if not (kept := tuple(quote for quote, _ in day.quotes if quote.maturity in maturities)):
        return None
    names = shared(rows, "names", lambda row: row.whole("names", MOST_NAMES), 125)
    rate = shared(rows, "rate_pct", lambda row: row.number("rate_pct", -0.5, 1.0))
    factor = shared(rows, "factor", lambda row: row.number("factor", 1e-6, 1))
    loss = shared(rows, "realised_loss_pct", lambda row: row.number("realised_loss_pct", 0, 1))
    with located(path):
        return QuoteSet(
            day.date, day.index, kept, tuple(index_quotes), rate, recovery, names, factor, loss, currency=code
        )
