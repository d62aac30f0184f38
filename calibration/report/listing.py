"""A table of text, which the terminal, a notebook and a report all show."""

from collections.abc import Sequence
from typing import NamedTuple


class Listing(NamedTuple):
    """A table of text, for the terminal or a report. The first `labels` columns are not figures."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1


def number(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{round(value, decimals) + 0.0:,.{decimals}f}"
