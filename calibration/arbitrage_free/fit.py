"""Fitting `ArbitrageFree` to all maturities of a quote set."""

import dataclasses
import datetime as dt
import logging
from collections.abc import Collection

import numpy as np

import cdopricer as cp
from calibration.arbitrage_free.bounds import raise_on_conflict
from calibration.arbitrage_free.problem import ToleratedError, by_maturity, sizes, timing_knots, tolerances
from calibration.quotes.quote_set import QuoteSet
from calibration.search.coordinates import AT_BOUND, Coordinates
from calibration.search.least_squares import Run
from calibration.tranches.base_correlation import UnmetQuote
from calibration.tranches.diagnostics import Diagnostics
from calibration.tranches.models import ARBITRAGE_FREE
from calibration.tranches.record import Calibration
from calibration.tranches.structure import model_quotes
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.market.scaling import IndexScaling
from cdopricer.numerics.checks import constant
from cdopricer.numerics.programs import brief_program
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.regimes import check_recoveries

# A weak penalty leaves a narrow, curved valley. So it starts stiff: these are its factors, and their steps.
_STAGES = ((10.0, 15),)


def with_open_timing(quotes: QuoteSet, market: cp.Market) -> cp.Market:
    """The same market, with a scaling that a fit may move year by year."""
    index = quotes.index_terms(market.discount)
    if len(knots := timing_knots(index)) == len(quotes.index_quotes):
        return market
    factors = (
        np.ones(len(quotes.index_quotes)) if market.scaling is None else np.asarray(market.scaling.factors)
    )
    scaling = IndexScaling(constant(knots), constant(by_maturity(index, knots) @ factors))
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
    if market.scaling is None and (market.quotes.spreads == market.quotes.spreads[:1]).all():
        market = with_open_timing(quotes, market)
    check_recoveries(start, market.pool)
    problem = ToleratedError.of(quotes, market, Coordinates.of(start, fixed), engine)
    run = _search(problem, start, max_steps)
    if run.cost == np.inf:
        return Calibration(quotes, ARBITRAGE_FREE, "the model's prices or their derivatives are not finite")
    model, factors = _fitted(problem, run.point)
    repriced = model_quotes(quotes, *run.extras)
    notes = [_misses(quotes, market, model, repriced)]
    if not run.converged:
        return Calibration(quotes, ARBITRAGE_FREE, f"did not converge in {run.steps} steps")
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


def _search(problem: ToleratedError, start: cp.ArbitrageFree, max_steps: int) -> Run:
    point, steps = problem.point(start), 0
    # A start that has been fitted already is in the valley.
    stages = () if np.asarray(start.tilts).any() else _STAGES
    for stiffness, most in (*stages, (1.0, max_steps)):
        stage = with_fields(problem, stiffness=np.asarray(stiffness))
        run = stage.run(point, np.asarray(min(most, max_steps - steps))).in_numpy()
        point, steps = run.point, steps + run.steps
    return run._replace(steps=steps)


@brief_program
def _fitted(problem: ToleratedError, point: np.ndarray) -> tuple[cp.ArbitrageFree, np.ndarray | None]:
    own, logs = problem.split(point)
    factors = problem.timing and problem.timing.factors(logs, problem.pool, problem.discount)
    return problem.coordinates.model(own), factors


def _misses(quotes: QuoteSet, market: cp.Market, model: cp.ArbitrageFree, repriced: np.ndarray) -> str:
    errors, (below, above) = (repriced - quotes.market_quotes) / sizes(quotes), tolerances(quotes)
    missed = [k for k in np.argsort(-np.abs(errors)) if not -below[k] <= errors[k] <= above[k]]
    if not missed:
        return ""
    raise_on_conflict(quotes, market, model)
    listed = ", ".join(f"{quotes.tranches[k].label} by {100 * errors[k]:+.2g}%" for k in missed[:5])
    message = f"identical names could meet every quote, but on these curves the model misses {len(missed)}: {listed}"
    for quote in (quotes.tranches[k] for k in missed):
        if quote.bid is not None or quote.offer is not None:
            raise UnmetQuote(f"{message}, and passes a bid or an offer. Check the pool", quote.maturity)
    logging.getLogger("cdopricer").warning("%s: %s", quotes.label, message)
    return message


def _timing(market: cp.Market) -> str:
    assert market.scaling is not None
    knots, curves = np.asarray(market.scaling.times), market.pool.curves
    hazards = np.asarray(curves.hazards)[0, np.searchsorted(np.asarray(curves.times), knots - 1e-9)]
    days = [market.date + dt.timedelta(round(365 * years)) for years in knots]
    return "fitted hazards: " + ", ".join(
        f"{1e4 * x:.4g} bp to {day}" for x, day in zip(hazards, days, strict=True)
    )
