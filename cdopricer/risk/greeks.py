"""A trade's sensitivities to CDS quotes, to the index and to correlation."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.trade import BasketTrade, Trade
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine, require_nodes
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.market.scaling import index_legs
from cdopricer.market.snapshot import Market, PoolBuilder
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.legs import Legs
from cdopricer.pricing.price import DEFAULT_ENGINE, price, raise_on_failure
from cdopricer.risk.jumps import basket_jumps, tranche_jumps


@dataclasses.dataclass(frozen=True, eq=False)
class TradeRisk:
    """In currency and to the holder, except for `index_delta`. The model is held throughout."""

    value: float
    """Clean."""
    index_delta: float
    """The change in value over the index's, per unit of notional, as all hazards rise in proportion."""
    correlation01: float | None
    """The derivative in all correlations together, times 0.01. None for a model without one."""
    cs01_by_tenor: Float[np.ndarray, "name tenor"]
    """The derivative in each CDS quote, through the bootstrap and with index scaling held, times 1 bp."""
    jump_to_default: Float[np.ndarray, " name"]
    """The change in value if a name defaults now, plus the payment."""

    @property
    def cs01(self) -> Float[np.ndarray, " name"]:
        return self.cs01_by_tenor.sum(axis=1)


def trade_risk(
    trade: Trade | BasketTrade,
    market: Market,
    model: AbstractModel,
    engine: AbstractEngine = DEFAULT_ENGINE,
    *,
    index_coupon: float | None = None,
) -> TradeRisk:
    """Every sensitivity of one trade. The index hedge pays `index_coupon`, or else its par spread."""
    engine = require_nodes(engine, "risk")
    contract = trade.contract(market.date)
    pool = with_known_facts(market.pool, model)
    builder = dataclasses.replace(market.builder, template=pool)
    coupon = None if index_coupon is None else jnp.asarray(float(index_coupon))
    legs, spreads, delta, slopes = _gradients(contract, builder, market.discount, model, engine, coupon)
    raise_on_failure(legs)
    correlations = [np.sum(np.asarray(getattr(slopes, name))) for name in model.correlation_parameters()]
    if isinstance(contract, Tranche):
        jumps = tranche_jumps(contract, pool, market.discount, model, engine)
    else:
        jumps = basket_jumps(contract, pool, market.discount, model, engine)
    return TradeRisk(
        value=trade.position * float(legs.upfront),
        index_delta=float(delta),
        correlation01=0.01 * trade.position * float(sum(correlations)) if correlations else None,
        cs01_by_tenor=1e-4 * trade.position * np.asarray(spreads),
        jump_to_default=trade.position * np.asarray(jumps),
    )


def _scaled(pool: Pool, factor: Array) -> Pool:
    return eqx.tree_at(lambda p: p.curves.hazards, pool, factor * pool.curves.hazards)


@eqx.filter_jit
def _gradients(
    contract: Tranche | NthToDefault,
    builder: PoolBuilder,
    discount: DiscountCurve,
    model: AbstractModel,
    engine: AbstractEngine,
    index_coupon: Array | None,
) -> tuple[Legs, Array, Array, AbstractModel]:
    def value(inputs: tuple[Array, Array, AbstractModel]) -> tuple[Array, tuple[Legs, Pool]]:
        spreads, factor, model = inputs
        pool = builder(spreads, discount)
        legs = price(contract, _scaled(pool, factor), discount, model, engine)
        return legs.upfront, (legs, pool)

    one = jnp.ones(())
    (spreads, factor, slopes), (legs, pool) = eqx.filter_grad(value, has_aux=True)(
        (builder.quotes.spreads, one, model)
    )
    index, moves = jax.jvp(
        lambda f: index_legs(contract.schedule, _scaled(pool, f), discount), (one,), (one,)
    )
    coupon = index[0] / index[1] if index_coupon is None else index_coupon
    return legs, spreads, factor / (moves[0] - coupon * moves[1]), slopes
