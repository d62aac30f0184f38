"""The trades of `price` and `risk`: those that can be priced, and those that cannot."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import cdopricer as cp
from calibration.hedging.sections import Unplaced
from cdopricer.cli.render.output import notice
from cdopricer.contracts.trade import AnyTrade
from cdopricer.io.renames import Renames
from cdopricer.io.table import Row, located
from cdopricer.io.trade_table import read_book


@dataclasses.dataclass(frozen=True)
class Book:
    source: str
    """The files, as a message names them."""
    entries: dict[str, AnyTrade | cp.InputError]
    """By id, in the order of the tables."""
    labels: list[str] = dataclasses.field(default_factory=list)
    """The indices that the rows name, good and bad."""
    _rows: dict[str, Row] = dataclasses.field(default_factory=dict)

    @classmethod
    def read(cls, paths: Sequence[Path], columns: Renames, calendar: str | None) -> Self:
        """`calendar` is for the trades that give none."""
        if calendar is not None:
            with located("--calendar"):
                cp.holiday_calendar(calendar)
        book, seen = cls(", ".join(map(str, paths)), {}), dict[str, Row]()
        for path in paths:
            for name, (trade, row, index) in read_book(path, columns).items():
                if (first := seen.setdefault(name.casefold(), row)) is not row:
                    raise row.error("id", f"{name} appears twice, first in {first.place}")
                if calendar and not isinstance(trade, cp.InputError) and trade.calendar is None:
                    trade = dataclasses.replace(trade, calendar=calendar)
                book.entries[name], book._rows[name] = trade, row
                if index and index not in book.labels:
                    book.labels.append(index)
        return book

    def refuse(self, trade: AnyTrade, fault: Unplaced) -> None:
        row = self._rows[trade.id]
        # A currency may be written beside the notional.
        column = "notional" if fault.field == "currency" and not row.has("currency") else fault.field
        self.entries[trade.id] = row.error(column, str(fault))

    @property
    def trades(self) -> list[AnyTrade]:
        return [entry for entry in self.entries.values() if not isinstance(entry, cp.InputError)]

    @property
    def refused(self) -> dict[str, str]:
        return {name: str(entry) for name, entry in self.entries.items() if isinstance(entry, cp.InputError)}

    def report_refused(self) -> None:
        for name, fault in self.refused.items():
            notice(f"error: trade {name}: {fault}")

    def in_order(self, results: list[dict[str, Any]]) -> list[dict[str, Any]]:
        found = {result["id"]: result for result in results}
        return [found[name] for name in self.entries if name in found]

    def failures(self, blank: dict[str, Any]) -> list[dict[str, Any]]:
        """Nulls and an error for each refused trade."""
        return [{"id": name} | blank | {"error": fault} for name, fault in self.refused.items()]
