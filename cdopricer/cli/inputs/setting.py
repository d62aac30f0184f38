"""What `price` and `risk` value trades with, from their options."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import cdopricer as cp
from calibration import Calibration
from cdopricer.cli.inputs.checks import pillar_errors
from cdopricer.cli.inputs.selection import Selection, choose_engine
from cdopricer.cli.render import progress
from cdopricer.cli.render.output import notice
from cdopricer.contracts.trade import AnyTrade
from cdopricer.io.pool_table import PoolTable
from cdopricer.io.renames import Renames
from cdopricer.io.table import located
from cdopricer.market.pillars import BadPillar
from cdopricer.pricing.skew.mapping import MAPPINGS

Result = dict[str, Any]


@dataclasses.dataclass(frozen=True, eq=False)
class Setting:
    fit: Calibration
    pool: cp.PoolQuotes | None
    mapping: cp.AbstractMapping | None
    market: cp.Market
    model: cp.AbstractModel
    engine: cp.AbstractEngine
    bad_pillars: Sequence[BadPillar] = ()
    """The quotes that are left out of the bespoke pool."""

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
        columns: Renames | None = None,
    ) -> "Setting":
        if mapping is not None and mapping not in MAPPINGS:
            raise cp.InputError(f"--mapping must be one of {', '.join(MAPPINGS)}, not {mapping!r}")
        fit, rule = selection.fit(path), None if mapping is None else MAPPINGS[mapping]
        day = fit.quotes.date, fit.pricing()[0].discount, fit.quotes.recovery
        names, bad = (None, []) if pool is None else PoolTable(pool, None, columns).on(*day)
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
            bad,
        )

    def covers(self, pool: Path | None, trades: Sequence[AnyTrade]) -> bool:
        """Whether no quote that these trades need is left out of the `pool`. Any that is, is reported."""
        ends = {}
        for trade in trades:
            # A maturity that is not a standard one fails its own trade later.
            with contextlib.suppress(cp.InputError):
                ends[trade.id] = cp.standard_maturity(self.market.date, trade.maturity)
        tops = {end: group[-1].detach for end, group in self.fit.quotes.by_maturity.items()}
        beyond = [t.id for t in trades if t.id in ends and getattr(t, "detach", 1) > tops.get(ends[t.id], 0)]
        if self.fit.left_out and beyond:
            notice(
                f"warning: the fit {self.fit.label} left out some quotes, so these trades rest on other"
                f" maturities or strikes than their own: {', '.join(beyond[:10])}"
            )
        errors = pillar_errors(pool, self.bad_pillars, max(ends.values(), default=self.market.date))
        for message in errors:
            notice(f"error: {message}")
        return not errors

    def title(self, subject: str) -> str:
        bespoke = "" if self.pool is None else f", for a pool of {self.pool.alive.sum()} names"
        mapped = [
            f", mapped by {k}" for k, rule in MAPPINGS.items() if getattr(self.model, "mapping", None) == rule
        ]
        return f"{subject} on {self.fit.label}{bespoke}{''.join(mapped)}"

    @functools.cached_property
    def _arbitrages(self) -> Callable[[AnyTrade], cp.Arbitrage]:
        date, pool = self.market.date, self.market.pool
        return functools.cache(
            lambda trade: cp.find_arbitrage(trade.contract(date), pool, self.model, self.engine)
        )

    def arbitrage(self, source: Path, trade: AnyTrade) -> str | None:
        """Any violation that the trade's price rests on, which is also announced."""
        if not isinstance(trade, cp.Trade) or not isinstance(self.fit.model, cp.BaseCorrelation):
            return None
        found = self._arbitrages(terms_of(trade))
        if not found:
            return None
        notice(f"warning: {source}: trade {trade.id} rests on an arbitrage in the skew: {found.describe()}")
        return found.describe()


def terms_of(trade: AnyTrade) -> AnyTrade:
    """Without what makes no difference to its legs, so that like trades share their work."""
    return dataclasses.replace(trade, id="", coupon=0.0, notional=1.0, side="buy")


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
