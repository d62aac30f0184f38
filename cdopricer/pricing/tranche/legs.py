"""Tranche legs."""

import functools
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import (
    Status,
    array_module,
    first_failure,
    on_host,
)
from cdopricer.numerics.programs import program
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.distress import with_extra_dates
from cdopricer.pricing.exposure import Exposure, exposure, facts_hold
from cdopricer.pricing.legs import Legs, make_legs, period_legs
from cdopricer.pricing.regimes import over_regimes, serves_recoveries
from cdopricer.pricing.skew.arbitrage import violations
from cdopricer.pricing.skew.base_correlation import BaseCorrelation, ByStrike, read
from cdopricer.pricing.skew.expected_loss import LEAST_STRIKE, PillarLosses
from cdopricer.pricing.tranche.base_losses import base_losses
from cdopricer.pricing.tranche.many_strikes import shared_base_losses, shares_nodes


def strikes_of(tranche: Tranche) -> Float[Array, " strike"]:
    xp = array_module(tranche.attach, tranche.detach)
    return xp.concatenate([xp.asarray(tranche.attach).ravel(), xp.asarray(tranche.detach).ravel()])


def read_skew(model: AbstractModel, tranche: Tranche) -> AbstractModel:
    """Base correlation read at the original strikes. That is the same as moving pillars and strikes alike."""
    if not isinstance(model, BaseCorrelation):
        return model
    ends = tranche.schedule.ends
    return read(model, strikes_of(tranche), on_host(ends)[-1])


def _bounds(tranche: Tranche, factor: Any, loss: Any) -> tuple[Array, Array]:
    """The bottom and height of what is left of the capital structure. Before a reset, that is all of it."""
    waiting = tranche.reset & ~tranche.schedule.live[0]
    return jnp.where(waiting, 0.0, loss), jnp.where(waiting, 1.0, factor)


def ceiling(tranche: Tranche, factor: Any, loss: Any) -> Float[Array, ""] | None:
    """The `seasoned` strike from which recoveries retire the structure; None if they do not."""
    return _bounds(tranche, factor, loss)[1] / factor if tranche.amortise else None


def seasoned(tranche: Tranche, factor: Any, loss: Any) -> Tranche:
    """What is left of `tranche` after past defaults, in fractions of the surviving notional."""
    bottom, height = _bounds(tranche, factor, loss)

    def moved(strike: Array) -> Array:
        left = jnp.where(strike < bottom, 0.0, strike - bottom)
        return jnp.where(tranche.amortise & (left > height), height, left) / factor

    return with_fields(tranche, attach=moved(tranche.attach), detach=moved(tranche.detach))


def remaining(tranche: Tranche, factor: Any, loss: Any) -> Float[Array, "*tranche"]:
    """Each tranche's current notional over its original one."""
    left = seasoned(tranche, factor, loss)
    fraction = factor * (left.detach - left.attach) / (tranche.detach - tranche.attach)
    return jnp.where(fraction > 1e-12, fraction, 0.0)


def per_unit(tranche: Tranche, base: Float[Array, "strike ..."]) -> Float[Array, "..."]:
    """From a quantity of the base tranches at `strikes_of`, that of each tranche per unit of its notional."""
    lower, upper = base.reshape(2, *tranche.attach.shape, *base.shape[1:])
    width = tranche.detach - tranche.attach
    return (upper - lower) / jnp.where(width > 1e-15, width, 1.0).reshape(
        width.shape + (1,) * (base.ndim - 1)
    )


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
        (serves_recoveries(model, pool), Status.INVALID_MODEL),
        (valid_terms, Status.INVALID_CONTRACT),
    )


def exposed_to(tranche: Tranche, pool: Pool, model: AbstractModel, times: Array | None = None) -> Exposure:
    """At the coupon dates, or at `times`."""
    schedule = tranche.schedule
    reset = schedule.start if tranche.reset else None
    return exposure(pool, schedule.ends if times is None else times, model.recovery, reset)


def expected_fractions(
    tranche: Tranche, pool: Pool, model: AbstractModel, engine: AbstractNodeEngine, whole: Any = 1.0
) -> tuple[Float[Array, "*tranche period+1"], Float[Array, "*tranche period+1"]]:
    """What losses take of each tranche's current notional, and recoveries retire, today and by date."""
    return fractions_and_pillars(tranche, pool, model, engine, exposed_to(tranche, pool, model), whole)[:2]


def fractions_and_pillars(
    tranche: Tranche,
    pool: Pool,
    model: AbstractModel,
    engine: AbstractNodeEngine,
    exposed: Exposure,
    whole: Any = 1.0,
) -> tuple[Array, Array, PillarLosses | None]:
    """`expected_fractions`, and the losses that they are interpolated between, if they are.

    Those run up to the pool's at the strike `whole`. Real pillars often need more room than its largest loss.
    """
    model, (factor, loss) = read_skew(model, tranche), pool.seasoning()
    left, top, pillars = seasoned(tranche, factor, loss), ceiling(tranche, factor, loss), None
    strikes, schedule = strikes_of(left), tranche.schedule
    if isinstance(model, ByStrike) and model.pillars is not None:
        inner, correlations = (
            (model.pillars[0] - _bounds(tranche, factor, loss)[0]) / factor,
            model.pillars[1],
        )
        knots = jnp.concatenate([jnp.full(1, LEAST_STRIKE), inner, jnp.full(1, whole)])
        both = jnp.concatenate([correlations[:1], correlations, correlations[-1:], model.correlations])
        model = with_fields(model, correlations=both, pillars=None)
        found = base_losses(
            jnp.append(knots, strikes), schedule, exposed, model, engine, top, priced=len(knots)
        )
        pillars = PillarLosses(knots, found[0][: len(knots)])
        bases = pillars.at(strikes), found[1][len(knots) :]
    elif shares_nodes(tranche.attach.size, tranche.reset, model, engine):
        bases = shared_base_losses(strikes, schedule, exposed, model, engine, top)  # type: ignore[arg-type]
    else:
        bases = base_losses(strikes, schedule, exposed, model, engine, top)
    lost, retired = (per_unit(left, jnp.pad(base, ((0, 0), (1, 0)))) for base in bases)
    return lost, retired, pillars


@program
def tranche_legs(
    tranche: Tranche, pool: Pool, discount: DiscountCurve, model: AbstractModel, engine: AbstractNodeEngine
) -> Legs:
    tranche = with_extra_dates(tranche, pool)
    lost, retired = over_regimes(functools.partial(expected_fractions, tranche), pool, model, engine)
    protection, annuity = period_legs(tranche.schedule, discount, lost, 1 - lost - retired)
    status = model_status(pool, discount, model, tranche.is_valid())
    legs = make_legs(
        protection, annuity, tranche.coupon, tranche.schedule, status, remaining(tranche, *pool.seasoning())
    )
    if not isinstance(model, ByStrike):
        return legs
    return with_fields(legs, arbitrage=violations(tranche, lost, legs.factor))
