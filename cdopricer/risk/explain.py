"""The change in value between two days, cause by cause."""

import dataclasses
from collections.abc import Iterable, Mapping

import numpy as np
from jaxtyping import Float

from cdopricer.contracts.trade import AnyTrade
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine, require_nodes
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError
from cdopricer.positions.book import Position, on_one_market, resolve
from cdopricer.positions.state import State
from cdopricer.positions.terms import held_from, upfront_paid
from cdopricer.pricing.price import DEFAULT_ENGINE
from cdopricer.risk.prediction import Prediction, Predictor


@dataclasses.dataclass(frozen=True)
class Explanation:
    """A profit by cause, in currency and to the holder. Each change, in this order, is revalued in full.

    Attributes:
        before: The clean value on the first day.
        time: From the passing of the days, with the quotes held.
        rates: From the discount curve.
        defaults: From the names that defaulted, before their payments.
        recoveries: From the survivors' recoveries.
        spreads: From the names' quotes, the index scaling, and any other change in the names.
        correlation: From the whole change of model.
        after: The clean value on the second day. The seven causes add up to `after` less `before`.
        payments: What the defaults paid.
        carry: The coupon accrued in between, on the first day's notional.
        trading: For trades dealt in between that give their upfront: their part of `before`, less that.
        volatility: From the options' volatilities. It is the last of the causes.
        predicted: What the first day's Greeks make of each cause, if they were asked for.
    """

    before: float
    time: float
    rates: float
    defaults: float
    recoveries: float
    spreads: float
    correlation: float
    after: float
    payments: float
    carry: float
    trading: float = 0.0
    volatility: float = 0.0
    predicted: Prediction | None = None

    @property
    def total(self) -> float:
        """The whole profit."""
        return self.after - self.before + self.payments + self.carry + self.trading

    @property
    def unexplained(self) -> float | None:
        """The change in clean value, less all that is `predicted`."""
        return None if self.predicted is None else self.after - self.before - self.predicted.total


def explain(
    trades: AnyTrade | Iterable[AnyTrade],
    before: tuple[Market, AbstractModel],
    after: tuple[Market, AbstractModel],
    engine: AbstractEngine = DEFAULT_ENGINE,
    *,
    earlier: Iterable[AnyTrade] = (),
    predict: bool = False,
) -> Explanation:
    """The profit on trades between two days, cause by cause.

    Args:
        trades: One trade of any kind, or several in one currency. A tenor is read on the first day. An
            option's volatility or premium is that of the second day.
        before: The first day's market and model, as from `Calibration.pricing`.
        after: The second day's.
        engine: Any but Monte Carlo.
        earlier: The trades as they were marked on the first day. An option takes that day's volatility from
            the one with its id, and otherwise keeps one volatility.
        predict: Whether to add what the first day's Greeks predict.

    Returns:
        The causes, in currency and to the holder.
    """
    states = (State(x, (model,), require_nodes(engine, "an explanation")) for x, model in (before, after))
    explainer = Explainer(*states, earlier={trade.id: trade for trade in earlier}, predict=predict)
    positions = resolve(on_one_market(trades), after[0], date=before[0].date, pooled=not predict)
    return explanation(np.vstack([explainer.figures(position) for position in positions]).sum(axis=0))


def explanation(figures: Float[np.ndarray, " figure"]) -> Explanation:
    """From a row of `Explainer.figures`, or the sum of several."""
    full, predicted = (x.tolist() for x in np.split(figures, [len(dataclasses.fields(Explanation)) - 1]))
    return Explanation(*full, predicted=Prediction(*predicted) if predicted else None)  # type: ignore[misc]


class Explainer:
    """The states that lead from one day to another, one cause at a time."""

    def __init__(
        self, before: State, after: State, *, earlier: Mapping[str, AnyTrade], predict: bool
    ) -> None:
        old, new = before.market, after.market
        if new.date < old.date:
            raise InputError(f"the second market, of {new.date}, is earlier than the first, of {old.date}")
        factor, loss = map(float, new.pool.seasoning())
        if factor > float(old.pool.seasoning()[0]) + 1e-9:
            raise InputError("the index factor rises between the two markets, so they are not of one pool")
        moved_on = old.on(new.date)
        rolled = dataclasses.replace(moved_on, discount=new.discount)
        # A name that is no longer listed has left the pool, and keeps its last recovery.
        rows = new.quotes.positions(old.quotes.names)
        recovery = np.where(rows >= 0, new.quotes.by_name("recovery")[rows], old.quotes.by_name("recovery"))
        if not (alive := (rows >= 0) & new.quotes.alive[rows] & old.quotes.alive).any():
            raise InputError("the two markets have no surviving name in common")
        names = dataclasses.replace(rolled.quotes, defaulted=~alive)
        seasoned = dataclasses.replace(rolled, quotes=names, seasoning=(factor, loss))
        recovered = dataclasses.replace(seasoned, quotes=dataclasses.replace(names, recovery=recovery))
        self._steps = [*(before.moved(market=x) for x in (moved_on, rolled, seasoned, recovered, new)), after]
        self._before, self._earlier = before, earlier
        self._predictor = Predictor(before, after, alive, recovery) if predict else None

    def figures(self, position: Position) -> Float[np.ndarray, "trade figure"]:
        """Those of an `Explanation`, for a position as of the first day."""
        old, new = self._before.market, self._steps[-1].market
        payments, (first, volatility) = position.payments(old, new), position.marked_as(self._earlier, old)
        steps = [(first, state) for state in self._steps] + [(position, self._steps[-1])]
        values = [first.value(self._before), *(x.value_on(new.date, lambda s=s: s) for x, s in steps)]  # type: ignore[misc]
        *causes, by_volatility = np.diff(values, axis=0)
        trading = [
            value - upfront_paid(trade, new) if held_from(trade, old.date) > old.date else 0.0
            for trade, value in zip(position.trades, values[0], strict=True)
        ]
        found = [
            values[0],
            *causes,
            values[-1],
            payments,
            position.carry(old, new.date),
            trading,
            by_volatility,
        ]
        if self._predictor is not None:
            found += self._predictor.causes(first, payments, volatility)
        return np.column_stack(found) + 0.0
