"""Options on the index. A name enters them only through its share of the forward index."""

import datetime as dt
import functools
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from cdopricer.contracts.option import IndexOption
from cdopricer.contracts.trade import OptionTrade
from cdopricer.market import dates
from cdopricer.market.jacobian import total
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError, array_module, on_host, raise_on_status
from cdopricer.numerics.programs import brief_program, large_program
from cdopricer.numerics.record import warn
from cdopricer.numerics.shapes import extended, stacked, with_fields
from cdopricer.positions.base import AbstractPosition, Slopes
from cdopricer.positions.bumps import Bumps
from cdopricer.positions.flows import CashFlows
from cdopricer.positions.state import State
from cdopricer.positions.terms import traded_seasoning
from cdopricer.pricing.cds import padded_curves
from cdopricer.pricing.option.forward import Delivery, ForwardIndex, delivery, forward_index, name_terms
from cdopricer.pricing.option.models import OPTION_MODELS, AbstractOptionModel
from cdopricer.pricing.option.price import OptionValue, implied_volatility, option_values

# Options are priced this many at a time, in programs of one shape however many there are.
_ROWS, _MANY = 32, 8
_TERMS = ("coupon", "strike", "by_price", "payer", "traded_factor", "traded_loss")
# One name's bump moves the index too little to stand clear of rounding. So its effect is read from a
# quadratic through larger moves of the protection and the annuity, of this fraction of each.
_STEP = 1e-4
_GRID = np.array([(p, a) for p in (-1, 0, 1) for a in (-1, 0, 1)]).T
# What is left of an index whose every name has defaulted, so that its strike stays finite.
_LAST_FACTOR = 1e-12

_delivery, _option_values = brief_program(delivery), large_program(option_values)
Terms = tuple[IndexOption, AbstractOptionModel]


