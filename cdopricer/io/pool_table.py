"""The pool table: a row a name, or in long form a row a name and tenor."""

import copy
import datetime as dt
import os
import string
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from cdopricer.io import columns
from cdopricer.io.cells import is_missing, tenor_label
from cdopricer.io.name_quotes import KINDS, NameQuote, Tenor, bootstrapped, name_quote, tenor_and_kind
from cdopricer.io.snapshots import by_date, choose_date
from cdopricer.io.table import ColumnNames, FilePath, Row, located, read_table
from cdopricer.market import dates
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.names import name_key, same_index
from cdopricer.market.pillars import BadPillar
from cdopricer.market.snapshot import PoolQuotes
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import recording, stamped, warn

MOST_NAMES = 100_000
_MOST_ROWS = 200_000
_MOST_TENORS = 60
_MOST_NOTICES = 5
_OPTIONAL = (
    *("tenor", *KINDS, "coupon_bp", "recovery", "notional", "weight"),
    *("defaulted", "default_date", "date", "index", "currency", "pool"),
)

_Quotes = dict[Tenor, NameQuote]


def read_pool(
    path: FilePath,
    recovery: float = 0.4,
    *,
    date: dt.date | None = None,
    discount: DiscountCurve | None = None,
    coupon: float | None = None,
    columns: ColumnNames = None,
    pool: str | None = None,
) -> PoolQuotes:
    """Reads names and their spreads: a column a tenor, or columns `tenor` and `spread_bp`.

    Args:
        path: A CSV, TSV or xlsx file, in market units.
        recovery: For a table without that column, as a decimal.
        date: Chooses the rows of a table with a date column.
        discount: With `date`, turns upfronts, prices and quoted spreads into par spreads.
        coupon: The running coupon of those that give none, as a decimal.
        columns: The file's own header for any of our columns.
        pool: Chooses the rows of a table with a column `pool`.

    Returns:
        The names' par spreads, as decimals, with their recoveries, notionals, defaults and other columns.
    """
    with recording() as record:
        table = PoolTable(path, coupon, columns)
        if pool is not None:
            parts = table._parts()
            if (label := next((x for x in parts if name_key(x) == name_key(pool)), None)) is None:
                raise InputError(f"{path}: has no pool {pool}, but only {', '.join(parts)}")
            table = parts[label]
        return stamped(_par_spreads(table, recovery, date, discount), record)


def read_pools(
    paths: FilePath | Iterable[FilePath], *, columns: ColumnNames = None, groups: Iterable[str] = ()
) -> dict[str, "PoolTable"]:
    """Reads bespoke pools for a `Desk`, which turns each into par spreads on its fit's date and curve.

    Args:
        paths: Tables such as `read_pool` takes. One with a column `pool` may hold several pools.
        columns: The files' own header for any of our columns.
        groups: As in `PoolTable`.

    Returns:
        Each pool by its label: what its column `pool` says, or else its file's name without the ending.
    """
    found: dict[str, tuple[str, PoolTable]] = {}
    wanted = list(groups)
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        for label, table in PoolTable(path, None, columns, groups=wanted)._parts().items():
            if (first := found.setdefault(name_key(label), (label, table))[1]) is not table:
                raise InputError(f"{first.path} and {path} both give the pool {label}; rename one")
    return dict(found.values())


def _par_spreads(table: "PoolTable", recovery: float, date: dt.date | None, discount: Any) -> PoolQuotes:
    path = table.path
    pool, quotes = table._read(recovery, date)
    if all(quote.kind == "par" for curve in quotes for quote in curve.values()):
        return pool
    if date is None or discount is None:
        raise InputError(f"{path}: its upfronts or quoted spreads need a date and a discount curve")
    with located(path):
        pool, bad = bootstrapped(pool, quotes, date, discount)
        if bad:
            raise InputError(bad[0].message)
    return pool


