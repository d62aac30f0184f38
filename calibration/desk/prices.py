"""A book's values and quotes, with any cash flows and bounds."""

import functools
from collections.abc import Iterator
from typing import Any

import cdopricer as cp
from calibration.arbitrage_free.bounds import Bounds
from calibration.desk.checks import described
from calibration.desk.result import DeskResult, Row
from calibration.desk.run import Run
from calibration.desk.venue import Venue
from calibration.report.listing import Listing, number
from cdopricer.io.results import as_columns
from cdopricer.numerics.record import warn
from cdopricer.positions.book import Position
from cdopricer.positions.value import marked

# Each figure's header and decimals.
_FIGURES = {
    "value": ("Clean value", 0),
    "par_spread_bp": ("Par spread bp", 2),
    "upfront_pct": ("Upfront %", 3),
    "accrued": ("Accrued", 0),
}
_SEASONED = {"current_notional": ("Current notional", 0)}
_PROFIT = {"profit": ("Profit", 0)}
# These are shown if any trade has them.
_OTHERS = {
    "lowest_upfront_pct": ("Lowest %", 3),
    "highest_upfront_pct": ("Highest %", 3),
    "volatility_pct": ("Volatility %", 2),
    "forward_spread_bp": ("Forward bp", 2),
    "value_standard_error": ("Value ±", 0),
    "par_spread_standard_error_bp": ("Spread ±", 2),
}
_BOUNDS, _BOUND_COLUMNS = "upfront_bounds_pct", ("lowest_upfront_pct", "highest_upfront_pct")
_TOTALS = ("value", "accrued", "profit")


