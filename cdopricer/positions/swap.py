"""Index and single-name CDS, which are sums over names and need no model."""

import abc
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.contracts.trade import CDSTrade, IndexTrade
from cdopricer.market.schedule import Schedule
from cdopricer.market.snapshot import Market
from cdopricer.numerics import piecewise
from cdopricer.numerics.checks import array_module, on_host
from cdopricer.numerics.programs import brief_program
from cdopricer.numerics.record import warn
from cdopricer.numerics.shapes import with_fields
from cdopricer.positions.base import AbstractPosition, Kind, Slopes
from cdopricer.positions.bumps import Bumps
from cdopricer.positions.flows import settled_discounts
from cdopricer.positions.state import State
from cdopricer.positions.terms import name_rows
from cdopricer.pricing.cds import name_legs, padded_curves


class SwapPosition(AbstractPosition[Kind]):
    own: ClassVar[bool]
    """Whether it is on the names' own curves, or on those that are scaled to the index."""

    @abc.abstractmethod
    def _shares(self, market: Market) -> Float[Any, "trade name"]:
        """Each name's fraction of each trade's original notional."""

    def _loss(self, market: Market) -> Any:
        return 1 - on_host(market.pool.recovery if self.term.recovery is None else self.term.recovery)

    def _name_legs(self, state: State, defaults: Any = None, schedule: Schedule | None = None) -> Any:
        """Each name's protection and annuity. One in `defaults` pays now, if protection has begun."""

        def make() -> Any:
            return name_legs(schedule or self.term.schedule, state.curves(self.own), state.market.discount)

        default, annuity = make() if schedule else state.once(("swap", self.term, self.own), make)
        if defaults is not None:
            default, annuity = (
                np.where(defaults, self.term.started, default),
                np.where(defaults, 0.0, annuity),
            )
        protection = self._loss(state.market) * default
        return array_module(protection).stack([protection, annuity])

    def legs(self, state: State) -> Float[Any, "3 trade"]:
        legs, shares = self._name_legs(state, state.defaults), self._shares(state.market)
        return array_module(legs, shares).vstack([legs @ shares.T, shares.sum(axis=1)])

    def slopes(self, state: State) -> Slopes:
        held = self.rows(self._shares(state.market)[..., None] * self.amounts[:, None])
        moved = [self._name_legs(state, defaults=True), *map(self._name_legs, Bumps.of(state).states)]
        moves = np.einsum("rnl,cln->rcn", held, np.array(moved) - self._name_legs(state))
        return Slopes(state.jacobian.of_swaps(held, self.term.schedule, self.own, self.term.recovery), moves)

    def outstanding(self, market: Market) -> Float[np.ndarray, " trade"]:
        return self._shares(market).sum(axis=1)

    def _periods(self, state: State) -> Float[np.ndarray, "4 period"]:
        schedule, curves, shares = self.term.schedule, state.curves(self.own), self._shares(state.market)[0]
        shares, ends, accruals = shares / (shares.sum() or 1.0), schedule.ends, np.asarray(schedule.accruals)
        survival = np.asarray(_survival(*padded_curves(curves), ends))[: curves.size]
        legs = np.zeros((2, len(ends)))
        for k in np.flatnonzero(accruals):
            # The legs of the first periods alone, by the integration that prices the whole.
            kept = np.minimum(np.arange(len(ends)), k)
            dated = {key: np.asarray(getattr(schedule, key))[kept] for key in ("starts", "ends", "payments")}
            shorter = with_fields(schedule, **dated, accruals=accruals * (np.arange(len(ends)) <= k))
            legs[:, k:] = (self._name_legs(state, schedule=shorter) @ shares)[:, None]
        discounted, premium = np.diff(legs, prepend=[[0.0], [-float(schedule.accrued)]])
        lost = -(shares * self._loss(state.market)) @ np.diff(survival, prepend=1.0)
        factors = np.asarray(settled_discounts(schedule, state.market.discount))
        return np.stack([shares @ survival, premium / factors, lost, discounted])


class IndexPosition(SwapPosition[IndexTrade]):
    own = False

    def _shares(self, market: Market) -> Float[Any, "trade name"]:
        shares = on_host(market.pool.seasoning()[0]) * market.weights
        return array_module(shares).tile(shares, (len(self.trades), 1))


class CDSPosition(SwapPosition[CDSTrade]):
    own = True

    def _shares(self, market: Market) -> Float[Any, "trade name"]:
        rows, alive = name_rows([trade.name for trade in self.trades], market), market.quotes.alive
        return np.equal.outer(rows, np.arange(len(alive))) * alive.astype(float)

    def check(self, market: Market) -> None:
        super().check(market)
        for trade, left in zip(self.trades, self.outstanding(market), strict=True):
            if not left:
                message = "trade %s is worth nothing more, since %s has defaulted"
                warn(message, trade.id, trade.name, trade=trade.id)


@brief_program
def _survival(times: Array, hazards: Array, ends: Any) -> Array:
    return jnp.exp(-piecewise.integrate(times, hazards, ends))
