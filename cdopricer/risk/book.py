"""Trades gathered into parts that they share, so that a book shares work and compiled code."""

import collections
import dataclasses
import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.trade import AnyTrade, BasketTrade, Trade
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine
from cdopricer.market.dates import standard_maturity
from cdopricer.market.schedule import Schedule
from cdopricer.numerics.checks import InputError
from cdopricer.pricing.tranche.many_strikes import shares_nodes
from cdopricer.pricing.tranche.structure import SMALLEST_STRUCTURE, padded_structure


class Holding(NamedTuple):
    """Sums of the two legs of a contract's entries, by their original notionals. Each sum is an output."""

    contract: Tranche | NthToDefault
    amounts: Float[np.ndarray, "output 2 *entry"]

    def values(self, protection: Any, annuity: Any) -> Any:
        terms = self.amounts[:, 0] * protection[None] + self.amounts[:, 1] * annuity[None]
        return terms.reshape(len(terms), -1).sum(axis=1)


class Term(NamedTuple):
    """When a tranche gives protection."""

    date: dt.date
    maturity: dt.date
    start: dt.date | None
    reset: bool

    @classmethod
    def of(cls, trade: Trade, date: dt.date) -> "Term":
        return cls(date, standard_maturity(date, trade.maturity), trade.start, trade.reset)

    def tranches(self, attach: Any, detach: Any) -> Tranche:
        schedule = Schedule.standard(self.date, self.maturity, start=self.start)
        return Tranche(attach, detach, schedule, reset=self.reset)


@dataclasses.dataclass(frozen=True)
class BaseTranche:
    """From zero to a strike. Its outputs are its two legs, and every tranche is a difference of two."""

    term: Term
    strike: float

    def holding(self) -> Holding:
        return Holding(self.term.tranches(0.0, self.strike), np.eye(2))


@dataclasses.dataclass(frozen=True)
class Whole:
    """A basket, or so many tranches of one term that a loss distribution serves them. It has one output."""

    trades: tuple[AnyTrade, ...]
    date: dt.date

    def holding(self) -> Holding:
        ((contract, members),) = structures(self.trades, self.date, lambda *_: True)
        amounts = np.zeros((2, contract.coupon.size))
        for entry, indices in enumerate(members):
            amounts[:, entry] = np.sum([_leg_amounts(self.trades[k]) for k in indices], axis=0)
        return Holding(contract, amounts.reshape(1, 2, *contract.coupon.shape))


Part = BaseTranche | Whole
Book = dict[Part, Float[np.ndarray, " output"]]
"""How much of each part's outputs is held, in currency."""


def as_list(trades: AnyTrade | Iterable[AnyTrade]) -> list[AnyTrade]:
    listed = [trades] if isinstance(trades, Trade | BasketTrade) else list(trades)
    if not listed:
        raise InputError("there are no trades")
    return listed


def _leg_amounts(trade: AnyTrade) -> np.ndarray:
    return trade.position * np.array([1.0, -trade.coupon])


def _by_term(trades: Sequence[Any], date: dt.date) -> dict[Term, dict[tuple[float, float], list[int]]]:
    """The places of the tranche trades, by their terms and strikes."""
    written: dict[Any, Term] = {}
    groups: dict[Term, Any] = collections.defaultdict(lambda: collections.defaultdict(list))
    for k, trade in enumerate(trades):
        if isinstance(trade, Trade):
            if (key := (trade.maturity, trade.start, trade.reset)) not in written:
                written[key] = Term.of(trade, date)
            groups[written[key]][trade.attach, trade.detach].append(k)
    return groups


def structures(
    trades: Sequence[AnyTrade], date: dt.date, together: Callable[[int, bool], bool]
) -> list[tuple[Tranche | NthToDefault, list[list[int]]]]:
    """Contracts, and for each of their entries the places of the trades on it.

    `together(count, reset)` says whether so many tranches of one term make a single contract.
    """
    found: list[Any] = [(t.contract(date), [[k]]) for k, t in enumerate(trades) if isinstance(t, BasketTrade)]
    for term, group in _by_term(trades, date).items():
        strikes = sorted(group)
        size = len(strikes) if together(len(strikes), term.reset) else SMALLEST_STRUCTURE
        for some in (strikes[k : k + size] for k in range(0, len(strikes), size)):
            found.append((padded_structure(term.tranches(*np.array(some).T)), [group[pair] for pair in some]))
    return found


def gather(trades: Sequence[AnyTrade], date: dt.date, model: AbstractModel, engine: AbstractEngine) -> Book:
    book: Book = collections.defaultdict(lambda: np.zeros(1))
    for trade in trades:
        if isinstance(trade, BasketTrade):
            book[Whole((trade,), date)] += 1
    for term, group in _by_term(trades, date).items():
        if shares_nodes(len(group), term.reset, model, engine):
            book[Whole(tuple(trades[k] for places in group.values() for k in places), date)] += 1
            continue
        for (attach, detach), places in group.items():
            amounts = sum(_leg_amounts(trades[k]) for k in places) / (detach - attach)
            for strike, sign in (attach, -1), (detach, 1):
                if strike > 0:
                    base = BaseTranche(term, strike)
                    book[base] = book[base] + sign * strike * amounts
    return dict(book)
