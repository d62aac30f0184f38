"""What tranches and baskets share: each trade is a sum of a few entries, which a loss model prices once."""

import abc
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.copulas.parameters import domains
from cdopricer.losses.base import AbstractNodeEngine, require_nodes
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.jacobian import mixed
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import array_module
from cdopricer.numerics.parallel import on_devices
from cdopricer.numerics.programs import brief_program, large_program
from cdopricer.numerics.shapes import with_fields
from cdopricer.positions.base import AbstractPosition, Kind, Slopes
from cdopricer.positions.bumps import Bumps
from cdopricer.positions.state import State
from cdopricer.positions.sweep import Holding, holding_slopes
from cdopricer.positions.terms import model_at
from cdopricer.pricing.distress import with_extra_dates
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.legs import Legs, default_discounts
from cdopricer.pricing.price import resolve
from cdopricer.pricing.regimes import over_regimes
from cdopricer.pricing.skew.base_correlation import BaseCorrelation, read
from cdopricer.pricing.tranche.legs import read_skew, strikes_of

Contract = Tranche | NthToDefault
# Entries whose slopes a state keeps: about 40 MB of them on 125 names.
_MOST_KEPT = 1024
_KINK = 1e-10


class Layout(NamedTuple):
    """A trade's legs are the sum of those of the `entries` at its `places`, times its `weights`."""

    entries: list[Any]
    places: Int[np.ndarray, "term trade"]
    weights: Float[np.ndarray, "term trade"]
    together: bool = False
    """Whether one loss distribution serves all the entries."""

    @classmethod
    def of(cls, terms: Sequence[Sequence[tuple[Hashable, float]]], together: bool = False) -> "Layout":
        """From each trade's entries and weights."""
        entries: list[Any] = sorted({entry for own in terms for entry, _ in own})
        place = {entry: k for k, entry in enumerate(entries)}
        places, weights = np.transpose([[(place[entry], x) for entry, x in own] for own in terms])
        return cls(entries, places.astype(int), weights, together)


class ModelledPosition(AbstractPosition[Kind]):
    @abc.abstractmethod
    def _layout(self, state: State) -> Layout: ...

    @abc.abstractmethod
    def _contract(self, entries: Any) -> Contract:
        """For one entry, or a list of them."""

    @abc.abstractmethod
    def _priced(self, state: State) -> list[tuple[Legs, Any]]:
        """For each entry, the legs that hold it and its place in them."""

    @staticmethod
    @abc.abstractmethod
    def _left_and_lost(contract: Any, pool: Pool, model: AbstractModel, engine: Any) -> tuple[Array, Array]:
        """The notional at each observation, and the payments between them."""

    def _inputs(self, state: State) -> tuple[Pool, DiscountCurve, AbstractModel]:
        """A skew is mapped at the market's recoveries, whatever the trades pay by."""
        model = model_at(state.model_for(self.term.maturity), self.term.recovery)
        return state.pool(self.term.recovery), state.market.discount, model

    def _id(self, entry: Hashable) -> Hashable:
        return type(self), self.term, self.key(self.trades[0]), entry

    def _entry_legs(self, state: State) -> Float[Any, "3 entry"]:
        found = [(x.protection[k], x.annuity[k], x.factor[k]) for x, k in self._priced(state)]
        protection, annuity, factor = array_module(found).array(found).T
        return array_module(found).stack([factor * protection, factor * annuity, factor])

    def legs(self, state: State) -> Float[Any, "3 trade"]:
        layout = self._layout(state)
        legs = (self._entry_legs(state)[:, layout.places] * layout.weights[None]).sum(axis=1)
        # What is used up can be the difference of two entries, which leaves rounding.
        return legs * (legs[2:] > 1e-9)

    def details(self, state: State) -> list[dict[str, Any]]:
        found, priced = super().details(state), self._priced(state)
        for own, trade, place in zip(found, self.trades, self._layout(state).places[0], strict=True):
            if (legs := priced[place][0]).covariance is not None:
                errors = with_fields(legs, coupon=np.asarray(trade.coupon)).standard_error
                own["value_standard_error"] = abs(trade.position) * legs.factor * errors.upfront
                own["par_spread_standard_error"] = errors.par_spread
        return found

    def slopes(self, state: State) -> Slopes:
        # Only the pricer says why a position has no value.
        layout, is_open = self._layout(state), self.legs(state)[2] > 0
        rows = np.zeros(len(self.trades), dtype=int) if self.pooled else np.arange(len(self.trades))
        held = np.zeros((rows[-1] + 1, len(layout.entries), 2))
        for places, weights in zip(layout.places, layout.weights, strict=True):
            np.add.at(held, (rows, places), (is_open * weights)[:, None] * self.amounts)
        if layout.together:
            contract = self._contract(layout.entries)
            amounts = np.pad(held[0].T, ((0, 0), (0, contract.coupon.size - len(layout.entries))))
            return self._swept(state, [Holding(contract, amounts[None])])[0]
        if len(kept := state.once("slopes", dict[Hashable, Slopes])) > _MOST_KEPT:
            kept.clear()
        new = [entry for entry in layout.entries if self._id(entry) not in kept]
        swept = self._swept(state, [Holding(self._contract(entry), np.eye(2)) for entry in new])
        kept |= dict(zip(map(self._id, new), swept, strict=True))
        by_leg = jax.tree.map(lambda *x: np.concatenate(x), *(kept[self._id(x)] for x in layout.entries))
        return mixed(held.reshape(len(held), -1), by_leg)

    def _sweep_inputs(self, state: State, model: AbstractModel) -> tuple[Any, ...]:
        recovery, states = self.term.recovery, [state, *Bumps.of(state).states]
        pool, *bumped = (with_known_facts(x.pool(recovery), model, pad=True) for x in states)
        return pool, state.market.discount, state.engine, np.array([x.curves.hazards for x in bumped])

    def _swept(self, state: State, holdings: list[Holding]) -> list[Slopes]:
        model, names, found = self._inputs(state)[2], len(state.market.quotes.names), []
        readings = [_reading(model, holding.contract) for holding in holdings]
        rows = [(holding, read) for holding, (read, _) in zip(holdings, readings, strict=True)]
        results = on_devices(holding_slopes, rows, *self._sweep_inputs(state, model))
        for (_, chain), result in zip(readings, results, strict=True):
            (hazards, recovery), rates, by_model, moves = jax.tree.map(np.asarray, result)
            # The market's recoveries move a fixed one's price only through the hazards.
            market = state.jacobian.of_pool(hazards, recovery * (self.term.recovery is None), rates)
            found.append(Slopes(market, moves[..., :names], chain(by_model)))
        return found

    def _periods(self, state: State) -> Float[np.ndarray, "4 period"]:
        engine = require_nodes(state.engine, "a cash-flow table")
        contract: Any = self.trades[0].contract(self.term.date)
        pool, discount, model = self._inputs(state)
        pool, model = resolve(contract, pool, model, pad=True)
        model = read_skew(model, contract) if isinstance(contract, Tranche) else model
        found = _by_observation(self._left_and_lost, contract, pool, discount, model, engine)
        times, left, *amounts = map(np.asarray, found)
        # A distressed pool is observed between coupon dates too.
        ends = np.asarray(contract.schedule.ends)
        sums = [np.bincount(np.searchsorted(ends, times), x, len(ends)) for x in amounts]
        return np.stack([left[np.searchsorted(times, ends)], *sums])


