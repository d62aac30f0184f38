"""The error that an arbitrage-free fit minimises, with the timing of defaults where that is open."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

import cdopricer as cp
from calibration.arbitrage_free.rough import rough_legs
from calibration.quotes.quote_set import QuoteSet
from calibration.search.bounded import among
from calibration.search.coordinates import Coordinates
from calibration.search.least_squares import LevenbergMarquardt, Run
from calibration.tranches.implicit import Solution
from calibration.tranches.squared_error import SquaredError, mixed_derivatives
from calibration.tranches.structure import QuotedStructure
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.market.credit import CdsQuotes
from cdopricer.market.scaling import index_legs, solve_factors
from cdopricer.numerics import piecewise
from cdopricer.numerics.programs import large_program
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.exposure import with_known_facts

TOLERANCE = 0.01
"""A quote with no bid and offer is met within this share of its size."""
# A year's log hazard moves by this much over the unit box, and costs this much a unit.
TIMING_RANGE, _TIMING_PENALTY = 20.0, 7e-4
ROUND = 70
_SETTLED = 1e-14
"""After so many steps the shifts are renewed, and the curvature that was learnt is forgotten."""
_OPTIMISER = LevenbergMarquardt(1e-9)


def sizes(quotes: QuoteSet) -> Float[np.ndarray, " quote"]:
    return np.maximum(np.abs(quotes.market_quotes), 1.0)


def tolerances(quotes: QuoteSet) -> Float[np.ndarray, "2 quote"]:
    """How far below and above each quote the model may be, as a share of its size."""
    found = np.full((2, len(quotes.tranches)), TOLERANCE)
    for k, (quote, size) in enumerate(zip(quotes.tranches, sizes(quotes), strict=True)):
        for side, (sign, price) in enumerate([(-1, quote.bid), (1, quote.offer)]):
            if price is not None:
                found[side, k] = max(sign * (quote.scale * price - quote.market) / size, 1e-4)
    return found


def timing_knots(index: CdsQuotes) -> Float[np.ndarray, " period"]:
    """The index's maturities in years, with the time between them cut into periods of about a year."""
    ends = np.append(0.0, np.asarray(index.schedules.horizon))
    gaps = itertools.pairwise(ends)
    return np.concatenate([np.linspace(a, b, max(round(b - a), 1) + 1)[1:] for a, b in gaps])


class Timing(eqx.Module):
    """Log factors on the hazards of identical names, period by period, that leave the index unmoved."""

    index: CdsQuotes
    has_coupon: Bool[np.ndarray, " maturity"]
    knots: Float[Any, " period"]
    current: Float[np.ndarray, " period"]
    """Those that the pool has already."""

    def factors(self, logs: Array, pool: cp.Pool, discount: cp.DiscountCurve) -> Float[Array, " period"]:
        curves, shares = pool.curves, pool.weights[None]
        curve = with_fields(curves, hazards=shares @ curves.hazards, failures=curves.failures[:1])
        name = cp.Pool(curve, (shares @ pool.recovery)[0])
        protection, annuity = lax.map(
            lambda schedule: index_legs(schedule, name, discount), self.index.schedules
        )
        coupons = jnp.where(self.has_coupon, self.index.spreads[0], protection / annuity)
        index = with_fields(
            self.index, spreads=coupons[None], upfronts=(protection - coupons * annuity)[None]
        )
        shape = jnp.exp(logs - self.current)
        times, levels, _ = solve_factors(self.applied(shape, name), index, discount)
        return shape * piecewise.rate_up_to(times, levels, self.knots)

    def applied(self, factors: Array, pool: cp.Pool) -> cp.Pool:
        scales = piecewise.rate_up_to(self.knots, factors, pool.curves.times)
        return pool.with_curves(with_fields(pool.curves, hazards=pool.curves.hazards * scales[None]))


