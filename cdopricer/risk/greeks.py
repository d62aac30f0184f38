"""The Greeks of a trade or a book, in currency."""

import dataclasses
import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.contracts.trade import AnyTrade
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine, require_nodes
from cdopricer.market import dates
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.isda import cds_legs
from cdopricer.market.pool import Pool
from cdopricer.market.scaling import index_legs
from cdopricer.market.schedule import Schedule
from cdopricer.market.snapshot import CurveBuilder, Market
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.programs import program
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.base_correlation import BaseCorrelation
from cdopricer.pricing.mapping import MappedCorrelation
from cdopricer.pricing.price import DEFAULT_ENGINE
from cdopricer.risk.book import Holding, as_list
from cdopricer.risk.explain import carry, value_on
from cdopricer.risk.jumps import name_changes
from cdopricer.risk.valuer import QuoteSlopes, Slopes, Valuer, total, with_hazards

# Gammas are second differences at this relative step, which leaves an error near 1e-6.
_STEP = 2e-3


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
    if correlations not in ("held", "remapped"):
        raise InputError(f"correlations must be held or remapped, not {correlations!r}")
    if correlations == "remapped" and not isinstance(model, MappedCorrelation):
        if not isinstance(model, BaseCorrelation):
            raise InputError("only base correlations can be remapped; a copula's are held or recalibrated")
        # Onto its own pool and maturity, so that the value is the same.
        model = MappedCorrelation(model, market.pool, maturity="contract")
    valuer = Valuer(market, model, require_nodes(engine, "risk"))

    def to_quotes(slopes: Slopes) -> QuoteSlopes:
        pool = total([slopes.pool, slopes.remapping]) if correlations == "remapped" else slopes.pool
        return valuer.to_quotes(pool, slopes.rates)

    return measure(as_list(trades), valuer, to_quotes, index_coupon)


def last_maturity(trades: Sequence[AnyTrade], date: dt.date) -> dt.date:
    return max(dates.standard_maturity(date, maturity) for maturity in {trade.maturity for trade in trades})


def measure(
    trades: Sequence[AnyTrade],
    valuer: Valuer,
    to_quotes: Callable[[Slopes], QuoteSlopes],
    index_coupon: float | None,
) -> TradeRisk:
    """`to_quotes` says how the model responds as the market moves."""
    market, book = valuer.market, valuer.holdings(trades)
    slopes = valuer.slopes(book)
    quoted, value = to_quotes(slopes), float(slopes.value)
    schedule = Schedule.standard(market.date, last_maturity(trades, market.date))

    coupon = np.asarray(np.nan if index_coupon is None else index_coupon, dtype=float)
    index_slope, slope, bend = np.asarray(_index_moves(schedule, valuer.pool, market.discount, coupon))
    if not index_slope > 0:
        raise InputError("every spread is zero, so nothing moves as all hazards rise in proportion")
    down, up = (valuer.value(book, 1 + h) for h in (-_STEP, _STEP))
    index_gamma = ((up - 2 * value + down) / _STEP**2 - (up - down) / (2 * _STEP) * bend / slope) / slope**2
    held = np.sum(book[0].protection * valuer.legs(book[0].contract).factor) if len(trades) == 1 else 0.0

    names = len(market.quotes.names)
    jumps, gamma = _name_moves(book, valuer)
    own = np.asarray(_cds_slopes(schedule, market.builder))[:names]
    parameters = valuer.parameters.feasible(slopes.parameters)
    correlations = [parameters[name].sum() for name in valuer.parameters.correlation_parameters()]
    tomorrow = market.date + dates.DAY
    return TradeRisk(
        names=market.quotes.names,
        value=value,
        index_delta=float(quoted.scale / index_slope / held) if held else None,
        index_hedge=-float(quoted.scale / index_slope / market.pool.seasoning()[0]),
        index_gamma=1e-8 * float(index_gamma),
        correlation01=0.01 * float(sum(correlations)) if correlations else None,
        parameters=parameters,
        rate01_by_pillar=1e-4 * quoted.rates,
        theta=value_on(tomorrow, trades, valuer) - value,
        carry=carry(trades, market, tomorrow),
        cs01_by_tenor=1e-4 * quoted.spreads,
        recovery01=0.01 * quoted.recovery,
        gamma=1e-8 * gamma,
        jump_to_default=jumps,
        hedge_notional=-quoted.spreads.sum(axis=1) / own,
    )


def _name_moves(book: Sequence[Holding], valuer: Valuer) -> tuple[np.ndarray, np.ndarray]:
    """Each name's jump to default, and its gamma."""
    market = valuer.market
    spreads, quoted = np.asarray(market.builder.quotes.spreads), np.asarray(market.builder.quotes.quoted)
    smallest = np.min(spreads, axis=1, where=quoted, initial=np.inf, keepdims=True)
    step = np.where(smallest > 0, _STEP * smallest, 1e-7)
    # A curve with a zero hazard cannot be moved down, so its difference is one-sided.
    blocked: Any = np.asarray(market.builder.requoted(spreads - step).failures).any(axis=1, keepdims=True)
    others = [
        valuer.compiled(
            market.pool.with_curves(market.trimmed(market.builder.requoted(spreads + shift)))
        ).curves.hazards
        for shift in (step, np.where(blocked, 2 * step, -step))
    ]
    jumps, up, other = total(valuer.each(name_changes, book, others))[:, : len(market.quotes.names)]
    step, blocked = step[: len(up), 0], blocked[: len(up), 0]
    return jumps, np.where(blocked, other - 2 * up, up + other) / step**2


@program
def _index_moves(schedule: Schedule, pool: Pool, discount: DiscountCurve, coupon: np.ndarray) -> Array:
    """In a factor on all hazards: the index value's slope, and its par spread's slope and curvature."""

    def legs(factor: Array) -> Array:
        return jnp.stack(index_legs(schedule, with_hazards(pool, factor * pool.curves.hazards), discount))

    one = jnp.ones(())
    ((p, a), (dp, da)), (_, (ddp, dda)) = jax.jvp(lambda f: jax.jvp(legs, (f,), (one,)), (one,), (one,))
    spread = p / a
    slope = (dp - spread * da) / a
    paid = jnp.where(jnp.isnan(coupon), spread, coupon)
    return jnp.stack([dp - paid * da, slope, (ddp - spread * dda - 2 * slope * da) / a])


@program
def _cds_slopes(schedule: Schedule, builder: CurveBuilder) -> Float[Array, " name"]:
    """The derivative of each name's own par CDS, which is not scaled to the index, in all its quotes."""

    def legs(spreads: Any) -> tuple[Array, Array]:
        curves = with_fields(builder, quotes=with_fields(builder.quotes, spreads=spreads)).unscaled()
        return cds_legs(schedule, curves.times, curves.hazards, builder.discount)

    spreads = builder.quotes.spreads
    (default, annuity), (d_default, d_annuity) = jax.jvp(legs, (spreads,), (jnp.ones_like(spreads),))
    return (1 - builder.recovery) * (d_default - default / annuity * d_annuity)
