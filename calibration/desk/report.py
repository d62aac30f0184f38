"""All that `cdopricer risk` finds for a book, as one result."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from calibration.desk.explained import Explained
from calibration.desk.hedges import Hedges
from calibration.desk.historical import ValueAtRisk
from calibration.desk.result import DeskResult, Row
from calibration.desk.risk import Risk
from calibration.desk.scenarios import Scenarios
from calibration.report import risk_tables
from calibration.report.listing import Listing
from cdopricer.io.table import FilePath


class Report(DeskResult):
    """What `Desk.report` finds. Its `columns()` have a row for every figure, as `cdopricer risk --csv` has.

    Attributes:
        risk: The Greeks.
        hedges: None if they were not asked for, like the three below.
        scenarios: The profit in each.
        explained: The profit since the earlier desk.
        value_at_risk: Under the history's moves.
    """

    def __init__(
        self,
        risk: Risk,
        by: Sequence[str],
        hedges: Hedges | None,
        scenarios: Scenarios | None,
        value_at_risk: ValueAtRisk | None,
        explained: Explained | None,
    ) -> None:
        super().__init__(risk._run)
        self.risk, self.hedges, self.scenarios = risk, hedges, scenarios
        self.explained, self.value_at_risk = explained, value_at_risk
        self._groups = {code: {column: risk._grouped(column, code) for column in by} for code in risk.books}
        # Exact hedges are among the Greeks already.
        dealt = any(self._run.options.get(key) for key in ("standard", "lot", "minimum"))
        self._more = [x for x in (hedges if dealt else None, scenarios, explained, value_at_risk) if x]

    def write(self, path: FilePath) -> None:
        """Writes the tables and charts as one HTML page, which needs no other file.

        Args:
            path: The page, which is replaced.
        """
        from calibration.report.risk_page import write_risk_report

        fits = dict.fromkeys(fit for section in self._run.sections for fit in section.venue.fits)
        parts = [(self._statement(code), list(self._tables(code))) for code in self.risk._statements]
        title = (
            self._title("Risk", self._run.sections)
            + f", correlations {self.risk._correlations}{self._run.note}"
        )
        write_risk_report(Path(path), title, list(fits or self._run.venues.fits[:1]), parts, self.provenance)

    def _statement(self, currency: str | None) -> Row:
        """The document's part for one currency."""
        found = {key: rows for part in self._more for key, rows in part._document().items()}
        found = {
            key: [x for x in rows if x.get("currency", currency) == currency] for key, rows in found.items()
        }
        found |= {"scenarios": self.scenarios._cases(currency)} if self.scenarios else {}
        return self.risk._statements[currency] | found | {"groups": self._groups.get(currency, {})}

    def _rows(self) -> list[Row]:
        return [row for code in self.risk._statements for row in risk_tables.flat_rows(self._statement(code))]

    def _document(self) -> Row:
        groups = [
            {"by": column, "currency": code, "rows": rows}
            for code, own in self._groups.items()
            for column, rows in own.items()
        ]
        parts = [
            self.risk._document(),
            {"groups": groups} if groups else {},
            *(x._document() for x in self._more),
        ]
        return {key: value for part in parts for key, value in part.items()}

    def _tables(self, currency: str | None) -> Iterator[Listing]:
        yield from self.risk._tables(currency)
        yield from (risk_tables.grouped(*pair) for pair in self._groups.get(currency, {}).items())
        yield from (table for part in self._more for table in part._tables(currency))
