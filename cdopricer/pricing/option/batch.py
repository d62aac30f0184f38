"""Option trades on a market, in programs of one shape however many there are."""

import collections
import datetime as dt
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from cdopricer.contracts.option import IndexOption
from cdopricer.contracts.trade import OptionTrade
from cdopricer.market.credit import CreditCurves
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import raise_on_status
from cdopricer.numerics.programs import brief_program, large_program
from cdopricer.numerics.shapes import extended, with_fields
from cdopricer.pricing.cds import padded_curves
from cdopricer.pricing.option.forward import Delivery, ForwardIndex, delivery, forward_index
from cdopricer.pricing.option.models import OPTION_MODELS, AbstractOptionModel
from cdopricer.pricing.option.price import OptionValue, option_values

ROWS = 32
_TERMS = ("coupon", "strike", "by_price", "payer", "traded_factor", "traded_loss")

_delivery, _option_values = brief_program(delivery), large_program(option_values)


class OptionBatch(NamedTuple):
    """Trades with one expiry, maturity, calendar and model, and their volatilities."""

    places: list[int]
    """Among the trades that were given."""
    term: tuple[dt.date, dt.date, str | None]
    option: IndexOption
    model: AbstractOptionModel

    def rows(self, chosen: np.ndarray) -> tuple[IndexOption, AbstractOptionModel]:
        terms = {name: np.asarray(getattr(self.option, name))[chosen] for name in _TERMS}
        volatility = np.asarray(self.model.volatility)[chosen]
        return with_fields(self.option, **terms), with_fields(self.model, volatility=volatility)

    def delivered(self, market: Market, curves: CreditCurves) -> Delivery:
        """As NumPy arrays."""
        inputs = self.option.expiry, self.option.schedule, *padded_curves(curves), market.discount
        found = jax.tree.map(np.asarray, _delivery(*inputs))
        return found._replace(
            defaults=found.defaults[: curves.size], annuities=found.annuities[: curves.size]
        )

    def values(self, delivered: Delivery, index: ForwardIndex) -> OptionValue:
        """As [case, option], where the fields of `index` are scalars or [case]."""
        cases, count = np.array(np.broadcast_arrays(*index)).reshape(len(index), -1), len(self.places)
        total, found = cases.shape[1] * count, []
        for rows in in_rows(total):
            option, model = self.rows(rows % count)
            some = ForwardIndex(*cases[:, rows // count])
            found.append(_option_values(option, some, delivered.flat, delivered.discount, model))
        values = jax.tree.map(lambda *parts: np.concatenate(parts)[:total].reshape(-1, count), *found)
        raise_on_status(values.status, "price")
        return values


def in_rows(count: int) -> Iterator[np.ndarray]:
    """The numbers below `count`, `ROWS` at a time, with the last repeated to fill."""
    return (extended(np.arange(k, min(k + ROWS, count)), ROWS) for k in range(0, count, ROWS))


def batches(trades: Sequence[OptionTrade], date: dt.date) -> list[OptionBatch]:
    """Each trade must have its volatility."""
    groups = collections.defaultdict(list)
    for k, t in enumerate(trades):
        groups[(t.expiry, t.maturity_on(date), t.calendar), t.model, t.strike is None].append(k)
    found = []
    for (term, model, by_price), places in groups.items():
        column = functools.partial(_column, [trades[k] for k in places])
        factor, loss = np.transpose([x or (1.0, 0.0) for x in column("traded_seasoning")])
        strike = "strike_price" if by_price else "strike"
        option = IndexOption(
            *(date, term[0], term[1], column("coupon")),
            payer=column("payer"),
            traded_factor=factor,
            traded_loss=loss,
            holidays=trades[places[0]].holidays,
            **{strike: column(strike)},
        )
        found.append(OptionBatch(places, term, option, OPTION_MODELS[model](column("volatility"))))
    return found


def _column(trades: Sequence[OptionTrade], name: str) -> Any:
    return [getattr(trade, name) for trade in trades]


def index_of(delivered: Delivery, market: Market) -> ForwardIndex:
    pool = market.pool
    return forward_index(delivered, market.weights, np.asarray(pool.recovery), pool.seasoning())
