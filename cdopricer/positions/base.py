"""What every kind of position can do. A new product is one subclass, and one line in `book.py`."""

import abc
import dataclasses
import datetime as dt
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from jaxtyping import Float

from cdopricer.contracts.trade import AnyTrade
from cdopricer.market import dates
from cdopricer.market.jacobian import Inputs
from cdopricer.market.snapshot import Market
from cdopricer.numerics.record import warn
from cdopricer.positions.flows import CashFlows, by_period
from cdopricer.positions.payments import payments
from cdopricer.positions.state import State
from cdopricer.positions.terms import Term, held_from, seasoning_at
from cdopricer.pricing.skew.warnings import MaterialArbitrage

Kind = TypeVar("Kind", bound=AnyTrade)


class Slopes(NamedTuple):
    """The derivatives of a position's rows, with its model held."""

    market: Inputs
    moves: Float[np.ndarray, "row 3 name"]
    """The change in value if a name defaults now, payment included, or takes either of its `Bumps`."""
    model: dict[str, np.ndarray] | None = None
    """In the fields of `State.model_for`."""
    vega: Float[np.ndarray, " row"] | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class AbstractPosition(abc.ABC, Generic[Kind]):
    """Trades of one kind and term, which share their work. Amounts are in currency and to the holder."""

    trades: tuple[Kind, ...]
    places: tuple[int, ...]
    """Among the trades of the book."""
    term: Term
    pooled: bool = False
    """Whether derivatives are wanted for all the trades together, in one row. If not, each has a row."""
    most_pooled: ClassVar[float] = 512
    """The most trades in one position, which bounds the memory that it works in."""

    @classmethod
    def key(cls, trade: Kind) -> Hashable:
        """What trades must have in common, beside their `Term`, to share a position."""
        return None

    @classmethod
    def pinned(cls, trade: Kind, market: Market) -> Kind:
        """With whatever it takes from today's market, and then keeps as the market moves."""
        return trade

    @abc.abstractmethod
    def legs(self, state: State) -> Float[Any, "3 trade"]:
        """Per unit of original notional: protection with what defaults pay now, annuity, and what is left."""

    @abc.abstractmethod
    def slopes(self, state: State) -> Slopes:
        """The derivatives of `value`."""

    def value(self, state: State) -> Float[Any, " trade"]:
        """Clean. It is a pure function of the state, so JAX can differentiate it."""
        protection, annuity, _ = self.legs(state)
        return self.amounts[:, 0] * protection + self.amounts[:, 1] * annuity

    @functools.cached_property
    def amounts(self) -> Float[np.ndarray, "trade 2"]:
        """How much protection and annuity each trade holds."""
        return np.array([(trade.position, -trade.position * trade.coupon) for trade in self.trades])

    def rows(self, by_trade: np.ndarray) -> np.ndarray:
        return by_trade.sum(axis=0, keepdims=True) if self.pooled else by_trade

    def part(self, chosen: slice) -> Self:
        return dataclasses.replace(self, trades=self.trades[chosen], places=self.places[chosen])

    def value_on(self, date: dt.date, state: Callable[[], State]) -> Float[np.ndarray, " trade"]:
        """On the same or a later day. The state is built only if the trades are still open."""
        if self.term.maturity <= date:
            return np.zeros(len(self.trades))
        return (self if date == self.term.date else self._on(date)).value(state())

    def _on(self, date: dt.date) -> Self:
        return dataclasses.replace(self, term=self.term._replace(date=date))

    def marked_as(self, earlier: Mapping[str, AnyTrade], market: Market) -> tuple[Self, np.ndarray]:
        """With the volatilities that the `earlier` trades of the same ids had on `market`; and their rise."""
        return self, np.zeros(len(self.trades))

    def jumps(self, state: State, slopes: Slopes) -> Float[np.ndarray, "row name"]:
        """The change in value if a name defaults now, payment included, as `state` moves the model."""
        return slopes.moves[:, 0]

    def prepare(self, states: Sequence[State]) -> None:
        """A chance to work on many states together, before `value` is asked for each."""

    def outstanding(self, market: Market) -> Float[np.ndarray, " trade"]:
        """The fraction of each trade's notional that is left."""
        seasoning = seasoning_at(market.pool.seasoning(), self.term.recovery)
        return np.array([trade._left(*seasoning) for trade in self.trades])

    def carry(self, market: Market, until: dt.date) -> Float[np.ndarray, " trade"]:
        """The coupons that accrue from step-in today to step-in on a later day, on today's notional."""
        first, last = (self.term.start or market.date) - dates.DAY, min(until, self.term.maturity)
        days = [max((last - max(held_from(trade, market.date), first)).days, 0) for trade in self.trades]
        return self.amounts[:, 1] * self.outstanding(market) * days / 360

    def payments(self, old: Market, new: Market) -> Float[np.ndarray, " trade"]:
        """On the defaults between two markets that fell within the trades' protection."""
        return self.amounts[:, 0] * payments(self.trades, self.term, old, new)

    def check(self, market: Market) -> None:
        """Warns of a trade that has a value, but perhaps not the one that its holder expects."""
        for trade in self.trades:
            if trade.trade_date is not None and trade.trade_date > market.date:
                message = "trade %s is dated %s, but is valued as if held on %s"
                warn(message, trade.id, trade.trade_date, market.date, trade=trade.id)

    def arbitrages(self, state: State) -> dict[str, MaterialArbitrage]:
        """By id, the trades whose prices an arbitrage in the model moves materially."""
        return {}

    def details(self, state: State) -> list[dict[str, Any]]:
        """For each trade, the fields of a `TradeValue` that its legs do not give."""
        accrued = self.amounts[:, 1] * float(self.term.schedule.accrued) * self.legs(state)[2]
        return [{"accrued": accrued[k]} for k in range(len(self.trades))]

    def flows(self, state: State) -> CashFlows:
        """Those of the first trade."""
        size = self.amounts[0, 0] * self.legs(state)[2, 0]
        return by_period(self.term, state.market, size, self.trades[0].coupon, self._periods(state))

    def _periods(self, state: State) -> Float[np.ndarray, "4 period"]:
        """Per unit of current notional: what is left, the accrual paid, the loss, and the loss's value."""
        raise NotImplementedError

    def programs(self, state: State) -> list[Callable[[], object]]:
        """Jobs that compile the slowest programs of `slopes`, so that another core can start on them."""
        return []
