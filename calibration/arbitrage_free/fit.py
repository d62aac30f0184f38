"""Fitting `ArbitrageFree` to all maturities of a quote set."""

import dataclasses
import datetime as dt
from collections.abc import Collection
from typing import Any

import numpy as np

import cdopricer as cp
from calibration.arbitrage_free.bounds import raise_on_conflict
from calibration.arbitrage_free.problem import (
    ROUND,
    ToleratedError,
    sizes,
    timing_knots,
    tolerances,
)
from calibration.quotes.quote_set import QuoteSet
from calibration.quotes.terms import TrancheQuote
from calibration.search.coordinates import AT_BOUND, Coordinates
from calibration.search.least_squares import Run
from calibration.tranches.base_correlation import UnmetQuote
from calibration.tranches.diagnostics import Diagnostics
from calibration.tranches.models import ARBITRAGE_FREE
from calibration.tranches.record import Calibration
from calibration.tranches.structure import model_quotes
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.market.dates import years_between
from cdopricer.market.scaling import IndexScaling
from cdopricer.numerics.checks import constant
from cdopricer.numerics.programs import brief_program
from cdopricer.numerics.record import warn
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.regimes import check_recoveries

# A weak penalty leaves a narrow, curved valley, so a search opens with a stiffer one: a factor, and its
# steps. Near the edge of what any model can meet there are poor valleys too, and then the others are tried.
_OPENINGS = (3.0, 40), (1.5, 30), (10.0, 20), (5.0, 60), (30.0, 15), (2.0, 80)

STOPPED_SHORT = "the search stopped short of the penalty's optimum"


def _with_open_timing(quotes: QuoteSet, market: cp.Market) -> cp.Market:
    """An unscaled market, with a scaling that a fit may move year by year."""
    index = quotes.index_terms(market.discount)
    if len(knots := timing_knots(index)) == len(quotes.index_quotes):
        return market
    scaling = IndexScaling(constant(knots), constant(np.ones(len(knots))))
    return dataclasses.replace(market, scaling=scaling)


def fit_arbitrage_free(
    start: cp.ArbitrageFree,
    quotes: QuoteSet,
    market: cp.Market,
    engine: AbstractNodeEngine,
    fixed: Collection[str] = (),
    max_steps: int = 1000,
) -> Calibration:
    """It raises `UnmetQuote` if the quotes conflict, or if a bid or an offer is passed."""
    identical = (market.quotes.spreads == market.quotes.spreads[:1]).all()
    if market.scaling is None and identical:
        market = _with_open_timing(quotes, market)
    if not np.asarray(start.tilts).any() and "crash" not in fixed:
        start = dataclasses.replace(start, crash=min(float(start.crash), _most_crash(quotes, market)))
    check_recoveries(start, market.pool)
    problem = ToleratedError.of(quotes, market, Coordinates.of(start, fixed), engine)
    runs: list[Run] = []
    for opening in _OPENINGS if identical else _OPENINGS[:1]:
        runs.append(_search(problem, start, quotes, opening, max_steps))
        if (run := min(runs, key=lambda run: run.cost)).cost == np.inf:
            return Calibration(
                quotes, ARBITRAGE_FREE, "the model's prices or their derivatives are not finite"
            )
        if not _missed(quotes, run):
            break
        if len(runs) == 1:
            raise_on_conflict(quotes, market, _fitted(problem, run.point)[0])
    model, factors = _fitted(problem, run.point)
    repriced = model_quotes(quotes, *run.extras)
    notes = [
        _misses(quotes, run),
        "" if run.converged else STOPPED_SHORT,
    ]
    if market.scaling is not None and factors is not None:
        total = constant(np.asarray(factors) * np.asarray(market.scaling.factors))
        market = dataclasses.replace(market, scaling=IndexScaling(market.scaling.times, total))
        notes.append(_timing(market))
    labels = np.array(problem.coordinates.labels())
    at_bound = labels[np.abs(run.point[: len(labels)] - 0.5) > 0.5 - AT_BOUND].tolist()
    held = [fixed] if isinstance(fixed, str) else list(fixed)
    diagnostics = Diagnostics("tolerance", run.steps, quotes.sse(repriced), {}, at_bound, [], held)
    message = "; ".join(filter(None, notes))
    return Calibration(quotes, ARBITRAGE_FREE, message, market, model, repriced, diagnostics, engine)


