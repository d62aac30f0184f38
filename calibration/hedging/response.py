"""How a fit's parameters and its index scaling move with the quotes and the market."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

import cdopricer as cp
from calibration.arbitrage_free.fit import STOPPED_SHORT
from calibration.arbitrage_free.problem import TIMING_RANGE, ToleratedError, by_maturity
from calibration.search.coordinates import Coordinates
from calibration.search.least_squares import LevenbergMarquardt
from calibration.tranches.base_correlation import pillars, surface
from calibration.tranches.diagnostics import brief, parameter_slopes
from calibration.tranches.implicit import AbstractProblem, implicit_slopes, point_slopes
from calibration.tranches.record import Calibration
from calibration.tranches.squared_error import WEIGHTINGS, SquaredError, quote_weights
from calibration.tranches.structure import QuotedStructure, places
from cdopricer.losses.base import require_nodes
from cdopricer.market.dates import years_between
from cdopricer.market.jacobian import Inputs, QuoteSlopes, mixed, total
from cdopricer.numerics.programs import brief_program, large_program, program
from cdopricer.numerics.record import warn
from cdopricer.numerics.shapes import with_fields
from cdopricer.positions.book import resolve
from cdopricer.positions.state import State
from cdopricer.pricing.exposure import with_known_facts

_MOST_STEPS = 3000
_TIMING = "the log factors on hazards"


class Refit(NamedTuple):
    """Derivatives through the calibration. A row is of a value, or of one of a fit's coordinates."""

    tranches: Float[np.ndarray, "row quote"]
    """Per unit of each tranche quote, in the market's units."""
    market: Inputs


class Response:
    def __init__(self, fit: Calibration, state: State) -> None:
        """`state` is that of the fit's own pool, model and engine."""
        self.quotes, self.state, market = fit.quotes, state, state.market
        self.index = self.quotes.index_terms(market.discount)
        self._swaps, annuities = state.jacobian.index_swaps(self.index)
        self._factors, self._moves = state.jacobian.inputs.factors[0], self._swaps.factors.sum(axis=1)
        # For an index with a coupon, the quoted spread and the rates set its upfront.
        upfronts = [
            (annuity, np.zeros(len(market.discount.times)))
            if quote.coupon is None
            else _upfront_slopes(quote.spread, market.discount, swap, self.quotes.recovery)
            for (quote, swap), annuity in zip(self.quotes.index_swaps(), annuities, strict=True)
        ]
        self._by_spread, self._by_rates = (np.array(x) for x in zip(*upfronts, strict=True))
        _, annuity, factor = self.quotes.legs(market, state.models[0], state.engine)
        self._own = factor * np.where(self.quotes.terms[2], 1e-2, 1e-4 * annuity)
        self._parameters, self._coordinates = (
            self._bootstrap_slopes() if fit.diagnostics is None else _optimum_slopes(fit, state)
        )

    @property
    def own(self) -> Float[np.ndarray, " quote"]:
        """The derivative of each quoted tranche, then of each index, in the quote that it is marked at."""
        return np.append(self._own, 1e-4 * float(self.state.market.pool.seasoning()[0]) * self._by_spread)

    def _bootstrap_slopes(self) -> tuple[dict[str, np.ndarray], Refit]:
        """The parameters' Jacobian in the pillars' correlations, and theirs in the inputs.

        The conditions are that each pillar's tranche is worth nothing at its quote. Their slopes are that
        trade's own Greeks, so this compiles no pricer of its own.
        """
        quotes, model = self.quotes, self.state.models[0]
        used = [quote for group in pillars(quotes).values() for quote in group]
        point = np.array([model.correlation(q.detach, years_between(quotes.date, q.maturity)) for q in used])
        surfaces = np.asarray(_jacobian(lambda x: surface(quotes, x, model).correlations, point))
        trades = [cp.Trade("", q.attach, q.detach, q.maturity, q.running) for q in used]
        # They are in order of maturity, as their positions are.
        found = [position.slopes(self.state) for position in resolve(trades, self.state.market)]
        market, by_model = jax.tree.map(lambda *x: np.concatenate(x), *((x.market, x.model) for x in found))
        by_point = np.tensordot(by_model["correlations"], surfaces, surfaces.ndim - 1)
        conditions = Refit(-np.diag(self._own)[[quotes.tranches.index(q) for q in used]], market)
        return {"correlations": surfaces}, implicit_slopes(np.ones(len(used), bool), by_point, conditions)

    def pulled(
        self, parameters: dict[str, np.ndarray], by_factor: np.ndarray, source: Any = None
    ) -> tuple[QuoteSlopes, Float[np.ndarray, "row quote"]]:
        """Derivatives in the index pool's quotes; and in each tranche quote, then per bp of the index.

        They follow from those in the model, the scaling's factors, and the pool as a mapping's `source`.
        """
        if _TIMING in self._parameters:
            timing = self._factors * (by_factor - self._multipliers(by_factor) @ self._moves)
            parameters = parameters | {_TIMING: timing}
        by_point = sum(np.tensordot(parameters[name], x, x.ndim - 1) for name, x in self._parameters.items())
        (tranches, market), jacobian = mixed(np.asarray(by_point), self._coordinates), self.state.jacobian
        market = market if source is None else total([market, jacobian.of_pool(*source)])
        # The scaling is solved again, so that each index keeps its value.
        multipliers = self._multipliers(by_factor + market.factors.sum(axis=1))
        found = jacobian.to_quotes(total([market, mixed(-multipliers, self._swaps)]))
        rates, scale = found.rates + multipliers @ self._by_rates, jacobian.to_quotes(market).scale
        quoted = np.hstack([tranches, 1e-4 * multipliers * self._by_spread])
        return found._replace(rates=rates, scale=scale), quoted

    def _multipliers(self, by_factor: np.ndarray) -> Float[np.ndarray, "row maturity"]:
        """How much of each index has the same derivatives in one factor on each maturity's hazards."""
        groups = self._factors[:, None] * by_maturity(self.index, self.state.jacobian.periods)
        return np.linalg.solve((self._moves @ groups).T, (by_factor @ groups).T).T


