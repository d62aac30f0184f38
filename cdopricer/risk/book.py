"""Trades gathered into parts that they share, so that a book shares work and compiled code."""

import collections
import dataclasses
import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.position import Protection
from cdopricer.contracts.trade import AnyTrade, BasketTrade, CDSTrade, IndexTrade, OptionTrade, Trade
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine
from cdopricer.market.calendars import holiday_calendar
from cdopricer.market.names import name_key
from cdopricer.market.schedule import Schedule
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import warn
from cdopricer.pricing.option.batch import OptionBatch, batches
from cdopricer.pricing.own_terms import name_rows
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
    """When a trade gives protection, and any fixed recovery that it pays by."""

    date: dt.date
    maturity: dt.date
    start: dt.date | None
    reset: bool
    calendar: str | None = None
    recovery: float | None = None

    @classmethod
    def of(cls, trade: Protection, date: dt.date) -> "Term":
        reset = isinstance(trade, Trade) and trade.reset
        return cls(date, trade.maturity_on(date), trade.start, reset, trade.calendar, trade.fixed_recovery)

    @property
    def schedule(self) -> Schedule:
        holidays = () if self.calendar is None else holiday_calendar(self.calendar)
        return Schedule.standard(self.date, self.maturity, start=self.start, holidays=holidays)

    def tranches(self, attach: Any, detach: Any) -> Tranche:
        return Tranche(attach, detach, self.schedule, reset=self.reset)


@dataclasses.dataclass(frozen=True)
class BaseTranche:
    """From zero to a strike. Its outputs are its two legs, and every tranche is a difference of two."""

    term: Term
    strike: float

    @property
    def recovery(self) -> float | None:
        return self.term.recovery

    def holding(self) -> Holding:
        return Holding(self.term.tranches(0.0, self.strike), np.eye(2))


@dataclasses.dataclass(frozen=True)
class Whole:
    """A basket, or so many tranches of one term that a loss distribution serves them. It has one output."""

    trades: tuple[Any, ...]
    date: dt.date

    @property
    def recovery(self) -> float | None:
        return self.trades[0].fixed_recovery

    def holding(self) -> Holding:
        ((contract, members),) = structures(self.trades, self.date, lambda *_: True)
        amounts = np.zeros((2, contract.coupon.size))
        for entry, indices in enumerate(members):
            amounts[:, entry] = np.sum([_leg_amounts(self.trades[k]) for k in indices], axis=0)
        return Holding(contract, amounts.reshape(1, 2, *contract.coupon.shape))


Part = BaseTranche | Whole


class Swaps(NamedTuple):
    """A CDS on every name: on its `own` curve, or else on the scaled one, as a part of the index."""

    term: Term
    own: bool


class Book(NamedTuple):
    """What is held, in currency."""

    parts: dict[Part, Float[np.ndarray, " output"]]
    """How much of each part's outputs."""
    swaps: dict[Swaps, Float[np.ndarray, "2 name"]]
    """How much of each name's protection and annuity."""
    options: list[tuple[OptionBatch, Float[np.ndarray, " option"]]]


def as_list(trades: AnyTrade | Iterable[AnyTrade]) -> list[AnyTrade]:
    listed = [trades] if isinstance(trades, AnyTrade) else list(trades)
    if not listed:
        raise InputError("there are no trades")
    for trade in listed:
        if not isinstance(trade, AnyTrade):
            raise InputError(f"a trade must be one such as Trade or IndexTrade, not {trade!r}")
    return listed


def on_one_market(trades: AnyTrade | Iterable[AnyTrade]) -> list[AnyTrade]:
    """`as_list`, for trades that one market prices and whose figures are added up."""
    listed = as_list(trades)
    if len(codes := sorted({t.currency.upper() for t in listed if t.currency})) > 1:
        raise InputError(
            f"the trades are in {' and '.join(codes)}, which cannot be added; calibration.book_risk keeps"
            " currencies apart"
        )
    if len(indices := {name_key(t.index): t.index for t in listed if t.index}) > 1:
        warn(
            "the trades are on %s, but one market prices all; calibration.book_risk takes a fit for each",
            " and ".join(indices.values()),
        )
    return listed


def _leg_amounts(trade: AnyTrade) -> np.ndarray:
    return trade.position * np.array([1.0, -trade.coupon])


def _by_term(trades: Sequence[Any], date: dt.date) -> dict[Term, dict[tuple[float, float], list[int]]]:
    """The places of the tranche trades, by their terms and strikes."""
    groups: dict[Term, Any] = collections.defaultdict(lambda: collections.defaultdict(list))
    for k, trade in enumerate(trades):
        if isinstance(trade, Trade):
            groups[Term.of(trade, date)][trade.attach, trade.detach].append(k)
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


def gather(trades: Sequence[AnyTrade], market: Market, model: AbstractModel, engine: AbstractEngine) -> Book:
    """Options must be pinned."""
    options = [trade for trade in trades if isinstance(trade, OptionTrade)]
    held = [(b, np.array([options[k].position for k in b.places])) for b in batches(options, market.date)]
    return Book(_parts(trades, market.date, model, engine), _swaps(trades, market), held)


def _swaps(trades: Sequence[AnyTrade], market: Market) -> dict[Swaps, np.ndarray]:
    found: dict[Swaps, np.ndarray] = collections.defaultdict(lambda: np.zeros((2, market.pool.size)))
    if indices := [trade for trade in trades if isinstance(trade, IndexTrade)]:
        sizes = float(market.pool.seasoning()[0]) * market.weights
        for index in indices:
            found[Swaps(Term.of(index, market.date), False)] += np.outer(_leg_amounts(index), sizes)
    if singles := [trade for trade in trades if isinstance(trade, CDSTrade)]:
        alive = market.quotes.alive
        for single, row in zip(singles, name_rows(singles, market), strict=True):
            found[Swaps(Term.of(single, market.date), True)][:, row] += alive[row] * _leg_amounts(single)
    return dict(found)


def _parts(
    trades: Sequence[AnyTrade], date: dt.date, model: AbstractModel, engine: AbstractEngine
) -> dict[Part, np.ndarray]:
    book: dict[Part, np.ndarray] = collections.defaultdict(lambda: np.zeros(1))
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
