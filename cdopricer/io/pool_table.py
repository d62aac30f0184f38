"""The pool table: a row a name, or in long form a row a name and tenor."""

import datetime as dt
import logging
from collections.abc import Callable, Sequence

import numpy as np

from cdopricer.io import columns
from cdopricer.io.cells import tenor_label
from cdopricer.io.table import FilePath, Row, read_table
from cdopricer.market import dates
from cdopricer.market.snapshot import PoolQuotes
from cdopricer.numerics.checks import InputError

MOST_NAMES = 100_000
_MOST_ROWS = 200_000
_MOST_TENORS = 60
_MOST_NOTICES = 5
_LOG = logging.getLogger("cdopricer")
_OPTIONAL = ("tenor", "spread_bp", "recovery", "notional", "weight", "defaulted")

_Tenor = str | dt.date
_Spreads = dict[_Tenor, float]


def read_pool(path: FilePath, recovery: float = 0.4) -> PoolQuotes:
    """Names, and their spreads in bp: a column a tenor, or columns `tenor` and `spread_bp`.

    `recovery` is for a table without that column.
    """
    table = read_table(path, ["name"], optional=_OPTIONAL, most_rows=_MOST_ROWS)
    wide = [column for column in table.columns if tenor_label(column)]
    if not wide and not {"tenor", "spread_bp"} <= set(table.columns):
        raise InputError(
            f"{path}: has no spread column, with a tenor such as 5Y for its header; nor tenor and spread_bp"
        )
    _check_count(path, "names", len({row.values["name"] for row in table.rows}), MOST_NAMES)
    _check_count(path, "tenors", len(wide), _MOST_TENORS)
    if "recovery" not in table.columns and any("lgd" in header.lower() for header in table.ignored):
        _LOG.warning("%s: LGD is ignored, so recovery is %g; give a column recovery instead", path, recovery)
    if wide:
        columns.distinct(table.rows, "name")
    groups = columns.grouped(table.rows, "name")
    spreads = [_across(rows[0], wide) if wide else _down(rows) for rows in groups.values()]
    tenors = _in_order(path, {tenor for quoted in spreads for tenor in quoted} or set(wide))
    matrix = np.array([[quoted.get(tenor, np.nan) for tenor in tenors] for quoted in spreads])
    if (matrix < columns.SMALLEST_SPREAD_BP / 1e4).any():
        columns.refuse_decimal_spreads(table.rows, wide or ["spread_bp"], columns.SMALLEST_SPREAD_BP)
        for rows in groups.values():
            columns.notice_decimals(rows, wide or ["spread_bp"], columns.SMALLEST_SPREAD_BP, "bp")

    defaulted = [_has_defaulted(name, rows) for name, rows in groups.items()]
    for tenor in wide:
        if tenor not in tenors:
            _LOG.warning("%s: no name has a %s spread; that tenor is skipped", path, tenor)
    alive = [
        (rows[0], quoted)
        for rows, quoted, gone in zip(groups.values(), spreads, defaulted, strict=True)
        if not gone
    ]
    _report_gaps(path, alive, tenors)
    recoveries = [
        _needed(rows, "recovery", Row.recovery) if "recovery" in table.columns else recovery
        for rows in groups.values()
    ]
    sizes = [1.0] * len(groups)
    if size := next((column for column in ("notional", "weight") if column in table.columns), None):
        given = [row for row in table.rows if row.has(size)]
        amounts = dict(zip((row.place for row in given), columns.amounts(given, size), strict=True))
        sizes = [_needed(rows, size, lambda row: amounts[row.place]) for rows in groups.values()]
    return PoolQuotes(
        tuple(groups), tenors, matrix, np.array(recoveries), np.array(sizes), np.array(defaulted)
    )


def _check_count(path: FilePath, what: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"{path}: has {count:,} {what}, which is more than the limit of {limit:,}")


def _across(row: Row, tenors: Sequence[str]) -> _Spreads:
    return {tenor: row.number(tenor, 0, unit="bp") for tenor in tenors if row.has(tenor)}


def _down(rows: Sequence[Row]) -> _Spreads:
    seen: dict[_Tenor, Row] = {}
    for row in rows:
        if row.has("tenor") or row.has("spread_bp"):
            tenor = row.maturity("tenor")
            if (first := seen.setdefault(tenor, row)) is not row:
                raise columns.twice(row, "tenor", f"{row.text('name')} at {tenor}", first)
    return {tenor: row.number("spread_bp", 0) for tenor, row in seen.items() if row.has("spread_bp")}


def _in_order(path: FilePath, tenors: set[_Tenor]) -> tuple[_Tenor, ...]:
    _check_count(path, "tenors", len(tenors), _MOST_TENORS)
    if len({type(tenor) for tenor in tenors}) > 1:
        raise InputError(f"{path}, column tenor: holds both tenors and dates; use one or the other")
    return tuple(sorted(tenors, key=lambda t: dates.add_tenor(dt.date.min, t) if isinstance(t, str) else t))


def _has_defaulted(name: str, rows: Sequence[Row]) -> bool:
    if len(flags := {row.flag("defaulted") for row in rows if row.filled("defaulted")}) > 1:
        raise rows[-1].error("defaulted", f"is true in some rows of {name} and false in others")
    if True in flags and not any(row.has("recovery") for row in rows):
        raise rows[0].error("recovery", f"{name} has defaulted, and needs its realised recovery")
    return True in flags


def _needed(rows: Sequence[Row], column: str, read: Callable[[Row], float]) -> float:
    if not any(row.has(column) for row in rows):
        raise rows[0].error(column, f"is {rows[0].values[column] or 'blank'}, but every name needs one")
    return columns.shared(rows, column, read)


def _report_gaps(path: FilePath, alive: Sequence[tuple[Row, _Spreads]], tenors: Sequence[_Tenor]) -> None:
    for row, quoted in alive:
        if not quoted:
            raise InputError(f"{row.place}: {row.text('name')} has no spread")
    gaps = [(row, quoted) for row, quoted in alive if len(quoted) < len(tenors)]
    for row, quoted in gaps[:_MOST_NOTICES]:
        blank = ", ".join(str(tenor) for tenor in tenors if tenor not in quoted)
        _LOG.warning("%s: %s has no %s spread; that tenor is skipped", row.place, row.text("name"), blank)
    if len(gaps) > _MOST_NOTICES:
        _LOG.warning("%s: blank tenors are skipped for %d more names", path, len(gaps) - _MOST_NOTICES)
