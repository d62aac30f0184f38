"""Finding a table's header: its sheet, its row, and where each column is."""

from collections.abc import Iterator
from pathlib import Path

from cdopricer.io import cells
from cdopricer.io.grid import TITLE_ROWS, Grid
from cdopricer.io.headers import Header, Vocabulary, snake, split_unit
from cdopricer.io.renames import Renames
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import warn

FAMILY = "*"
"""In a required column's place, any of the table's family of columns."""
TENORS = "**"
"""In a required column's place, several columns that are each headed by a tenor."""
# A second header for one of these is common, and the nearer to our name is then the one meant.
_OFTEN_TWICE = {"name", "date", "start", "currency", "type", "fixed_recovery", "trade_date"}
_OFTEN_TWICE |= {"base_correlation", "calendar", "option_model", "premium_bp"}


def find_header(
    path: Path, grids: Iterator[Grid], needs: list[list[str]], words: Vocabulary, renames: Renames
) -> tuple[Grid, int, list[Header]]:
    """The first sheet with the columns needed. Its header is the row that comes closest to them."""
    failures = []
    for grid in grids:
        candidates = []
        for k in [k for k, row in enumerate(grid.rows[: 20 * TITLE_ROWS]) if any(row)][:TITLE_ROWS]:
            texts = grid.rows[k]
            if has_units_below(grid, k):
                units = grid.rows[k + 1] + [""] * len(texts)
                texts = [text and f"{text} {unit}".strip() for text, unit in zip(texts, units, strict=False)]
            headers = [renames.header(text, words) for text in texts]
            found, absent = {header.column for header in headers} - {""}, _absent(headers, needs)
            tenors = any(map(cells.tenor_label, found))
            candidates.append((len(absent), not absent and not tenors, -len(found), k, absent, headers))
        if not candidates:
            continue
        *_, top, absent, headers = min(candidates)
        if not absent:
            if grid.place != str(path):
                warn("%s: is read, as the first sheet with the columns needed", grid.place)
            return grid, top, headers
        listed = ", ".join(filter(None, grid.rows[top]))[:300]
        listed = listed if listed.isprintable() else repr(listed)
        remedy = f"If it has another header, add --column {absent[0].split(' or ')[0]}=HEADER"
        failures.append(
            (
                len(absent),
                f"{grid.place}: has no column {'; '.join(absent)} (its columns are: {listed}). {remedy}",
            )
        )
    raise InputError(min(failures)[1] if failures else f"{path}: is empty")


def _absent(headers: list[Header], needs: list[list[str]]) -> list[str]:
    found = {header.column for header in headers}
    if sum(cells.tenor_label(column) is not None for column in found) > 1:
        found.add(TENORS)
    unmet = [need for need in needs if found.isdisjoint(need)]
    others = [need for need in unmet if FAMILY not in need]
    # One cell such as 0-3% is more likely a row's value than a header, unless all else fits.
    if sum(header.family for header in headers) > bool(others):
        unmet = others
    return [" or ".join(column for column in need if column not in (FAMILY, TENORS)) for need in unmet]


def has_units_below(grid: Grid, top: int) -> bool:
    below = [split_unit(snake(text[:100])) for row in grid.rows[top + 1 : top + 2] for text in row]
    return any(unit is not None for _, unit in below) and not any(stem for stem, _ in below)


def column_positions(place: str, headers: list[Header]) -> dict[str, int]:
    """Where each column is. Of two headers that could be one column, the one with its own name wins."""
    positions: dict[str, int] = {}
    for k, header in sorted(enumerate(headers), key=lambda item: item[1].rank):
        if not (column := header.column):
            continue
        first = headers[positions.setdefault(column, k)]
        if first is header or (column in _OFTEN_TWICE and first.rank < header.rank):
            continue
        if first.rank == header.rank or first.rank > 1:
            labels = (
                f", as {first.label} and {header.label}; choose one with --column '{column}={first.label}'"
            )
            raise InputError(
                f"{place}: has the column {column} twice{'' if first.label == header.label else labels}"
            )
    return dict(sorted(positions.items(), key=lambda item: item[1]))
