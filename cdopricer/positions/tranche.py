"""Tranches. Each is the difference of two base tranches, which start at zero and which a book shares."""

import contextlib
import datetime as dt
import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.contracts.trade import Trade
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.arbitrage_free import ArbitrageFree
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.parallel import on_devices
from cdopricer.positions.base import Slopes
from cdopricer.positions.modelled import Layout, ModelledPosition
from cdopricer.positions.state import State
from cdopricer.positions.sweep import Holding, holding_slopes
from cdopricer.positions.terms import Term, seasoning_at
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.legs import Legs
from cdopricer.pricing.price import price_quietly, resolve
from cdopricer.pricing.skew.base_correlation import EXPECTED_LOSS, BaseCorrelation, read
from cdopricer.pricing.skew.lone_arbitrage import find_arbitrage
from cdopricer.pricing.skew.warnings import MaterialArbitrage, material_arbitrages, on_pillars
from cdopricer.pricing.tranche.legs import expected_fractions, read_skew, tranche_legs
from cdopricer.pricing.tranche.many_strikes import shares_nodes
from cdopricer.pricing.tranche.structure import SMALLEST_STRUCTURE, padded_structure

Strikes = tuple[float, float]


class TranchePosition(ModelledPosition[Trade]):
    most_pooled: ClassVar[float] = math.inf

    @classmethod
    def key(cls, trade: Trade) -> Hashable:
        return trade.reset

    def _layout(self, state: State) -> Layout:
        # A simulation prices each tranche alone, for its standard error.
        if not isinstance(state.engine, AbstractNodeEngine):
            return self._whole
        model, count = state.fitted[0], len(self._whole.entries)
        if (
            self.pooled
            and model is not None
            and shares_nodes(count, self.trades[0].reset, model, state.engine)
        ):
            return self._whole._replace(together=True)
        return self._bases

    @functools.cached_property
    def _whole(self) -> Layout:
        return Layout.of([[((trade.attach, trade.detach), 1.0)] for trade in self.trades])

    @functools.cached_property
    def _bases(self) -> Layout:
        ends = ((trade.attach, trade.detach) for trade in self.trades)
        return Layout.of([[((0.0, d), d / (d - a)), ((0.0, a or d), -a / (d - a))] for a, d in ends])

    def _contract(self, entries: Strikes | list[Strikes]) -> Tranche:
        listed = isinstance(entries, list)
        return _tranches(self.term, self.trades[0].reset, tuple(entries), listed)

    def _missing(self, state: State) -> list[list[Strikes]]:
        """The entries still to be priced, in lists of one compiled size."""
        layout = self._layout(state)
        new = [entry for entry in layout.entries if self._id(entry) not in state.kept]
        size = len(layout.entries) if layout.together else SMALLEST_STRUCTURE
        return [new[k : k + size] for k in range(0, len(new), size)]

    def _keep(self, state: State, entries: list[Strikes], legs: Legs) -> None:
        state.kept.update({self._id(entry): (legs, k) for k, entry in enumerate(entries)})

    def _price(self, state: State, entries: Strikes | list[Strikes]) -> Legs:
        return price_quietly(self._contract(entries), *self._inputs(state), state.engine)

    def _priced(self, state: State) -> list[tuple[Legs, Any]]:
        entries = self._layout(state).entries
        if not isinstance(state.engine, AbstractNodeEngine):
            return [(state.once(self._id(x), functools.partial(self._price, state, x)), ()) for x in entries]
        for some in self._missing(state):
            self._keep(state, some, self._price(state, some))
        return [state.kept[self._id(entry)] for entry in entries]

    def prepare(self, states: Sequence[State]) -> None:
        if jax.local_device_count() == 1:
            return
        jobs, rows = [], []
        for state, some in ((x, some) for x in states for some in self._missing(x)):
            # `value` meets any fault again, and reports it.
            with contextlib.suppress(InputError):
                tranche, (pool, discount, model) = self._contract(some), self._inputs(state)
                pool, model = resolve(tranche, pool, model, pad=True)
                rows.append((tranche, pool, discount, read_skew(model, tranche)))
                jobs.append((state, some))
        for job, legs in zip(jobs, on_devices(_row_legs, rows, states[0].engine), strict=True):
            if not np.any(legs.status):
                self._keep(*job, jax.tree.map(np.asarray, legs))

    def legs(self, state: State) -> Float[Any, "3 trade"]:
        if state.defaults is None:
            return super().legs(state)
        survivors = (state.market.quotes.alive & ~state.defaults).any()
        legs = super().legs(state) if survivors else np.zeros((3, len(self.trades)))
        if self.term.started:
            pools = state.market.pool, state.pool()
            before, after = (seasoning_at(pool.seasoning(), self.term.recovery)[1] for pool in pools)
            legs[0] += [trade._lost(after) - trade._lost(before) for trade in self.trades]
        return legs

    def jumps(self, state: State, slopes: Slopes) -> Float[np.ndarray, "row name"]:
        # The sweep holds the skew. It values a default at the model's recovery, which in a crash is another.
        if not state.remapped and not isinstance(state.models[0], ArbitrageFree):
            return super().jumps(state, slopes)
        today, alive = self.value(state), state.market.quotes.alive
        after = [self.value(state.without(name)) if alive[name] else today for name in range(len(alive))]
        return self.rows(np.transpose(np.array(after) - today))

    def arbitrages(self, state: State) -> dict[str, MaterialArbitrage]:
        engine, found = state.engine, {}
        if not isinstance(engine, AbstractNodeEngine) or not isinstance(state.fitted[0], BaseCorrelation):
            return {}
        pool, discount, model = self._inputs(state)

        def find(entry: Strikes, spread: float) -> MaterialArbitrage | None:
            tranche, skew = self._contract(entry), cast(BaseCorrelation, model)
            known, _ = resolve(tranche, pool, skew, pad=True)
            if skew.interpolation == EXPECTED_LOSS or on_pillars(tranche, skew).all():
                fault: Any = self._price(state, entry).arbitrage
            else:
                fault = find_arbitrage(tranche, known, skew, engine)
            return next(
                iter(material_arbitrages(tranche, fault, spread, known, discount, skew, engine)), None
            )

        for trade, (protection, annuity, left) in zip(self.trades, self.legs(state).T, strict=True):
            entry, spread = (trade.attach, trade.detach), protection / annuity if left else 0.0
            if arbitrage := state.once(
                ("arbitrage", self._id(entry)), functools.partial(find, entry, spread)
            ):
                found[trade.id] = arbitrage
        return found

    def programs(self, state: State) -> list[Callable[[], object]]:
        if self._layout(state) is not self._bases or self.trades[0].reset or self.term.recovery is not None:
            return []
        return tranche_programs(state.pool(), state.market.discount, state.fitted[0], state.engine)[:1]

    @staticmethod
    def _left_and_lost(
        contract: Tranche, pool: Pool, model: AbstractModel, engine: Any
    ) -> tuple[Array, Array]:
        taken, retired = expected_fractions(contract, pool, model, engine)
        return 1 - taken - retired, jnp.diff(taken)


