"""Full revaluation under shocks to spreads, correlations, recoveries and defaults."""

import concurrent.futures
import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.contracts.trade import AnyTrade, BasketTrade
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine, AbstractNodeEngine, require_nodes
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.parallel import map_on_devices, run_jobs
from cdopricer.numerics.shapes import stacked, with_fields
from cdopricer.pricing.basket import values_after_defaults
from cdopricer.pricing.distress import with_extra_dates
from cdopricer.pricing.exposure import unmerged
from cdopricer.pricing.price import DEFAULT_ENGINE
from cdopricer.pricing.tranche.legs import tranche_legs
from cdopricer.pricing.tranche.many_strikes import shares_nodes
from cdopricer.risk.book import as_list, structures
from cdopricer.risk.revaluation import remappable
from cdopricer.risk.shocks import Scenario, after_defaults, shifted, shocked
from cdopricer.risk.valuer import Valuer

_PER_JOB = 32
_MOST_RESULTS = 100_000_000


@dataclasses.dataclass(frozen=True, eq=False)
class ScenarioResults:
    scenarios: tuple[str, ...]
    trades: tuple[str, ...]
    profit: Float[np.ndarray, "scenario trade"] = dataclasses.field(repr=False)
    """The change in clean value plus any payment, in currency, to the holder. NaN for a failed scenario."""
    errors: dict[str, str]
    """Why each failed scenario failed."""

    def columns(self) -> dict[str, list[Any]]:
        """A row a scenario and trade, as `pandas.DataFrame` takes them."""
        return {
            "scenario": [scenario for scenario in self.scenarios for _ in self.trades],
            "trade": list(self.trades) * len(self.scenarios),
            "profit": self.profit.ravel().tolist(),
        }


def run_scenarios(
    trades: AnyTrade | Iterable[AnyTrade],
    scenarios: Iterable[Scenario],
    market: Market,
    model: AbstractModel,
    engine: AbstractEngine = DEFAULT_ENGINE,
    *,
    correlations: Literal["held", "remapped"] = "held",
    executor: concurrent.futures.Executor | None = None,
) -> ScenarioResults:
    """Each trade's profit in each scenario. Curves are bootstrapped again, and index scaling is held.

    Base correlations are "held" at their strikes, or "remapped" onto each shocked pool as in `trade_risk`.
    Batches are shared out over all JAX devices, and over the workers of any `executor`.
    """
    listed, cases, engine = as_list(trades), list(scenarios), require_nodes(engine, "a scenario")
    if len(listed) * len(cases) > _MOST_RESULTS:
        raise InputError(f"scenarios times trades is above the limit of {_MOST_RESULTS:,}; split the run")
    if len({case.id for case in cases}) < len(cases):
        raise InputError("two scenarios have one id")
    model = remappable(model, market, correlations)
    valuer, alive = Valuer(market, model, engine), np.append(market.quotes.alive, False)
    for case in cases:
        for shock in case.shocks:
            if shock.name is not None and not alive[market.quotes.positions([shock.name])[0]]:
                raise InputError(f"scenario {case.id}: {shock.name} is not a surviving name of the pool")
            if shock.correlation and not valuer.parameters.correlation_parameters():
                raise InputError(f"scenario {case.id}: {type(model).__name__} has no correlation to shock")

    jobs = [
        (listed, cases[k : k + _PER_JOB], market, model, engine, correlations == "remapped")
        for k in range(0, len(cases), _PER_JOB)
    ]
    profit = np.zeros((len(cases), len(listed)))
    errors: dict[str, str] = {}
    for k, (values, failures) in run_jobs(_profits, jobs, executor):
        profit[k * _PER_JOB : (k + 1) * _PER_JOB] = values
        errors |= failures
    ids = tuple(case.id for case in cases)
    return ScenarioResults(
        ids, tuple(t.id for t in listed), profit, {k: errors[k] for k in ids if k in errors}
    )


