"""The Greeks of a trade or a book, in currency."""

import dataclasses
import datetime as dt
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from cdopricer.contracts.trade import AnyTrade
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine, require_nodes
from cdopricer.market import dates
from cdopricer.market.jacobian import QuoteSlopes, total
from cdopricer.market.schedule import Schedule
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import warn
from cdopricer.positions.book import Position, on_one_market, resolve
from cdopricer.positions.bumps import GAMMA_STEP, Bumps
from cdopricer.positions.state import State
from cdopricer.pricing.price import DEFAULT_ENGINE
from cdopricer.pricing.skew.base_correlation import BaseCorrelation
from cdopricer.pricing.skew.mapping import MappedCorrelation
from cdopricer.risk.gradient import Gradient, gradient


@dataclasses.dataclass(frozen=True, eq=False)
class TradeRisk:
    """The Greeks of a trade or a book: in currency and to the holder, unless said otherwise.

    A hedge is a notional of protection to buy, which matures with the trade or with a book's last. Gammas
    hold the correlations, and so do jumps unless they are remapped. The rest follow `correlations`.

    Attributes:
        names: The pool's, in the order of the arrays.
        value: The clean value.
        index_delta: A single trade's change in value over the index's, per unit of current notional, as all
            hazards rise in proportion. None for a book.
        index_hedge: The original notional of the index that cancels that move.
        index_gamma: The second derivative in the index's par spread under that move, times 1 bp squared.
        correlation01: The derivative in all correlations together, times 0.01. None for a model without one.
        parameters: The derivative in each of the model's parameters. Those in weights keep their sum.
        rate01_by_pillar: The derivative in each zero rate, through the CDS bootstrap, times 1 bp.
        theta: The change in clean value over one calendar day, with CDS quotes and zero rates held.
        carry: That day's coupon.
        cs01_by_tenor: The derivative in each CDS quote, through the bootstrap, times 1 bp.
        recovery01: The derivative in each recovery with the quotes held, times 0.01.
        gamma: The second derivative in all of one name's quotes, times 1 bp squared.
        jump_to_default: The change in value if a name defaults now, plus the payment.
        hedge_notional: That of the par CDS which cancels each name's `cs01`.
        recovery01_revalued: The change in value if every recovery is a point higher, by full revaluation with
            the quotes held. A price has kinks in recovery, so this can be far from the sum of `recovery01`.
            None if that market has no value.
        vega: The derivative in all the options' volatilities together, times 0.01. None with no option.
    """

    names: tuple[str, ...]
    value: float
    index_delta: float | None
    index_hedge: float
    index_gamma: float
    correlation01: float | None
    parameters: dict[str, np.ndarray]
    rate01_by_pillar: Float[np.ndarray, " pillar"]
    theta: float
    carry: float
    cs01_by_tenor: Float[np.ndarray, "name tenor"]
    recovery01: Float[np.ndarray, " name"]
    gamma: Float[np.ndarray, " name"]
    jump_to_default: Float[np.ndarray, " name"]
    hedge_notional: Float[np.ndarray, " name"]
    recovery01_revalued: float | None = None
    vega: float | None = None

    @property
    def cs01(self) -> Float[np.ndarray, " name"]:
        """Each name's, for 1 bp on all its quotes."""
        return self.cs01_by_tenor.sum(axis=1)

    @property
    def rate01(self) -> float:
        """For 1 bp on all zero rates."""
        return float(self.rate01_by_pillar.sum())

    @property
    def correlation01_by_pillar(self) -> np.ndarray | None:
        """Shaped like the model's `correlations`, or its `correlation`."""
        found = self.parameters.get("correlations", self.parameters.get("correlation"))
        return None if found is None else 0.01 * found

    def columns(self) -> dict[str, list[Any]]:
        """The figures as a table.

        Returns:
            Columns by name, with a row a name, as `pandas.DataFrame` takes them.
        """
        keys = ("cs01", "gamma", "recovery01", "jump_to_default", "hedge_notional")
        return {"name": list(self.names)} | {key: getattr(self, key).tolist() for key in keys}

    def __repr__(self) -> str:
        scalars = ("value", "index_delta", "index_hedge", "correlation01", "rate01", "theta", "vega")
        figures = {key: getattr(self, key) for key in scalars} | {"cs01.sum()": self.cs01.sum()}
        listed = ", ".join(f"{key}={x:,.2f}" for key, x in figures.items() if x is not None)
        return f"TradeRisk({listed}; {len(self.gamma)} names)"


