"""Results as CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cdopricer.io.files import write_atomically
from cdopricer.io.table import FilePath

Columns = Mapping[str, Sequence[Any]]


def write_csv(path: FilePath, columns: Columns) -> None:
    """Writes a result's `columns()` in one step, in UTF-8.

    Text that a spreadsheet would run as a formula gets an apostrophe in front, so that it stays text.

    Args:
        path: The CSV file, which is replaced.
        columns: Lists of one length, by header. NaN and None become blanks.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(value) for value in row] for row in zip(*columns.values(), strict=True))
    write_atomically(Path(path), text.getvalue())


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return (
            f"'{value}"
            if value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r")
            else value
        )
    return None if value != value else value


def as_columns(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    return {key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)}
