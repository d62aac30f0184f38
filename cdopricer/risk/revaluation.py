"""Full revaluations on a moved market, with the correlations held, remapped or recalibrated."""

import collections
import dataclasses
import datetime as dt
import functools
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from cdopricer.contracts.trade import AnyTrade, BasketTrade, OptionTrade, Trade
from cdopricer.copulas.base import AbstractModel
from cdopricer.market import dates
from cdopricer.market.pool import Pool
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.own_terms import seasoning_at
from cdopricer.pricing.skew.base_correlation import BaseCorrelation
from cdopricer.pricing.skew.mapping import MappedCorrelation
from cdopricer.risk.shocks import after_defaults
from cdopricer.risk.valuer import Valuer

Refit = Callable[[Market], tuple[Market, AbstractModel]]
"""Calibrates a moved market to the quotes of today's."""


def remappable(model: AbstractModel, market: Market, correlations: str) -> AbstractModel:
    """`model`, as one that maps itself onto any pool if `correlations` are "remapped"."""
    if correlations not in ("held", "remapped"):
        raise InputError(f"correlations must be held or remapped, not {correlations!r}")
    if correlations == "held" or isinstance(model, MappedCorrelation):
        return model
    if not isinstance(model, BaseCorrelation):
        raise InputError("only base correlations can be remapped; a copula's are held or recalibrated")
    # Onto its own pool and maturity, so that the value is the same.
    return MappedCorrelation(model, market.pool, maturity="contract")


def still_open(trades: Sequence[AnyTrade], then: dt.date, now: dt.date) -> list[AnyTrade]:
    """With each tenor read as a date on the earlier day. An option that expired since is exercised now."""
    found: list[AnyTrade] = []
    for trade in trades:
        if (end := trade.maturity_on(then)) <= now:
            continue
        if isinstance(trade, OptionTrade) and then <= trade.expiry < now:
            trade = dataclasses.replace(trade, expiry=now)
        found.append(trade if trade.maturity == end else dataclasses.replace(trade, maturity=end))
    return found


class Revaluation:
    """Values the trades of `before` in a `moved` market, which is built only if a trade is open on `date`.

    The correlations stay as they were, unless they are `remapped` or there is a `refit`.
    """

    def __init__(
        self,
        before: Valuer,
        date: dt.date,
        moved: Callable[[], Market],
        remapped: bool = False,
        refit: Refit | None = None,
    ) -> None:
        self._before, self._date, self._moved, self._remapped, self._refit = (
            before,
            date,
            moved,
            remapped,
            refit,
        )
        self._valuer = functools.cache(self._valuer_to)

    @functools.cached_property
    def _state(self) -> tuple[Market, AbstractModel] | InputError:
        """A failure is kept too, so that it is not met again for every trade."""
        try:
            market, model = self._refit(self._moved()) if self._refit else (self._moved(), self._before.model)
            _ = market.pool
        except InputError as error:
            return error
        return market, model

    def _valuer_to(self, maturity: dt.date | None) -> Valuer:
        """With no `maturity`, it is for trades that need no model."""
        if isinstance(self._state, InputError):
            raise self._state
        (market, model), before = self._state, self._before.market
        if maturity is None:
            return Valuer(market, model, self._before.engine)
        years = dates.years_between(before.date, maturity)
        if self._refit is None and isinstance(model, MappedCorrelation):
            held = not self._remapped
            model = (
                model.onto(before.pool, years) if held else with_fields(model, maturity=model._quoted(years))
            )
        elif self._refit is None and isinstance(model, BaseCorrelation) and model.maturities is not None:
            elapsed = dates.years_between(before.date, self._date)
            model = with_fields(model, maturities=np.asarray(model.maturities) - elapsed)
        return Valuer(market, model, self._before.engine)

    def value(self, trades: Sequence[AnyTrade]) -> float:
        by_maturity = collections.defaultdict(list)
        for trade in still_open(trades, self._before.market.date, self._date):
            modelled = isinstance(trade, Trade | BasketTrade)
            by_maturity[self._valuer(trade.maturity if modelled else None)].append(trade)
        return sum((valuer.value(valuer.book(some)) for valuer, some in by_maturity.items()), 0.0)


class RemappedJumps:
    """Jumps to default of tranches, with the skew mapped again onto the pool that each default leaves."""

    def __init__(self, valuer: Valuer) -> None:
        self._valuer, self._pool = valuer, valuer.market.pool
        self._alike: dict[bytes, Valuer] = {}
        self._terms = np.column_stack([self._pool.curves.hazards, self._pool.recovery, self._pool.notional])

    def _without(self, name: int) -> Valuer:
        if (key := self._terms[name].tobytes()) not in self._alike:
            left = after_defaults(self._pool, np.arange(self._pool.size) == name)
            self._alike[key] = dataclasses.replace(self._valuer, moved_pool=left)
        return self._alike[key]

    def of(self, trades: Sequence[Trade]) -> Float[np.ndarray, " name"]:
        book, today = self._valuer.book(trades), self._valuer.market.date
        started = [trade for trade in trades if trade.start is None or trade.start <= today + dates.DAY]
        value, lost = self._valuer.value(book), functools.partial(_lost, started)
        jumps, survivors = np.zeros(self._pool.size), np.flatnonzero(self._valuer.market.quotes.alive)
        for name in survivors.tolist():
            after = self._without(name)
            paid = lost(after.pool) - lost(self._pool)
            jumps[name] = (after.value(book) if len(survivors) > 1 else 0.0) + paid - value
        return jumps


def _lost(trades: Sequence[Trade], pool: Pool) -> float:
    seasoning = pool.seasoning()
    return sum(t.position * t.lost(seasoning_at(seasoning, t.fixed_recovery)[1]) for t in trades)
