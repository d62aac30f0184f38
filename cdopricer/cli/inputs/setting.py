"""What `price` and `risk` value trades with, from their options."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import cdopricer as cp
from calibration import Calibration
from calibration.arbitrage_free.bounds import Bounds
from cdopricer.cli.inputs.arbitrage import Arbitrages
from cdopricer.cli.inputs.checks import pillar_errors
from cdopricer.cli.inputs.selection import MAPPING_NAMES, choose_engine
from cdopricer.cli.options import names as option_names
from cdopricer.cli.render import progress
from cdopricer.cli.render.output import notice
from cdopricer.contracts.trade import AnyTrade
from cdopricer.io.pool_table import PoolTable
from cdopricer.io.renames import Renames
from cdopricer.io.table import located
from cdopricer.market.pillars import BadPillar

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
        fit: Calibration,
        pool: Path | None,
        mapping: str | None,
        engine: str | None,
        paths: int = 100_000,
        seed: int = 0,
        columns: Renames | None = None,
    ) -> "Setting":
        if mapping is not None and mapping not in MAPPING_NAMES:
            raise cp.InputError(f"--mapping must be one of {', '.join(MAPPING_NAMES)}, not {mapping!r}")
        rule = None if mapping is None else MAPPING_NAMES[mapping]
        day = fit.quotes.date, fit.pricing()[0].discount, fit.quotes.recovery
        names, bad = (None, []) if pool is None else PoolTable(pool, None, columns).on(*day)
        market, model = fit.pricing(names, rule)
        with located(pool or fit.label):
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
                ends[trade.id] = trade.maturity_on(self.market.date)
        tops = {end: group[-1].detach for end, group in self.fit.quotes.by_maturity.items()}
        modelled = [t for t in trades if t.id in ends and isinstance(t, cp.Trade | cp.BasketTrade)]
        beyond = [t.id for t in modelled if getattr(t, "detach", 1) > tops.get(ends[t.id], 0)]
        if self.fit.left_out and beyond:
            notice(
                f"warning: the fit {self.fit.label} left out some quotes, so these trades rest on other"
                f" maturities or strikes than their own: {', '.join(beyond[:10])}"
            )
        errors = pillar_errors(pool, self.bad_pillars, max(ends.values(), default=self.market.date))
        for message in errors:
            notice(f"error: {message}")
        return not errors

    @property
    def description(self) -> str:
        bespoke = "" if self.pool is None else f", for a pool of {self.pool.alive.sum()} names"
        rule = getattr(self.model, "mapping", None)
        mapped = [f", mapped by {name}" for name in option_names.MAPPINGS if MAPPING_NAMES[name] == rule]
        return f"{self.fit.label}{bespoke}{''.join(mapped)}"

    @functools.cached_property
    def arbitrages(self) -> Arbitrages:
        return Arbitrages(self.market, self.model, self.engine)

    @functools.cached_property
    def bounds(self) -> Bounds:
        return Bounds(self.fit)


def each_trade(
    stage: str, source: str, trades: Sequence[AnyTrade], compute: Callable[[AnyTrade], Result], blank: Result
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
