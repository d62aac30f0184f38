"""Finding the table in a file: its columns and its rows."""

import dataclasses
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from cdopricer.io import cells
from cdopricer.io.delimited import read_delimited
from cdopricer.io.files import read_bytes
from cdopricer.io.grid import MOST_ROWS, TITLE_ROWS, Grid, check_size
from cdopricer.io.header_row import FAMILY, TENORS, column_positions, find_header, has_units_below
from cdopricer.io.headers import Family, Header, Vocabulary
from cdopricer.io.renames import ColumnNames, Renames
from cdopricer.io.rows import Row, Source, located
from cdopricer.io.unused import notice_unused
from cdopricer.market.names import header_key
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import warn

__all__ = ["FAMILY", "TENORS", "ColumnNames", "FilePath", "Row", "Table", "located", "read_table"]

FilePath = str | os.PathLike[str]
USUAL_GROUPS = ("sector", "industry", "rating", "country", "region")
_Body = list[tuple[int, list[str]]]
_FOOTNOTE = re.compile(r"(sources?|notes?|disclaimer) ?:|copyright |©|\*|# |```", re.IGNORECASE)
_SUMMARY = re.compile(r"((grand )?totals?|sum|(?P<mean>average|mean)):?", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]
    rows: tuple[Row, ...]
    place: str
    filled: tuple[Header, ...]
    """The headers of all the columns that hold values."""
    absent: tuple[str, ...]
    """The columns that it might have had."""
    others: Mapping[str, Mapping[str, str]]
    """The text of each column that is not kept: by the file's own header, and then by the row's place."""

    @property
    def headers(self) -> Mapping[str, Header]:
        return self.rows[0].source.headers

    @property
    def unused(self) -> list[Header]:
        """The columns that hold values, none of which has been read."""
        return [header for header in self.filled if header.label not in self.rows[0].source.used]

    def groups(self, wanted: Iterable[str]) -> list[str]:
        """The headers of the `others` that sort names into groups: the usual ones, and those `wanted`."""
        keys = set(map(header_key, (*USUAL_GROUPS, *wanted)))
        found = [label for label in self.others if header_key(label) in keys]
        self.rows[0].source.used.update(found)
        return found

    def notice_unused(self, *hints: str) -> None:
        """For a reader to call when it is done. A table gives this notice once."""
        if "unused" not in (noticed := self.rows[0].source.noticed):
            noticed.add("unused")
            notice_unused(self.place, self.unused, self.headers, self.absent, hints)


def read_table(
    path: FilePath,
    required: Sequence[str],
    aliases: Mapping[str, str] | None = None,
    *,
    optional: Sequence[str] | None = None,
    most_rows: int = MOST_ROWS,
    family: Family | None = None,
    columns: ColumnNames = None,
) -> Table:
    """The rows under the header. Each of `required` is a column, or several joined by " or ".

    With `optional`, only the columns named, those of the `family` and those headed by a tenor are kept;
    without it, all are. `columns` gives the file's own header for any of ours.
    """
    needs = [need.split(" or ") for need in required]
    known = dict.fromkeys(
        [*(c for need in needs for c in need if c not in (FAMILY, TENORS)), *(optional or ())]
    )
    words = Vocabulary(known, aliases or {}, family)
    renames = columns if isinstance(columns, Renames) else Renames((columns or {}).items())
    grid, top, headers = find_header(Path(path), _grids(Path(path), most_rows), needs, words, renames)
    renames.mark_used(headers, words)
    if renames is not columns:
        with located(path):
            renames.check_used()
    kept = [h if optional is None or words.knows(h) else Header("", "") for h in headers]
    positions = column_positions(f"{grid.place}, row {top + 1}", kept)

    title, start = grid.rows[top], top + 1 + has_units_below(grid, top)
    body = [
        (n, row) for n, row in enumerate(grid.rows[start:], start + 1) if _has_values(row) and row != title
    ]
    check_size(grid.place, most_rows, rows=TITLE_ROWS + len(body))
    shown = grid.mark or cells.usual_mark(
        row[k] for _, row in body for k in positions.values() if k < len(row)
    )
    mark = shown or ("," if grid.delimiter == ";" else ".")
    _drop_footer(grid.place, body, mark)
    if not body:
        raise InputError(f"{grid.place}: has no rows under its header")
    _fill_merged(grid, body, title)
    _check_widths(grid.place, body, len(title), max(positions.values()) + 1)

    records = [{column: row[k] for column, k in positions.items()} for _, row in body]
    assumed = shown is None and grid.delimiter != ","
    by_column = {column: headers[k] for column, k in positions.items()}
    source = Source(by_column, records, mark, assumed, grid.counts_from_1904)
    rows = (
        Row(f"{grid.place}, row {n}", record, source) for (n, _), record in zip(body, records, strict=True)
    )
    filled = (
        header if header.label else Header("", f"column {k + 1} (no header)")
        for k, header in enumerate(headers)
        if any(k < len(row) and not cells.is_missing(row[k]) for _, row in body)
    )
    absent = tuple(column for column in known if column not in positions)
    others = {
        header.label: {f"{grid.place}, row {n}": row[k] for n, row in body if k < len(row)}
        for k, header in enumerate(headers)
        if header.label and k not in positions.values()
    }
    return Table(tuple(positions), tuple(rows), grid.place, tuple(filled), absent, others)


