"""Full revaluation under shocks to spreads, correlations, recoveries, defaults, rates and volatilities."""

import concurrent.futures
import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.contracts.trade import AnyTrade, OptionTrade, SwapTrade
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine, AbstractNodeEngine, require_nodes
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.names import name_key
from cdopricer.market.pool import Pool
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.parallel import map_on_devices, run_jobs
from cdopricer.numerics.shapes import stacked, with_fields
from cdopricer.pricing.basket import values_after_defaults
from cdopricer.pricing.distress import with_extra_dates
from cdopricer.pricing.exposure import unmerged
from cdopricer.pricing.option.batch import batches
from cdopricer.pricing.own_terms import with_options_pinned
from cdopricer.pricing.price import DEFAULT_ENGINE
from cdopricer.pricing.tranche.legs import tranche_legs
from cdopricer.pricing.tranche.many_strikes import shares_nodes
from cdopricer.risk.book import Book, as_list, structures
from cdopricer.risk.options import OptionValuer
from cdopricer.risk.revaluation import remappable
from cdopricer.risk.shocks import Scenario, after_defaults, shifted, shocked
from cdopricer.risk.swaps import SwapValuer
from cdopricer.risk.valuer import Valuer

_PER_JOB = 32
_MOST_RESULTS = 100_000_000


@dataclasses.dataclass(frozen=True, eq=False)
class ScenarioResults:
    """What `run_scenarios` finds.

    Attributes:
        scenarios: Their ids, in the order of the rows of `profit`.
        trades: Their ids, in the order of its columns.
        profit: The change in clean value plus any payment, in currency, to the holder. NaN if it failed.
        errors: Why each failed scenario failed.
    """

    scenarios: tuple[str, ...]
    trades: tuple[str, ...]
    profit: Float[np.ndarray, "scenario trade"] = dataclasses.field(repr=False)
    errors: dict[str, str]

    def columns(self) -> dict[str, list[Any]]:
        """The figures as a table.

        Returns:
            Columns by name, with a row a scenario and trade, as `pandas.DataFrame` takes them.
        """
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

    Args:
        trades: One trade of any kind, or several.
        scenarios: The shocks. One that cannot be valued is reported, and the rest go on.
        market: The day's market, as from `Calibration.pricing`.
        model: The copula or base correlations.
        engine: Any but Monte Carlo.
        correlations: Base correlations are "held" at their strikes, or "remapped" onto each shocked pool as
            in `trade_risk`.
        executor: Shares batches of scenarios among its workers, such as Dask's. All JAX devices are used too.

    Returns:
        The profits, in currency and to the holder.
    """
    listed, cases, engine = as_list(trades), list(scenarios), require_nodes(engine, "a scenario")
    if len(listed) * len(cases) > _MOST_RESULTS:
        raise InputError(f"scenarios times trades is above the limit of {_MOST_RESULTS:,}; split the run")
    if len({case.id for case in cases}) < len(cases):
        raise InputError("two scenarios have one id")
    if len(indices := {name_key(s.index): s.index for case in cases for s in case.shocks if s.index}) > 1:
        raise InputError(
            f"the shocks are for {' and '.join(indices.values())}, but there is one market;"
            " calibration.book_scenarios takes a fit for each"
        )
    model, listed = remappable(model, market, correlations), with_options_pinned(listed, market)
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
    # A group's trades share any fixed recovery.
    kinds = [(isinstance(c, Tranche), getattr(trades[m[0][0]], "fixed_recovery", None)) for c, m in groups]
    swaps = {k: valuer_at(0.0).book([t]) for k, t in enumerate(trades) if isinstance(t, SwapTrade)}
    options = {k: trade for k, trade in enumerate(trades) if isinstance(trade, OptionTrade)}
    values = np.full((len(scenarios) + 1, len(trades)), np.nan)
    rows, kept, errors = [], [], {}
    # The first row is today's market, so that an empty scenario gives exactly zero.
    for k, scenario in enumerate([Scenario("", ()), *scenarios]):
        try:
            valuer = valuer_at(sum(shock.correlation for shock in scenario.shocks))
            moved, defaults = shocked(scenario, market)
            # A basket keeps its ranks, so it is valued on the pool before the defaults.
            pools = {True: after_defaults(moved.pool, defaults), False: moved.pool}
            valuers = {
                x: dataclasses.replace(valuer, moved_pool=pools[x]) if remapped else valuer for x in pools
            }
            compiled = {(x, recovery): valuer.compiled(pools[x], recovery) for x, recovery in set(kinds)}
            models = [valuers[x].compiled_model(c, r) for (c, _), (x, r) in zip(groups, kinds, strict=True)]
            direct = _swap_values(swaps, moved, defaults) | _option_values(options, scenario, moved, defaults)
        except InputError as error:
            if not k:
                raise
            errors[scenario.id] = str(error)
            continue
        values[k, list(direct)] = list(direct.values())
        rows.append((compiled, models, moved.discount, defaults))
        kept.append(k)
    all_pools, all_models, discounts, marks = zip(*rows, strict=True)

    for (contract, members), kind, by_row in zip(groups, kinds, zip(*all_models, strict=True), strict=True):
        own = [found[kind] for found in all_pools]
        if isinstance(contract, Tranche):
            function: Any = _tranche_values
            inputs: Any = _one_kind(own), stacked(discounts), stacked(by_row)
        else:
            padded = np.pad(np.array(marks), ((0, 0), (0, own[0].size - market.pool.size)))
            function, inputs = (
                _basket_values,
                (unmerged(_one_kind(own)), stacked(discounts), stacked(by_row), padded),
            )
        protection, annuity = map_on_devices(function, inputs, contract, engine)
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


def _swap_values(swaps: dict[int, Book], market: Market, defaults: np.ndarray) -> dict[int, float]:
    """With what the `defaults` pay."""
    valuer = SwapValuer(market)
    return {
        k: np.where(defaults, valuer.paid(*held), valuer.by_name(*held)).sum()
        for k, book in swaps.items()
        for held in book.swaps.items()
    }


def _option_values(
    options: dict[int, OptionTrade], scenario: Scenario, market: Market, defaults: np.ndarray
) -> dict[int, float]:
    places, shift, trades = list(options), sum(shock.volatility for shock in scenario.shocks), []
    for trade in options.values():
        if (volatility := (trade.volatility or 0.0) + shift) < 0:
            raise InputError(f"trade {trade.id} would have a volatility of {100 * volatility:g}%")
        trades.append(dataclasses.replace(trade, volatility=volatility))
    valuer = OptionValuer(market)
    return {
        places[k]: trades[k].position * value
        for batch in batches(trades, market.date)
        for k, value in zip(batch.places, valuer.after_defaults(batch, defaults[None])[0], strict=True)
    }


def _tranche_values(
    row: tuple[Pool, DiscountCurve, AbstractModel], tranche: Tranche, engine: AbstractNodeEngine
) -> tuple[Array, Array]:
    """Per unit of original notional. Protection includes all that past losses have paid."""
    legs = tranche_legs(tranche, *row, engine)
    paid = jnp.clip((row[0].seasoning()[1] - tranche.attach) / (tranche.detach - tranche.attach), 0, 1)
    return legs.factor * legs.protection + tranche.schedule.live[0] * paid, legs.factor * legs.annuity


def _basket_values(row: tuple[Any, ...], basket: Any, engine: AbstractNodeEngine) -> Any:
    pool, discount, model, defaults = row
    return tuple(
        x[None]
        for x in values_after_defaults(
            with_extra_dates(basket, pool), pool, discount, model, engine, defaults
        )
    )
