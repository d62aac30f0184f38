"""A fit as a pure function of its quotes: the index scaling and the model, solved again."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import cdopricer as cp
from calibration.arbitrage_free.fit import STOPPED_SHORT
from calibration.arbitrage_free.problem import ToleratedError, by_maturity
from calibration.hedging.response import optimum_problem
from calibration.quotes.quote_set import QuoteSet
from calibration.tranches.base_correlation import pillars, surface
from calibration.tranches.bootstrap import Bootstrap
from calibration.tranches.implicit import AbstractProblem, Solution, solution
from calibration.tranches.record import Calibration
from calibration.tranches.structure import QuotedStructure, places
from cdopricer.losses.base import require_nodes
from cdopricer.market.dates import years_between
from cdopricer.market.scaling import IndexScaling
from cdopricer.numerics.checks import on_host, raise_on_status
from cdopricer.numerics.programs import large_program
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.exposure import with_known_facts

Requote = Callable[[cp.Market, Float[Array, " maturity"], Float[Array, " quote"]], Calibration]
"""From a moved market, the index's spreads in order of maturity, and the tranches' quotes as decimals."""
_Solve = Callable[[cp.Market, QuoteSet, Array], tuple[cp.Market, cp.AbstractModel]]

_solution = large_program(solution)


def tranche_quotes(quotes: QuoteSet) -> Float[np.ndarray, " quote"]:
    return np.array([quote.upfront if quote.by_upfront else quote.running for quote in quotes.tranches])


def requoting(fit: Calibration, periods: np.ndarray) -> Requote:
    """`periods` are those of the market's scaling. A search starts from any fitted timing of defaults."""
    market, model = fit.pricing()
    swaps, today = (
        fit.quotes.index_swaps(),
        market.scaling.factors if market.scaling else np.ones(len(periods)),
    )
    groups, today = by_maturity(fit.quotes.index_terms(market.discount), periods), np.asarray(today)
    solve = _bootstrap(fit, model) if isinstance(model, cp.BaseCorrelation) else _optimum(fit, market)

    def requoted(moved: cp.Market, spreads: Array, tranches: Array) -> Calibration:
        index = tuple(with_fields(quote, spread=spreads[k]) for k, (quote, _) in enumerate(swaps))
        quotes = with_fields(fit.quotes, index_quotes=index)
        terms, ends = quotes.index_terms(moved.discount), [quote.maturity for quote in index]
        levels = IndexScaling.solve(moved.pool, terms, moved.discount, ends)[0].factors
        scaling = IndexScaling(periods, today * (groups @ on_host(levels)))  # type: ignore[arg-type]
        scaled, fitted = solve(dataclasses.replace(moved, scaling=scaling), quotes, tranches)
        return with_fields(fit, market=scaled, model=fitted)

    return requoted


def _moved(problem: Any, quotes: QuoteSet, market: cp.Market, model: Any, tranches: Array) -> Any:
    quoted, at = problem.quoted, places(quotes)
    change = jnp.zeros(quoted.upfront.shape).at[at].set(tranches - tranche_quotes(quotes))
    tranche = with_fields(quoted.tranche, coupon=quoted.tranche.coupon + quoted.by_spread * change)
    quoted = with_fields(quoted, tranche=tranche, upfront=quoted.upfront + (1 - quoted.by_spread) * change)
    pool = with_known_facts(market.pool, model, pad=True)
    return with_fields(problem, quoted=quoted, pool=pool, discount=market.discount)


def _point(problem: AbstractProblem, start: np.ndarray) -> Array:
    """A failure raises, or under a JAX transformation gives NaN."""
    found: Solution = _solution(problem, start)
    raise_on_status(found.status, "calibrate")
    return found.point * jnp.where(found.status.any(), jnp.nan, 1.0)


def _bootstrap(fit: Calibration, model: cp.BaseCorrelation) -> _Solve:
    market, engine = fit.pricing()[0], require_nodes(fit.engine, "calibration")
    whole = Bootstrap(
        QuotedStructure.of(fit.quotes), market.pool, market.discount, engine, model.points, model.recovery
    )
    used, detach = pillars(fit.quotes), np.asarray(whole.quoted.tranche.detach)
    starts = [
        np.asarray(model.correlation(x, years_between(fit.quotes.date, end)))
        for x, end in zip(detach, used, strict=True)
    ]

    def solve(market: cp.Market, quotes: QuoteSet, tranches: Array) -> tuple[cp.Market, cp.AbstractModel]:
        problem = _moved(whole, quotes, market, model, tranches)
        curves = [
            _point(with_fields(problem, quoted=problem.quoted.maturity(k)), starts[k])[: len(own)]
            for k, own in enumerate(used.values())
        ]
        return market, surface(quotes, jnp.concatenate(curves), model)

    return solve


def _optimum(fit: Calibration, today: cp.Market) -> _Solve:
    if STOPPED_SHORT in fit.message:
        raise cp.NoSolutionError(f"{fit.label}: {STOPPED_SHORT}, so it is no smooth function of its quotes")
    whole, fitted, start, powers = optimum_problem(fit, today)
    # A search stops short of its optimum. That gap is kept, so that today's quotes give today's model.
    gap, scales = fitted - np.asarray(_point(whole, start)), np.array([q.scale for q in fit.quotes.tranches])
    sizes = np.maximum(np.abs(fit.quotes.market_quotes), 1.0)

    def solve(market: cp.Market, quotes: QuoteSet, tranches: Array) -> tuple[cp.Market, cp.AbstractModel]:
        problem = _moved(whole, quotes, market, fit.model, tranches)
        # A weight falls as a power of its own quote, above the floor of one unit.
        factors = (jnp.maximum(jnp.abs(scales * tranches), 1.0) / sizes) ** -powers
        weights = (
            jnp.asarray(problem.quoted.weights).at[places(quotes)].multiply(factors, unique_indices=True)
        )
        problem = with_fields(problem, quoted=with_fields(problem.quoted, weights=weights))
        if not isinstance(problem, ToleratedError) or problem.timing is None:
            return market, problem.priced_on(_point(problem, start) + gap)[1]
        timing = with_fields(problem.timing, index=quotes.index_terms(market.discount))
        own, logs = problem.split(_point(with_fields(problem, timing=timing), start) + gap)
        scaling: Any = market.scaling
        scaling = with_fields(
            scaling, factors=scaling.factors * timing.factors(logs, problem.pool, market.discount)
        )
        return dataclasses.replace(market, scaling=scaling), problem.coordinates.model(own)

    return solve
