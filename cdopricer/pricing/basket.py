"""Basket legs (Laurent and Gregory's section 4).

The ranks are a tranche on the number of defaults. What each pays depends on who defaults.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.numerics.programs import program
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.distress import with_extra_dates
from cdopricer.pricing.legs import Legs, default_discounts, make_legs, period_legs
from cdopricer.pricing.regimes import over_regimes
from cdopricer.pricing.tranche.attribution import attribute
from cdopricer.pricing.tranche.legs import expected_fractions, model_status


def payments(pool: Pool) -> Float[Array, " name"]:
    """Each name's expected loss given default, per unit of an average name's notional."""
    return jnp.sum(pool.alive) * pool.weights * (1 - pool.recovery)


def as_tranche(basket: NthToDefault, pool: Pool) -> tuple[Tranche, Pool]:
    """The ranks as a tranche on names of equal, average loss. Base correlations are read at its strikes."""
    names = jnp.sum(pool.alive)
    loss = lax.stop_gradient(jnp.sum(payments(pool)) / names)
    seasoning = {"defaulted": pool.defaulted, "factor": 1.0, "realised_loss": 0.0}
    counting = Pool(pool.curves, 1 - loss, equal_losses=True, identical=pool.identical, **seasoning)
    attach, detach = (rank / names * loss for rank in (basket.rank - 1, basket.last_rank))
    return Tranche(attach, detach, basket.schedule, amortise=False), counting


def name_triggers(
    basket: NthToDefault,
    pool: Pool,
    discount: DiscountCurve,
    model: AbstractModel,
    engine: AbstractNodeEngine,
    triggered: Array,
) -> Float[Array, "*basket name"]:
    """The value of one unit paid when each name triggers the basket; `triggered` is by date."""
    parts = attribute(jnp.diff(triggered), *as_tranche(basket, pool), model, engine)
    return jnp.einsum("...tn,t->...n", parts, default_discounts(basket.schedule, discount))


def triggered_fraction(
    basket: NthToDefault, pool: Pool, model: AbstractModel, engine: AbstractNodeEngine
) -> Float[Array, "*basket period+1"]:
    tranche, counting = as_tranche(basket, pool)
    return expected_fractions(tranche, counting, model, engine, whole=1 - counting.recovery[0])[0]


@eqx.filter_custom_jvp
def _vanishing_excess(excess: Float[Array, " name"], arguments: tuple[Any, ...]) -> Array:
    """The value of payments' excess over their mean, where that is known to be zero but may yet move."""
    return jnp.zeros(arguments[0].rank.shape)


@_vanishing_excess.def_jvp
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    if tangents[0] is None:
        return (jnp.zeros(primals[1][0].rank.shape),) * 2
    # The names' triggers multiply zero, but their derivative matters to a second one.
    return eqx.filter_jvp(lambda excess, arguments: name_triggers(*arguments) @ excess, primals, tangents)


def basket_values(
    basket: NthToDefault,
    pool: Pool,
    discount: DiscountCurve,
    model: AbstractModel,
    engine: AbstractNodeEngine,
    already: ArrayLike = 0.0,
) -> tuple[Array, Array]:
    """Protection and annuity. `already` is the fraction of the basket triggered as of today."""
    return over_regimes(lambda *regime: _values(basket, discount, already, *regime), pool, model, engine)


def _values(
    basket: NthToDefault,
    discount: DiscountCurve,
    already: ArrayLike,
    pool: Pool,
    model: AbstractModel,
    engine: AbstractNodeEngine,
) -> tuple[Array, Array]:
    triggered = triggered_fraction(basket, pool, model, engine).at[..., 0].set(already)
    on_trigger, annuity = period_legs(basket.schedule, discount, triggered, 1 - triggered)
    mean = jnp.sum(payments(pool)) / jnp.sum(pool.alive)
    excess, arguments = payments(pool) - mean * pool.alive, (basket, pool, discount, model, engine, triggered)
    # Equal payments need no attribution, which costs a gradient.
    extra = _vanishing_excess(excess, arguments) if pool.equal_losses else name_triggers(*arguments) @ excess
    return mean * on_trigger + extra, annuity


def values_after_defaults(
    basket: NthToDefault,
    pool: Pool,
    discount: DiscountCurve,
    model: AbstractModel,
    engine: AbstractNodeEngine,
    defaults: Bool[Array, " name"],
) -> tuple[Array, Array]:
    """Protection, with any payment, and annuity, if these names default now. They share the ranks."""
    count = jnp.sum(defaults)
    already = jnp.clip((count - basket.rank + 1) / basket.count, 0, 1)
    curves = with_fields(pool.curves, hazards=jnp.where(defaults[:, None], 1e12, pool.curves.hazards))
    protection, annuity = basket_values(basket, pool.with_curves(curves), discount, model, engine, already)
    paid = basket.schedule.live[0] * already * (defaults @ payments(pool)) / jnp.maximum(count, 1)
    return paid + protection, annuity


@program
def basket_legs(
    basket: NthToDefault,
    pool: Pool,
    discount: DiscountCurve,
    model: AbstractModel,
    engine: AbstractNodeEngine,
) -> Legs:
    basket = with_extra_dates(basket, pool)
    status = model_status(pool, discount, model, basket.is_valid(jnp.sum(pool.alive)))
    return make_legs(
        *basket_values(basket, pool, discount, model, engine), basket.coupon, basket.schedule, status
    )
