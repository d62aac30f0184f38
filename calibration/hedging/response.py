"""How a fit's parameters and its index scaling move with the quotes and the market."""

import dataclasses
import functools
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
from cdopricer.market.quote_slopes import PoolSlopes, QuoteSlopes
from cdopricer.market.scaling import IndexScaling
from cdopricer.numerics.programs import brief_program, large_program, program
from cdopricer.numerics.record import warn
from cdopricer.numerics.shapes import stacked, with_fields
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.risk.valuer import Valuer, total

_MOST_STEPS = 3000
_TIMING = "the log factors on hazards"


class Refit(NamedTuple):
    """Derivatives through the calibration: of a value, or of each coordinate on a first axis."""

    tranches: Float[np.ndarray, "*coordinate quote"]
    """Per unit of each tranche quote, in the market's units."""
    pool: PoolSlopes
    rates: Float[np.ndarray, "*coordinate pillar"]


class Response:
    def __init__(self, fit: Calibration, spare: Valuer) -> None:
        """`spare` saves work if it is on the fit's own market, model and engine."""
        market, model = fit.pricing()
        self.quotes, self.engine = fit.quotes, require_nodes(fit.engine, "risk")
        self.index = self.quotes.index_terms(market.discount)
        # Identical names are a pool whose scaling happens to be one.
        neutral = IndexScaling(self.index.schedules.horizon, np.ones(len(self.quotes.index_quotes)))  # type: ignore[arg-type]
        self.market = market if market.scaling else dataclasses.replace(market, scaling=neutral)
        serves = spare.market is self.market and spare.model is model and spare.engine is self.engine
        self.valuer = spare if serves else Valuer(self.market, model, self.engine)
        self._factors = np.asarray((market.scaling or neutral).factors)
        self.legs = self.quotes.legs(self.market, model, self.engine)
        self._parameters, self._coordinates = (
            self._bootstrap_slopes() if fit.diagnostics is None else _optimum_slopes(fit, self.market)
        )

    def _bootstrap_slopes(self) -> tuple[dict[str, np.ndarray], Refit]:
        """The parameters' Jacobian in the pillars' correlations, and theirs in the inputs.

        The conditions are that each pillar's tranche is worth nothing at its quote. Their slopes are that
        trade's own Greeks, so this compiles no pricer of its own.
        """
        quotes, valuer, model = self.quotes, self.valuer, self.valuer.model
        assert isinstance(model, cp.BaseCorrelation)
        used = [quote for group in pillars(quotes).values() for quote in group]
        point = np.array([model.correlation(q.detach, years_between(quotes.date, q.maturity)) for q in used])
        surfaces = np.asarray(_jacobian(lambda x: surface(quotes, x, model).correlations, point))
        _, annuity, factor = self.legs
        by_quote, rows = -np.diag(factor * np.where(quotes.terms[2], 1e-2, 1e-4 * annuity)), []
        for q in used:
            slopes = valuer.slopes(
                valuer.book([cp.Trade("", q.attach, q.detach, q.maturity, q.running, 1.0)])
            )
            by_point = np.tensordot(slopes.parameters["correlations"], surfaces, surfaces.ndim - 1)
            rows.append((by_point, Refit(by_quote[quotes.tranches.index(q)], slopes.pool, slopes.rates)))
        return {"correlations": surfaces}, implicit_slopes(np.ones(len(used), bool), *stacked(rows))

    def refit(self, parameters: dict[str, np.ndarray], by_factor: np.ndarray | None) -> Refit:
        """For a value with these derivatives in the model's parameters and the index scaling's factors."""
        if _TIMING in self._parameters:
            by_factor = np.zeros(len(self._factors)) if by_factor is None else by_factor
            moves = np.array([swap.factors for swap in self.index_swaps[0]])
            parameters = parameters | {
                _TIMING: self._factors * (by_factor - self._multipliers(by_factor) @ moves)
            }
        by_point = sum(np.tensordot(parameters[name], x, x.ndim - 1) for name, x in self._parameters.items())
        return jax.tree.map(lambda x: np.tensordot(by_point, x, 1), self._coordinates)

    def _multipliers(self, by_factor: np.ndarray) -> Float[np.ndarray, " maturity"]:
        """How much of each index has the same derivatives in one factor on each maturity's hazards."""
        groups = self._factors[:, None] * by_maturity(self.index, np.asarray(self.market.scaling.times))  # type: ignore[union-attr]
        moves = np.array([swap.factors for swap in self.index_swaps[0]])
        return np.linalg.solve((moves @ groups).T, by_factor @ groups)

    def rescale(self, slopes: QuoteSlopes) -> tuple[QuoteSlopes, Float[np.ndarray, " maturity"]]:
        """With the index scaling solved again; and the derivatives in the index quotes, by maturity."""
        swaps, annuities = self.index_swaps
        multipliers = self._multipliers(slopes.factors)
        moved = total([slopes, *swaps], [1.0, *-multipliers])
        rates, quoted = moved.rates, multipliers * annuities
        for k, moves in enumerate(self.upfront_slopes):
            if moves is not None:
                quoted[k], rates = multipliers[k] * moves[0], rates + multipliers[k] * moves[1]
        return moved._replace(rates=rates, scale=slopes.scale), quoted

    @functools.cached_property
    def index_swaps(self) -> tuple[list[QuoteSlopes], Float[np.ndarray, " maturity"]]:
        return self.valuer.curves.index_swaps(self.index)

    @functools.cached_property
    def upfront_slopes(self) -> list[Any]:
        """For each index with a coupon: its upfront's derivatives in the quoted spread and zero rates."""
        return [
            None
            if quote.coupon is None
            else jax.tree.map(
                np.asarray, _upfront_slopes(quote.spread, self.market.discount, swap, self.quotes.recovery)
            )
            for quote, swap in self.quotes.index_swaps()
        ]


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