def trade_risk(
    trades: AnyTrade | Iterable[AnyTrade],
    market: Market,
    model: AbstractModel,
    engine: AbstractEngine = DEFAULT_ENGINE,
    *,
    correlations: Literal["held", "remapped"] = "held",
    index_coupon: float | None = None,
) -> TradeRisk:
    """Every Greek of one trade, or of a book on one pool. Index scaling and options' volatilities are held.

    Args:
        trades: One trade of any kind, or several in one currency.
        market: The day's market, as from `Calibration.pricing`.
        model: The copula or base correlations.
        engine: Any but Monte Carlo.
        correlations: As the pool moves, base correlations are "held" at their strikes or "remapped" onto it:
            by the model's own mapping, or else by expected-loss share.
        index_coupon: The coupon of the index hedge, as a decimal. By default it pays its par spread.

    Returns:
        The Greeks of all the trades together, in currency.

    Example:
        >>> names = cp.PoolQuotes(("Alpha", "Beta"), ("5Y",), np.array([[0.01], [0.02]]))
        >>> market = cp.Market(dt.date(2025, 2, 10), cp.DiscountCurve.flat(0.04), names)
        >>> risk = cp.trade_risk(cp.CDSTrade("hedge", "Beta", "5Y", 0.02, 1e7), market, cp.Gaussian(0.3))
        >>> round(float(risk.jump_to_default[1])), round(float(risk.hedge_notional[1]))
        (6000000, -10000000)
    """
    state = following(State(market, (model,), require_nodes(engine, "risk")), correlations)
    return Greeks(state).of_book(on_one_market(trades), index_coupon)


def following(state: State, correlations: str) -> State:
    """With base correlations that are "held" at their strikes as the pool moves, or "remapped" onto it."""
    if correlations not in ("held", "remapped"):
        raise InputError(f"correlations must be held or remapped, not {correlations!r}")
    if correlations == "held":
        return state
    if isinstance(model := state.models[0], MappedCorrelation):
        return dataclasses.replace(state, remapped=True)
    if not isinstance(model, BaseCorrelation):
        raise InputError("only base correlations can be remapped; a copula's are held or recalibrated")
    # Onto its own pool and maturity, so that the value is the same.
    mapped = MappedCorrelation(model, state.market.pool, maturity="contract")
    return dataclasses.replace(state, models=(mapped,), remapped=True)


def last_maturity(trades: Sequence[AnyTrade], date: dt.date) -> dt.date:
    return max(trade.maturity_on(date) for trade in trades)


class Measures(NamedTuple):
    """What a position's Greeks are made from. Each field has a first axis for its rows, and adds up."""

    value: Any
    protection: Any
    """The current notional, positive to a buyer."""
    quoted: QuoteSlopes
    parameters: tuple[dict[str, Any], ...]
    by_scale: Any
    """The slope and the curvature in one factor on all hazards, with the model held."""
    gamma: Any
    jumps: Any
    theta: Any
    carry: Any
    recovered: Any
    """The change for a point more recovery; NaN if that market has no value."""
    vega: Any
    options: Any
    """How many rows have a vega."""

    def row(self, place: int) -> "Measures":
        return jax.tree.map(lambda x: x[place], self)

    def summed(self) -> "Measures":
        return jax.tree.map(lambda x: x.sum(axis=0), self)