class Prices(DeskResult):
    """What `Desk.price` finds. Its `columns()` have a row a trade, in market units.

    Attributes:
        by_trade: The value of each trade that has one, by its id.
        totals: The sums of `value`, `accrued` and `profit` in each currency, by its code.
    """

    def __init__(self, run: Run, cash_flows: bool, bounds: bool) -> None:
        super().__init__(run)
        self.by_trade: dict[str, cp.TradeValue] = {}
        self.totals: dict[str | None, dict[str, float]] = {}
        found, arbitrages, bounds_of = dict[int, Row](), dict[str, Any](), functools.cache(Bounds)
        for section in run.sections:
            total = self.totals.setdefault(section.currency, dict.fromkeys(_TOTALS, 0.0))
            work = functools.partial(_priced, section.venue, cash_flows)
            for position, (values, flows, doubts) in run.each("Pricing", section, work, {}):
                arbitrages |= doubts
                for place, trade, value, own in zip(
                    position.places, position.trades, values, flows, strict=True
                ):
                    self.by_trade[trade.id], found[place] = value, _figures(value) | own
                    total |= {key: total[key] + getattr(value, key) for key in _TOTALS}
                    if bounds and hasattr(trade, "detach") and value.upfront is not None:
                        found[place] |= self._bounds(trade, place, section.venue, bounds_of)
        if bounds and not any(hasattr(trade, "detach") for trade in run.trades.values()):
            warn("--bounds has no effect, since no trade is a tranche")
        texts = described(arbitrages, run.book.source, bool(run.record.options))
        for place in (place for place in found if run.ids[place] in texts):
            found[place]["arbitrage"] = texts[run.ids[place]]
        self._trades = self._by_trade(found, run.errors, dict.fromkeys([*_FIGURES, *_PROFIT]))

    def _bounds(self, trade: Any, place: int, venue: Venue, bounds_of: Any) -> Row:
        """A trade that has none keeps its price."""
        try:
            if venue.pool is not None:
                raise cp.InputError(
                    "they follow from the index's own quotes, which do not bound a bespoke pool"
                )
            if trade.fixed_recovery is not None:
                raise cp.InputError(
                    "the quotes are for the market's recoveries, and this trade fixes its own"
                )
            return {
                _BOUNDS: (100 * bounds_of(venue.fits[0]).of(trade.contract(venue.state.market.date))).tolist()
            }
        except cp.InputError as error:
            self._run.fail(self._run.located(f"trade {trade.id} has no bounds: {error}"))
            return {_BOUNDS: None, "error": str(error)}

    def cash_flows(self) -> dict[str, list[Any]]:
        """The expected cash flows behind the values, if `Desk.price` was asked for them.

        Returns:
            Columns by name, with a row for each payment of each trade.
        """
        if not self._run.options["cash_flows"]:
            raise cp.InputError("these prices have no cash flows: ask for them with cash_flows=True")
        return as_columns(
            [
                {"trade": row["id"]} | {key: row[key] for key in ("currency",) if key in row} | flow
                for row in self._trades
                for flow in row.get("cash_flows", [])
            ]
        )

    def _flat(self) -> list[Row]:
        return [
            {key: x for key, x in row.items() if key not in ("cash_flows", _BOUNDS)}
            | dict(zip(_BOUND_COLUMNS, row.get(_BOUNDS) or (), strict=False))
            for row in self._trades
        ]

    def _rows(self) -> list[Row]:
        rows = self._flat()
        return [row | noted for row, noted in zip(rows, self._with_notes(rows), strict=True)]

    def _document(self) -> Row:
        totals = self.totals or {None: dict.fromkeys(_TOTALS, 0.0)}
        return {"trades": self._trades, "totals": [{"currency": code} | x for code, x in totals.items()]}

    def tables(self) -> list[Listing]:
        return list(self._tables(None))

    def _tables(self, currency: str | None) -> Iterator[Listing]:
        """One table holds every currency."""
        run, results = self._run, self._flat()
        trades = {trade.id: trade for place, trade in run.trades.items() if place not in run.refused}
        seasoned = any(section.venue.state.market.pool.seasoning()[0] < 1 for section in run.sections)
        figures = _FIGURES | (_SEASONED if seasoned else {})
        figures |= _PROFIT if any(trade.upfront is not None for trade in trades.values()) else {}
        figures |= {key: form for key, form in _OTHERS.items() if any(key in result for result in results)}
        labels = ["index", "currency"] if len(run.sections) > 1 else []

        def row(first: list[str], result: Row) -> list[str]:
            amounts = (number(result.get(key), decimals) for key, (_, decimals) in figures.items())
            return [*first, *(result.get(key) or "" for key in labels), *amounts]

        rows = [row([t.id, t.label, t.side], result) for result in results if (t := trades.get(result["id"]))]
        rows += [row(["Total", "", ""], total) for total in self._document()["totals"] if labels]
        headers = [
            "Trade",
            "Contract",
            "Side",
            *map(str.capitalize, labels),
            *(x for x, _ in figures.values()),
        ]
        yield Listing(self._title("Prices", run.sections), headers, rows, 3 + len(labels))


def _priced(venue: Venue, cash_flows: bool, position: Position) -> tuple[list[cp.TradeValue], list[Row], Any]:
    def flows(place: int) -> Row:
        columns = position.part(slice(place, place + 1)).flows(venue.state).columns()
        columns |= {key: [day.isoformat() for day in columns[key]] for key in ("start", "end", "payment")}
        return {
            "cash_flows": [dict(zip(columns, x, strict=True)) for x in zip(*columns.values(), strict=True)]
        }

    position.check(venue.state.market)
    values = marked(position, venue.state)
    return (
        values,
        [flows(k) if cash_flows else {} for k in range(len(values))],
        position.arbitrages(venue.state),
    )


def _figures(found: cp.TradeValue) -> Row:
    def scaled(scale: float, figure: float | None) -> float | None:
        return None if figure is None else scale * figure

    others = {
        "volatility_pct": scaled(1e2, found.volatility),
        "forward_spread_bp": scaled(1e4, found.forward_spread),
        "value_standard_error": found.value_standard_error,
        "par_spread_standard_error_bp": scaled(1e4, found.par_spread_standard_error),
    }
    return {
        "value": found.value,
        "par_spread_bp": scaled(1e4, found.par_spread),
        "upfront_pct": scaled(1e2, found.upfront),
        "accrued": found.accrued + 0.0,
        "current_notional": found.current_notional,
        "profit": found.profit,
    } | {key: figure for key, figure in others.items() if figure is not None}
