"""Derivatives in a market's hazards, carried back to its quotes.

Names are independent, so the slopes of their CDS legs give each name's small Jacobian by the implicit
function theorem. The bootstrap itself is never differentiated, and so is compiled only once.
"""

import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.market.credit import CdsQuotes, CreditCurves
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.isda import cds_legs
from cdopricer.market.schedule import Schedule
from cdopricer.market.snapshot import Market
from cdopricer.numerics.programs import brief_program
from cdopricer.numerics.shapes import extended, padded_size, with_fields

# The index spread's curvature is a central difference of exact slopes, at this relative step.
_STEP = 1e-4


class PoolSlopes(NamedTuple):
    """Derivatives in a padded pool."""

    hazards: Float[np.ndarray, "name pillar"]
    recovery: Float[np.ndarray, " name"]


class QuoteSlopes(NamedTuple):
    """Derivatives in a market's own inputs."""

    spreads: Float[np.ndarray, "name tenor"]
    recovery: Float[np.ndarray, " name"]
    rates: Float[np.ndarray, " pillar"]
    scale: Any
    """In one factor on all hazards."""
    factors: Any
    """In those of the index scaling, if there is one."""


class _Legs(NamedTuple):
    """Each name's value of one unit paid at default, and its annuity."""

    values: Float[np.ndarray, "2 name"]
    by_hazard: Float[np.ndarray, "2 name pillar"]
    by_rate: Float[np.ndarray, "2 name rate"]


@brief_program
def _legs_and_slopes(schedule: Schedule, times: Array, hazards: Array, discount: DiscountCurve) -> Any:
    def legs(moves: Array) -> tuple[Array, Array]:
        moved = with_fields(discount, zero_rates=discount.zero_rates + moves[len(times) :])
        return (jnp.stack(cds_legs(schedule, times, hazards + moves[None, : len(times)], moved)),) * 2

    return jax.jacfwd(legs, has_aux=True)(jnp.zeros(len(times) + len(discount.times)))


def _nth(schedules: Schedule, place: int) -> Schedule:
    return jax.tree.map(lambda x: np.asarray(x)[place], schedules)