class ToleratedError(SquaredError):
    """Errors count in units of their tolerance. The point is the model's coordinates, then any timing's.

    A search sees the errors of `rough_legs`, against quotes that are shifted by what those legs miss. At the
    solution the errors are therefore the true ones, and only their slopes are rough.
    """

    # With far more parameters than quotes, Gauss-Newton alone crawls along a curved valley.
    near: ClassVar[float | None] = 1.0
    timing: Timing | None = None
    stiffness: Float[np.ndarray, ""] = eqx.field(default_factory=lambda: np.ones(()))
    """A factor on the penalty, which a search lowers in stages to one."""

    @classmethod
    def of(
        cls, quotes: QuoteSet, market: cp.Market, coordinates: Coordinates, engine: AbstractNodeEngine
    ) -> "ToleratedError":
        """The timing is open if the market's scaling has more periods than the index has maturities."""
        weights = (TOLERANCE / tolerances(quotes).min(axis=0) / sizes(quotes)) ** 2
        pool, timing = with_known_facts(market.pool, coordinates.template, pad=True), None
        if has_timing(quotes, market):
            index = quotes.index_terms(market.discount)
            knots, logs = np.asarray(market.scaling.times), np.log(np.asarray(market.scaling.factors))  # type: ignore[union-attr]
            groups = by_maturity(index, knots)
            coupons = np.array([quote.coupon is not None for quote, _ in quotes.index_swaps()])
            timing = Timing(index, coupons, knots, logs - groups @ (logs @ groups / groups.sum(axis=0)))
        quoted = QuotedStructure.of(quotes, weights)
        return cls(quoted, pool, market.discount, engine, coordinates, _OPTIMISER, timing=timing)

    def point(self, model: cp.AbstractModel) -> Float[np.ndarray, " coordinate"]:
        logs = np.zeros(0) if self.timing is None else self.timing.current
        return np.append(self.coordinates.point(model), 0.5 + logs / TIMING_RANGE)

    def split(self, point: Any) -> tuple[Array, Array]:
        """The model's coordinates, and the timing's log factors."""
        count = len(self.coordinates.labels())
        return point[:count], TIMING_RANGE * (point[count:] - 0.5)

    def priced_on(self, point: Array) -> tuple[cp.Pool, cp.AbstractModel]:
        (own, logs), pool = self.split(point), self.pool
        if self.timing is not None:
            pool = self.timing.applied(self.timing.factors(logs, pool, self.discount), pool)
        return pool, self.coordinates.model(own)

    def movable(self, point: Array) -> Array:
        own, logs = self.split(point)
        return jnp.append(self.coordinates.movable(own), jnp.abs(logs) < TIMING_RANGE / 2)

    def bend(self, step: Array) -> Array:
        return step

    def penalty(self, point: Array) -> Array:
        own, logs = self.split(point)
        # A slight tilt in the timing is cheap, but a wild one must not buy a little less error.
        timing = _TIMING_PENALTY * logs * jnp.sqrt(1 + logs**2)
        return self.stiffness * jnp.append(self.coordinates.model(own).penalty(), timing)

    def stretched(self, errors: Array) -> Array:
        # Near its tolerance an error counts at the fourth power, so the fit shares out what it must miss.
        squares = self.quoted.weights * errors**2 / (self.stiffness**2 * TOLERANCE / 1.5) ** 2
        if not self.pool.identical:
            # A pool can put one quote far out of reach, which must not spoil all the others.
            squares /= 1 + squares / 10
        return errors * jnp.sqrt(jnp.minimum(0.1 * self.stiffness**2, 1.0) + squares)

    def searched_errors(self, point: Array, quoted: QuotedStructure) -> Array:
        pool, model = self.priced_on(point)
        return quoted.errors(*rough_legs(quoted.tranche, pool, self.discount, model))  # type: ignore[arg-type]

    def _rough_residuals(self, point: Array) -> Array:
        return lax.map(functools.partial(self.searched_errors, point), self.quoted)

    @large_program
    def errors_and_shifts(self, point: Any) -> tuple[Array, Array]:
        """The true errors, and what the rough ones lack."""
        errors = self.residuals(point)
        return errors, errors - self._rough_residuals(point)

    def shifted(self, shifts: Any) -> "ToleratedError":
        quoted = self.quoted
        tranche = with_fields(quoted.tranche, coupon=quoted.tranche.coupon - quoted.by_spread * shifts)
        upfront = quoted.upfront - (1 - quoted.by_spread) * shifts
        return with_fields(self, quoted=with_fields(quoted, tranche=tranche, upfront=upfront))

    def in_rounds(self, point: Any, max_steps: int, gives_up: Callable[[Run, float], bool]) -> Run:
        """`gives_up` takes a round's run, whose extra is the true errors, and the cost before it."""
        shifts, steps, before = np.asarray(self.errors_and_shifts(point)[1]), 0, np.inf
        while True:
            run = self.shifted(shifts).run(point, np.asarray(min(ROUND, max_steps - steps))).in_numpy()
            (errors, new), steps = (
                map(np.asarray, self.errors_and_shifts(run.point)),
                steps + max(run.steps, 1),
            )
            settled = np.max(self.quoted.weights * (new - shifts) ** 2) < _SETTLED
            run = run._replace(steps=steps, converged=run.converged and bool(settled), extras=(errors,))
            if run.converged or steps >= max_steps or run.cost == np.inf or gives_up(run, before):
                return run
            point, shifts, before = run.point, new, run.cost

    def search(self, start: Array) -> Solution:
        """`in_rounds` as a pure function, from a start that is in its valley already."""

        def one_round(state: Any) -> Any:
            point, _, shifts, steps, _ = state
            run = self.shifted(shifts).run(point, np.asarray(ROUND))
            errors, new = self.errors_and_shifts(run.point)
            settled = jnp.max(self.quoted.weights * (new - shifts) ** 2) < _SETTLED
            return run.point, errors, new, steps + jnp.maximum(run.steps, 1), run.converged & settled

        first = start, *self.errors_and_shifts(start), jnp.zeros((), int), jnp.asarray(False)
        point, errors, *_, done = lax.while_loop(lambda x: ~x[4] & (x[3] < self.max_steps), one_round, first)
        return Solution(point, errors, self.status(self.split(start)[0], jnp.sum(errors), done))

    def condition_slopes(self, point: Array, moving: Any) -> tuple[Array, Array, Any]:
        inputs, rest = eqx.partition(self, moving)

        def shifts_at(point: Array, inputs: Any) -> tuple[Array, Array]:
            return (eqx.combine(inputs, rest).errors_and_shifts(point)[1].ravel(),) * 2

        def cost(point: Array, inputs: Any, shifts: Array) -> Array:
            problem = eqx.combine(inputs, rest)
            return problem.cost(
                point, problem._rough_residuals(point) + shifts.reshape(self.quoted.weights.shape)
            )

        # So the true pricer needs only its first derivatives.
        moves, shifts = jax.jacrev(shifts_at, (0, 1), has_aux=True)(point, inputs)
        hessian, by_inputs, by_shift = mixed_derivatives(cost, point, inputs, shifts)
        by_point, by_inputs = jax.tree.map(
            lambda a, b: a + jnp.tensordot(by_shift, b, 1), (hessian, by_inputs), moves
        )
        # A search that stopped short may stand where the valley still bends down. This is zero at a minimum.
        free = self.movable(point)
        lift = 2 * jnp.maximum(-jnp.linalg.eigvalsh(among(free, hessian))[0], 0.0)
        return free, by_point + lift * jnp.eye(len(point)), by_inputs


def has_timing(quotes: QuoteSet, market: cp.Market) -> bool:
    return market.scaling is not None and len(market.scaling.times) > len(quotes.index_quotes)


def by_maturity(index: CdsQuotes, knots: np.ndarray) -> Float[np.ndarray, "period maturity"]:
    """Marks the first index maturity that covers each period."""
    ends = np.asarray(index.schedules.horizon)
    return np.eye(len(ends))[np.searchsorted(ends[:-1], knots - 1e-9)]