class OptionPosition(AbstractPosition[OptionTrade]):
    @classmethod
    def key(cls, trade: OptionTrade) -> Hashable:
        return trade.expiry, trade.model, trade.strike is None

    @classmethod
    def pinned(cls, trade: OptionTrade, market: Market) -> OptionTrade:
        """With the version of the index that it is on, and the volatility that a premium implies."""
        trade = with_fields(trade, traded_seasoning=traded_seasoning(trade, market))
        if trade.premium is None:
            return trade
        inputs = trade.contract(market.date), market.pool, market.discount
        implied = implied_volatility(*inputs, trade.premium, OPTION_MODELS[trade.model])
        return with_fields(trade, volatility=on_host(jax.lax.stop_gradient(implied))[()], premium=None)

    def _on(self, date: dt.date) -> "OptionPosition":
        """An option that expires in between is exercised on `date`."""
        expired = self.term.date <= self.trades[0].expiry < date
        trades = tuple(with_fields(trade, expiry=date) for trade in self.trades) if expired else self.trades
        return OptionPosition(trades, self.places, self.term._replace(date=date), self.pooled)

    def marked_as(self, earlier: Mapping[str, Any], market: Market) -> tuple["OptionPosition", np.ndarray]:
        def volatility(trade: OptionTrade) -> Any:
            if not isinstance(then := earlier.get(trade.id, trade), OptionTrade) or then.model != trade.model:
                raise InputError(
                    f"the earlier trade {trade.id} is not an option with the model {trade.model}"
                )
            return self.pinned(then, market).volatility

        then, now = np.array([(volatility(trade), trade.volatility) for trade in self.trades]).T
        trades = tuple(with_fields(trade, volatility=x) for trade, x in zip(self.trades, then, strict=True))
        return OptionPosition(trades, self.places, self.term, self.pooled), now - then

    def programs(self, state: State) -> list[Callable[[], object]]:
        return [lambda: self.part(slice(_MANY)).slopes(state)]

    @functools.cached_property
    def _today(self) -> Terms:
        def column(name: str) -> Any:
            found = [getattr(trade, name) for trade in self.trades]
            return array_module(found).array(found)

        first, (factor, loss) = self.trades[0], column("traded_seasoning").T
        strike = "strike" if first.strike_price is None else "strike_price"
        option = IndexOption(
            *(self.term.date, first.expiry, self.term.maturity, column("coupon")),
            payer=column("payer"),
            traded_factor=factor,
            traded_loss=loss,
            holidays=self.term.holidays,
            **{strike: column(strike)},
        )
        return jax.tree.map(on_host, (option, OPTION_MODELS[first.model](column("volatility"))))

    def _terms(self, state: State) -> Terms:
        option, model = self._today
        volatility = model.volatility + state.volatility
        for k in np.flatnonzero(volatility < 0) if state.volatility else ():
            raise InputError(f"trade {self.trades[k].id} would have a volatility of {100 * volatility[k]:g}%")
        return option, with_fields(model, volatility=volatility)

    def _delivered(self, state: State, option: IndexOption) -> Delivery:
        def make() -> Delivery:
            curves = state.curves()
            found = _delivery(option.expiry, option.schedule, *padded_curves(curves), state.market.discount)
            defaults, annuities, *rest = jax.tree.map(on_host, found)
            return Delivery(defaults[: curves.size], annuities[: curves.size], *rest)

        return state.once(("delivery", self.term, self.trades[0].expiry), make)

    def _values(self, state: State, defaults: np.ndarray | None = None) -> OptionValue:
        """As [case, option], where each row of `defaults` is a case. They pay only through exercise."""
        terms, market = self._terms(state), state.market
        delivered, recovery = self._delivered(state, terms[0]), on_host(market.pool.recovery)
        (factor, loss), weights = map(on_host, market.pool.seasoning()), market.weights
        if defaults is not None:
            gone, left = np.atleast_2d(defaults * weights, ~defaults * weights)
            loss = loss + factor * gone @ (1 - recovery)
            factor = np.maximum(factor * left.sum(axis=1), _LAST_FACTOR)
            # With no survivor the means no longer matter.
            shares = np.where(left.any(axis=1, keepdims=True), left, weights)
            weights = shares / shares.sum(axis=1, keepdims=True)
        return _priced(terms, delivered, forward_index(delivered, weights, recovery, (factor, loss)))

    def legs(self, state: State) -> Float[Any, "3 trade"]:
        found = self._values(state, state.defaults)
        return array_module(found).concatenate([found.value, 0 * found.value, found.factor])

    def slopes(self, state: State) -> Slopes:
        market, terms, count = state.market, self._terms(state), len(self.trades)
        (times, hazards), names = padded_curves(state.curves()), market.pool.size
        pool = hazards, extended(np.asarray(market.pool.recovery), len(hazards))
        fixed = times, np.pad(market.weights, (0, len(hazards) - names)), np.array(market.pool.seasoning())

        program = _few_gradients if self.pooled or count < _MANY else _many_gradients

        def gradient(chosen: np.ndarray) -> Any:
            option, model = _taken(terms, extended(chosen, _ROWS))
            held = np.pad(self.amounts[chosen, 0], (0, _ROWS - len(chosen)))
            by_pool, by_discount, by_model = program((pool, market.discount, model), option, held, *fixed)
            return *by_pool, by_discount.zero_rates, np.sum(np.asarray(by_model.volatility))

        rows = [list(_in_rows(count))] if self.pooled else np.arange(count).reshape(-1, 1, 1)
        *by_pool, vega = stacked([total(map(gradient, parts)) for parts in rows])
        moves = np.stack([self._jumps(state), *self._bumped(state, terms)]).transpose(2, 0, 1)
        return Slopes(
            state.jacobian.of_pool(*by_pool), self.rows(self.amounts[:, :1, None] * moves), vega=vega
        )

    def _jumps(self, state: State) -> Float[np.ndarray, "name option"]:
        """Names that are alike are worked out once, and a few at a time, so that memory stays small."""
        market = state.market
        terms = np.column_stack([market.pool.curves.hazards, market.pool.recovery, market.weights])
        _, kinds, kind_of = np.unique(terms, axis=0, return_index=True, return_inverse=True)
        parts = [
            self._values(state, np.equal.outer(kinds[k : k + 4 * _ROWS], np.arange(len(terms)))).value
            for k in range(0, len(kinds), 4 * _ROWS)
        ]
        return (np.concatenate(parts)[kind_of] - self._values(state).value) * market.quotes.alive[:, None]

    def _bumped(self, state: State, terms: Terms) -> Iterator[Float[np.ndarray, "name option"]]:
        market, delivered = state.market, self._delivered(state, terms[0])
        recovery = np.asarray(market.pool.recovery)
        today = forward_index(delivered, market.weights, recovery, market.pool.seasoning())
        steps = _STEP * np.array([[max(today.protection, 1e-4)], [today.annuity]])
        protection, annuity = np.array([[today.protection], [today.annuity]]) + steps * _GRID
        values = _priced(terms, delivered, today._replace(protection=protection, annuity=annuity)).value
        coefficients = np.linalg.solve(_powers(_GRID), values - values[len(values) // 2])
        for bumped in Bumps.of(state).states:
            both = delivered, self._delivered(bumped, terms[0])
            before, after = (np.array(name_terms(x, recovery)[:2]) for x in both)
            yield _powers(market.weights * (after - before) / steps)[:, 1:] @ coefficients[1:]

    def carry(self, market: Market, until: dt.date) -> Float[np.ndarray, " trade"]:
        return np.zeros(len(self.trades))

    def payments(self, old: Market, new: Market) -> Float[np.ndarray, " trade"]:
        for trade in self.trades:
            if trade.expiry < new.date:
                message = "trade %s expired on %s, and is taken to be exercised on %s"
                warn(message, trade.id, trade.expiry, new.date, trade=trade.id)
        return np.zeros(len(self.trades))

    def details(self, state: State) -> list[dict[str, Any]]:
        found = self._values(state)
        forwards = (found.forward / found.annuity)[0]
        return [
            {"accrued": 0, "par_spread": None, "volatility": t.volatility, "forward_spread": t.coupon + x}
            for t, x in zip(self.trades, forwards, strict=True)
        ]

    def flows(self, state: State) -> CashFlows:
        trade, found, nothing = (
            self.trades[0],
            jax.tree.map(lambda x: x[0, :1], self._values(state)),
            np.zeros(1),
        )
        days = state.market.date, trade.expiry, dates.add_business_days(trade.expiry, 3, trade.holidays)
        payoff, left = trade.position * found.value / found.discount, trade.notional * found.factor
        start, end, paid = ((day,) for day in days)
        return CashFlows(start, end, paid, nothing, left, nothing, found.discount, payoff, found.discount)


def _in_rows(count: int) -> Iterator[np.ndarray]:
    return (np.arange(k, min(k + _ROWS, count)) for k in range(0, count, _ROWS))


def _taken(terms: Terms, chosen: np.ndarray) -> Terms:
    option, model = terms
    fields = {name: on_host(getattr(option, name))[chosen] for name in _TERMS}
    return with_fields(option, **fields), with_fields(model, volatility=on_host(model.volatility)[chosen])


def _priced(terms: Terms, delivered: Delivery, index: ForwardIndex) -> OptionValue:
    """As [case, option], where the fields of `index` are scalars or [case]."""
    xp, count, found = array_module(terms, delivered, index), len(terms[0].coupon), []
    cases = xp.array(xp.broadcast_arrays(*index)).reshape(len(index), -1)
    size = cases.shape[1] * count
    for rows in (extended(some, _ROWS) for some in _in_rows(size)):
        (option, model), some = _taken(terms, rows % count), ForwardIndex(*cases[:, rows // count])
        found.append(_option_values(option, some, delivered.flat, delivered.discount, model))
    xp = array_module(found)
    values = jax.tree.map(lambda *parts: xp.concatenate(parts)[:size].reshape(-1, count), *found)
    raise_on_status(values.status, "price")
    return values


def _powers(points: Float[np.ndarray, "2 point"]) -> Float[np.ndarray, "point 9"]:
    """Those of a quadratic in each of two variables, the constant first."""
    return np.polynomial.polynomial.polyvander2d(points[0], points[1], [2, 2])


def _gradient(
    inputs: Any, option: IndexOption, amounts: Any, times: Any, weights: Any, seasoning: Any
) -> Any:
    def value(inputs: Any) -> Array:
        (hazards, recovery), discount, model = inputs
        delivered = delivery(option.expiry, option.schedule, times, hazards, discount)
        index = forward_index(delivered, weights, recovery, (seasoning[0], seasoning[1]))
        return amounts @ option_values(option, index, delivered.flat, delivered.discount, model).value

    return jax.grad(value)(inputs)


# Only many runs repay the compiler's optimisations.
_few_gradients, _many_gradients = brief_program(_gradient), large_program(_gradient)
