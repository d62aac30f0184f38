"""The curve table."""

import dataclasses
import datetime as dt
import logging

from cdopricer.io import columns
from cdopricer.io.table import FilePath, Row, located, read_table
from cdopricer.market import dates
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.rates import INSTRUMENTS
from cdopricer.numerics.checks import InputError

_VALUES = ("zero_rate_pct", "discount_factor", "par_rate_pct")
_INSTRUMENTS = {"depo": "deposit", "deposits": "deposit", "cash": "deposit", "swaps": "swap", "irs": "swap"}
_FREQUENCIES = {"annual": "1", "semiannual": "2", "semi-annual": "2", "quarterly": "4"}
_FREQUENCIES |= {f"{count}.0": count for count in "124"}
_MOST_POINTS = 40_000
# Each is a root to find, over all the earlier ones.
_MOST_PAR_RATES = 200


@dataclasses.dataclass(frozen=True)
class CurveQuotes:
    """A curve table, which becomes a `DiscountCurve` on any date."""

    source: str
    kind: str
    maturities: tuple[dt.date | str, ...]
    values: tuple[float, ...]
    instruments: tuple[str, ...]
    swap_frequency: int

    def on(self, date: dt.date) -> DiscountCurve:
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


def read_curve(path: FilePath) -> CurveQuotes:
    """A row a `tenor` or `date`, with a zero rate, a discount factor or a par rate."""
    required = ["tenor or date", " or ".join([*_VALUES, "rate_pct"])]
    table = read_table(path, required, optional=["instrument", "frequency"], most_rows=_MOST_POINTS)
    kinds = [column for column in _VALUES if column in table.columns]
    if len(kinds) > 1:
        raise InputError(f"{path}: has both {kinds[0]} and {kinds[1]}; keep one")
    if not kinds and "instrument" not in table.columns:
        raise InputError(
            f"{path}: its rates could be zero or par rates: call them zero_rate_pct or par_rate_pct"
        )
    kind, column = (kinds[0], kinds[0]) if kinds else ("par_rate_pct", "rate_pct")
    points = _points(table.rows, "tenor" if "tenor" in table.columns else "date", column, kind)
    if not (rows := list(points.values())):
        raise InputError(f"{path}, column {column}: has no values")
    if kind == "par_rate_pct" and len(rows) > _MOST_PAR_RATES:
        raise InputError(f"{path}: has more par rates than the limit of {_MOST_PAR_RATES}")
    low, high = (1e-12, 10.0) if kind == "discount_factor" else (-0.5, 5.0)
    values = tuple(row.number(column, low, high) for row in rows)
    if kind != "discount_factor":
        columns.notice_decimals(rows, [column], columns.SMALLEST_RATE_PCT, "%")
    # Only par rates depend on the instrument, and only swaps on the frequency.
    instruments = tuple(
        row.choice("instrument", INSTRUMENTS, _INSTRUMENTS)
        if kind == "par_rate_pct" and row.filled("instrument")
        else "ois"
        for row in rows
    )
    swaps = [row for row, instrument in zip(rows, instruments, strict=True) if instrument == "swap"]
    frequency = columns.shared(
        swaps, "frequency", lambda row: row.choice("frequency", ("1", "2", "4"), _FREQUENCIES), "2"
    )
    return CurveQuotes(str(path), kind, tuple(points), values, instruments, int(frequency))


def _points(rows: tuple[Row, ...], when: str, column: str, kind: str) -> dict[dt.date | str, Row]:
    points: dict[dt.date | str, Row] = {}
    for row in rows:
        # A par rate runs from spot, which an overnight deposit does not.
        overnight = kind != "par_rate_pct" and row.text(when).lower() in ("on", "o/n", "overnight")
        maturity = "1D" if overnight else row.maturity(when)
        if not row.has(column):
            logging.getLogger("cdopricer").warning(
                "%s: has no value, so %s is skipped", row.where(column), maturity
            )
        elif (first := points.setdefault(maturity, row)) is not row:
            raise InputError(f"{columns.twice(row, when, maturity, first)}; a file holds one curve")
    return points
