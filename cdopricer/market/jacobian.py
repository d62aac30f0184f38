"""Derivatives in a market's curves, carried back to its quotes.

Names are independent, so one small Jacobian a name serves every link: its CDS legs, its hazards in the pool,
and its bootstrap, by the implicit function theorem. They are kept once found, which is why risk is fast.
"""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.market.credit import CdsQuotes
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.isda import cds_legs
from cdopricer.market.scaling import IndexScaling
from cdopricer.market.schedule import Schedule
from cdopricer.market.snapshot import Market
from cdopricer.numerics.programs import large_program
from cdopricer.numerics.shapes import extended, padded_size, with_fields

T = TypeVar("T")
# The index spread's curvature is a central difference of exact slopes, at this relative step.
_STEP = 1e-4


class Inputs(NamedTuple):
    """What a market's pool is made of, or derivatives in that."""

    hazards: Float[np.ndarray, "*row name tenor"]
    """As they were bootstrapped."""
    recovery: Float[np.ndarray, "*row name"]
    factors: Float[np.ndarray, "*row name period"]
    """Those of the index scaling. With no scaling they are ones, on the names' own pillars."""
    rates: Float[np.ndarray, "*row pillar"]


class QuoteSlopes(NamedTuple):
    """Derivatives in a market's quotes."""

    spreads: Float[np.ndarray, "*row name tenor"]
    recovery: Float[np.ndarray, "*row name"]
    rates: Float[np.ndarray, "*row pillar"]
    scale: Float[np.ndarray, "*row"]
    """In one factor on all hazards."""


def total(trees: Iterable[T]) -> T:
    """The sum of like trees of arrays."""
    return functools.reduce(lambda a, b: jax.tree.map(np.add, a, b), trees)


def mixed(weights: np.ndarray, rows: T) -> T:
    """Weighted sums over the first axis of a tree of arrays."""
    return jax.tree.map(lambda x: np.tensordot(weights, x, 1), rows)


@large_program
def _by_name(
    schedule: Schedule, times: tuple[Array, ...], inputs: Inputs, discount: DiscountCurve, flags: Any
) -> tuple[Inputs, Array]:
    """Each name's protection, annuity and hazards in the pool, as [name, figure], after their Jacobians."""
    (own, periods, pillars), (scaled, floating) = times, flags
    # A name feels its own inputs alone, so all names can take each move at once.
    ends = np.cumsum([len(own), 1, len(periods)])

    def figures(moves: Array) -> tuple[Array, Array]:
        hazards, recovery, factors, rates = jnp.split(moves, ends)
        scaling = IndexScaling(periods, inputs.factors + factors[None])
        pooled = scaling.hazards_at(pillars, own, inputs.hazards + hazards[None], scaled)
        moved = with_fields(discount, zero_rates=inputs.rates + rates)
        default, annuity = cds_legs(schedule, pillars, pooled, moved)
        found = jnp.column_stack([(1 - inputs.recovery - floating * recovery) * default, annuity, pooled])
        return found, found

    slopes, values = jax.jacfwd(figures, has_aux=True)(jnp.zeros(ends[-1] + len(inputs.rates)))
    return Inputs(*jnp.split(slopes, ends, axis=2)), values  # type: ignore[arg-type]


def _nth(schedules: Schedule, place: int) -> Schedule:
    return jax.tree.map(lambda x: np.asarray(x)[place], schedules)


def _pulled(weights: Float[np.ndarray, "*row name figure"], slopes: Inputs) -> Inputs:
    hazards, recovery, factors, rates = ((weights[..., None, :] @ x)[..., 0, :] for x in slopes)
    return Inputs(hazards, recovery[..., 0], factors, rates.sum(axis=-2))


