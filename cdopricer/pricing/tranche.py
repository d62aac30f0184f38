"""Tranche legs."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import Status, first_failure
from cdopricer.pricing.base_losses import base_losses
from cdopricer.pricing.exposure import facts_hold
from cdopricer.pricing.legs import Legs, make_legs, period_legs


def strikes_of(tranche: Tranche) -> Float[Array, " strike"]:
    return jnp.concatenate([jnp.ravel(tranche.attach), jnp.ravel(tranche.detach)])


def per_unit(tranche: Tranche, base: Float[Array, "strike ..."]) -> Float[Array, "..."]:
    """From a quantity of the base tranches at `strikes_of`, that of each tranche per unit of its notional."""
    lower, upper = base.reshape(2, *tranche.attach.shape, *base.shape[1:])
    width = tranche.detach - tranche.attach
    return (upper - lower) / width.reshape(width.shape + (1,) * (base.ndim - 1))


def market_status(pool: Pool, discount: DiscountCurve) -> Array:
    status = pool.status
    return first_failure(
        (status == 0, status), (jnp.isfinite(discount.zero_rates).all(), Status.INVALID_MARKET)
    )


def model_status(pool: Pool, discount: DiscountCurve, model: AbstractModel, valid_terms: Array) -> Array:
    market = market_status(pool, discount)
    return first_failure(
        (market == 0, market),
        (facts_hold(pool), Status.STALE_POOL),
        (model.is_valid(), Status.INVALID_MODEL),
        (valid_terms, Status.INVALID_CONTRACT),
    )


def expected_fractions(
    tranche: Tranche, pool: Pool, model: AbstractModel, engine: AbstractNodeEngine
) -> tuple[Float[Array, "*tranche period+1"], Float[Array, "*tranche period+1"]]:
    """What losses have taken of each tranche, and recoveries retired, today and at each coupon date."""
    bases = base_losses(strikes_of(tranche), tranche.schedule, pool, model, engine, tranche.amortise)
    lost, retired = (per_unit(tranche, jnp.pad(base, ((0, 0), (1, 0)))) for base in bases)
    return lost, retired


@eqx.filter_jit
def tranche_legs(
    tranche: Tranche, pool: Pool, discount: DiscountCurve, model: AbstractModel, engine: AbstractNodeEngine
) -> Legs:
    lost, retired = expected_fractions(tranche, pool, model, engine)
    protection, annuity = period_legs(tranche.schedule, discount, lost, 1 - lost - retired)
    status = model_status(pool, discount, model, tranche.is_valid())
    return make_legs(protection, annuity, tranche.coupon, tranche.schedule, status)
