"""A book's hedges in the quoted tranches and indices, netted by instrument and written as they trade."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

import cdopricer as cp
from calibration.desk.placing import Section
from calibration.desk.result import DeskResult, Row
from calibration.desk.run import Run
from calibration.desk.venue import Source, Venue
from calibration.hedging.quote_risk import QuoteRisk
from calibration.report import risk_document
from calibration.report.listing import Listing, number
from calibration.report.risk_tables import UNITS
from cdopricer.numerics.record import warn
from cdopricer.positions.book import resolve

Quote01 = dict[str | None, dict[Source, np.ndarray]]
"""By currency and fit, the derivatives in the tranche quotes and then in the index."""

# The standard coupons of investment-grade and high-yield indices, and the spread that parts the two.
_COUPONS, _HIGH_YIELD = (0.01, 0.05), 0.03
# A hedge or a risk below this fraction of the largest is rounding.
_ROUNDING = 1e-10


class Dealing(NamedTuple):
    standard: bool = False
    lot: float = 0.0
    minimum: float = 0.0

    def check(self) -> None:
        for name in ("lot", "minimum"):
            if not 0 <= (size := getattr(self, name)) < math.inf:
                raise cp.InputError(f"a hedge's {name} is a notional of zero or more, but is {size:g}")


def can_hedge(run: Run, venue: Venue) -> str | None:
    """Why a venue's trades have no hedge, if they have none."""
    try:
        for source in venue.sources:
            _ = source.response
    except cp.NoSolutionError as error:
        run.fail(run.located(f"no hedge for the trades on {venue.label}: {error}"))
        return str(error)
    return None


def by_source(parts: Iterable[tuple[Section, Any]]) -> Quote01:
    """A bespoke and the trades on its index are hedged by the same quotes."""
    found: Quote01 = {}
    for section, slopes in parts:
        own = found.setdefault(section.currency, {})
        for source, quote01 in zip(section.venue.sources, slopes, strict=True):
            own[source] = own.get(source, 0.0) + quote01
    return found


def quote01_of(run: Run) -> Quote01:
    parts = []
    for section in run.sections:
        if (reason := can_hedge(run, section.venue)) is not None:
            run.errors |= dict.fromkeys(section.places, reason)
            continue
        found = run.each("Hedging", section, section.venue.quote01, {}, pooled=True)
        parts += [(section, [x.sum(axis=0) for x in slopes]) for _, slopes in found]
    return by_source(parts)


class Hedges(DeskResult):
    """What `Desk.hedges` finds. Its `columns()` have a row for each instrument that the book has risk to.

    `quote01` is that risk, per `unit` of the quote. `notional` is the protection to buy, at `coupon_bp` and
    `upfront_pct`. `residual01` is the risk that the hedges then leave.

    Attributes:
        exact: In each currency, by its code, the risk to each index's quotes and the hedges that cancel it
            exactly, at those quotes.
    """

    def __init__(self, run: Run, quote01: Quote01, dealing: Dealing) -> None:
        super().__init__(run)
        self.exact = {code: [x.hedges(own[x]) for x in own] for code, own in quote01.items()}
        self._lines: list[tuple[Row, cp.Trade | cp.IndexTrade | None]] = []
        for currency, own in quote01.items():
            for source, risk in zip(own, self.exact[currency], strict=True):
                self._lines += _lines(source, risk, currency, dealing)

    def trades(self) -> list[cp.Trade | cp.IndexTrade]:
        """The hedges as trades, dealt today. `cdopricer.write_trades` writes them as a table.

        Returns:
            A trade for each row that has a notional.
        """
        return [trade for _, trade in self._lines if trade is not None]

    def _rows(self) -> list[Row]:
        return [row for row, _ in self._lines]

    def _document(self) -> Row:
        return {"traded_hedges": self._rows()}

    def _tables(self, currency: str | None) -> Iterator[Listing]:
        figures = {"quote01": 0, "notional": 0, "coupon_bp": 2, "upfront_pct": 3, "residual01": 0}
        rows = [
            [
                x["index"],
                x["instrument"],
                x["maturity"],
                UNITS[x["unit"]],
                *(number(x[k], d) for k, d in figures.items()),
            ]
            for x in self._rows()
            if x["currency"] == currency
        ]
        headers = [
            "Index",
            "Instrument",
            "Maturity",
            "Per",
            "Book's risk",
            "Buy",
            "Coupon bp",
            "Upfront %",
            "Risk left",
        ]
        yield Listing("Hedges as they trade" + (f", in {currency}" if currency else ""), headers, rows, 4)