class Jacobian:
    """How one market's curves move with its quotes."""

    def __init__(self, market: Market) -> None:
        self.market, self._names = market, len(market.quotes.names)
        own, pooled = market.own_curves, np.asarray(market.pool.curves.times)
        self.periods = np.asarray((market.scaling or own).times)
        self._times = np.asarray(own.times), self.periods, extended(pooled, padded_size(len(pooled)))
        factors = np.asarray(market.scaling.factors) if market.scaling else 1.0
        self.inputs = Inputs(
            np.asarray(own.hazards),
            np.asarray(market.pool.recovery),
            np.broadcast_to(factors, (self._names, len(self.periods))),
            np.asarray(market.discount.zero_rates),
        )
        self._known: dict[tuple[Any, ...], tuple[np.ndarray, Inputs]] = {}

    def zeros(self, *rows: int) -> Inputs:
        return Inputs(*(np.zeros(rows + x.shape) for x in self.inputs))

    def _figures(
        self, schedule: Schedule, own: bool = False, recovery: float | None = None, scale: float = 1.0
    ) -> tuple[Float[np.ndarray, "name figure"], Inputs]:
        key = own, recovery, scale, *(np.asarray(x).tobytes() for x in jax.tree.leaves(schedule))
        if key not in self._known:
            (hazards, recoveries, factors, rates), count = self.inputs, self._names
            paid = recoveries if recovery is None else np.full(count, recovery)
            scaled = np.broadcast_to(self.market.scaled, count) & (not own)
            *by_name, scaled = (
                extended(x, padded_size(count)) for x in (scale * hazards, paid, factors, scaled)
            )
            flags = scaled, np.asarray(float(recovery is None))
            found = _by_name(schedule, self._times, Inputs(*by_name, rates), self.market.discount, flags)  # type: ignore[call-arg,arg-type]
            self._known[key] = jax.tree.map(lambda x: np.asarray(x)[:count], found[::-1])
        return self._known[key]

    def _legs(self, schedule: Schedule, *terms: Any, **more: Any) -> tuple[np.ndarray, Inputs]:
        return jax.tree.map(lambda x: x[:, :2], self._figures(schedule, *terms, **more))

    def of_swaps(
        self, amounts: Float[np.ndarray, "*row name 2"], schedule: Schedule, own: bool, recovery: float | None
    ) -> Inputs:
        """Of each name's protection and annuity: on its `own` curve or the pool's, at any fixed recovery."""
        return _pulled(amounts, self._legs(schedule, own, recovery)[1])

    def of_pool(self, hazards: Any, recovery: Any, rates: Any = 0.0) -> Inputs:
        """From derivatives in the padded pool's hazards and recoveries, and in the zero rates."""
        _, slopes = self._figures(_nth(self.market.builder.quotes.schedules, 0), own=False)
        found = _pulled(np.asarray(hazards)[..., : self._names, :], Inputs(*(x[:, 2:] for x in slopes)))
        return found._replace(recovery=np.asarray(recovery)[..., : self._names], rates=found.rates + rates)

    @functools.cached_property
    def bootstrap(self) -> Float[np.ndarray, "name hazard input"]:
        """Of each name's own hazards: in its spreads, its recovery, and then the zero rates."""
        quotes, tenors = self.market.builder.quotes, self.inputs.hazards.shape[1]
        spreads, quoted = (np.asarray(x)[: self._names] for x in (quotes.spreads, quotes.quoted))
        unit, by_hazard, by_input = np.eye(tenors), [], []
        for k in range(tenors):
            legs, slopes = self._legs(_nth(quotes.schedules, k), own=True)
            # The condition is that the quoted CDS is worth nothing.
            value = Inputs(*(x[:, 0] - spreads[:, [k]] * x[:, 1] for x in slopes))
            # A tenor without a quote has the hazard of the next one, or else of the one before.
            tied = unit[k] - unit[np.where(quoted[:, k:].any(axis=1), min(k + 1, tenors - 1), k - 1)]
            by_hazard.append(np.where(quoted[:, [k]], value.hazards, tied))
            by_input.append(
                quoted[:, [k]] * np.hstack([-legs[:, [1]] * unit[k], value.recovery, value.rates])
            )
        return -np.linalg.solve(np.stack(by_hazard, axis=1), np.stack(by_input, axis=1))

    def to_quotes(self, slopes: Inputs) -> QuoteSlopes:
        """Carried back through the bootstrap, with the index scaling held."""
        found = (slopes.hazards[..., None, :] @ self.bootstrap)[..., 0, :]
        spreads, recovery, rates = np.split(found, slopes.hazards.shape[-1] + np.arange(2), axis=-1)
        scale = np.sum(slopes.hazards * self.inputs.hazards, axis=(-2, -1))
        return QuoteSlopes(
            spreads, recovery[..., 0] + slopes.recovery, rates.sum(axis=-2) + slopes.rates, scale
        )

    def par_cds(self, schedule: Schedule) -> Float[np.ndarray, " name"]:
        """The derivative of each name's own par CDS, which is not scaled to the index, in all its quotes."""
        legs, slopes = self._legs(schedule, own=True)
        at_par = np.column_stack([np.ones(self._names), -legs[:, 0] / legs[:, 1]])
        return self.to_quotes(_pulled(at_par, slopes)).spreads.sum(axis=1)

    def index_moves(self, schedule: Schedule, coupon: float | None) -> tuple[float, float, float]:
        """In a factor on all hazards: the index value's slope, and its par spread's slope and curvature."""

        def slopes(scale: float) -> tuple[float, float]:
            legs, found = self._legs(schedule, scale=scale)
            protection, annuity = self.market.weights @ legs
            moves = np.einsum("n,nlt,nt->l", self.market.weights, found.hazards, self.inputs.hazards)
            spread = protection / annuity
            return moves @ [1, -(spread if coupon is None else coupon)], moves @ [1, -spread] / annuity

        return *slopes(1.0), (slopes(1 + _STEP)[1] - slopes(1 - _STEP)[1]) / (2 * _STEP)

    def index_swaps(self, index: CdsQuotes) -> tuple[Inputs, Float[np.ndarray, " maturity"]]:
        """The derivatives of each quoted index's value, a row a maturity; and its annuity."""
        found, weights = [], self.market.weights
        for k, spread in enumerate(np.asarray(index.spreads)[0]):
            legs, slopes = self._legs(_nth(index.schedules, k))
            found.append((_pulled(np.outer(weights, [1, -spread]), slopes), weights @ legs[:, 1]))
        return jax.tree.map(lambda *rows: np.stack(rows), *found)
