"""The quotes table."""

import datetime as dt
from collections.abc import Callable, Sequence

import cdopricer as cp
from calibration.quotes import consistency, marks, wide_table
from calibration.quotes.days import Day, drop_blank_upfronts, quote_set, read_rows
from calibration.quotes.quote_set import QuoteSet
from calibration.quotes.rows import INDEX_LEVELS, MissingQuote
from cdopricer.io.columns import STRIKES, grouped, index_labels
from cdopricer.io.table import FAMILY, ColumnNames, FilePath, Row, read_table
from cdopricer.market.names import name_key
from cdopricer.numerics.record import recording, stamped

UNNAMED_INDEX = "Index"
_OPTIONAL = (
    *("date", "index", "currency", "running_bp", "running_bid_bp", "coupon_bp", *INDEX_LEVELS),
    *("rate_pct", "recovery", "names", "factor", "realised_loss_pct", "index_coupon_bp"),
    *("quoted_as", "bid", "offer", "upfront_offer_pct", "running_offer_bp", "index_close_bp", "delta"),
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


def read_quotes(
    path: FilePath,
    *,
    date: dt.date | None = None,
    index: str | None = None,
    coupon: float | None = None,
    columns: ColumnNames = None,
    on_error: Callable[[cp.InputError], None] | None = None,
) -> list[QuoteSet]:
    """Reads a table of tranche quotes, or of base correlations in their place.

    Args:
        path: A CSV, TSV or xlsx file, in market units.
        date: Chooses among the rows, or stands in for a column that the table lacks.
        index: Likewise.
        coupon: The running coupon of upfronts and prices that give none, as a decimal.
        columns: The file's own header for any of our columns.
        on_error: Takes each bad or missing quote, which then costs only itself. Without it, one is raised.

    Returns:
        A quote set for each date and index, in date order.
    """
    with recording() as record:
        table = QuoteTable(path, date, index, coupon, columns)
    for fault in table.faults:
        if on_error is None:
            raise fault
        on_error(fault)
    return [stamped(quotes, record) for quotes in table.sets]


class QuoteTable:
    """The `sets` that could be read and the `faults` of the rest. It raises if no maturity is well formed."""

    def __init__(
        self,
        path: FilePath,
        date: dt.date | None,
        index: str | None,
        coupon: float | None,
        columns: ColumnNames,
    ) -> None:
        self._path, self._coupon = path, coupon
        self.faults: list[cp.InputError] = []
        required = [
            *(["date"] if date is None else []),
            "maturity",
            f"{STRIKES[0]} or {FAMILY} or {marks.COLUMN}",
            f"{STRIKES[1]} or {FAMILY}",
            f"upfront_pct or price or upfront_bid_pct or {FAMILY} or {marks.COLUMN}",
        ]
        try:
            table = read_table(
                path,
                required,
                _ALIASES,
                optional=_OPTIONAL,
                family=wide_table.tranche_column,
                columns=columns,
            )
        except cp.InputError as error:
            if ": has no column date" not in str(error):
                raise
            raise cp.InputError(f"{error}; or give one date for all rows with --date") from None
        self._marked = marks.are_marks(table.columns) and not {"tranche", "detach_pct"}.isdisjoint(
            table.columns
        )
        self._wide = not self._marked and not {"tranche", "attach_pct"} & set(table.columns)
        rows = wide_table.long_rows(table) if self._wide else list(table.rows)
        self._check_columns(rows, [header.label for header in table.filled])
        days = self._days(rows, date, index)
        for day in days:
            read_rows(day, coupon, self._marked)
        if not self._marked:
            drop_blank_upfronts(days)
        chosen = [
            d for d in days if date in (None, d.date) and name_key(index or d.index) == name_key(d.index)
        ]
        if days and not chosen:
            listed = "; ".join(f"{day.index} {day.date}" for day in days[:20])
            more = f"; and {len(days) - 20} more" if len(days) > 20 else ""
            raise cp.InputError(f"{path}: no quote set matches; it has {listed}{more}")

        self.sets: list[QuoteSet] = []
        warnings, sound = [], False
        for day in chosen:
            with day.reading(None):
                if quotes := quote_set(path, day, coupon, self._wide):
                    self.sets.append(quotes)
                    sound |= not day.spoilt.issuperset(quotes.by_maturity)
                    lines = {quote: row.line for quote, row in day.quotes}
                    coupons = [x for x in (coupon, *(q.coupon for q in quotes.index_quotes)) if x is not None]
                    warnings += [f"{path}: {x}" for x in consistency.among_tranches(quotes, lines, coupons)]
            self.faults += day.faults
        if not sound and not self.faults:
            raise cp.InputError(f"{path}: has no base correlation at a strike below 100%")
        if not sound:
            raise min(self.faults, key=lambda fault: isinstance(fault, MissingQuote))
        self.took_coupon = "--coupon" in rows[0].source.used
        # A column that is blank on the chosen dates has nothing to lose.
        for column, header in rows[0].source.headers.items():
            if not any(row.has(column) for day in chosen for row in day.rows):
                rows[0].source.used.add(header.label)
        table.notice_unused()
        consistency.warn_of(warnings)

    def _check_columns(self, rows: Sequence[Row], labels: Sequence[str]) -> None:
        if not rows:
            raise cp.InputError(f"{self._path}: has no tranche quotes")
        present, listed = set(rows[0].values), f"(its columns are: {', '.join(labels)[:300]!r})"
        needs_running = not (self._wide or self._marked or self._coupon is not None)
        if needs_running and not present & {"running_bp", "running_bid_bp"}:
            raise cp.InputError(
                f"{self._path}: has no column running_bp {listed}. If it has another header, add"
                " --column running_bp=HEADER; or give one coupon for all upfronts with --coupon BP"
            )
        if present.isdisjoint(INDEX_LEVELS):
            raise cp.InputError(
                f"{self._path}: has no column {' or '.join(INDEX_LEVELS)} {listed}. If it has another header,"
                " add --column index_spread_bp=HEADER"
            )

    def _days(self, rows: list[Row], date: dt.date | None, index: str | None) -> list[Day]:
        if labels := index_labels(rows):
            if len(set(map(name_key, labels))) > 1:
                groups = grouped(rows, "index")
            else:
                groups = {next(row for row in rows if row.has("index")).text("index"): rows}
        else:
            groups = {index or UNNAMED_INDEX: rows}
        days: dict[tuple[dt.date, str], Day] = {}
        for label, own in groups.items():
            for row in own:
                try:
                    when = date if date and "date" not in row.values else row.date("date")
                except cp.InputError as error:
                    self.faults.append(error)
                    continue
                day = days.setdefault((when, label), Day(when, label))
                day.rows.append(row)
                if len(day.rows) > _MOST_IN_A_SET:
                    raise cp.InputError(
                        f"{row.place}: one date and index has more quotes than the limit of"
                        f" {_MOST_IN_A_SET:,}"
                    )
        return [days[key] for key in sorted(days)]
