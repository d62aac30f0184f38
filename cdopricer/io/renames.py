"""A user's own headers for the columns that the readers know."""

from collections.abc import Iterable, Mapping

from cdopricer.io.headers import Header, Vocabulary, snake, split_unit
from cdopricer.numerics.checks import InputError


class Renames:
    """Pairs of our column and their header. One set may serve several tables, and knows which were used."""

    def __init__(self, pairs: Iterable[tuple[str, str]] = ()) -> None:
        self.pairs = list(pairs)
        self._used: set[tuple[str, str]] = set()

    def header(self, text: str, words: Vocabulary) -> Header:
        """What `text` means: our column if it is renamed to one of this table's, and else what it says."""
        for ours, theirs in self.pairs:
            if text and _key(theirs) == _key(text) and words.knows(meant := words.header(ours)):
                own = None if meant.family else split_unit(snake(text))[1]
                unit = own if own is not None and meant.unit != "" else meant.unit
                return Header(meant.column, text, unit, -1, meant.family)
        return words.header(text)

    def mark_used(self, headers: Iterable[Header], words: Vocabulary) -> None:
        renamed = {(header.column, _key(header.label)) for header in headers if header.rank < 0}
        self._used |= {
            pair for pair in self.pairs if (words.header(pair[0]).column, _key(pair[1])) in renamed
        }

    def check_used(self) -> None:
        for ours, theirs in self.pairs:
            if (ours, theirs) not in self._used:
                raise InputError(
                    f"--column {ours}={theirs}: no table that takes a column {ours} has the header"
                    f" {theirs!r}. Our name comes first, and the file's second"
                )


ColumnNames = Mapping[str, str] | Renames | None


def _key(text: str) -> str:
    return "".join(text.casefold().replace("_", " ").split())
