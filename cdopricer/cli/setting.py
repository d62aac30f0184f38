"""What `price` and `risk` value trades with, from their options."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import cdopricer as cp
from calibration import Calibration
from cdopricer.cli import progress
from cdopricer.cli.output import notice
from cdopricer.cli.selection import Selection, choose_engine
from cdopricer.contracts.trade import AnyTrade
from cdopricer.io.table import located
from cdopricer.pricing.mapping import MAPPINGS

Result = dict[str, Any]


@dataclasses.dataclass(frozen=True, eq=False)
class Setting:
    fit: Calibration
    pool: cp.PoolQuotes | None
    mapping: cp.AbstractMapping | None
    market: cp.Market
    model: cp.AbstractModel
    engine: cp.AbstractEngine

    @classmethod
    def load(
        cls,
        path: Path,
        selection: Selection,
        pool: Path | None,
        mapping: str | None,
        engine: str | None,
        paths: int = 100_000,
        seed: int = 0,
    ) -> "Setting":
        if mapping is not None and mapping not in MAPPINGS:
            raise cp.InputError(f"--mapping must be one of {', '.join(MAPPINGS)}, not {mapping!r}")
        fit, rule = selection.fit(path), None if mapping is None else MAPPINGS[mapping]
        names = None if pool is None else cp.read_pool(pool, fit.quotes.recovery)
        market, model = fit.pricing(names, rule)
        with located(pool or path):
            _ = market.pool
            if model.recovery is not None:
                model.recovery.check(market.pool.recovery, market.pool.defaulted, market.quotes.names)
        return cls(
            fit,
            names,
            rule,
            market,
            model,
            fit.engine if engine is None else choose_engine(engine, paths, seed),
        )

    def title(self, subject: str) -> str:
        bespoke = "" if self.pool is None else f", for a pool of {self.pool.alive.sum()} names"
        mapped = [
            f", mapped by {k}" for k, rule in MAPPINGS.items() if getattr(self.model, "mapping", None) == rule
        ]
        return f"{subject} on {self.fit.label}{bespoke}{''.join(mapped)}"

    def arbitrage(self, source: Path, trade: AnyTrade) -> str | None:
        """Any violation that the trade's price rests on, which is also announced."""
        if not isinstance(trade, cp.Trade) or not isinstance(self.fit.model, cp.BaseCorrelation):
            return None
        found = cp.find_arbitrage(trade.contract(self.market.date), self.market.pool, self.model, self.engine)
        if not found:
            return None
        notice(f"warning: {source}: trade {trade.id} rests on an arbitrage in the skew: {found.describe()}")
        return found.describe()


def each_trade(
    stage: str, source: Path, trades: Sequence[AnyTrade], compute: Callable[[AnyTrade], Result], blank: Result
) -> list[Result]:
    """A result for each trade. One that cannot be priced is reported, and keeps its place with nulls."""
    results = []
    for count, trade in enumerate(trades, 1):
        progress.stage(f"{stage}: trade {count} of {len(trades)}")
        try:
            results.append({"id": trade.id} | compute(trade))
        except cp.InputError as error:
            notice(f"error: {source}: trade {trade.id}: {error}")
            results.append({"id": trade.id} | blank | {"error": str(error)})
    return results
