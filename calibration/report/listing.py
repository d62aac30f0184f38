"""A table of text, which the terminal, a notebook and a report all show."""

import dataclasses
from collections.abc import Sequence

MOST_COLUMNS = 8
"""The most trades that a table gives a column each."""


@dataclasses.dataclass(frozen=True)
class Listing:
    """A table of text. `str` lays it out for a terminal.

    Attributes:
        title: Any further lines of it are notes.
        headers: One a column.
        rows: A text for each column.
        labels: How many of the first columns are not figures.
    """

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1

    def _shortened(self, most: int) -> "Listing":
        """The last row stays, since it may be a total."""
        if len(self.rows) <= most:
            return self
        gap = [f"({len(self.rows) - most} more)", *[""] * (len(self.headers) - 1)]
        return dataclasses.replace(self, rows=[*self.rows[: most - 1], gap, self.rows[-1]])

    def __str__(self) -> str:
        lines = [self.headers, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        sides = ["<" if k < self.labels else ">" for k in range(len(widths))]
        cells = (zip(line, sides, widths, strict=True) for line in lines)
        return "\n".join(
            [self.title, *("  ".join(f"{x:{side}{n}}" for x, side, n in row).rstrip() for row in cells)]
        )


def number(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{round(value, decimals) + 0.0:,.{decimals}f}"
