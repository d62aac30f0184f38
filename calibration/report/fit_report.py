"""All that `cdopricer calibrate` shows of its fits."""

import collections
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from calibration.history.statistics import history_statistics
from calibration.quotes.quote_set import QuoteSet
from calibration.report import fit_tables, page
from calibration.report.listing import Listing
from calibration.tranches.compound import CompoundCorrelation
from calibration.tranches.record import Calibration
from cdopricer.io.results import as_columns
from cdopricer.io.table import FilePath

# Fewer dates of one index say too little to be worth the tables.
_DATES_FOR_STATISTICS = 5


class FitReport:
    """Fits as `cdopricer calibrate` shows them, with statistics if an index has five dates or more.

    Args:
        fits: In order of date and index, as from `calibrate_history`.
        compound: For any of their quote sets, what `compound_correlations` gives.
    """

    def __init__(
        self,
        fits: Calibration | Iterable[Calibration],
        compound: Mapping[QuoteSet, Sequence[CompoundCorrelation]] | None = None,
    ) -> None:
        self._fits = [fits] if isinstance(fits, Calibration) else list(fits)
        self._compound = {quotes: list(found) for quotes, found in (compound or {}).items()}
        dates = collections.Counter(
            index for index, _ in {(x.quotes.index, x.quotes.date) for x in self._fits}
        )
        enough = max(dates.values(), default=0) >= _DATES_FOR_STATISTICS
        self._statistics = history_statistics(self._fits) if enough else None

    def columns(self) -> dict[str, list[Any]]:
        """The figures as a table.

        Returns:
            Columns by name, with a row for each quote of each fit.
        """
        rows = []
        for fit in self._fits:
            rows += (own := fit.rows())
            for row, found in zip(own, self._compound.get(fit.quotes, []), strict=False):
                row |= {f"compound_correlation_{k}": root for k, root in enumerate(found.roots, 1)}
        return as_columns(rows)

    def summary(self) -> dict[str, Any]:
        """The figures as the command's `--json` prints them.

        Returns:
            Each of the `fits`, and any `statistics`.
        """
        summaries = [fit.summary() for fit in self._fits]
        for fit, summary in zip(self._fits, summaries, strict=True):
            for tranche, found in zip(summary["tranches"], self._compound.get(fit.quotes, []), strict=False):
                tranche |= {"compound_correlations": found.roots, "reachable": found.reachable}
        return {"fits": summaries} | ({"statistics": self._statistics} if self._statistics else {})

    def tables(self) -> list[Listing]:
        """The figures as the command prints them.

        Returns:
            Tables of text, each with a title, headers and rows.
        """
        return list(fit_tables.tables(self._fits, self._compound, self._statistics))

    def write(self, path: FilePath) -> None:
        """Writes the tables and charts as one HTML page, which needs no other file.

        Args:
            path: The page, which is replaced.
        """
        from calibration.report.fit_page import write_calibration_report

        write_calibration_report(Path(path), self._fits, self._compound, self._statistics)

    def _repr_html_(self) -> str:
        return "".join(map(page.table, self.tables()))

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self.tables()))