def _reading(model: AbstractModel, contract: Contract) -> tuple[AbstractModel, Callable[[Any], Any]]:
    """The model as it is compiled, and what turns slopes in that into those in the fields of `model`."""
    if not isinstance(model, BaseCorrelation):
        return model, lambda slopes: {name: getattr(slopes, name) for name in domains(model)}
    if not isinstance(contract, Tranche):
        return model, lambda slopes: {name: getattr(slopes, name) for name in ("strikes", "correlations")}
    jacobians, compiled = _read_with_slopes(
        model, strikes_of(contract), np.asarray(contract.schedule.ends)[-1]
    )

    def chain(slopes: Any) -> dict[str, Any]:
        pairs = list(zip(jax.tree.leaves(slopes), jacobians, strict=True))
        return {k: sum(np.tensordot(x, by[k], x.ndim - 1) for x, by in pairs) for k in jacobians[0]}

    return compiled, chain


@brief_program
def _read_with_slopes(skew: BaseCorrelation, strikes: Array, maturity: Any) -> tuple[list[Any], Any]:
    def leaves(at: Array, **fields: Array) -> list[Array]:
        return jax.tree.leaves(read(with_fields(skew, **fields), at, maturity))

    def by_pillar(shift: Array) -> list[Array]:
        return jax.jacfwd(lambda x: leaves(strikes + shift, strikes=x))(skew.strikes)

    by_correlation = jax.jacfwd(lambda x: leaves(strikes, correlations=x))(skew.correlations)
    # A skew has a kink at each pillar. A strike on one takes the mean of both sides, whatever its rounding.
    sides = jax.vmap(by_pillar)(jnp.array([-_KINK, _KINK]))
    jacobians = [
        {"strikes": x.mean(axis=0), "correlations": y} for x, y in zip(sides, by_correlation, strict=True)
    ]
    return jacobians, read(skew, strikes, maturity)


@large_program
def _by_observation(
    left_and_lost: Callable[..., tuple[Array, Array]],
    contract: Contract,
    pool: Pool,
    discount: DiscountCurve,
    model: AbstractModel,
    engine: AbstractNodeEngine,
) -> tuple[Array, ...]:
    contract = with_extra_dates(contract, pool)
    schedule = contract.schedule
    left, lost = over_regimes(functools.partial(left_and_lost, contract), pool, model, engine)
    # What has accrued already did so on today's notional.
    to_come = schedule.accruals.at[0].add(-schedule.accrued)
    accruing = (to_come * (left[1:] + left[:-1]) / 2).at[0].add(schedule.accrued * left[0])
    # Nothing is paid before a forward start, and the padding has no expected loss at all.
    lost = jnp.where(schedule.live, lost, 0.0)
    return schedule.ends, left[1:], accruing, lost, lost * default_discounts(schedule, discount)