class PoolTable:
    """A pool table, whose rows are read for one date at a time.

    Args:
        path: A table such as `read_pool` takes.
        coupon: The running coupon of the upfronts that give none, as a decimal.
        columns: The file's own header for any of our columns.
        groups: Further columns that will group names, and so are not reported as unused.
    """

    def __init__(
        self,
        path: FilePath,
        coupon: float | None = None,
        columns: ColumnNames = None,
        *,
        groups: Iterable[str] = (),
    ) -> None:
        self.path, self._coupon = path, coupon
        with recording() as self._record:
            self._table = table = read_table(
                path,
                ["name"],
                optional=_OPTIONAL,
                most_rows=_MOST_ROWS,
                family=tenor_and_kind,
                columns=columns,
            )
        table.groups(groups)
        self._wide = list(dict.fromkeys(filter(None, (tenor_label(c.split(" ")[0]) for c in table.columns))))
        if not self._wide and not ("tenor" in table.columns and set(KINDS) & set(table.columns)):
            raise InputError(
                f"{path}: has no spread column, with a tenor such as 5Y for its header; nor tenor and"
                " spread_bp. If it has another header, add --column 5Y=HEADER or --column '5Y upfront=HEADER'"
            )
        _check_count(path, "names", len({row.values["name"] for row in table.rows}), MOST_NAMES)
        _check_count(path, "tenors", len(self._wide), _MOST_TENORS)
        self._days = by_date(table.rows, "date", self._item)

    def __repr__(self) -> str:
        return f"PoolTable({self.path})"

    def _parts(self) -> dict[str, Self]:
        """The pools that it holds, by label."""
        if not any(row.has("pool") for row in self._table.rows):
            return {Path(self.path).stem: self}
        groups, spellings = columns.grouped(self._table.rows, "pool"), dict[str, str]()
        parts = {label: copy.copy(self) for label in groups}
        for (label, rows), part in zip(groups.items(), parts.values(), strict=True):
            # A slip in one cell would otherwise take a name out of its pool in silence.
            if (first := spellings.setdefault(name_key(label).strip(string.punctuation), label)) != label:
                raise rows[0].error("pool", f"is {label}, but an earlier row has {first}: spell them alike")
            part._days = by_date(rows, "date", self._item)
        return parts

    @property
    def headers(self) -> list[str]:
        """Those of the columns that become the pool's `attributes`."""
        return [*(["index"] if columns.index_labels(self._table.rows) else []), *self._table.others]

    @property
    def dates(self) -> list[dt.date]:
        """Those of its snapshots, if it has a date column."""
        return sorted(day for day in self._days if day is not None)

    @property
    def _took_coupon(self) -> bool:
        return "--coupon" in self._table.rows[0].source.used

    def on(
        self, date: dt.date, discount: DiscountCurve, recovery: float, index: str | None = None
    ) -> tuple[PoolQuotes, list[BadPillar]]:
        """The pool on one day. A quote that no hazard can meet costs only itself.

        Args:
            date: The day.
            discount: Turns upfronts, prices and quoted spreads into par spreads.
            recovery: For a table without that column, as a decimal.
            index: Chooses the rows of a table that lists several indices' names.

        Returns:
            Par spreads that bootstrap, and the quotes that had to be left out, each with its `message`.
        """
        with recording() as record:
            pool, quotes = self._read(recovery, date, index)
            with located(self.path):
                pool, bad = bootstrapped(pool, quotes, date, discount)
        return stamped(pool, record), bad

    def _read(
        self, recovery: float, date: dt.date | None, index: str | None = None
    ) -> tuple[PoolQuotes, list[_Quotes]]:
        """The pool with its par spreads alone, and all of each name's quotes."""
        self._record.replay()
        path, wide, present = self.path, self._wide, self._table.columns
        rows = self._of_index(self._days[choose_date(path, self._days, date)], index)
        if wide:
            columns.distinct(rows, "name")
        groups = columns.grouped(rows, "name")
        quotes = [self._across(own[0]) if wide else self._down(own) for own in groups.values()]
        tenors = _in_order(path, {tenor for curve in quotes for tenor in curve} or set(wide))
        self._check_units(rows, list(groups.values()), quotes)

        defaults = [_default(name, own, date) for name, own in groups.items()]
        for tenor in wide:
            if tenor not in tenors:
                warn("%s: no name has a %s spread; that tenor is skipped", path, tenor)
        alive = [
            (own[0], curve)
            for own, curve, (gone, _) in zip(groups.values(), quotes, defaults, strict=True)
            if not gone
        ]
        _report_gaps(path, alive, tenors)
        recoveries = [
            _needed(own, "recovery", Row.recovery) if "recovery" in present else recovery
            for own in groups.values()
        ]
        sizes = [1.0] * len(groups)
        if size := next((column for column in ("notional", "weight") if column in present), None):
            if size == "notional":
                columns.refuse_mixed_currencies(rows, size)
            sizes = [_needed(own, size, lambda row: columns.size(row, size)) for own in groups.values()]
        attributes = self._attributes(rows, list(groups.values()))
        self._table.notice_unused(*self._hints(recovery))
        spreads = [
            [curve[t].value if t in curve and curve[t].kind == "par" else np.nan for t in tenors]
            for curve in quotes
        ]
        defaulted, days = zip(*defaults, strict=True)
        arrays = map(np.array, (spreads, recoveries, sizes, defaulted))
        dated = days if any(days) else None
        return PoolQuotes(tuple(groups), tenors, *arrays, default_dates=dated, attributes=attributes), quotes

    def _attributes(self, rows: list[Row], names: list[list[Row]]) -> dict[str, tuple[str, ...]]:
        """The other columns, if each name has one text in them."""
        known = ["currency", *(["index"] if columns.index_labels(rows) else [])]
        texts = {
            key: {row.place: row.values[key] for row in rows} for key in known if key in self._table.columns
        }
        if "index" in texts:
            rows[0].peek("index")
        found = {}
        for header, cells in (texts | dict(self._table.others)).items():
            own = [{x for row in group if not is_missing(x := cells.get(row.place, ""))} for group in names]
            if any(own) and max(map(len, own)) == 1:
                found[header] = tuple(next(iter(x), "") for x in own)
        return found

    def _item(self, row: Row) -> tuple[str, str]:
        return name_key(row.values["name"]), "" if self._wide else row.values["tenor"]

    def _of_index(self, rows: list[Row], index: str | None) -> list[Row]:
        """In a table of several indices' names, those of `index`."""
        if index is None or not (labels := columns.index_labels(rows)):
            return rows
        if not (ours := same_index(index, labels)):
            if len(set(map(name_key, labels))) > 1:
                raise InputError(
                    f"{self.path}, column index: has {', '.join(labels[:5])}, but not {index}: spell it"
                    " as the quotes do, or remove the column"
                )
            rows[0].notice("index", f"these names of {labels[0]} are taken for those of {index}", index)
            ours = labels
        return [row for row in rows if row.peek("index") in ours or not row.has("index")]

    def _across(self, row: Row) -> _Quotes:
        return {tenor: quote for tenor in self._wide if (quote := name_quote(row, tenor, self._coupon))}

    def _down(self, rows: Sequence[Row]) -> _Quotes:
        seen: dict[Tenor, Row] = {}
        for row in rows:
            if row.has("tenor") or any(map(row.has, KINDS)):
                tenor = row.maturity("tenor")
                if (first := seen.setdefault(tenor, row)) is not row:
                    raise columns.twice(row, "tenor", f"{row.text('name')} at {tenor}", first)
        return {tenor: quote for tenor, row in seen.items() if (quote := name_quote(row, "", self._coupon))}

    def _check_units(self, rows: Sequence[Row], groups: list[list[Row]], quotes: list[_Quotes]) -> None:
        present, smallest = self._table.columns, columns.SMALLEST_SPREAD_BP
        if any(q.kind != "upfront" and q.value < smallest / 1e4 for curve in quotes for q in curve.values()):
            spreads = [c for c in present if c in self._wide or c.endswith("spread_bp")]
            columns.refuse_decimal_spreads(rows, spreads, smallest)
            for own in groups:
                columns.notice_decimals(own, spreads, smallest, "bp")
        if any(q.kind == "upfront" for curve in quotes for q in curve.values()):
            columns.notice_decimals(rows, [c for c in present if c.endswith("upfront_pct")], 0.1, "%")

    def _hints(self, recovery: float) -> list[str]:
        unused, hints = [header.column for header in self._table.unused], []
        if "recovery" not in self._table.columns and any("lgd" in column for column in unused):
            hints.append(f"LGD is ignored, so recovery is {recovery:g}; give a column recovery instead")
        if "coupon_bp" in unused:
            hints.append(
                "the spreads are read as par spreads; head quoted ones quoted_spread_bp or '5Y quoted'"
            )
        return hints


