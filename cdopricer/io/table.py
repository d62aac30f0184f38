"""A table with named columns, whose errors name the file, the row and the column."""

import contextlib
import dataclasses
import datetime as dt
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from cdopricer.io import cells
from cdopricer.io.files import read_grid
from cdopricer.numerics.checks import InputError

FilePath = str | os.PathLike[str]
_TITLE_ROWS = 20


@contextlib.contextmanager
def located(place: object) -> Iterator[None]:
    """Puts `place` before the message of any input error."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


@dataclasses.dataclass(frozen=True)
class Row:
    place: str
    values: Mapping[str, str]
    decimal_comma: bool

    def has(self, column: str) -> bool:
        return self.values.get(column, "").lower() not in cells.BLANKS

    def error(self, column: str, message: str) -> InputError:
        return InputError(f"{self.place}, column {column}: {message}")

    def text(self, column: str) -> str:
        if not self.values.get(column):
            raise self.error(column, "is blank")
        if re.search(r"[\x00-\x1f\x7f]", self.values[column]):
            raise self.error(column, f"holds a control character: {self.values[column]!r}")
        return self.values[column]

    def choice(self, column: str, options: Sequence[str]) -> str:
        if (word := self.text(column).lower()) not in options:
            raise self.error(column, f"must be {' or '.join(options)}, not {self.text(column)!r}")
        return word

    def flag(self, column: str) -> bool:
        """False if blank."""
        words = {
            "true": True,
            "yes": True,
            "y": True,
            "1": True,
            "false": False,
            "no": False,
            "n": False,
            "0": False,
        }
        if (word := self.values.get(column, "").lower().strip("-") or "false") not in words:
            raise self.error(column, f"must be true or false, not {self.text(column)!r}")
        return words[word]

    def number(self, column: str, low: float = -math.inf, high: float = math.inf, unit: str = "") -> float:
        """As a decimal, in [low, high]. The unit comes from a `_pct` or `_bp` in the column's name."""
        text = self.text(column)
        unit = "%" if column.endswith("_pct") else "bp" if column.endswith("_bp") else unit
        with located(f"{self.place}, column {column}"):
            value = cells.parse_number(text, unit, self.decimal_comma)
        if not low <= value <= high:
            scale = {"%": 1e2, "bp": 1e4, "": 1}[unit]
            limit = f"at least {low * scale:g}" if value < low else f"at most {high * scale:g}"
            raise self.error(column, f"must be {limit}, but is {text}")
        return value

    def whole(self, column: str, high: float = math.inf) -> int:
        if not (value := self.number(column, 1, high)).is_integer():
            raise self.error(column, f"must be a whole number, but is {self.text(column)}")
        return int(value)

    def optional(self, column: str, low: float = -math.inf, high: float = math.inf) -> float | None:
        return self.number(column, low, high) if self.has(column) else None

    def recovery(self) -> float:
        value = self.number("recovery", 0)
        if value >= 1:
            raise self.error("recovery", f"must be below 1, as in 0.4 or 40%, but is {self.text('recovery')}")
        return value

    def date(self, column: str) -> dt.date:
        text = self.text(column)
        with located(f"{self.place}, column {column}"):
            return cells.parse_date(text)

    def maturity(self, column: str = "maturity") -> dt.date | str:
        text = self.text(column)
        with located(f"{self.place}, column {column}"):
            return cells.parse_maturity(text)


@dataclasses.dataclass(frozen=True)
class Table:
    columns: tuple[str, ...]
    rows: tuple[Row, ...]


def _column_name(header: str, aliases: Mapping[str, str]) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", header)
    name = re.sub(r"[\W_]+", "_", spaced.lower().replace("%", " pct ")).strip("_")
    return cells.tenor_label(header) or aliases.get(name, name)


def read_table(path: FilePath, required: Sequence[str], aliases: Mapping[str, str] | None = None) -> Table:
    """The rows under the header. Each of `required` is a column, or several joined by " or "."""
    grid, delimiter = read_grid(Path(path))
    grid = [[" ".join(cell.split()) for cell in row] for row in grid]
    if not any(any(row) for row in grid):
        raise InputError(f"{path}: is empty")

    def missing(header: list[str]) -> list[str]:
        return [need for need in required if not set(need.split(" or ")) & set(header)]

    # The header is the row that comes closest, so a title may stand above it.
    headers = [[_column_name(cell, aliases or {}) for cell in row] for row in grid[:_TITLE_ROWS]]
    top = min(range(len(headers)), key=lambda k: (len(missing(headers[k])), -sum(map(bool, headers[k]))))
    header = headers[top]
    if absent := missing(header):
        found = ", ".join(filter(None, grid[top]))[:300]
        raise InputError(f"{path}: has no column {'; '.join(absent)} (its columns are: {found})")
    for name in header:
        if name and header.count(name) > 1:
            raise InputError(f"{path}, row {top + 1}: has the column {name} twice")

    body = [(k + 1, row) for k, row in enumerate(grid) if k > top and any(row) and row != grid[top]]
    decimal_comma = delimiter is not None and any(
        cells.shows_decimal_comma(c) for _, row in body for c in row
    )
    if delimiter == ";" and not decimal_comma:
        decimal_comma = not any(
            re.fullmatch(r"[+-]?[\d,]*\.\d+\s*(%|bps?)?", c) for _, row in body for c in row
        )
    width = max(k for k, name in enumerate(header) if name) + 1
    for number, row in body:
        if any(row[len(header) :]) or len(row) < width:
            raise InputError(f"{path}, row {number}: has {len(row)} cells, but the header has {width}")
    if not body:
        raise InputError(f"{path}: has no rows under its header")
    rows = (Row(f"{path}, row {n}", dict(zip(header, row, strict=False)), decimal_comma) for n, row in body)
    return Table(tuple(filter(None, header)), tuple(rows))