def _one_kind(pools: Sequence[Pool]) -> Pool:
    """Stacked, with the static facts that hold for all."""
    facts: dict[str, Any] = {
        key: all(getattr(pool, key) for pool in pools) for key in ("equal_losses", "identical", "_calm")
    }
    kernels = {pool._few_odd for pool in pools}
    facts["_few_odd"] = kernels.pop() if len(kernels) == 1 else None
    return stacked([with_fields(pool, **facts) for pool in pools])


def _profits(
    trades: Sequence[AnyTrade],
    scenarios: Sequence[Scenario],
    market: Market,
    model: AbstractModel,
    engine: AbstractNodeEngine,
    remapped: bool,
) -> tuple[np.ndarray, dict[str, str]]:
    groups = structures(trades, market.date, lambda count, reset: shares_nodes(count, reset, model, engine))
    valuer_at = functools.cache(lambda shift: Valuer(market, shifted(model, shift), engine))
    has_baskets = any(isinstance(trade, BasketTrade) for trade in trades)
    rows, kept, errors = [], [], {}
    # The first row is today's market, so that an empty scenario gives exactly zero.
    for k, scenario in enumerate([Scenario("", ()), *scenarios]):
        try:
            valuer = valuer_at(sum(shock.correlation for shock in scenario.shocks))
            pool, defaults = shocked(scenario, market)
            after = valuer.compiled(left := after_defaults(pool, defaults))
            # A basket keeps its ranks, so it is valued on the pool before the defaults.
            before = unmerged(valuer.compiled(pool)) if has_baskets else None
            marks = np.pad(defaults, (0, after.size - len(defaults)))
            for_tranches, for_baskets = (
                dataclasses.replace(valuer, moved_pool=p) if remapped else valuer for p in (left, pool)
            )
            models = [
                (for_tranches if isinstance(c, Tranche) else for_baskets).compiled_model(c) for c, _ in groups
            ]
            rows.append((after, before, marks, models))
            kept.append(k)
        except InputError as error:
            if not k:
                raise
            errors[scenario.id] = str(error)
    afters, befores, marks, all_models = zip(*rows, strict=True)

    values = np.full((len(scenarios) + 1, len(trades)), np.nan)
    for (contract, members), by_row in zip(groups, zip(*all_models, strict=True), strict=True):
        if isinstance(contract, Tranche):
            function: Any = _tranche_values
            inputs: Any = _one_kind(afters), stacked(by_row)
        else:
            function, inputs = _basket_values, (_one_kind(befores), stacked(by_row), np.array(marks))
        protection, annuity = map_on_devices(function, inputs, contract, market.discount, engine)
        for entry, indices in enumerate(members):
            for k in indices:
                values[kept, k] = trades[k].position * (
                    protection[:, entry] - trades[k].coupon * annuity[:, entry]
                )
    profits = values[1:] - values[:1]
    for scenario, row in zip(scenarios, profits, strict=True):
        if scenario.id not in errors and not np.isfinite(row).all():
            errors[scenario.id] = "a value is not finite, or the engine cannot serve the shocked pool"
    return profits, errors


def _tranche_values(
    row: tuple[Pool, AbstractModel], tranche: Tranche, discount: DiscountCurve, engine: AbstractNodeEngine
) -> tuple[Array, Array]:
    """Per unit of original notional. Protection includes all that past losses have paid."""
    legs = tranche_legs(tranche, row[0], discount, row[1], engine)
    paid = jnp.clip((row[0].seasoning()[1] - tranche.attach) / (tranche.detach - tranche.attach), 0, 1)
    return legs.factor * legs.protection + tranche.schedule.live[0] * paid, legs.factor * legs.annuity


def _basket_values(
    row: tuple[Any, ...], basket: Any, discount: DiscountCurve, engine: AbstractNodeEngine
) -> Any:
    pool, model, defaults = row
    return tuple(
        x[None]
        for x in values_after_defaults(
            with_extra_dates(basket, pool), pool, discount, model, engine, defaults
        )
    )
