"""How a fit's parameters move with its inputs, by the implicit function theorem.

At an optimum the gradient of the squared error vanishes in every free parameter. Differentiating that
condition needs no second calibration. A bootstrap is the case in which all residuals are zero.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

import cdopricer as cp
from calibration.quotes.quote_set import QuoteSet
from calibration.quotes.terms import model_quote
from calibration.search.coordinates import Coordinates
from calibration.tranches.base_correlation import pillars, surface
from calibration.tranches.diagnostics import AT_BOUND, brief
from calibration.tranches.objective import error_scales
from calibration.tranches.record import Calibration
from cdopricer.copulas.parameters import domains
from cdopricer.losses.base import require_nodes
from cdopricer.market.dates import years_between
from cdopricer.market.quote_slopes import PoolSlopes, QuoteSlopes
from cdopricer.market.scaling import IndexScaling
from cdopricer.numerics.programs import program
from cdopricer.risk.valuer import Valuer, total

# The residuals' curvature is a central difference of exact gradients, at this step in the unit box.
_STEP = 1e-4


class _Gradient(NamedTuple):
    point: Float[np.ndarray, " coordinate"]
    pool: PoolSlopes
    rates: Float[np.ndarray, " pillar"]


class Refit(NamedTuple):
    """What a value gains through the calibration."""

    tranches: Float[np.ndarray, " quote"]
    """Per unit of each tranche quote, in the market's units."""
    pool: PoolSlopes
    rates: Float[np.ndarray, " pillar"]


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
        self.model_at, point, self.free, sizes, size_slopes = _problem(fit, model)

        count = len(self.quotes.tranches)
        self.slopes = self._parameter_slopes(point)
        self.legs = self.quotes.legs(self.market, model, self.engine)
        rows = [self._gradient(self.valuer, self.legs, self.slopes, row) for row in np.eye(count)]
        jacobian, errors = np.array([row.point for row in rows]), fit.residuals
        # Row k: the derivative of the error's gradient in coordinate k, in the coordinates and in the market.
        self.moves = [total(rows, column / sizes**2) for column in jacobian.T]
        if fit.diagnostics is not None:
            for k, axis in enumerate(np.eye(len(point))[self.free]):
                step = min(_STEP, (point @ axis) / 2, (1 - point @ axis) / 2)
                ends = [self._error_gradient(point + h * axis, errors / sizes**2) for h in (step, -step)]
                self.moves[k] = total([self.moves[k], *ends], [1.0, 0.5 / step, -0.5 / step])
        hessian = np.array([move.point for move in self.moves]).reshape((len(self.moves),) * 2)
        self.hessian, self.zero = (hessian + hessian.T) / 2, total(rows[:1], [0.0])
        if len(hessian) and np.linalg.eigvalsh(self.hessian)[0] <= 0:
            raise cp.NoSolutionError(
                f"{fit.label} is not at a strict minimum, so its quotes do not fix the model"
            )
        # The weights depend on the quotes too.
        self.pull = jacobian * ((1 + 2 * errors * size_slopes / sizes) / sizes**2)[:, None]

    def _parameter_slopes(self, point: np.ndarray) -> dict[str, np.ndarray]:
        moved = _linearised(self.model_at, point)[0]
        return {name: np.asarray(getattr(moved, name))[..., self.free] for name in domains(self.valuer.model)}

    def _gradient(
        self, valuer: Valuer, legs: np.ndarray, slopes: dict[str, np.ndarray], amounts: np.ndarray
    ) -> _Gradient:
        """Of the sum of the model's quotes times `amounts`."""
        found = valuer.slopes(valuer.book(_as_trades(self.quotes, amounts, legs)))
        return _Gradient(_chain(found.parameters, slopes), found.pool, found.rates)

    def _error_gradient(self, point: np.ndarray, amounts: np.ndarray) -> _Gradient:
        """The same at another point, with the model's penalty."""
        model, slopes = _linearised(self.model_at, point)[1], self._parameter_slopes(point)
        valuer = self.valuer.with_model(model)
        found = self._gradient(valuer, self.quotes.legs(self.market, model, self.engine), slopes, amounts)
        if not model.penalty().size:
            return found
        extra = eqx.filter_grad(lambda model: 0.5 * (model.penalty() ** 2).sum())(model)
        return found._replace(
            point=found.point + _chain({k: np.asarray(getattr(extra, k)) for k in slopes}, slopes)
        )

    def refit(self, parameters: dict[str, np.ndarray]) -> Refit:
        """For a value with these derivatives in the model's parameters."""
        multipliers = np.linalg.solve(self.hessian, _chain(parameters, self.slopes))
        gain = total([self.zero, *self.moves], [0.0, *-multipliers])
        return Refit(self.pull @ multipliers, gain.pool, gain.rates)

    def rescale(self, slopes: QuoteSlopes) -> tuple[QuoteSlopes, Float[np.ndarray, " maturity"]]:
        """With the index scaling solved again; and the derivatives in the index quotes, by maturity."""
        swaps, annuities = self.index_swaps
        multipliers = np.linalg.solve(np.array([swap.factors for swap in swaps]).T, slopes.factors)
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