def _lines(source: Source, risk: QuoteRisk, currency: str | None, dealing: Dealing) -> list[Any]:
    fit, quote01 = source.fit, np.append(risk.tranche01, risk.index01)
    if not isinstance(fit.model, cp.BaseCorrelation):
        warn(
            "%s need not meet its quotes. The hedges cancel the risk when marked at those quotes; priced by"
            " the model they show a profit, and leave some risk",
            fit.label,
        )
    if currency and (own := (fit.quotes.currency or currency).upper()) != currency:
        warn(
            "the hedges in %s are sized in %s; convert their notionals to %s", fit.quotes.index, currency, own
        )
    ones = {key: np.ones_like(getattr(risk, key)) for key in ("tranche_hedges", "index_hedges")}
    units, slopes = dataclasses.replace(risk, **ones).trades(), np.diag(source.response.own)
    if dealing.standard:
        units, more = _standard(source, units)
        slopes = slopes + more
    sizes = np.linalg.solve(slopes.T, -quote01)
    sizes = dealing.lot * np.round(sizes / dealing.lot) if dealing.lot else sizes
    sizes = np.where(np.abs(sizes) >= max(dealing.minimum, _ROUNDING * np.abs(sizes).max()), sizes, 0.0) + 0.0
    left, noise = quote01 + sizes @ slopes, _ROUNDING * np.abs(quote01).max()
    lines = []
    for row, unit, size, rest in zip(
        risk_document.hedges([risk], True), units, sizes.tolist(), left.tolist(), strict=True
    ):
        terms = {"coupon_bp": 1e4 * unit.coupon, "upfront_pct": 100 * (unit.upfront or 0.0)}
        row |= {
            "notional": size,
            **terms,
            "residual01": rest * (abs(rest) > noise) + 0.0,
            "currency": currency,
        }
        side: Any = "buy" if size > 0 else "sell"
        trade = dataclasses.replace(unit, notional=abs(size), side=side, currency=currency) if size else None
        lines += [(row, trade)] if size or row["residual01"] else []
    return lines


def _standard(source: Source, units: list[Any]) -> tuple[list[Any], np.ndarray]:
    """Those quoted by a running spread, at a standard coupon; and the risk that their upfronts add."""
    quotes, state = source.fit.quotes, source.state
    fixed = [
        *(q.by_upfront for q in quotes.tranches),
        *(q.coupon is not None for q, _ in quotes.index_swaps()),
    ]
    usual = _COUPONS[int(max(quote.spread for quote in quotes.index_quotes) > _HIGH_YIELD)]
    traded = [
        unit if stays else dataclasses.replace(unit, coupon=quotes.index_coupon(unit.maturity) or usual)
        for unit, stays in zip(units, fixed, strict=True)
    ]
    # The change of coupon is an annuity, whose value and risk the model gives.
    figures = np.zeros((2 * len(units), 2 + len(units)))
    for position in resolve(traded + units, state.market):
        own = position.value(state), position.legs(state)[2], source.venue.quote01(position)[0]
        figures[list(position.places)] = np.column_stack(own)
    change, left = figures[: len(units)] - figures[len(units) :], figures[: len(units), 1]
    upfronts = [unit.upfront + x for unit, x in zip(units, (change[:, 0] / left).tolist(), strict=True)]
    return [dataclasses.replace(x, upfront=y) for x, y in zip(traded, upfronts, strict=True)], change[:, 2:]
