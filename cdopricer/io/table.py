"""Finding the table in a file: its sheet, its header and its rows."""

import dataclasses
import difflib
import logging
import math
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from cdopricer.io import cells
from cdopricer.io.delimited import read_delimited
from cdopricer.io.files import read_bytes
from cdopricer.io.grid import MOST_ROWS, TITLE_ROWS, Grid, check_size
from cdopricer.io.headers import Header, Vocabulary, snake, split_unit
from cdopricer.io.rows import Row, Source, located
from cdopricer.numerics.checks import InputError

__all__ = ["FilePath", "Row", "Table", "located", "read_table"]

FilePath = str | os.PathLike[str]
_Body = list[tuple[int, list[str]]]
_LOG = logging.getLogger("cdopricer")
_FOOTNOTE = re.compile(r"(sources?|notes?|disclaimer) ?:|copyright |©|\*|# |```", re.IGNORECASE)
_SUMMARY = re.compile(r"((grand )?totals?|sum|(?P<mean>average|mean)):?", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]
    rows: tuple[Row, ...]
    ignored: tuple[str, ...] = ()
    """The headers of the columns that were not kept."""


def read_table(
    path: FilePath,
    required: Sequence[str],
    aliases: Mapping[str, str] | None = None,
    *,
    optional: Sequence[str] | None = None,
    most_rows: int = MOST_ROWS,
) -> Table:
    """The rows under the header. Each of `required` is a column, or several joined by " or ".

    With `optional`, only the columns named and those headed by a tenor are kept; without it, all are.
    """
    needs = [need.split(" or ") for need in required]
    known = dict.fromkeys([*(column for need in needs for column in need), *(optional or ())])
    grids = _grids(Path(path), most_rows)
    grid, top, headers = _find_header(Path(path), grids, needs, Vocabulary(known, aliases or {}))
    place = f"{grid.place}, row {top + 1}"
    positions = _positions(place, headers, None if optional is None else known)
    ignored = [header for header in headers if header.column and header.column not in positions]
    _notice_near_misses(place, ignored, [column for column in known if column not in positions])

    title, start = grid.rows[top], top + 1 + _has_units_below(grid, top)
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
    _check_widths(grid.place, body, len(title), max(positions.values()) + 1)

    records = [{column: row[k] for column, k in positions.items()} for _, row in body]
    assumed = shown is None and grid.delimiter != ","
    by_column = {column: headers[k] for column, k in positions.items()}
    source = Source(by_column, records, mark, assumed, grid.counts_from_1904)
    rows = (
        Row(f"{grid.place}, row {n}", record, source) for (n, _), record in zip(body, records, strict=True)
    )
    return Table(tuple(positions), tuple(rows), tuple(header.label for header in ignored))


def _grids(path: Path, most_rows: int) -> Iterator[Grid]:
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an xls workbook, or has a password; save it as plain xlsx or CSV")
    if content.startswith(b"PK\x03\x04"):
        from cdopricer.io.workbook import read_sheets

        yield from read_sheets(path, content, most_rows)
    else:
        yield read_delimited(path, content, most_rows)


def _find_header(
    path: Path, grids: Iterator[Grid], needs: list[list[str]], words: Vocabulary
) -> tuple[Grid, int, list[Header]]:
    """The first sheet with the columns needed. Its header is the row that comes closest to them."""
    failures = []
    for grid in grids:
        candidates = []
        for k in [k for k, row in enumerate(grid.rows[: 20 * TITLE_ROWS]) if any(row)][:TITLE_ROWS]:
            texts = grid.rows[k]
            if _has_units_below(grid, k):
                units = grid.rows[k + 1] + [""] * len(texts)
                texts = [text and f"{text} {unit}".strip() for text, unit in zip(texts, units, strict=False)]
            headers = [words.header(text) for text in texts]
            found = {header.column for header in headers} - {""}
            absent = [" or ".join(need) for need in needs if found.isdisjoint(need)]
            tenors = any(map(cells.tenor_label, found))
            candidates.append((len(absent), not absent and not tenors, -len(found), k, absent, headers))
        if not candidates:
            continue
        *_, top, absent, headers = min(candidates)
        if not absent:
            if grid.place != str(path):
                _LOG.warning("%s: is read, as the first sheet with the columns needed", grid.place)
            return grid, top, headers
        listed = ", ".join(filter(None, grid.rows[top]))[:300]
        listed = listed if listed.isprintable() else repr(listed)
        failures.append(
            (len(absent), f"{grid.place}: has no column {'; '.join(absent)} (its columns are: {listed})")
        )
    raise InputError(min(failures)[1] if failures else f"{path}: is empty")


def _has_values(row: list[str]) -> bool:
    return not cells.DASHES.issuperset(row)


def _has_units_below(grid: Grid, top: int) -> bool:
    below = [split_unit(snake(text[:100])) for row in grid.rows[top + 1 : top + 2] for text in row]
    return any(unit is not None for _, unit in below) and not any(stem for stem, _ in below)


def _positions(place: str, headers: list[Header], known: Collection[str] | None) -> dict[str, int]:
    """Where each column is. Of two headers that could be one column, the one with its own name wins."""
    positions: dict[str, int] = {}
    for k, header in sorted(enumerate(headers), key=lambda item: item[1].rank):
        column = header.column
        if not column or not (known is None or column in known or cells.tenor_label(column)):
            continue
        first = headers[positions.setdefault(column, k)]
        if first is header or (column == "name" and first.rank < header.rank):
            continue
        if first.rank == header.rank or first.rank > 1:
            labels = "" if first.label == header.label else f", as {first.label} and {header.label}"
            raise InputError(f"{place}: has the column {column} twice{labels}")
        _LOG.warning("%s: the column %s is ignored, since there is %s", place, header.label, first.label)
    return dict(sorted(positions.items(), key=lambda item: item[1]))


def _notice_near_misses(place: str, ignored: list[Header], absent: list[str]) -> None:
    """A misspelt optional column would otherwise leave its default in force, unseen."""
    stems = {split_unit(column)[0]: column for column in absent}
    for header in ignored:
        name = split_unit(header.column)[0]
        within = [stem for stem in stems if name.startswith(f"{stem}_") or name.endswith(f"_{stem}")]
        for stem in within[:1] or difflib.get_close_matches(name, stems, 1, 0.85):
            _LOG.warning("%s: the column %r is ignored; is it %s?", place, header.label, stems[stem])


def _drop_footer(place: str, body: _Body, mark: str) -> None:
    while body:
        number, row = body[-1]
        label, *rest = filter(None, row)
        footnote = _FOOTNOTE.match(label) and not any(re.match(r"[+-]?\d", text) for text in rest)
        if not footnote and not _summarises(body, label, mark):
            return
        _LOG.warning("%s, row %d: is skipped, as a %s", place, number, "footnote" if footnote else "summary")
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
