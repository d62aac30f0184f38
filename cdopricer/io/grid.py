"""A file's cells as text, before any header is known."""

import dataclasses
import unicodedata

from cdopricer.numerics.checks import InputError

TITLE_ROWS = 50
MOST_ROWS = 1_000_000
MOST_COLUMNS = 1_000
MOST_CELLS = 10_000_000
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))


@dataclasses.dataclass(frozen=True)
class Grid:
    place: str
    rows: list[list[str]]
    delimiter: str | None = None
    """None for a workbook's sheet."""
    mark: str | None = None
    """The decimal mark, if the format settles it."""
    counts_from_1904: bool = False
    merged: tuple[tuple[range, range], ...] = ()
    """The rows and columns of each merged cell, whose value is in the first of them."""


def tidy(cell: str) -> str:
    """One spelling for text that looks the same, so that names match from file to file."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    return " ".join(cell.split())


def check_size(place: object, most_rows: int, *, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    """`rows` counts any title, header and blank rows, for which there is some room."""
    for what, count, limit in (
        ("rows", rows - TITLE_ROWS, most_rows),
        ("columns", columns, MOST_COLUMNS),
        ("cells", cells, MOST_CELLS),
    ):
        if count > limit:
            raise InputError(f"{place}: has more {what} than the limit of {limit:,}")