class Greeks:
    """Measures position after position at one state, and keeps the work that they share."""

    def __init__(self, state: State) -> None:
        self.state, self._hedges = state, functools.cache(self._hedge_slopes)
        # The moved states depend on how the model responds, so they are not kept with the shared one.
        self._once = dataclasses.replace(state).once

    def to_quotes(self, found: Gradient) -> QuoteSlopes:
        """With the model as it responds to a small move."""
        slopes = total([found.market, found.remapping]) if self.state.remapped else found.market
        return self.state.jacobian.to_quotes(slopes)

    def state_on(self, market: Market) -> State:
        """With the model as it responds to a large move."""
        return self.state.moved(market=market)

    def _change(
        self, position: Position, label: str, date: dt.date, move: Callable[[], Market]
    ) -> np.ndarray:
        after = position.value_on(date, lambda: self._once(label, lambda: self.state_on(move())))
        return position.rows(after - position.value(self.unmoved))

    @property
    def unmoved(self) -> State:
        """The state that changes in value are taken from."""
        return self.state

    def theta(self, position: Position) -> Float[np.ndarray, " row"]:
        tomorrow = self.state.market.date + dates.DAY
        return self._change(position, "tomorrow", tomorrow, lambda: self.state.market.on(tomorrow))

    def by_scale(self, position: Position) -> Float[np.ndarray, "row 2"]:
        state, step = self.state, GAMMA_STEP
        down, up = (
            position.value(state.once(x, functools.partial(state.moved, scale=x, remapped=False)))
            for x in (1 - step, 1 + step)
        )
        bend = (up - 2 * position.value(state) + down) / step**2
        return position.rows(np.column_stack([(up - down) / (2 * step), bend]))

    def _recovered(self, position: Position) -> np.ndarray:
        def moved() -> Market:
            recovery = market.quotes.by_name("recovery") + 0.01 * market.quotes.alive
            return dataclasses.replace(market, quotes=dataclasses.replace(market.quotes, recovery=recovery))

        try:
            return self._change(position, "recovered", (market := self.state.market).date, moved)
        except InputError as error:
            warn("recovery01_revalued is left out, since with a point more recovery: %s", str(error))
            return position.rows(np.full(len(position.trades), np.nan))

    def measures(self, position: Position) -> tuple[Measures, Gradient]:
        state, market = self.state, self.state.market
        position.check(market)
        # The slopes come last, since another core may still be compiling them.
        value, by_scale = position.rows(position.value(state)), self.by_scale(position)
        theta, recovered, _ = self.theta(position), self._recovered(position), state.jacobian.bootstrap
        slopes = position.slopes(state)
        found = gradient(position, state, slopes)
        measures = Measures(
            value=value,
            protection=position.rows(position.amounts[:, 0] * position.legs(state)[2]),
            quoted=self.to_quotes(found),
            parameters=found.parameters,
            by_scale=by_scale,
            gamma=Bumps.of(state).gamma(slopes.moves[:, 1], slopes.moves[:, 2]),
            jumps=position.jumps(state, slopes),
            theta=theta,
            carry=position.rows(position.carry(market, market.date + dates.DAY)),
            recovered=recovered,
            vega=np.zeros(len(value)) if slopes.vega is None else slopes.vega,
            options=np.full(len(value), int(slopes.vega is not None)),
        )
        return measures, found

    def of_book(self, trades: Sequence[AnyTrade], index_coupon: float | None) -> TradeRisk:
        positions = resolve(trades, self.state.market, pooled=True)
        return self.risk(total(self.measures(x)[0].summed() for x in positions), trades, index_coupon)

    def index_deltas(self, position: Position, index_coupon: float | None) -> Float[np.ndarray, " row"]:
        """With the model held, and none of the other Greeks."""
        held = position.rows(position.amounts[:, 0] * position.legs(self.state)[2])
        return self.by_scale(position)[:, 0] / self._hedges(position.term.maturity, index_coupon)[0][0] / held

    def _hedge_slopes(self, maturity: dt.date, coupon: float | None) -> tuple[Any, np.ndarray]:
        schedule, jacobian = Schedule.standard(self.state.market.date, maturity), self.state.jacobian
        return jacobian.index_moves(schedule, coupon), jacobian.par_cds(schedule)

    def risk(self, found: Measures, trades: Sequence[AnyTrade], index_coupon: float | None) -> TradeRisk:
        """From the measures of these trades, with no axis of rows."""
        state, market, quoted = self.state, self.state.market, found.quoted
        (index_slope, slope, bend), own = self._hedges(last_maturity(trades, market.date), index_coupon)
        if not index_slope > 0:
            raise InputError("every spread is zero, so nothing moves as all hazards rise in proportion")
        parameters, correlations = dict[str, np.ndarray](), []
        for index, model, slopes in zip(state.follows or [""], state.fitted, found.parameters, strict=True):
            slopes = model.feasible(slopes)
            parameters |= {f"{index} {name}".strip(): x for name, x in slopes.items()}
            correlations += [slopes[name].sum() for name in model.correlation_parameters()]
        by_scale, curvature = found.by_scale
        is_one = len(trades) == 1 and found.protection != 0
        return TradeRisk(
            names=market.quotes.names,
            value=float(found.value),
            index_delta=float(quoted.scale / index_slope / found.protection) if is_one else None,
            index_hedge=-float(quoted.scale / index_slope / np.asarray(market.pool.seasoning()[0])),
            index_gamma=1e-8 * float((curvature - by_scale * bend / slope) / slope**2),
            correlation01=0.01 * float(sum(correlations)) if correlations else None,
            parameters=parameters,
            rate01_by_pillar=1e-4 * quoted.rates,
            theta=float(found.theta),
            carry=float(found.carry),
            cs01_by_tenor=1e-4 * quoted.spreads,
            recovery01=0.01 * quoted.recovery,
            gamma=1e-8 * found.gamma,
            jump_to_default=found.jumps,
            hedge_notional=-quoted.spreads.sum(axis=1) / own,
            recovery01_revalued=None if np.isnan(found.recovered) else float(found.recovered),
            vega=0.01 * float(found.vega) if found.options else None,
        )
