"""What the commands print. Results go to standard output; errors and notices do not."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from calibration import DeskResult, Listing


def notice(message: str) -> None:
    print(message, file=sys.stderr)


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(document, indent=1, allow_nan=False))


def print_traced(document: dict[str, Any]) -> None:
    """As JSON, with what the running command has read and said."""
    from cdopricer import Provenance

    print_json(document | {"provenance": Provenance._of_command().summary()})


def present(result: "DeskResult", as_json: bool) -> bool:
    """Prints a desk's failures and figures, and says whether nothing failed."""
    for failure in result.failures:
        notice(f"error: {failure}")
    if as_json:
        print_json(result.summary())
    for table in [] if as_json else result.tables():
        print_listing(table)
    return not result.failures


def print_listing(table: "Listing") -> None:
    print_table(table.title, table.headers, table.rows, table.labels)


def print_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> None:
    """The first `labels` columns are text, and the rest figures. Nothing is read as markup, or cut short."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k, header in enumerate(headers):
        table.add_column(Text(header), justify="left" if k < labels else "right", no_wrap=True)
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console(width=10_000, highlight=False)
    console.print(Text(title, style="bold"))
    console.print(table)
    console.print()