def _check_count(path: FilePath, what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"{path}: has {count:,} {what}, which is more than the limit of {limit:,}")


def _in_order(path: FilePath, tenors: set[Tenor]) -> tuple[Tenor, ...]:
    _check_count(path, "tenors", len(tenors), _MOST_TENORS)
    if len({type(tenor) for tenor in tenors}) > 1:
        raise InputError(f"{path}, column tenor: holds both tenors and dates; use one or the other")
    return tuple(sorted(tenors, key=lambda t: dates.add_tenor(dt.date.min, t) if isinstance(t, str) else t))


def _default(name: str, rows: Sequence[Row], date: dt.date | None) -> tuple[bool, dt.date | None]:
    """Whether the name has defaulted by `date`, and when if the table says."""
    if len(flags := {row.flag("defaulted") for row in rows if row.filled("defaulted")}) > 1:
        raise rows[-1].error("defaulted", f"is true in some rows of {name} and false in others")
    day = columns.shared(rows, "default_date", lambda row: row.date("default_date"))
    if day and date and day > date:
        message = f"{name} defaults on {day}, so on {date} it counts as alive, with this row's figures"
        rows[0].notice("default_date", message, f"default of {name}")
        return False, None
    if day and False in flags:
        if date is None:
            return False, None
        raise rows[0].error("default_date", f"{name} defaulted on {day}, but its column defaulted is false")
    if (gone := True in flags or day is not None) and not any(row.has("recovery") for row in rows):
        raise rows[0].error("recovery", f"{name} has defaulted, and needs its realised recovery")
    return gone, day


def _needed(rows: Sequence[Row], column: str, read: Callable[[Row], float]) -> float:
    if not any(row.has(column) for row in rows):
        raise rows[0].error(column, f"is {rows[0].values[column] or 'blank'}, but every name needs one")
    return columns.shared(rows, column, read)


def _report_gaps(path: FilePath, alive: Sequence[tuple[Row, _Quotes]], tenors: Sequence[Tenor]) -> None:
    for row, quoted in alive:
        if not quoted:
            raise InputError(f"{row.place}: {row.text('name')} has no spread")
    gaps = [(row, quoted) for row, quoted in alive if len(quoted) < len(tenors)]
    for row, quoted in gaps[:_MOST_NOTICES]:
        blank = ", ".join(str(tenor) for tenor in tenors if tenor not in quoted)
        warn("%s: %s has no %s spread; that tenor is skipped", row.place, row.text("name"), blank)
    if len(gaps) > _MOST_NOTICES:
        warn("%s: blank tenors are skipped for %d more names", path, len(gaps) - _MOST_NOTICES)
