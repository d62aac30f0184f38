"""The curve table."""

import dataclasses
import datetime as dt
from collections.abc import Mapping, Sequence

from cdopricer.io.columns import SMALLEST_RATE_PCT, notice_decimals, shared, twice
from cdopricer.io.headers import Header, snake, split_unit
from cdopricer.io.snapshots import by_date, choose_date
from cdopricer.io.table import FAMILY, TENORS, ColumnNames, FilePath, Row, Table, located, read_table
from cdopricer.io.wide_curves import OIS, as_points, tenor_and_kind, tenor_columns
from cdopricer.market import dates
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.rates import INSTRUMENTS
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import recording, replay_stamps, stamped, warn

_VALUES = ("par_rate_pct", "zero_rate_pct", "discount_factor")
_DAYS = ("as_of", "trade", "quote", "valuation", "pricing", "curve", "cob")
_AS_OF = {f"{word}_date": "as_of" for word in _DAYS}
_INSTRUMENTS = {"depo": "deposit", "deposits": "deposit", "cash": "deposit", "swaps": "swap", "irs": "swap"}
_FREQUENCIES = {"annual": "1", "semiannual": "2", "semi-annual": "2", "quarterly": "4"}
_FREQUENCIES |= {f"{count}.0": count for count in "124"}
_MOST_POINTS = 40_000
# Each is a root to find, over all the earlier ones.
_MOST_PAR_RATES = 200


@dataclasses.dataclass(frozen=True)
class CurveQuotes:
    """A curve table, which becomes a `DiscountCurve` on any date.

    Attributes:
        source: The file that it was read from.
        kind: What the values are, by their column's name.
        maturities: Dates, or tenors such as "5Y".
        values: Rates as decimals, or discount factors.
        instruments: For par rates, whether each is a deposit's or a swap's.
        swap_frequency: A swap's fixed payments a year.
    """

    source: str
    kind: str
    maturities: tuple[dt.date | str, ...]
    values: tuple[float, ...]
    instruments: tuple[str, ...]
    swap_frequency: int
    _by_date: Mapping[dt.date | None, "CurveQuotes | InputError"] = dataclasses.field(
        default_factory=dict, compare=False, repr=False
    )
    """Each date's curve or its fault, in a table with a date column. The fields above are then the latest."""

    def on(self, date: dt.date) -> DiscountCurve:
        with recording() as record:
            replay_stamps(self)
            return stamped(self._on(date), record)

    def _on(self, date: dt.date) -> DiscountCurve:
        if self._by_date:
            found = self._by_date[choose_date(self.source, self._by_date, date)]
            if isinstance(found, InputError):
                raise found
            return found._on(date)
        with located(self.source):
            ends = [dates.add_tenor(date, m) if isinstance(m, str) else m for m in self.maturities]
            rows = zip(ends, self.maturities, self.values, self.instruments, strict=True)
            # Today's discount factor is often listed, and says nothing.
            kept = [r for r in rows if (r[0], r[2], self.kind) != (date, 1.0, "discount_factor")]
            if not kept:
                raise InputError(f"has no point after {date}")
            days, maturities, values, instruments = zip(*sorted(kept, key=lambda r: r[0]), strict=True)
            for earlier, day, maturity in zip((date, *days), days, maturities, strict=False):
                if day <= earlier:
                    raise InputError(
                        f"{maturity} " + (f"is not after {date}" if day <= date else "appears twice")
                    )
            if self.kind == "par_rate_pct":
                return DiscountCurve.bootstrap(
                    date, maturities, values, instruments, swap_frequency=self.swap_frequency
                )
            build = DiscountCurve if self.kind == "zero_rate_pct" else DiscountCurve.from_discount_factors
            return build([dates.years_between(date, day) for day in days], values)


def read_curve(path: FilePath, *, columns: ColumnNames = None) -> CurveQuotes:
    """Reads a row a `tenor` or `date`, with a zero rate, a discount factor or a par rate.

    Beside `tenor`, a `date` that rows share is the day of their curve, and a table may hold many days. It
    may also have a row a `date`, and a column a tenor, such as `SOFR 5Y` or `zero 5Y`.

    Args:
        path: A CSV, TSV or xlsx file, with its rates in per cent.
        columns: The file's own header for any of our columns.

    Returns:
        The quotes, whose `on(date)` is that day's `DiscountCurve`.
    """
    with recording() as record:
        return stamped(_read(path, columns), record)


