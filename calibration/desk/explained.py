"""A book's profit since an earlier desk: revalued in full, and as that day's Greeks predict it."""

import contextlib
import dataclasses
import datetime as dt
import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

import cdopricer as cp
from calibration.desk.checks import check_quotes
from calibration.desk.placing import Section, Venues
from calibration.desk.result import DeskResult, Row
from calibration.desk.run import Run
from calibration.desk.venue import Venue
from calibration.report.listing import Listing, number
from cdopricer.contracts.trade import AnyTrade
from cdopricer.losses.base import require_nodes
from cdopricer.market.names import name_key
from cdopricer.numerics.record import replay_stamps, warn
from cdopricer.positions.book import Position
from cdopricer.risk.explain import Explainer, explanation

_CAUSES = [field.name for field in dataclasses.fields(cp.Prediction)]
_FULL = ["before", *_CAUSES, "after", "payments", "carry", "trading", "total"]
_PREDICTED = [*(f"predicted_{cause}" for cause in _CAUSES), "predicted", "unexplained"]


class Explained(DeskResult):
    """What `Desk.explain` finds. Its `columns()` have a row a trade.

    Beside each cause stands its prediction, such as `predicted_spreads`. `predicted` is their sum, and
    `unexplained` the rest of the change in clean value.

    Attributes:
        by_trade: Each trade's profit, by its id.
        books: The sum in each currency, by its code.
    """

    def __init__(self, run: Run, earlier: Venues, earlier_trades: Iterable[AnyTrade]) -> None:
        super().__init__(run)
        marks = {trade.id: trade for trade in earlier_trades}
        replay_stamps(earlier_trades, *marks.values(), *earlier.given)
        if marks and not set(marks) & set(run.ids):
            warn(
                "none of the earlier trades has the id of one of today's, so no volatility is taken from them"
            )
        figures, errors = dict[int, np.ndarray](), dict[int, str]()
        for section in run.sections:
            require_nodes(section.venue.engine, "an explanation")
            figures |= _figures(run, section, earlier, marks, errors)
        self.by_trade = {run.ids[place]: explanation(figures[place]) for place in sorted(figures)}
        self.books = {
            currency: explanation(np.sum(own, axis=0))
            for currency, sections in run.by_currency().items()
            if (own := [figures[place] for x in sections for place in x.places if place in figures])
        }
        found = {place: _row(self.by_trade[run.ids[place]]) for place in figures}
        self._blank = dict.fromkeys(_FULL + _PREDICTED)
        self._trades = self._by_trade(found, errors, self._blank)

    def _rows(self) -> list[Row]:
        rows = {
            row["id"]: row for row in (*self._by_trade({}, self._run.refused, self._blank), *self._trades)
        }
        return self._with_notes([rows[name] for name in self._run.ids])

    def _document(self) -> Row:
        return {"explain": self._trades}

    def _tables(self, currency: str | None) -> Iterator[Listing]:
        rows = [row for row in self._trades if row.get("currency", currency) == currency]
        rows.append({"id": "Book"} | (_row(self.books[currency]) if currency in self.books else self._blank))
        idle = [cause for cause in ("trading", "volatility") if not any(row[cause] for row in rows)]
        titles = {"Profit since the earlier fit": _FULL, "As the earlier day's Greeks predict it": _PREDICTED}
        for title, keys in titles.items():
            shown = {key: label for key in keys if (label := key.removeprefix("predicted_")) not in idle}
            cells = [[row["id"], *(number(row[key], 0) for key in shown)] for row in rows]
            yield Listing(title, ["Trade", *map(str.capitalize, shown.values())], cells)


def _row(found: Any) -> Row:
    predicted = [*dataclasses.astuple(found.predicted), found.predicted.total, found.unexplained]
    return {key: getattr(found, key) for key in _FULL} | dict(zip(_PREDICTED, predicted, strict=True))


def _figures(
    run: Run, section: Section, earlier: Venues, marks: dict[str, AnyTrade], errors: dict[int, str]
) -> dict[int, np.ndarray]:
    @functools.cache
    def explainer() -> Explainer:
        return Explainer(
            _earlier(section.venue, earlier).state, section.venue.state, earlier=marks, predict=True
        )

    def work(position: Position) -> np.ndarray:
        return explainer().figures(position)

    then = now = section.venue.state.market.date
    # Each trade meets the same fault, and reports it.
    with contextlib.suppress(cp.InputError):
        before = _earlier(section.venue, earlier)
        then = min(before.state.market.date, now)
        for message in check_quotes(section._replace(venue=before)):
            run.fail(message)
    trades = [dated(trade, then, now) for trade in section.trades]
    found = run.each("Profit explain", section, work, errors, date=then, trades=trades)
    return {place: row for position, rows in found for place, row in zip(position.places, rows, strict=True)}


def _earlier(venue: Venue, earlier: Venues) -> Venue:
    fits, labels = (
        {name_key(fit.quotes.index): fit for fit in earlier.fits},
        {name_key(x): x for x in earlier.pools},
    )
    for index in (fit.quotes.index for fit in venue.fits if name_key(fit.quotes.index) not in fits):
        raise cp.InputError(f"there is no earlier fit of {index}")
    label = venue.pool_label
    if label is not None:
        # A lone pool may be in a file of another name each day.
        lone = len(labels) == 1 and venue.label.endswith("(bespoke)")
        if (label := next(iter(earlier.pools)) if lone else labels.get(name_key(label))) is None:
            raise cp.InputError(f"there is no earlier pool {venue.pool_label}".strip())
    return earlier.venue(tuple(fits[name_key(fit.quotes.index)] for fit in venue.fits), label)


def dated(trade: AnyTrade, then: dt.date, now: dt.date) -> AnyTrade:
    """A tenor that rolled between the two days is read on the later one, as it is for the Greeks."""
    # A maturity that is not a standard one fails its own trade later.
    with contextlib.suppress(cp.InputError):
        before, after = (trade.maturity_on(day) for day in (then, now))
        if before != after:
            warn(
                "trade %s: %s is taken to mature on %s, as it does today. On %s it meant %s; if so, give that"
                " date, or the trade_date",
                *(trade.id, trade.maturity, after, then, before),
                trade=trade.id,
            )
            return dataclasses.replace(trade, maturity=after)
    return trade
