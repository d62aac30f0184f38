"""A book's Greeks: by trade, by pool, and netted by name."""

import collections
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import cdopricer as cp
from calibration.desk.checks import described
from calibration.desk.hedges import Quote01, by_source, can_hedge
from calibration.desk.netting import BY_NAME, BookRisk, netted
from calibration.desk.placing import Section
from calibration.desk.result import DeskResult, Row
from calibration.desk.run import Run
from calibration.report import risk_document, risk_tables
from calibration.report.listing import Listing
from calibration.report.risk_document import BLANK
from cdopricer.io.results import as_columns
from cdopricer.market.jacobian import total
from cdopricer.market.names import name_key
from cdopricer.positions.ahead import compiling
from cdopricer.positions.book import Position, programs
from cdopricer.risk.greeks import Measures
from cdopricer.risk.shocks import groups

_NO_GROUP = "(none)"


class _Figures(NamedTuple):
    """Of one trade, or of a section's."""

    risk: cp.TradeRisk
    quote01: list[np.ndarray] | str | None
    """For each of the venue's fits, if hedges are wanted; or why there are none."""


class Risk(DeskResult):
    """What `Desk.risk` finds. `cdopricer.TradeRisk` defines each figure.

    Attributes:
        by_trade: The Greeks of each trade that has them, by its id.
        books: The sum in each currency, by its code, netted by name.
    """

    def __init__(self, run: Run, correlations: str, by_trade: bool = True, hedge: bool = False) -> None:
        super().__init__(run)
        self._correlations, self._top = correlations, 10
        self._trades: dict[int, tuple[Section, _Figures]] = {}
        self._parts: list[tuple[Section, _Figures]] = []
        # Every choice is checked before any work is done.
        measured = [(section, section.venue.greeks(correlations)) for section in run.sections]
        doubts: dict[str, Any] = {}
        for section, greeks in measured:
            doubts |= self._measure(section, greeks, by_trade, hedge)
        self._arbitrages = described(doubts, run.book.source, bool(run.record.options))
        self.by_trade = {run.ids[place]: self._trades[place][1].risk for place in sorted(self._trades)}
        self.books: dict[str | None, BookRisk] = {
            currency: netted(own)
            for currency in run.by_currency()
            if (own := [(section, x.risk) for section, x in self._parts if section.currency == currency])
        }

    def _measure(self, section: Section, greeks: Any, by_trade: bool, hedge: bool) -> dict[str, Any]:
        run, venue, doubts = self._run, section.venue, {}

        def risk(measures: Measures, trades: Any) -> cp.TradeRisk:
            return greeks.risk(measures, trades, venue.index_coupon(trades))

        def work(position: Position) -> tuple[Measures, Any, list[cp.TradeRisk]]:
            measures, found = greeks.measures(position)
            quote01 = None
            if hedge and (quote01 := can_hedge(run, venue)) is None:
                quote01 = venue.quote01(position, found if greeks.state is venue.state else None)  # type: ignore[assignment]
            own = [
                risk(measures.row(k), [x])
                for k, x in enumerate(position.trades if by_trade else position.trades[:1])
            ]
            doubts.update(position.arbitrages(venue.state) if by_trade else {})
            return measures.summed(), quote01, own

        def ahead(positions: list[Position]) -> Any:
            first = section is run.sections[0]
            return compiling(functools.partial(programs, positions if first else [], greeks.state))

        found = run.each("Risk", section, work, {}, pooled=not by_trade, ahead=ahead)
        for position, (_, quote01, own) in found if by_trade else ():
            for k, place in enumerate(position.places):
                hedges = [x[k] for x in quote01] if isinstance(quote01, list) else quote01
                self._trades[place] = section, _Figures(own[k], hedges)
        if found:
            places = sorted(place for position, _ in found for place in position.places)
            good = section._replace(trades=tuple(run.trades[k] for k in places), places=tuple(places))
            sums, quoted, _ = zip(*(x for _, x in found), strict=True)
            hedges = (
                total([x.sum(axis=0) for x in own] for own in quoted)
                if isinstance(quoted[0], list)
                else quoted[0]
            )
            self._parts.append((good, _Figures(risk(total(sums), good.trades), hedges)))
        return doubts

    def _quote01(self) -> Quote01:
        return by_source((section, x.quote01) for section, x in self._parts if isinstance(x.quote01, list))

    def columns(self, by: str = "trade") -> dict[str, list[Any]]:
        """The figures as a table. Every table has `cs01`, and each currency has rows of its own.

        Args:
            by: A row for each "trade", "name", "tenor" or "pool"; or for each value of a column of the pools,
                such as "sector". A name that has none is under "(none)".

        Returns:
            Columns by name, as `pandas.DataFrame` takes them.
        """
        if by == "trade":
            return super().columns()
        return as_columns(
            [row | {"currency": code} for code in self.books for row in self._grouped(by, code)]
        )

    def _rows(self) -> list[Row]:
        found = {place: risk_document.totals(x.risk) for place, (_, x) in self._trades.items()}
        return self._with_notes(self._by_trade(found, self._run.errors, dict.fromkeys(risk_document.TOTALS)))

    def _grouped(self, by: str, currency: str | None) -> list[Row]:
        book = self.books[currency]
        if by == "pool":
            return [{by: label} | risk_document.totals(risk) for label, risk in book.by_index.items()]
        if by == "tenor":
            return [
                {by: x, "cs01": y}
                for x, y in zip(book.tenors, book.cs01_by_tenor.sum(axis=0).tolist(), strict=True)
            ]
        known = {} if by == "name" else groups(by, self._run.pools())
        labels = book.names if by == "name" else [known.get(name_key(x), _NO_GROUP) for x in book.names]
        sums: dict[str, Any] = collections.defaultdict(float)
        for label, row in zip(labels, np.transpose([getattr(book, key) for key in BY_NAME]), strict=True):
            sums[label] += row
        counts = {} if by == "name" else collections.Counter(labels)
        return [
            {by: label}
            | ({"names": counts[label]} if counts else {})
            | dict(zip(BY_NAME, x.tolist(), strict=True))
            for label, x in sums.items()
        ]

    def _greeks(self, section: Section, figures: _Figures) -> Row:
        venue, (risk, quote01) = section.venue, figures
        found = risk_document.greeks(risk, venue.state.market, venue.fits)
        if not isinstance(quote01, list):
            return found | ({} if quote01 is None else {"error": quote01})
        risks = [source.hedges(x) for source, x in zip(venue.sources, quote01, strict=True)]
        return found | {"hedges": risk_document.hedges(risks, labelled=len(risks) > 1)}

    @functools.cached_property
    def _statements(self) -> dict[str | None, Row]:
        """The part of the document for each currency."""
        run, statements = self._run, {}
        found = {place: self._greeks(*own) for place, own in self._trades.items()}
        for place in (place for place in found if run.ids[place] in self._arbitrages):
            found[place]["arbitrage"] = self._arbitrages[run.ids[place]]
        rows = self._by_trade(found, run.errors, BLANK)
        books = {id(section.venue): self._greeks(section, figures) for section, figures in self._parts}
        currencies = run.by_currency()
        for currency, sections in (currencies or {None: []}).items():
            # A trade that no fit takes has no currency either, so it is listed with the first.
            own = [row for row in rows if row.get("currency", next(iter(currencies), None)) == currency]
            parts = [run.labels(section) | books.get(id(section.venue), BLANK) for section in sections]
            if len(run.sections) < 2:
                statements[currency] = {"trades": own, "book": parts[0] if parts else BLANK}
                continue
            book = books.get(id(sections[0].venue), BLANK)
            if len(sections) > 1 and currency in self.books:
                risks = [source.hedges(x) for source, x in self._quote01().get(currency, {}).items()]
                book = risk_document.netted_greeks(self.books[currency])
                book |= {"hedges": risk_document.hedges(risks, labelled=True)} if risks else {}
            statements[currency] = {"trades": own, "book": {"currency": currency} | book, "indices": parts}
        return statements

    def _document(self) -> Row:
        document, order = (
            risk_document.whole(list(self._statements.values())),
            {x: k for k, x in enumerate(self._run.ids)},
        )
        return document | {"trades": sorted(document["trades"], key=lambda row: order[row["id"]])}

    def _tables(self, currency: str | None) -> Iterator[Listing]:
        sections = self._run.by_currency().get(currency, [])
        subject = f"Risk in {currency}" if currency and len(self._run.sections) > 1 else "Risk"
        title = f"{self._title(subject, sections)}, correlations {self._correlations}{self._run.note}"
        leads = {section.venue.label: section.venue.fits[0].quotes.index for section in sections}
        return risk_tables.tables(title, self._statements[currency], self._top, leads)
