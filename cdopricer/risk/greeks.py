"""The Greeks of a trade or a book, in currency."""

import dataclasses
import datetime as dt
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from cdopricer.contracts.trade import AnyTrade
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine, require_nodes
from cdopricer.market import dates
from cdopricer.market.quote_slopes import QuoteSlopes
from cdopricer.market.schedule import Schedule
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError
from cdopricer.pricing.base_correlation import BaseCorrelation
from cdopricer.pricing.mapping import MappedCorrelation
from cdopricer.pricing.price import DEFAULT_ENGINE
from cdopricer.risk.book import as_list
from cdopricer.risk.bumps import GAMMA_STEP
from cdopricer.risk.explain import Later, carry
from cdopricer.risk.valuer import Slopes, Valuer, total


@dataclasses.dataclass(frozen=True, eq=False)
class TradeRisk:
    """In currency and to the holder, unless said otherwise. A hedge is a notional of protection to buy.

    Hedges mature with the trade, or with a book's last. Gammas, jumps and theta hold the correlations.
    """

    names: tuple[str, ...]
    value: float
    """Clean."""
    index_delta: float | None
    """Of a single trade: its change in value over the index's, per unit of current notional, as all hazards
    rise in proportion."""
    index_hedge: float
    index_gamma: float
    """The second derivative in the index's par spread, under that same move, times 1 bp squared."""
    correlation01: float | None
    """The derivative in all correlations together, times 0.01. None for a model without one."""
    parameters: dict[str, np.ndarray]
    """The derivative in each of the model's parameters. Those in weights keep their sum."""
    rate01_by_pillar: Float[np.ndarray, " pillar"]
    """The derivative in each zero rate, through the CDS bootstrap, times 1 bp."""
    theta: float
    """The change in clean value over one calendar day, with all quotes held."""
    carry: float
    """That day's coupon."""
    cs01_by_tenor: Float[np.ndarray, "name tenor"]
    """The derivative in each CDS quote, through the bootstrap, times 1 bp."""
    recovery01: Float[np.ndarray, " name"]
    """The derivative in each recovery with the quotes held, times 0.01."""
    gamma: Float[np.ndarray, " name"]
    """The second derivative in all of one name's quotes, times 1 bp squared."""
    jump_to_default: Float[np.ndarray, " name"]
    """The change in value if a name defaults now, plus the payment."""
    hedge_notional: Float[np.ndarray, " name"]
    """Of the par CDS that cancels each name's `cs01`."""

    @property
    def cs01(self) -> Float[np.ndarray, " name"]:
        return self.cs01_by_tenor.sum(axis=1)

    @property
    def rate01(self) -> float:
        return float(self.rate01_by_pillar.sum())

    @property
    def correlation01_by_pillar(self) -> np.ndarray | None:
        """Shaped like the model's `correlations`, or its `correlation`."""
        found = self.parameters.get("correlations", self.parameters.get("correlation"))
        return None if found is None else 0.01 * found

    def columns(self) -> dict[str, list[Any]]:
        """A row a name, as `pandas.DataFrame` takes them."""
        keys = ("cs01", "gamma", "recovery01", "jump_to_default", "hedge_notional")
        return {"name": list(self.names)} | {key: getattr(self, key).tolist() for key in keys}

    def __repr__(self) -> str:
        scalars = ("value", "index_delta", "index_hedge", "correlation01", "rate01", "theta")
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
    """Every Greek of one trade, or of a list of them together. Index scaling is held.

    As the pool moves, base correlations are "held" at their strikes or "remapped" onto it: by the model's own
    mapping, or else by expected-loss share. The index hedge pays `index_coupon`, or else its par spread.
    """
    return Greeks.of(market, model, engine, correlations).measure(as_list(trades), index_coupon)


def last_maturity(trades: Sequence[AnyTrade], date: dt.date) -> dt.date:
    return max(dates.standard_maturity(date, maturity) for maturity in {trade.maturity for trade in trades})


class Greeks:
    """Measures trade after trade on one market, and keeps the work that they share.

    `to_quotes` says how the model responds as the market moves.
    """

    def __init__(self, valuer: Valuer, to_quotes: Callable[[Slopes], QuoteSlopes]) -> None:
        self.valuer, self._to_quotes = valuer, to_quotes
        self._hedges = functools.cache(self._hedge_slopes)
        self._tomorrow = Later(valuer, valuer.market.date + dates.DAY)

    @classmethod
    def of(cls, market: Market, model: AbstractModel, engine: AbstractEngine, correlations: str) -> "Greeks":
        if correlations not in ("held", "remapped"):
            raise InputError(f"correlations must be held or remapped, not {correlations!r}")
        if correlations == "remapped" and not isinstance(model, MappedCorrelation):
            if not isinstance(model, BaseCorrelation):
                raise InputError(
                    "only base correlations can be remapped; a copula's are held or recalibrated"
                )
            # Onto its own pool and maturity, so that the value is the same.
            model = MappedCorrelation(model, market.pool, maturity="contract")
        valuer = Valuer(market, model, require_nodes(engine, "risk"))

        def to_quotes(slopes: Slopes) -> QuoteSlopes:
            pool = total([slopes.pool, slopes.remapping]) if correlations == "remapped" else slopes.pool
            return valuer.curves.to_quotes(pool, slopes.rates)

        return cls(valuer, to_quotes)

    def _hedge_slopes(self, maturity: dt.date, coupon: float | None) -> tuple[Any, np.ndarray]:
        schedule, curves = Schedule.standard(self.valuer.market.date, maturity), self.valuer.curves
        return curves.index_moves(schedule, coupon), curves.par_cds(schedule)

    def measure(self, trades: Sequence[AnyTrade], index_coupon: float | None) -> TradeRisk:
        valuer, market, book = self.valuer, self.valuer.market, self.valuer.book(trades)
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
            theta=self._tomorrow.value(trades) - value,
            carry=carry(trades, market, self._tomorrow.date),
            cs01_by_tenor=1e-4 * quoted.spreads,
            recovery01=0.01 * quoted.recovery,
            gamma=1e-8 * valuer.bumps.gamma(*bumped),
            jump_to_default=jumps,
            hedge_notional=-quoted.spreads.sum(axis=1) / own,
        )
