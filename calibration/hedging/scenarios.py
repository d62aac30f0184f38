"""Scenarios on a book on several indices."""

import concurrent.futures
import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np

import cdopricer as cp
from calibration.hedging.sections import Section, match_indices, sections_of
from calibration.tranches.record import Calibration
from cdopricer.contracts.trade import AnyTrade


def book_scenarios(
    trades: AnyTrade | Iterable[AnyTrade],
    scenarios: Iterable[cp.Scenario],
    fits: Calibration | Iterable[Calibration],
    *,
    pool: cp.PoolQuotes | None = None,
    mapping: cp.AbstractMapping | None = None,
    engine: cp.AbstractEngine | None = None,
    correlations: Literal["held", "remapped"] = "held",
    executor: concurrent.futures.Executor | None = None,
) -> dict[str | None, cp.ScenarioResults]:
    """`cdopricer.run_scenarios` on a book on several indices. Each trade takes the fit of its `index`.

    Args:
        trades: Of any kinds.
        scenarios: A shock moves its name in every pool that has it, unless it gives one `index`.
        fits: One for each index.
        pool: A bespoke pool, as in `book_risk`.
        mapping: How base correlations move to it. By default, by expected-loss share.
        engine: Any but Monte Carlo. By default, that of each fit.
        correlations: Whether base correlations are "held" or "remapped".
        executor: Shares batches of scenarios among its workers, such as Dask's.

    Returns:
        The profits in each currency, by its code, with the trades of each index together.
    """
    listed = [fits] if isinstance(fits, Calibration) else list(fits)
    found = sections_of(trades, listed, pool, mapping, engine)
    return shock([s for own in found.values() for s in own], list(scenarios), listed, correlations, executor)


def shock(
    sections: Sequence[Section],
    scenarios: Sequence[cp.Scenario],
    fits: Sequence[Calibration],
    correlations: Any,
    executor: concurrent.futures.Executor | None,
) -> dict[str | None, cp.ScenarioResults]:
    labels = {shock.index for scenario in scenarios for shock in scenario.shocks if shock.index}
    meant = match_indices(labels, [fit.quotes.index for fit in fits])
    # A name that no trade rests on may still be one of a fit's, and so no slip of the pen.
    pools = [(s.fit.quotes.index, s.pool) for s in sections if s.pool is not None]
    pools += [(fit.quotes.index, fit.market.quotes) for fit in fits if fit.market is not None]

    def moves(shock: cp.Shock, index: str, pool: cp.PoolQuotes) -> bool:
        if shock.index and meant.get(shock.index) != index:
            return False
        return shock.name is None or bool(np.append(pool.alive, False)[pool.positions([shock.name])[0]])

    for scenario in scenarios:
        for each in scenario.shocks:
            if each.index and each.index not in meant:
                raise cp.InputError(f"scenario {scenario.id}: no fit is of the index {each.index}")
            if not any(moves(each, *pool) for pool in pools):
                raise cp.InputError(
                    f"scenario {scenario.id}: {each.name} is not a surviving name of the pool"
                )

    results: dict[str | None, cp.ScenarioResults] = {}
    for section in sections:
        (market, model), index = section.pricing(), section.fit.quotes.index
        own = [
            cp.Scenario(
                case.id,
                tuple(
                    dataclasses.replace(s, index=None) for s in case.shocks if moves(s, index, market.quotes)
                ),
            )
            for case in scenarios
        ]
        found = cp.run_scenarios(
            section.trades, own, market, model, section.engine, correlations=correlations, executor=executor
        )
        if earlier := results.get(section.currency):
            profit, trades = np.hstack([earlier.profit, found.profit]), earlier.trades + found.trades
            found = cp.ScenarioResults(found.scenarios, trades, profit, found.errors | earlier.errors)
        results[section.currency] = found
    return results
