"""The trades of `price` and `risk`: those that can be priced, and those that cannot."""

import dataclasses
from pathlib import Path
from typing import Any, Self

from cdopricer import InputError
from cdopricer.cli.render.output import notice
from cdopricer.contracts.trade import AnyTrade
from cdopricer.io.renames import Renames
from cdopricer.io.trade_table import read_book


@dataclasses.dataclass(frozen=True)
class Book:
    entries: dict[str, AnyTrade | InputError]
    """By id, in the order of the table."""

    @classmethod
    def read(cls, path: Path, index: str, columns: Renames) -> Self:
        """The trades to be priced on `index`. Each one that is refused is reported."""
        book = cls(read_book(path, columns, index))
        for name, fault in book.refused.items():
            notice(f"error: trade {name}: {fault}")
        return book

    @property
    def trades(self) -> list[AnyTrade]:
        return [entry for entry in self.entries.values() if not isinstance(entry, InputError)]

    @property
    def refused(self) -> dict[str, str]:
        return {name: str(entry) for name, entry in self.entries.items() if isinstance(entry, InputError)}

    def in_place(self, results: list[dict[str, Any]], blank: dict[str, Any]) -> list[dict[str, Any]]:
        """`results` with nulls and an error for each refused trade, in the order of the table."""
        found = {result["id"]: result for result in results}
        found |= {name: {"id": name} | blank | {"error": fault} for name, fault in self.refused.items()}
        return [found[name] for name in self.entries if name in found]
