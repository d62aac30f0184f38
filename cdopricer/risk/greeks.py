"""The Greeks of a trade or a book, in currency."""

import dataclasses
import datetime as dt
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from cdopricer.contracts.trade import AnyTrade, Trade
from cdopricer.copulas.arbitrage_free import ArbitrageFree
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine, require_nodes
from cdopricer.market import dates
from cdopricer.market.quote_slopes import QuoteSlopes
from cdopricer.market.schedule import Schedule
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import warn
from cdopricer.pricing.own_terms import with_options_pinned
from cdopricer.pricing.price import DEFAULT_ENGINE
from cdopricer.pricing.trade import check_trade
from cdopricer.risk.book import on_one_market
from cdopricer.risk.bumps import GAMMA_STEP
from cdopricer.risk.explain import carry
from cdopricer.risk.revaluation import Refit, RemappedJumps, Revaluation, remappable
from cdopricer.risk.valuer import Slopes, Valuer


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
    return Greeks.of(market, model, engine, correlations).measure(on_one_market(trades), index_coupon)


def last_maturity(trades: Sequence[AnyTrade], date: dt.date) -> dt.date:
    return max(trade.maturity_on(date) for trade in trades)


class Greeks:
    """Measures trade after trade on one market, and keeps the work that they share.

    `to_quotes` says how the model responds to small moves, and `remapped` or `refit` to large ones.
    """

    def __init__(
        self,
        valuer: Valuer,
        to_quotes: Callable[[Slopes], QuoteSlopes],
        remapped: bool = False,
        refit: Refit | None = None,
    ) -> None:
        self.valuer, self._to_quotes, market = valuer, to_quotes, valuer.market
        self._hedges = functools.cache(self._hedge_slopes)
        # One sweep values a default at the model's recovery, which in a crash is not the name's own.
        self._jumps = RemappedJumps(valuer) if remapped or isinstance(valuer.model, ArbitrageFree) else None
        today, tomorrow = market.date, market.date + dates.DAY
        self._tomorrow = Revaluation(valuer, tomorrow, lambda: market.on(tomorrow), remapped, refit)
        self._recovered = Revaluation(valuer, today, lambda: _recovering_more(market), remapped, refit)
        # A search stops short of its optimum, so today's value is taken after the same search.
        self._unmoved = Revaluation(valuer, today, lambda: market, refit=refit) if refit else None
        self._warn = functools.cache(warn)

    @classmethod
    def of(cls, market: Market, model: AbstractModel, engine: AbstractEngine, correlations: str) -> "Greeks":
        valuer = Valuer(market, remappable(model, market, correlations), require_nodes(engine, "risk"))
        remapped = correlations == "remapped"
        return cls(valuer, functools.partial(valuer.to_quotes, remapped=remapped), remapped)

    def _recovery_change(self, trades: Sequence[AnyTrade], value: float) -> float | None:
        try:
            return self._recovered.value(trades) - value
        except InputError as error:
            self._warn("recovery01_revalued is left out, since with a point more recovery: %s", str(error))
            return None

    def _jumps_to_default(self, trades: Sequence[AnyTrade], held: np.ndarray) -> np.ndarray:
        tranches = [trade for trade in trades if isinstance(trade, Trade)]
        if self._jumps is None or not tranches:
            return held
        others = [trade for trade in trades if not isinstance(trade, Trade)]
        return self._jumps.of(tranches) + self.valuer.slopes(self.valuer.book(others)).moves[0]

    def _hedge_slopes(self, maturity: dt.date, coupon: float | None) -> tuple[Any, np.ndarray]:
        schedule, curves = Schedule.standard(self.valuer.market.date, maturity), self.valuer.curves
        return curves.index_moves(schedule, coupon), curves.par_cds(schedule)

    def measure(self, trades: Sequence[AnyTrade], index_coupon: float | None) -> TradeRisk:
        valuer, market = self.valuer, self.valuer.market
        for trade in trades:
            check_trade(trade, market)
        trades = with_options_pinned(trades, market)
        book = valuer.book(trades)
        value, slopes = valuer.value(book), valuer.slopes(book)
        quoted = self._to_quotes(slopes)

        (index_slope, slope, bend), own = self._hedges(last_maturity(trades, market.date), index_coupon)
        if not index_slope > 0:
            raise InputError("every spread is zero, so nothing moves as all hazards rise in proportion")
        down, up = (valuer.value(book, 1 + h) for h in (-GAMMA_STEP, GAMMA_STEP))
        by_scale, curvature = (up - down) / (2 * GAMMA_STEP), (up - 2 * value + down) / GAMMA_STEP**2
        held = valuer.protection(book) if len(trades) == 1 else 0.0
        # A tranche that is used up is the difference of two base tranches, which leaves rounding.
        open_position = abs(held) > 1e-9 * trades[0].notional

        unmoved = self._unmoved.value(trades) if self._unmoved else value
        jumps, *bumped = slopes.moves
        parameters = valuer.parameters.feasible(slopes.parameters)
        correlations = [parameters[name].sum() for name in valuer.parameters.correlation_parameters()]
        return TradeRisk(
            names=market.quotes.names,
            value=value,
            index_delta=float(quoted.scale / index_slope / held) if open_position else None,
            index_hedge=-float(quoted.scale / index_slope / market.pool.seasoning()[0]),
            index_gamma=1e-8 * float((curvature - by_scale * bend / slope) / slope**2),
            correlation01=0.01 * float(sum(correlations)) if correlations else None,
            parameters=parameters,
            rate01_by_pillar=1e-4 * quoted.rates,
            theta=self._tomorrow.value(trades) - unmoved,
            carry=carry(trades, market, market.date + dates.DAY),
            cs01_by_tenor=1e-4 * quoted.spreads,
            recovery01=0.01 * quoted.recovery,
            gamma=1e-8 * valuer.bumps.gamma(*bumped),
            jump_to_default=self._jumps_to_default(trades, jumps),
            hedge_notional=-quoted.spreads.sum(axis=1) / own,
            recovery01_revalued=self._recovery_change(trades, unmoved),
            vega=None if slopes.vega is None else 0.01 * slopes.vega,
        )


def _recovering_more(market: Market) -> Market:
    quotes = market.quotes
    recovery = quotes.by_name("recovery") + 0.01 * quotes.alive
    return dataclasses.replace(market, quotes=dataclasses.replace(quotes, recovery=recovery))