def _read(path: FilePath, columns: ColumnNames) -> CurveQuotes:
    table = read_table(
        path,
        ["tenor or date or as_of", " or ".join([*_VALUES, "rate_pct", FAMILY, TENORS])],
        _AS_OF,
        optional=["instrument", "frequency", "currency"],
        most_rows=_MOST_POINTS,
        family=_unnamed_rate,
        columns=columns,
    )
    keys, rows = [key for key in ("tenor", "date", "as_of") if key in table.columns], list(table.rows)
    if tenor_columns(table) and {"tenor", *_VALUES}.isdisjoint(table.columns):
        kind, rows = as_points(table)
        column, keys = kind, ["tenor", *keys]
    else:
        kind, column = _kind(path, table)
    when, *others = keys
    days: dict[dt.date | None, list[Row]] = {None: rows}
    if others:
        days = by_date(rows, others[-1], lambda row: row.values[when])
    curves: dict[dt.date | None, CurveQuotes | InputError] = {}
    for day in sorted(days, key=str):
        try:
            curves[day] = _curve(path, days[day], when, column, kind)
        except InputError as error:
            curves[day] = error
    if not (good := [curve for curve in curves.values() if isinstance(curve, CurveQuotes)]):
        raise next(error for error in curves.values() if isinstance(error, InputError))
    table.notice_unused()
    return good[-1] if None in curves else dataclasses.replace(good[-1], _by_date=curves)


def _unnamed_rate(text: str) -> Header | None:
    """The rate of overnight swaps, under any of its names; or a rate whose header does not say its kind."""
    stem, unit = split_unit(snake(text))
    if OIS.fullmatch(stem):
        return Header(f"ois {stem}_pct", text, unit, family=True)
    if stem in ("yield", "yields", "mid", "mid_rate", "quote", "value", "last", "px_last", "level"):
        return Header(f"unknown {stem}", text, unit, family=True)
    return tenor_and_kind(text)


def _kind(path: FilePath, table: Table) -> tuple[str, str]:
    """What the curve's values are, and the column that holds them."""
    renamed = [column for column in _VALUES if column in table.columns and table.headers[column].rank < 0]
    kinds = renamed or [column for column in table.columns if column in _VALUES]
    if not kinds and {"rate_pct", "instrument"} <= set(table.columns):
        return "par_rate_pct", "rate_pct"
    found = kinds or [column for column in table.columns if column.startswith("ois ")]
    labels = [table.headers[column].label for column in found]
    if len(found) > 1:
        raise InputError(
            f"{path}: has both {labels[0]} and {labels[1]}; keep one, or choose with"
            f" --column '{kinds[0] if kinds else 'par_rate_pct'}={labels[0]}'"
        )
    if not found:
        others = [table.headers[column].label for column in tenor_columns(table)]
        label = next(
            iter([h.label for h in table.headers.values() if h.family or h.column == "rate_pct"] + others)
        )
        raise InputError(
            f"{path}: its rates could be zero or par rates: call them zero_rate_pct or par_rate_pct, or add"
            f" --column 'par_rate_pct={label}' or --column 'zero_rate_pct={label}'"
        )
    if not kinds:
        warn(
            "%s: %s is read as par rates; for zero rates, add --column 'zero_rate_pct=%s'", path, *labels * 2
        )
    return kinds[0] if kinds else "par_rate_pct", found[0]


def _curve(path: FilePath, given: Sequence[Row], when: str, column: str, kind: str) -> CurveQuotes:
    if len(codes := sorted({row.text("currency").upper() for row in given if row.has("currency")})) > 1:
        raise InputError(f"{path}, column currency: holds {' and '.join(codes[:5])}; keep the index's alone")
    points = _points(given, when, column, kind)
    if not (rows := list(points.values())):
        raise InputError(f"{path}, column {given[0].source.headers[column].label}: has no values")
    if kind == "par_rate_pct" and len(rows) > _MOST_PAR_RATES:
        raise InputError(f"{path}: has more par rates than the limit of {_MOST_PAR_RATES}")
    low, high = (1e-12, 10.0) if kind == "discount_factor" else (-0.5, 5.0)
    values = tuple(row.number(column, low, high) for row in rows)
    if kind != "discount_factor":
        notice_decimals(rows, [column], SMALLEST_RATE_PCT, "%")
    # Only par rates depend on the instrument, and only swaps on the frequency.
    instruments = tuple(
        row.choice("instrument", INSTRUMENTS, _INSTRUMENTS)
        if kind == "par_rate_pct" and row.filled("instrument")
        else "ois"
        for row in rows
    )
    swaps = [row for row, instrument in zip(rows, instruments, strict=True) if instrument == "swap"]
    frequency = shared(
        swaps, "frequency", lambda row: row.choice("frequency", ("1", "2", "4"), _FREQUENCIES), "2"
    )
    return CurveQuotes(str(path), kind, tuple(points), values, instruments, int(frequency))


def _points(rows: Sequence[Row], when: str, column: str, kind: str) -> dict[dt.date | str, Row]:
    points: dict[dt.date | str, Row] = {}
    for row in rows:
        # A par rate runs from spot, which an overnight deposit does not.
        overnight = kind != "par_rate_pct" and row.text(when).lower() in ("on", "o/n", "overnight")
        maturity = "1D" if overnight else row.maturity(when)
        if not row.has(column):
            warn("%s: has no value, so %s is skipped", row.where(column), maturity)
        elif (first := points.setdefault(maturity, row)) is not row:
            raise InputError(f"{twice(row, when, maturity, first)}; a file holds one curve a date")
    return points