def _inputs(problem: Any) -> tuple[Any, ...]:
    quoted, pool = problem.quoted, problem.pool
    terms = quoted.upfront, quoted.tranche.coupon, quoted.weights
    return *terms, pool.curves.hazards, pool.recovery, problem.discount.zero_rates


@large_program
def _input_slopes(problem: AbstractProblem, point: Any) -> tuple[Any, ...]:
    moving = eqx.tree_at(_inputs, jax.tree.map(lambda _: False, problem), replace_fn=lambda _: True)
    return _inputs(point_slopes(problem, point, moving))


@brief_program
def _jacobian(function: Callable[..., Any], point: np.ndarray) -> Any:
    return jax.jacfwd(function)(point)


def optimum_problem(
    fit: Calibration, market: cp.Market
) -> tuple[SquaredError, np.ndarray, np.ndarray, np.ndarray]:
    """A copula's least squares, the fitted point, the optimum, and the power of its quote in each weight."""
    quotes, model, diagnostics = fit.quotes, fit.pricing()[1], fit.diagnostics
    assert diagnostics is not None
    if diagnostics.unidentified and not model.penalty().size:
        raise cp.NoSolutionError(
            f"{fit.label}: the quotes do not identify {brief(diagnostics.unidentified)}, so risk"
            " to them is not defined; fit fewer parameters, or use base correlation"
        )
    coordinates, engine = Coordinates.of(model, diagnostics.fixed), require_nodes(fit.engine, "risk")
    if isinstance(model, cp.ArbitrageFree):
        tolerated = ToleratedError.of(quotes, market, coordinates, engine)
        powers = np.where([q.bid is None is q.offer for q in quotes.tranches], 2.0, 0.0)
        return tolerated, tolerated.point(model), tolerated.point(model), powers
    quoted = QuotedStructure.of(quotes, quote_weights(quotes, diagnostics.weights))
    pool = with_known_facts(market.pool, model, pad=True)
    problem = SquaredError(quoted, pool, market.discount, engine, coordinates)
    optimum = fitted = np.asarray(coordinates.point(model))
    if model.penalty().size:
        # A fit stops where the error is flat. That can be far from the optimum that the penalty picks.
        problem = with_fields(problem, optimiser=LevenbergMarquardt(1e-11), max_steps=np.asarray(_MOST_STEPS))
        optimum = np.asarray(problem.run(fitted, problem.max_steps).point)
    return problem, fitted, optimum, np.asarray(WEIGHTINGS[diagnostics.weights])


def _optimum_slopes(fit: Calibration, state: State) -> tuple[dict[str, np.ndarray], Refit]:
    """The parameters' Jacobian in a copula's coordinates, and theirs in the inputs."""
    problem, _, point, powers = optimum_problem(fit, state.market)
    quotes, coordinates = fit.quotes, problem.coordinates
    if STOPPED_SHORT in fit.message:
        warn("%s: %s, so its risk to the quotes is approximate", fit.label, STOPPED_SHORT)
    upfront, running, weights, hazards, recovery, rates = map(np.asarray, _input_slopes(problem, point))
    if not np.isfinite(upfront).all():
        raise cp.NoSolutionError(
            f"{fit.label} is not at a strict minimum, so its quotes do not fix the model"
        )
    # A weight falls as a power of its own quote, above the floor of one unit.
    sizes = np.where(np.abs(quotes.market_quotes) > 1, quotes.market_quotes, np.inf)
    reweighting = -powers * (weights * problem.quoted.weights)[:, *places(quotes)] / sizes
    by_quote = np.where(
        quotes.terms[2], 1e-2 * upfront[:, *places(quotes)], 1e-4 * running[:, *places(quotes)]
    )
    moves = Refit(by_quote + reweighting, state.jacobian.of_pool(hazards, recovery, rates))
    count = len(coordinates.labels())
    own, timing = np.split(np.eye(len(point)), [count])
    parameters = {k: np.asarray(x) @ own for k, x in parameter_slopes(coordinates, point[:count]).items()}
    return parameters | ({_TIMING: TIMING_RANGE * timing} if len(timing) else {}), moves


@program
def _upfront_slopes(
    spread: float, discount: cp.DiscountCurve, swap: cp.CDS, recovery: float
) -> tuple[Array, Array]:
    def upfront(spread: float, discount: cp.DiscountCurve) -> Array:
        return cp.convert_quote(swap, recovery, discount, spread=spread).upfront

    by_spread, by_rates = jax.grad(upfront, (0, 1))(spread, discount)
    return by_spread, by_rates.zero_rates