def _most_crash(quotes: QuoteSet, market: cp.Market) -> float:
    """A little above what the senior quotes allow. From below, the search can settle in a poor valley."""
    hazards = {q.maturity: q.spread / (1 - quotes.recovery) for q in quotes.index_quotes}
    shares = [
        (q.running + q.upfront / years_between(quotes.date, q.maturity)) / hazards[q.maturity]
        for q in quotes.tranches
    ]
    room = 1 - np.max(np.asarray(market.pool.alive) * np.asarray(market.pool.recovery))
    return float(np.clip(1.2 * min(shares), 0.0, room / 2))


def _search(
    problem: ToleratedError,
    start: cp.ArbitrageFree,
    quotes: QuoteSet,
    opening: tuple[float, int],
    max_steps: int,
) -> Run:
    point, steps = problem.point(start), min(opening[1], max_steps // 2)
    # A start that has been fitted already is in its valley.
    if np.asarray(start.tilts).any():
        steps = 0
    else:
        stiff = with_fields(
            problem.shifted(np.asarray(problem.errors_and_shifts(point)[1])), stiffness=np.asarray(opening[0])
        )
        point = np.asarray(stiff.run(point, np.asarray(steps)).point)

    def gives_up(run: Run, before: float) -> bool:
        hopeless = run.steps > 2 * ROUND and bool(_missed(quotes, run)) and run.cost > 0.8 * before
        return hopeless or (run.steps > 3 * ROUND and run.cost > 0.995 * before)

    run = problem.in_rounds(point, max_steps - steps, gives_up)
    return run._replace(steps=steps + run.steps)


@brief_program
def _fitted(problem: ToleratedError, point: np.ndarray) -> tuple[cp.ArbitrageFree, Any]:
    own, logs = problem.split(point)
    factors = problem.timing and problem.timing.factors(logs, problem.pool, problem.discount)
    return problem.coordinates.model(own), factors


def _missed(quotes: QuoteSet, run: Run) -> dict[TrancheQuote, float]:
    """The errors that pass their tolerances, as shares of the quotes' sizes, from the largest."""
    errors, (below, above) = (
        (model_quotes(quotes, *run.extras) - quotes.market_quotes) / sizes(quotes),
        tolerances(quotes),
    )
    return {
        quotes.tranches[k]: errors[k]
        for k in np.argsort(-np.abs(errors))
        if not -below[k] <= errors[k] <= above[k]
    }


def _misses(quotes: QuoteSet, run: Run) -> str:
    if not (missed := _missed(quotes, run)):
        return ""
    listed = ", ".join(f"{quote.label} by {100 * error:+.2g}%" for quote, error in list(missed.items())[:5])
    message = f"the quotes do not conflict, but on these names the fit misses {len(missed)}: {listed}"
    for quote in missed:
        if quote.bid is not None or quote.offer is not None:
            raise UnmetQuote(f"{message}. That passes a bid or an offer: check the pool", quote.maturity)
    warn("%s: %s", quotes.label, message)
    return message


def _timing(market: cp.Market) -> str:
    assert market.scaling is not None
    knots, curves = np.asarray(market.scaling.times), market.pool.curves
    hazards = np.asarray(curves.hazards)[0, np.searchsorted(np.asarray(curves.times), knots - 1e-9)]
    days = [market.date + dt.timedelta(round(365 * years)) for years in knots]
    return "fitted hazards: " + ", ".join(
        f"{1e4 * x:.4g} bp to {day}" for x, day in zip(hazards, days, strict=True)
    )