def _grids(path: Path, most_rows: int) -> Iterator[Grid]:
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an xls workbook, or has a password; save it as plain xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        from cdopricer.io.workbook import read_sheets

        yield from read_sheets(path, content, most_rows)
    else:
        yield read_delimited(path, content, most_rows)


def _fill_merged(grid: Grid, body: _Body, title: list[str]) -> None:
    """A merged cell's value holds in each of its rows, and under each header that it spans."""
    rows = dict(body)
    for down, across in grid.merged:
        if down[0] + 1 not in rows or across[0] >= len(rows[down[0] + 1]):
            continue
        value = rows[down[0] + 1][across[0]]
        for number in range(down.start + 1, min(down.stop, body[-1][0]) + 1):
            for k in range(across.start, min(across.stop, len(rows.get(number, ())), len(title))):
                if title[k]:
                    rows[number][k] = value


def _has_values(row: list[str]) -> bool:
    return not cells.DASHES.issuperset(row)


def _drop_footer(place: str, body: _Body, mark: str) -> None:
    while body:
        number, row = body[-1]
        label, *rest = filter(None, row)
        footnote = _FOOTNOTE.match(label) and not any(re.match(r"[+-]?\d", text) for text in rest)
        if not footnote and not _summarises(body, label, mark):
            return
        warn("%s, row %d: is skipped, as a %s", place, number, "footnote" if footnote else "summary")
        body.pop()


def _summarises(body: _Body, label: str, mark: str) -> bool:
    """Whether the last row adds up or averages the others. A label is not enough: Total is a company."""
    if len(body) < 3 or not (kind := _SUMMARY.fullmatch(label)):
        return False

    def figures(rows: _Body, k: int) -> Iterator[float]:
        for _, row in rows:
            try:
                yield cells.split_number(row[k][:100], mark)[0]
            except (InputError, IndexError):
                continue

    sums, means = [], []
    for k in range(len(body[-1][1])):
        for figure in filter(None, figures(body[-1:], k)):
            above = list(figures(body[:-1], k))
            sums.append(math.isclose(figure, sum(above), rel_tol=1e-3))
            means.append(math.isclose(figure * len(above), sum(above), rel_tol=1e-3))
    return any(means if kind["mean"] else sums) and all(map(max, sums, means))


def _check_widths(place: str, body: _Body, width: int, needed: int) -> None:
    """A stray or lost delimiter would put values under the wrong headers."""
    for number, row in body:
        if len(row) < needed or any(row[width:]):
            hint = "; put quotes round a value that holds the delimiter" if len(row) > width else ""
            raise InputError(f"{place}, row {number}: has {len(row)} cells, but the header has {width}{hint}")