@functools.lru_cache(maxsize=4096)
def _tranches(term: Term, reset: bool, entries: tuple[Any, ...], listed: bool) -> Tranche:
    """Every moved state asks for the same ones, and checking their terms costs a third of a price."""
    attach, detach = np.transpose(entries)
    tranche = Tranche(attach, detach, term.schedule, reset=reset)
    return padded_structure(tranche) if listed else tranche


def _row_legs(row: tuple[Tranche, Pool, DiscountCurve, AbstractModel], engine: AbstractNodeEngine) -> Legs:
    return tranche_legs(*row, engine)


def tranche_programs(
    pool: Pool, discount: DiscountCurve, model: Any, engine: Any
) -> list[Callable[[], object]]:
    """Jobs that compile a base tranche's slopes, and its price. Only shapes matter, so any dates will do."""
    tranche = _tranches(Term(dt.date(2007, 1, 31), dt.date(2007, 6, 20)), False, (0.0, 0.03), False)

    def slopes() -> None:
        known, compiled = with_known_facts(pool, model, pad=True), model
        if isinstance(model, BaseCorrelation):
            shapes = jax.eval_shape(read, model, np.zeros(2), np.ones(()))
            compiled = jax.tree.map(lambda x: np.zeros(x.shape), shapes)
        others = np.stack([known.curves.hazards] * 2)
        holding_slopes((Holding(tranche, np.eye(2)), compiled), known, discount, engine, others)

    return [slopes, lambda: price_quietly(tranche, pool, discount, model, engine)]
