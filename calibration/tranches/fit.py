"""Fitting a copula's parameters to tranche quotes."""

from collections.abc import Callable, Collection
from typing import Any

import equinox as eqx
import numpy as np

import cdopricer as cp
from calibration.arbitrage_free.fit import fit_arbitrage_free
from calibration.quotes.quote_set import QuoteSet, with_quoted_spreads
from calibration.search.coordinates import Coordinates
from calibration.search.least_squares import LevenbergMarquardt, Run, check_optimiser
from calibration.tranches.diagnostics import diagnose
from calibration.tranches.models import name_of
from calibration.tranches.record import Calibration
from calibration.tranches.squared_error import SquaredError, Weighting, quote_weights
from calibration.tranches.structure import QuotedStructure, model_quotes
from cdopricer.losses.base import AbstractEngine, require_nodes
from cdopricer.numerics.programs import runs_at_once
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.price import DEFAULT_ENGINE

_DRAWS_PER_START = 4
# Random starts get this many steps to show promise, and only the best goes on.
_TRIAL_STEPS = 40
_DEFAULT_OPTIMISER = LevenbergMarquardt()


def fit(
    model: cp.AbstractModel,
    quotes: QuoteSet,
    market: cp.Market | None = None,
    *,
    weights: Weighting = "1/Q^2",
    fixed: Collection[str] = (),
    optimiser: Any = _DEFAULT_OPTIMISER,
    starts: int | None = None,
    seed: int = 0,
    max_steps: int = 1000,
    engine: AbstractEngine = DEFAULT_ENGINE,
) -> Calibration:
    """The parameters of `model` that best reprice `quotes`, all maturities jointly.

    Args:
        model: Any copula, at the values where the search begins.
        quotes: One index's quotes on one date.
        market: The names and the discount curve, from `quotes.market`. By default the names are identical.
        weights: Of the squared errors: "1/Q^2", "1/Q", or "bid-offer" for one over half that spread, squared.
            A quote Q is in points or bp, and floored at 1.
        fixed: Parameters to hold, such as "dof_common" or "correlations[0]".
        optimiser: A `LevenbergMarquardt`, or any optax optimiser.
        starts: How many searches to run: from `model`, and from points drawn with `seed`. By default there
            are three for each free parameter, or one if there are over twelve.
        seed: For those points.
        max_steps: The most steps that one search may take.
        engine: The numerical method: any but Monte Carlo.

    Returns:
        The fit, with its diagnostics. If no search converges, its `status` is "failed".

    Raises:
        InputError: For bad input.
    """
    if not isinstance(model, cp.AbstractModel):
        raise cp.InputError(f"model must be a starting point such as Gaussian(0.3), not {model!r}")
    check_optimiser(optimiser)
    if max_steps < 1 or (starts is not None and starts < 1):
        raise cp.InputError("starts and max_steps must be at least 1")
    engine = require_nodes(engine, "calibration")
    market = quotes.market() if market is None else market
    quotes, coordinates = with_quoted_spreads(quotes, market.discount), Coordinates.of(model, fixed)
    if not runs_at_once(model, market.pool, market.discount):
        raise cp.InputError("fit reports in plain numbers, so it cannot be traced; use calibration.solve")
    if isinstance(model, cp.ArbitrageFree):
        if (weights, starts or 1) != ("1/Q^2", 1) or optimiser is not _DEFAULT_OPTIMISER:
            raise cp.InputError("ArbitrageFree has one solution, so it takes no weights, optimiser or starts")
        try:
            return fit_arbitrage_free(model, quotes, market, engine, fixed, max_steps)
        except cp.NoSolutionError as error:
            return Calibration(quotes, name_of(model), str(error))
    quoted = QuotedStructure.of(quotes, quote_weights(quotes, weights))
    pool = with_known_facts(market.pool, model, pad=True)
    problem = SquaredError(quoted, pool, market.discount, engine, coordinates, optimiser)

    def search(point: np.ndarray, steps: int) -> Run:
        return problem.run(point, np.asarray(steps)).in_numpy()

    points = _starting_points(lambda point: search(point, 0).cost, coordinates.point(model), starts, seed)
    brief = len(points) > 1 and isinstance(optimiser, LevenbergMarquardt)
    runs = [search(point, min(_TRIAL_STEPS, max_steps) if brief else max_steps) for point in points]
    best = min(runs, key=lambda run: run.cost)
    if best.cost == np.inf:
        return Calibration(
            quotes, name_of(model), "the model's prices or their derivatives are not finite at any start"
        )
    if not best.converged and best.steps < max_steps:
        more = search(best.point, max_steps - best.steps)
        best = more._replace(steps=best.steps + more.steps)
    if not best.converged:
        message = f"did not converge in {best.steps} steps; the weighted squared error was {best.cost:.6g}"
        return Calibration(quotes, name_of(model), message)

    fitted = coordinates.model(best.point)
    if not fixed and not eqx.tree_equal(ordered := fitted.canonical(), fitted):
        fitted, best = ordered, search(coordinates.point(ordered), 0)._replace(steps=best.steps)
    rows = np.flatnonzero(quoted.weights)
    on_quotes = best._replace(residuals=best.residuals[rows], jacobian=best.jacobian[rows])
    diagnostics = diagnose(
        on_quotes, coordinates, weights, [fixed] if isinstance(fixed, str) else list(fixed)
    )
    repriced = model_quotes(quotes, *best.extras)
    return Calibration(
        quotes, name_of(model), diagnostics.describe(), market, fitted, repriced, diagnostics, engine
    )


def _starting_points(
    cost: Callable[[np.ndarray], float], given: np.ndarray, starts: int | None, seed: int
) -> list[np.ndarray]:
    """The given point, and the most promising of a Latin hypercube."""
    size = len(given)
    extra = (starts or (3 * size if size <= 12 else 1)) - 1
    rng, count = np.random.default_rng(seed), _DRAWS_PER_START * extra
    draws = np.array([(rng.permutation(count) + rng.random(count)) / max(count, 1) for _ in range(size)]).T
    return [given, *sorted(draws, key=cost)[:extra]]