def _optimum_slopes(fit: Calibration, market: cp.Market) -> tuple[dict[str, np.ndarray], Refit]:
    """The parameters' Jacobian in a copula's coordinates, and theirs in the inputs."""
    quotes, model, diagnostics = fit.quotes, fit.pricing()[1], fit.diagnostics
    assert diagnostics is not None
    if diagnostics.unidentified and not model.penalty().size:
        raise cp.NoSolutionError(
            f"{fit.label}: the quotes do not identify {brief(diagnostics.unidentified)}, so risk"
            " to them is not defined; fit fewer parameters, or use base correlation"
        )
    coordinates, engine = Coordinates.of(model, diagnostics.fixed), require_nodes(fit.engine, "risk")
    problem: SquaredError
    if isinstance(model, cp.ArbitrageFree):
        if STOPPED_SHORT in fit.message:
            warn("%s: %s, so its risk to the quotes is approximate", fit.label, STOPPED_SHORT)
        problem = ToleratedError.of(quotes, market, coordinates, engine)
        point, powers = (
            problem.point(model),
            np.where([q.bid is None is q.offer for q in quotes.tranches], 2, 0),
        )
    else:
        quoted = QuotedStructure.of(quotes, quote_weights(quotes, diagnostics.weights))
        pool = with_known_facts(market.pool, model, pad=True)
        problem = SquaredError(quoted, pool, market.discount, engine, coordinates)
        point, powers = coordinates.point(model), np.asarray(WEIGHTINGS[diagnostics.weights])
        if model.penalty().size:
            # A fit stops where the error is flat. That can be far from the optimum that the penalty picks.
            patient = with_fields(problem, optimiser=LevenbergMarquardt(1e-11))
            point = np.asarray(patient.run(point, np.asarray(_MOST_STEPS)).point)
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
    moves = Refit(by_quote + reweighting, PoolSlopes(hazards, recovery), rates)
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
