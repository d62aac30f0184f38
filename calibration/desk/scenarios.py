"""Scenarios on a whole book. A shock moves its names in every pool that has them."""

import concurrent.futures
from collections.abc import Iterable, Iterator

import numpy as np

import cdopricer as cp
from calibration.desk.placing import match_indices
from calibration.desk.result import DeskResult, Row
from calibration.desk.run import Run
from calibration.report.listing import MOST_COLUMNS, Listing, number
from cdopricer.numerics.record import replay_stamps
from cdopricer.risk.greeks import following
from cdopricer.risk.scenarios import aimed, checked_scenarios, profits
from cdopricer.risk.shocks import targets


class Scenarios(DeskResult):
    """What `Desk.scenarios` finds. Its `columns()` have a row for each scenario and trade.

    Attributes:
        results: The profits in each currency, by its code, with the trades of each pool together.
    """

    def __init__(
        self,
        run: Run,
        scenarios: Iterable[cp.Scenario],
        correlations: str,
        executor: concurrent.futures.Executor | None,
    ) -> None:
        super().__init__(run)
        cases = checked_scenarios(scenarios)
        ids, (meant, names) = tuple(case.id for case in cases), aims(run, cases)
        run.progress(f"Revaluing under {len(cases)} scenarios")
        self.results: dict[str | None, cp.ScenarioResults] = {}
        for currency, sections in run.by_currency().items():
            parts, trades, errors = [], list[str](), dict[str, str]()
            for section in sections:
                if not (positions := run.valued(section, "a scenario")):
                    continue
                state = following(section.venue.state, correlations)
                indices = np.array([fit.quotes.index for fit in section.venue.fits])
                shocks = [
                    [
                        aimed(
                            case, shock, keys, state, indices == meant[shock.index] if shock.index else True
                        )
                        for shock, keys in zip(case.shocks, own, strict=True)
                    ]
                    for case, own in zip(cases, names, strict=True)
                ]
                profit, failed = profits(positions, state, shocks, executor)
                parts.append(profit)
                trades += [run.ids[place] for place in sorted(k for x in positions for k in x.places)]
                errors = {ids[k]: message for k, message in failed.items()} | errors
            if parts:
                self.results[currency] = cp.ScenarioResults(ids, tuple(trades), np.hstack(parts), errors)
            for name, message in errors.items():
                run.fail(f"scenario {name}: {message}")

    def _cases(self, currency: str | None) -> list[Row]:
        if (found := self.results.get(currency)) is None:
            return []
        return [
            {"id": name, "profit": None, "trades": {}, "error": found.errors[name]}
            if name in found.errors
            else {
                "id": name,
                "profit": float(x.sum()),
                "trades": dict(zip(found.trades, x.tolist(), strict=True)),
            }
            for name, x in zip(found.scenarios, found.profit, strict=True)
        ]

    def _rows(self) -> list[Row]:
        return [
            {"scenario": case["id"], "trade": trade, "currency": currency}
            | {"profit": case["trades"].get(trade), "error": case.get("error")}
            for currency, found in self.results.items()
            for case in self._cases(currency)
            for trade in found.trades
        ]

    def _document(self) -> Row:
        """Nothing is added across currencies."""
        parts = [self._cases(currency) for currency in self.results]
        if len(self._run.by_currency()) == 1 or not parts:
            return {"scenarios": parts[0]} if parts else {}
        merged = [
            {
                "id": cases[0]["id"],
                "profit": None,
                "totals": [
                    {"currency": x, "profit": y["profit"]} for x, y in zip(self.results, cases, strict=True)
                ],
                "trades": {trade: profit for case in cases for trade, profit in case["trades"].items()},
            }
            | next(({"error": case["error"]} for case in cases if "error" in case), {})
            for cases in zip(*parts, strict=True)
        ]
        return {"scenarios": merged}

    def _tables(self, currency: str | None) -> Iterator[Listing]:
        if cases := self._cases(currency):
            own = self.results[currency].trades
            trades = [name for name in self._run.ids if name in own] if len(own) < MOST_COLUMNS else []
            rows = [
                [x["id"], *(number(x["trades"].get(t), 0) for t in trades), number(x["profit"], 0)]
                for x in cases
            ]
            yield Listing("Profit in each scenario", ["Scenario", *trades, "Book"], rows)


def aims(run: Run, cases: list[cp.Scenario]) -> tuple[dict[str, str], list[list[set[str] | None]]]:
    """The index that each shock's label means, and the keys of the names that each shock moves."""
    replay_stamps(*cases)
    labels = {shock.index for case in cases for shock in case.shocks if shock.index}
    meant = match_indices(labels, [fit.quotes.index for fit in run.venues.fits])
    # A name that no trade rests on may still be one of a fit's, and so no slip of the pen.
    pools = [(fit.quotes.index, x.venue.pool) for x in run.sections if x.venue.pool for fit in x.venue.fits]
    pools += [(fit.quotes.index, fit.market.quotes) for fit in run.venues.fits if fit.market is not None]

    def names(case: cp.Scenario, shock: cp.Shock) -> set[str] | None:
        if shock.index and shock.index not in meant:
            raise cp.InputError(f"scenario {case.id}: no fit is of the index {shock.index}")
        return targets(
            case, shock, (x for index, x in pools if not shock.index or meant[shock.index] == index)
        )

    return meant, [[names(case, shock) for shock in case.shocks] for case in cases]