@program
def _linearised(model_at: Callable[..., Any], point: np.ndarray) -> tuple[Any, Any]:
    return jax.jacfwd(lambda x: (model_at(x),) * 2, has_aux=True)(point)


def _chain(parameters: dict[str, np.ndarray], slopes: dict[str, np.ndarray]) -> np.ndarray:
    return np.sum([np.tensordot(x, slopes[name], np.ndim(x)) for name, x in parameters.items()], axis=0)


def _problem(fit: Calibration, model: cp.AbstractModel) -> tuple[Callable[..., Any], Any, Any, Any, Any]:
    """The model at a point; the fitted point; which coordinates move; each error's scale, and its slope."""
    quotes = fit.quotes
    if fit.diagnostics is None:
        assert isinstance(model, cp.BaseCorrelation)
        used = [quote for group in pillars(quotes).values() for quote in group]
        point = np.array([model.correlation(q.detach, years_between(quotes.date, q.maturity)) for q in used])
        sizes = np.where([q in used for q in quotes.tranches], error_scales(quotes, "1/Q^2"), np.inf)
        return (
            lambda x: surface(quotes, x, model),
            point,
            np.ones(len(point), dtype=bool),
            sizes,
            np.zeros(len(sizes)),
        )
    if fit.diagnostics.unidentified:
        raise cp.NoSolutionError(
            f"{fit.label}: the quotes do not identify {brief(fit.diagnostics.unidentified)}, so risk"
            " to them is not defined; fit fewer parameters, or use base correlation"
        )
    coordinates = Coordinates.of(model, fit.diagnostics.fixed)
    point, sizes = coordinates.point(model), error_scales(quotes, fit.diagnostics.weights)
    power = {"1/Q^2": 1.0, "1/Q": 0.5, "bid-offer": 0.0}[fit.diagnostics.weights]
    quoted = quotes.market_quotes
    size_slopes = np.divide(power * sizes, quoted, out=np.zeros(len(sizes)), where=np.abs(quoted) > 1)
    return coordinates.model, point, (point > AT_BOUND) & (point < 1 - AT_BOUND), sizes, size_slopes


def _as_trades(quotes: QuoteSet, amounts: np.ndarray, legs: np.ndarray) -> list[cp.Trade]:
    """Trades whose value moves, to first order, as the sum of the model's quotes times `amounts`."""
    (protection, annuity, factor), (upfront, running, by_upfront) = legs, quotes.terms
    sizes = amounts * np.where(by_upfront, 1e2, 1e4 / annuity) / factor
    coupons = np.where(by_upfront, running, 1e-4 * model_quote(protection, annuity, upfront, running, 0))
    trades = [
        cp.Trade("", q.attach, q.detach, q.maturity, coupon, abs(size), "buy" if size > 0 else "sell")
        for q, size, coupon in zip(quotes.tranches, sizes, coupons, strict=True)
        if size
    ]
    first = quotes.tranches[0]
    nothing = [cp.Trade("", first.attach, first.detach, first.maturity, 0.0, side=s) for s in ("buy", "sell")]
    return trades or nothing


@program
def _upfront_slopes(
    spread: float, discount: cp.DiscountCurve, swap: cp.CDS, recovery: float
) -> tuple[Array, Array]:
    def upfront(spread: float, discount: cp.DiscountCurve) -> Array:
        return cp.convert_quote(swap, recovery, discount, spread=spread).upfront

    by_spread, by_rates = jax.grad(upfront, (0, 1))(spread, discount)
    return by_spread, by_rates.zero_rates
