"""Full revaluation under shocks to spreads, correlations, recoveries, defaults, rates and volatilities."""

import concurrent.futures
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, TypeVar

import numpy as np
from jaxtyping import Float

from cdopricer.contracts.trade import AnyTrade
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine, require_nodes
from cdopricer.market.names import name_key
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.parallel import run_jobs
from cdopricer.positions.book import Position, as_list, resolve
from cdopricer.positions.state import State
from cdopricer.pricing.price import DEFAULT_ENGINE
from cdopricer.risk.greeks import following
from cdopricer.risk.shocks import Aimed, Scenario, Shock, shocked, targets

T = TypeVar("T")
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
    listed, cases = as_list(trades), checked_scenarios(scenarios)
    if len(indices := {name_key(s.index): s.index for case in cases for s in case.shocks if s.index}) > 1:
        raise InputError(
            f"the shocks are for {' and '.join(indices.values())}, but there is one market;"
            " calibration.Desk takes a fit for each"
        )
    state = following(State(market, (model,), require_nodes(engine, "a scenario")), correlations)
    shocks = [[aimed(x, s, targets(x, s, [market.quotes]), state) for s in x.shocks] for x in cases]
    profit, errors = profits(resolve(listed, market, pooled=True), state, shocks, executor)
    ids = tuple(case.id for case in cases)
    return ScenarioResults(ids, tuple(t.id for t in listed), profit, {ids[k]: x for k, x in errors.items()})


def checked_scenarios(scenarios: Iterable[Scenario]) -> list[Scenario]:
    cases = list(scenarios)
    if len({case.id for case in cases}) < len(cases):
        raise InputError("two scenarios have one id")
    return cases


def aimed(scenario: Scenario, shock: Shock, keys: set[str] | None, state: State, models: Any = True) -> Aimed:
    """At the names with these `keys`, or all; among those that follow the `models`."""
    quotes, models = state.market.quotes, np.broadcast_to(models, len(state.models))
    names = quotes.alive & (models @ np.array([*state.follows.values()]) if state.follows else models[0])
    if shock.name is not None:
        names &= np.arange(len(names)) == quotes.positions([shock.name])[0]
    elif keys is not None:
        names &= [name_key(name) in keys for name in quotes.names]
    if shock.correlation and models[0] and not state.fitted[0].correlation_parameters():
        raise InputError(
            f"scenario {scenario.id}: {type(state.models[0]).__name__} has no correlation to shock"
        )
    return Aimed(shock, names, models)


def profits(
    positions: Sequence[Position],
    state: State,
    scenarios: Sequence[Sequence[Aimed]],
    executor: concurrent.futures.Executor | None,
) -> tuple[Float[np.ndarray, "scenario trade"], dict[int, str]]:
    """With the trades in the order of their places; and why each failed scenario failed."""
    order = np.argsort([place for position in positions for place in position.places])
    if len(order) * len(scenarios) > _MOST_RESULTS:
        raise InputError(f"scenarios times trades is above the limit of {_MOST_RESULTS:,}; split the run")
    jobs = [(positions, state, scenarios[k : k + _PER_JOB]) for k in range(0, len(scenarios), _PER_JOB)]
    found, errors = np.full((len(scenarios), len(order)), np.nan), {}
    for job, results in run_jobs(_profits, jobs, executor):
        for k, result in enumerate(results, job * _PER_JOB):
            if isinstance(result, str):
                errors[k] = result
            else:
                found[k] = result[order]
    return found, dict(sorted(errors.items()))


def _profits(
    positions: Sequence[Position], state: State, scenarios: Sequence[Sequence[Aimed]]
) -> list[np.ndarray | str]:
    """Each scenario's profits, or why it has none."""

    def values(state: State) -> np.ndarray:
        return np.concatenate([position.value(state) for position in positions])

    # Today is a scenario with no shock, so that an empty one gives exactly zero on any device.
    moved = [_tried(shocked, shocks, state) for shocks in ((), *scenarios)]
    for position in positions:
        position.prepare([x for x in moved if isinstance(x, State)])
    today = values(shocked((), state) if isinstance(moved[0], str) else moved[0])
    return [x if isinstance(x, str) else _tried(lambda x=x: values(x) - today) for x in moved[1:]]


def _tried(work: Callable[..., T], *arguments: Any) -> T | str:
    try:
        return work(*arguments)
    except InputError as error:
        return str(error)