class MarketSlopes:
    """How one market's curves move with its quotes. It keeps what it works out."""

    def __init__(self, market: Market) -> None:
        self.market, self._names = market, len(market.quotes.names)
        self._pillars = padded_size(len(market.pool.curves.times))
        self._hazards = extended(np.asarray(market.pool.curves.hazards), self._pillars, axis=1)
        self._loss = 1 - np.asarray(market.pool.recovery)
        self._weights, self._unscaled = market.weights, market.own_curves
        self._swap_legs: dict[Hashable, _Legs] = {}

    def _legs(self, schedule: Schedule, curves: CreditCurves, scale: float = 1.0) -> _Legs:
        # In one shape, whether the curves are scaled or not.
        padded = curves.with_pillars(self._pillars)
        hazards = scale * extended(padded.hazards, padded_size(self._names))
        found = _legs_and_slopes(schedule, padded.times, hazards, self.market.discount)
        slopes, values = (np.asarray(x)[:, : self._names] for x in found)
        return _Legs(values, slopes[..., : self._pillars], slopes[..., self._pillars :])

    def _own_legs(self, schedule: Schedule) -> _Legs:
        """On the curves as they were bootstrapped."""
        legs, tenors = self._legs(schedule, self._unscaled), len(self._unscaled.times)
        return legs._replace(by_hazard=legs.by_hazard @ extended(np.eye(tenors), self._pillars))

    @functools.cached_property
    def _jacobian(self) -> Float[np.ndarray, "name hazard input"]:
        """Of each name's bootstrapped hazards: in its spreads, its recovery, and then the zero rates."""
        quotes, tenors = self.market.builder.quotes, len(self._unscaled.times)
        spreads, quoted = (np.asarray(x)[: self._names] for x in (quotes.spreads, quotes.quoted))
        by_hazard = np.zeros((self._names, tenors, tenors))
        by_input = np.zeros((self._names, tenors, tenors + 1 + len(self.market.discount.times)))
        unit = np.eye(tenors)
        for k in range(tenors):
            legs, signs = self._own_legs(_nth(quotes.schedules, k)), np.stack([self._loss, -spreads[:, k]])
            # A tenor without a quote has the hazard of the next one, or else of the one before.
            tied = unit[k] - unit[np.where(quoted[:, k:].any(axis=1), min(k + 1, tenors - 1), k - 1)]
            by_hazard[:, k] = np.where(quoted[:, [k]], np.einsum("ln,lnp->np", signs, legs.by_hazard), tied)
            by_input[:, k, k], by_input[:, k, tenors] = -legs.values[1], -legs.values[0]
            by_input[:, k, tenors + 1 :] = np.einsum("ln,lnr->nr", signs, legs.by_rate)
        return -np.linalg.solve(by_hazard, by_input * quoted[..., None])

    def _pillars_of(self, pillars: Any) -> Float[np.ndarray, "padded pillar"]:
        """Marks the one of `pillars` whose rate holds on each interval of the padded pool."""
        times = extended(np.asarray(self.market.pool.curves.times), self._pillars)
        return np.eye(len(pillars))[np.searchsorted(np.asarray(pillars)[:-1], times)]

    def to_quotes(self, slopes: PoolSlopes, rates: Any = 0.0) -> QuoteSlopes:
        """Carried back through the bootstrap, with the index scaling held."""
        scaling, tenors = self.market.scaling, self._pillars_of(self._unscaled.times)
        by_hazard, factors = slopes.hazards[: self._names], None
        scale = np.sum(by_hazard * self._hazards)
        if scaling is not None:
            scaled, maturities = np.reshape(self.market.scaled, (-1, 1)), self._pillars_of(scaling.times)
            factors = (
                np.sum(scaled * by_hazard * (np.asarray(self._unscaled.hazards) @ tenors.T), 0) @ maturities
            )
            by_hazard = by_hazard * np.where(scaled, maturities @ np.asarray(scaling.factors), 1.0)
        own = PoolSlopes(by_hazard @ tenors, slopes.recovery[: self._names])
        return self._through_bootstrap(own, rates, scale, factors)

    def _through_bootstrap(self, own: PoolSlopes, rates: Any, scale: Any, factors: Any) -> QuoteSlopes:
        """From derivatives in the curves as they were bootstrapped."""
        found = (own.hazards[:, None, :] @ self._jacobian)[:, 0]
        spreads, recovery, by_rate = np.split(found, own.hazards.shape[1] + np.array([0, 1]), axis=1)
        return QuoteSlopes(
            spreads, recovery[:, 0] + own.recovery, by_rate.sum(axis=0) + rates, scale, factors
        )

    def swaps(
        self, term: Hashable, schedule: Schedule, amounts: np.ndarray, own: bool, recovery: float | None
    ) -> QuoteSlopes:
        """Of each name's protection and annuity, held in `amounts`. `term` identifies the `schedule`.

        The curves are the names' `own`, or else scaled. Protection pays by any fixed `recovery`.
        """
        if (term, own) not in self._swap_legs:
            found = self._own_legs(schedule) if own else self._legs(schedule, self.market.pool.curves)
            self._swap_legs[term, own] = found
        legs = self._swap_legs[term, own]
        held = np.stack([amounts[0] * (self._loss if recovery is None else 1 - recovery), amounts[1]])
        by_recovery = -amounts[0] * legs.values[0] if recovery is None else np.zeros(self._names)
        slopes = PoolSlopes(np.einsum("ln,lnp->np", held, legs.by_hazard), by_recovery)
        rates = np.einsum("ln,lnr->r", held, legs.by_rate)
        if not own:
            return self.to_quotes(slopes, rates)
        scale, scaling = np.sum(slopes.hazards * np.asarray(self._unscaled.hazards)), self.market.scaling
        return self._through_bootstrap(slopes, rates, scale, scaling and np.zeros(len(scaling.times)))

    def par_cds(self, schedule: Schedule) -> Float[np.ndarray, " name"]:
        """The derivative of each name's own par CDS, which is not scaled to the index, in all its quotes."""
        legs, tenors = self._own_legs(schedule), len(self._unscaled.times)
        default, annuity = np.sum(legs.by_hazard * self._jacobian[..., :tenors].sum(axis=2), axis=2)
        return self._loss * (default - legs.values[0] / legs.values[1] * annuity)

    def index_moves(self, schedule: Schedule, coupon: float | None) -> tuple[float, float, float]:
        """In a factor on all hazards: the index value's slope, and its par spread's slope and curvature."""
        weights = np.stack([self._weights * self._loss, self._weights])

        def slopes(scale: float) -> tuple[float, float]:
            legs = self._legs(schedule, self.market.pool.curves, scale)
            protection, annuity = np.sum(weights * legs.values, axis=1)
            moves = np.einsum("ln,lnp,np->l", weights, legs.by_hazard, self._hazards)
            spread = protection / annuity
            return moves @ [1, -(spread if coupon is None else coupon)], moves @ [1, -spread] / annuity

        return *slopes(1.0), (slopes(1 + _STEP)[1] - slopes(1 - _STEP)[1]) / (2 * _STEP)

    def index_swaps(self, index: CdsQuotes) -> tuple[list[QuoteSlopes], Float[np.ndarray, " maturity"]]:
        """The derivatives of each quoted index's value, and its annuity."""
        found, annuities = [], []
        for k, spread in enumerate(np.asarray(index.spreads)[0]):
            legs = self._legs(_nth(index.schedules, k), self.market.pool.curves)
            signs = self._weights * np.stack([self._loss, np.full(self._names, -spread)])
            pool = PoolSlopes(np.einsum("ln,lnp->np", signs, legs.by_hazard), -self._weights * legs.values[0])
            found.append(self.to_quotes(pool, np.einsum("ln,lnr->r", signs, legs.by_rate)))
            annuities.append(self._weights @ legs.values[1])
        return found, np.array(annuities)
