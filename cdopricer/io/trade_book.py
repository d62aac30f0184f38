"""A book's trades as they were read: those that can be priced, and those that cannot."""

import dataclasses
import os
from collections.abc import Iterator, Sequence

from cdopricer.contracts.trade import AnyTrade
from cdopricer.io.table import ColumnNames, FilePath, Row, located
from cdopricer.io.trade_table import read_entries
from cdopricer.market.calendars import holiday_calendar
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import recording, stamped


@dataclasses.dataclass(frozen=True, repr=False)
class TradeBook:
    """What `read_book` gives. It iterates over its good trades, and a `Desk` lists its bad rows as failed.

    Attributes:
        entries: By id and in the order of the tables, each row's trade or what is wrong with it.
        source: The files, as a message names them.
        indices: Those that the rows name, good and bad.
    """

    entries: dict[str, AnyTrade | InputError]
    source: str = ""
    indices: tuple[str, ...] = ()
    _rows: dict[str, Row] = dataclasses.field(default_factory=dict)

    def __iter__(self) -> Iterator[AnyTrade]:
        return (entry for entry in self.entries.values() if not isinstance(entry, InputError))

    def __repr__(self) -> str:
        good = len(list(self))
        return f"TradeBook({good} trades and {len(self.entries) - good} bad rows of {self.source})"

    def _fault(self, trade: AnyTrade, field: str, message: str) -> str:
        if (row := self._rows.get(trade.id)) is None:
            return f"its {field} {message}"
        # A currency may be written beside the notional.
        return str(row.error("notional" if field == "currency" and not row.has(field) else field, message))


def read_book(
    paths: FilePath | Sequence[FilePath], *, calendar: str | None = None, columns: ColumnNames = None
) -> TradeBook:
    """Reads one or more tables of trades, as `read_trades` does, but a bad row costs only itself.

    Args:
        paths: CSV, TSV or xlsx files, in market units. No id may be in two.
        calendar: The name of a `holiday_calendar`, for the trades that give none.
        columns: The files' own header for any of our columns.

    Returns:
        The trades and the bad rows.
    """
    listed = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if calendar is not None:
        with located("--calendar"):
            holiday_calendar(calendar)
    entries, rows, seen, indices = dict[str, AnyTrade | InputError](), {}, dict[str, Row](), []
    with recording() as record:
        for name, (trade, row, index) in (x for path in listed for x in read_entries(path, columns).items()):
            if (first := seen.setdefault(name.casefold(), row)) is not row:
                raise row.error("id", f"{name} appears twice, first in {first.place}")
            if calendar and not isinstance(trade, InputError) and trade.calendar is None:
                trade = dataclasses.replace(trade, calendar=calendar)
            entries[name], rows[name] = (
                trade if isinstance(trade, InputError) else stamped(trade, record),
                row,
            )
            indices += [index] if index else []
    return stamped(
        TradeBook(entries, ", ".join(map(str, listed)), tuple(dict.fromkeys(indices)), rows), record
    )
