"""What every result of a desk has: its table, its failures, its warnings, and where it came from."""

import abc
import collections
import inspect
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import cdopricer as cp
from calibration.desk.placing import Section
from calibration.desk.run import Run
from calibration.report import page
from calibration.report.listing import Listing
from cdopricer.io.results import as_columns
from cdopricer.pricing.skew.mapping import MAPPING_NAMES

Row = dict[str, Any]
_MOST_SHOWN = 60


class DeskResult(abc.ABC):
    """What every result of a `Desk` has. It shows as its tables, in a notebook and in a terminal."""

    # Only a desk makes one, so the arguments are no part of the public interface.
    __signature__ = inspect.Signature()

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def errors(self) -> dict[str, str]:
        """Why each failed trade failed, by its id. It is in no total."""
        return {self._run.ids[place]: message for place, message in sorted(self._run.errors.items())}

    @property
    def failures(self) -> tuple[str, ...]:
        """A message for all that failed: trades, hedges, scenarios, past days, and needed quotes."""
        return tuple(self._run.failures)

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that were given, from the reading of the files on."""
        return self._run.record.warnings

    @property
    def provenance(self) -> cp.Provenance:
        """The version, the options, each file's SHA-256, and the warnings."""
        return cp.Provenance._of(self._run.record, self._run.options)

    def columns(self) -> dict[str, list[Any]]:
        """The figures as a table. One that failed is None.

        Returns:
            Columns by name, as `pandas.DataFrame` and `cdopricer.write_csv` take them.
        """
        return as_columns(self._rows())

    def summary(self) -> Row:
        """The figures as the command's `--json` prints them.

        Returns:
            Plain lists, dictionaries and numbers.
        """
        return self._document() | {"provenance": self.provenance.summary()}

    def tables(self) -> list[Listing]:
        """The figures as the command prints them.

        Returns:
            Tables of text, each with a title, headers and rows.
        """
        return [table for currency in self._run.by_currency() or [None] for table in self._tables(currency)]

    @abc.abstractmethod
    def _rows(self) -> list[Row]: ...

    @abc.abstractmethod
    def _document(self) -> Row: ...

    @abc.abstractmethod
    def _tables(self, currency: str | None) -> Iterator[Listing]: ...

    def _by_trade(self, found: Mapping[int, Row], errors: Mapping[int, str], blank: Row) -> list[Row]:
        """A row for each trade that is `found` or has failed, in the order of the book."""
        run, rows = self._run, {place: blank | {"error": message} for place, message in errors.items()}
        rows |= found
        labels = {place: run.labels(section) for section in run.sections for place in section.places}
        return [{"id": run.ids[place]} | rows[place] | labels.get(place, {}) for place in sorted(rows)]

    def _with_notes(self, rows: Sequence[Row]) -> list[Row]:
        """With each trade's own warnings, and its error or None."""
        notes = collections.defaultdict(list)
        for notice in self._run.record.notices:
            notes[notice.trade].append(notice.message)
        return [
            {key: x for key, x in row.items() if key not in ("error", "arbitrage")}
            | {"warnings": "; ".join(notes[row["id"]]), "error": row.get("error")}
            for row in rows
        ]

    def _title(self, subject: str, sections: Sequence[Section]) -> str:
        def describe(section: Section) -> str:
            venue, rule = section.venue, getattr(section.venue.state.models[0], "mapping", None)
            bespoke = "" if venue.pool is None else f", for a pool of {venue.pool.alive.sum()} names"
            mapped = next((f", mapped by {name}" for name, x in MAPPING_NAMES.items() if x == rule), "")
            return f"{' and '.join(fit.label for fit in venue.fits)}{bespoke}{mapped}"

        pools = {section.venue.pool_label for section in sections} - {None}
        if not sections or len(pools) > 1:
            fits = dict.fromkeys(fit for x in sections for fit in x.venue.fits) or self._run.venues.fits
            return f"{subject} on {'; '.join(x.label for x in fits)}" + (
                f", and {len(pools)} pools" if pools else ""
            )
        return f"{subject} on {'; '.join(map(describe, sections))}"

    def _notes(self) -> list[str]:
        return [*(f"error: {x}" for x in self.failures), *(f"warning: {x}" for x in self.warnings)][
            :_MOST_SHOWN
        ]

    def _repr_html_(self) -> str:
        tables = (page.table(table._shortened(_MOST_SHOWN)) for table in self.tables())
        return "".join([*tables, *(page.tag("p", note) for note in self._notes())])

    def __repr__(self) -> str:
        return "\n\n".join([*(str(table._shortened(_MOST_SHOWN)) for table in self.tables()), *self._notes()])
