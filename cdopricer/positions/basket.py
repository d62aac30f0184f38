"""Baskets, which pay on some of a pool's defaults by rank."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.trade import BasketTrade
from cdopricer.copulas.base import AbstractModel
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.programs import program
from cdopricer.positions.modelled import Layout, ModelledPosition
from cdopricer.positions.state import State
from cdopricer.pricing.basket import as_tranche, payments, triggered_fraction, values_after_defaults
from cdopricer.pricing.distress import with_extra_dates
from cdopricer.pricing.exposure import unmerged
from cdopricer.pricing.legs import Legs
from cdopricer.pricing.price import price_quietly, resolve
from cdopricer.pricing.tranche.attribution import attribute


class BasketPosition(ModelledPosition[BasketTrade]):
    @classmethod
    def key(cls, trade: BasketTrade) -> Hashable:
        return trade.rank, trade.last_rank

    def _layout(self, state: State) -> Layout:
        return Layout.of([[(self.key(trade), 1.0)] for trade in self.trades])

    def _contract(self, entries: Any = None) -> NthToDefault:
        return NthToDefault(self.trades[0].rank, self.term.schedule, last_rank=self.trades[0].last_rank)

    def _priced(self, state: State) -> list[tuple[Legs, Any]]:
        def price() -> Legs:
            return price_quietly(self._contract(), *self._inputs(state), state.engine)

        return [(state.once(self._id(None), price), ())]

    def _entry_legs(self, state: State) -> Float[Any, "3 entry"]:
        if state.defaults is None:
            return super()._entry_legs(state)
        # A basket keeps its ranks, so it is valued on the pool before the defaults.
        before = state.once("before defaults", lambda: dataclasses.replace(state, defaults=None))
        basket, (pool, discount, model) = self._contract(), self._inputs(before)
        pool, model = resolve(basket, pool, model, pad=True)
        defaults = np.pad(state.defaults, (0, pool.size - len(state.defaults)))
        legs = _after_defaults(basket, unmerged(pool), discount, model, state.engine, defaults)
        return np.array([*legs, 1.0])[:, None]

    def payments(self, old: Market, new: Market) -> Float[np.ndarray, " trade"]:
        if not np.array_equal(old.pool.seasoning(), new.pool.seasoning()):
            raise InputError("a default changes a basket's ranks; book what is left of it anew")
        return np.zeros(len(self.trades))

    @staticmethod
    def _left_and_lost(
        contract: NthToDefault, pool: Pool, model: AbstractModel, engine: Any
    ) -> tuple[Array, Array]:
        triggered = triggered_fraction(contract, pool, model, engine)
        mean = jnp.sum(payments(pool)) / jnp.sum(pool.alive)
        lost = mean * jnp.diff(triggered)
        if not pool.equal_losses:
            by_name = attribute(jnp.diff(triggered), *as_tranche(contract, pool), model, engine)
            lost += by_name @ (payments(pool) - mean * pool.alive)
        return 1 - triggered, lost


@program
def _after_defaults(
    basket: NthToDefault,
    pool: Pool,
    discount: DiscountCurve,
    model: AbstractModel,
    engine: Any,
    defaults: Any,
) -> tuple[Array, Array]:
    return values_after_defaults(with_extra_dates(basket, pool), pool, discount, model, engine, defaults)
