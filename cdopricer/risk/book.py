"""Trades gathered into few structures of few shapes, so that a book shares work and compiled code."""

import collections
import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.trade import AnyTrade, BasketTrade, Trade
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine
from cdopricer.market.schedule import Schedule
from cdopricer.numerics.checks import InputError
from cdopricer.pricing.legs import Legs
from cdopricer.pricing.many_strikes import shares_nodes
from cdopricer.pricing.structure import padded_structure

_CHUNK = 6


class Holding(NamedTuple):
    """Amounts of each contract's two legs, in currency of original notional."""

    contract: Tranche | NthToDefault
    protection: Float[np.ndarray, " contract"]
    annuity: Float[np.ndarray, " contract"]

    def value(self, legs: Legs) -> Float[Array, ""]:
        protection, annuity = legs.factor * legs.protection, legs.factor * legs.annuity
        return (self.protection * protection - self.annuity * annuity).sum()


def as_list(trades: AnyTrade | Iterable[AnyTrade]) -> list[AnyTrade]:
    listed = [trades] if isinstance(trades, Trade | BasketTrade) else list(trades)
    if not listed:
        raise InputError("there are no trades")
    return listed


def structures(
    trades: Sequence[AnyTrade], date: dt.date, model: AbstractModel, engine: AbstractEngine
) -> list[tuple[Tranche | NthToDefault, list[list[int]]]]:
    """Contracts without coupons, and for each of their entries the trades on it."""
    found: list[tuple[Any, list[list[int]]]] = []
    groups: dict[Any, dict[Any, list[int]]] = collections.defaultdict(lambda: collections.defaultdict(list))
    for k, trade in enumerate(trades):
        if isinstance(trade, BasketTrade):
            found.append((trade.contract(date), [[k]]))
        else:
            groups[trade.maturity, trade.start, trade.reset][trade.attach, trade.detach].append(k)
    for (maturity, start, reset), group in groups.items():
        schedule, strikes = Schedule.standard(date, maturity, start=start), sorted(group)
        size = len(strikes) if shares_nodes(len(strikes), reset, model, engine) else _CHUNK
        for part in (strikes[k : k + size] for k in range(0, len(strikes), size)):
            attach, detach = np.array(part).T
            tranche = padded_structure(Tranche(attach, detach, schedule, reset=reset))
            found.append((tranche, [group[pair] for pair in part]))
    return found


def holdings(
    trades: Sequence[AnyTrade], date: dt.date, model: AbstractModel, engine: AbstractEngine
) -> list[Holding]:
    found = []
    for contract, members in structures(trades, date, model, engine):
        amounts = np.zeros((2, contract.coupon.size))
        for entry, indices in enumerate(members):
            amounts[0, entry] = sum(trades[k].position for k in indices)
            amounts[1, entry] = sum(trades[k].position * trades[k].coupon for k in indices)
        found.append(Holding(contract, *amounts.reshape(2, *contract.coupon.shape)))
    return found
