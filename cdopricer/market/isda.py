"""The legs of the ISDA standard CDS model, on piecewise-flat hazards and forwards."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdopricer.market.discount import DiscountCurve
from cdopricer.market.schedule import Schedule
from cdopricer.numerics import piecewise
from cdopricer.numerics.special import decay_moments


@jax.jit
def cds_legs(
    schedule: Schedule,
    pillars: Float[Array, " pillar"],
    hazards: Float[Array, "name pillar"],
    discount: DiscountCurve,
) -> tuple[Float[Array, " name"], Float[Array, " name"]]:
    """The value of one unit paid at default, and the clean annuity, both as of cash settlement."""
    # A date's survival is read at the end of the day before, as in the standard model.
    cutoffs = schedule.payments - schedule.day
    knots = jnp.concatenate([jnp.zeros(1), cutoffs, schedule.maturity[None], pillars, discount.times])
    knots = jnp.minimum(jnp.sort(knots), schedule.horizon)
    starts, ends = knots[:-1], knots[1:]

    # Both rates are flat between knots, so each segment integrates in closed form.
    hazard = piecewise.integrate(pillars, hazards, knots)
    decay = hazard + discount.integrated_rate(knots)[None, :]
    protected = starts >= schedule.start - 1e-12
    density = jnp.diff(hazard) * jnp.exp(-decay[:, :-1]) * protected[None, :]
    zeroth, first = decay_moments(jnp.diff(decay))
    protection = (density * zeroth) @ (ends <= schedule.maturity).astype(float)

    period = jnp.minimum(jnp.sum(ends[:, None] > cutoffs[None, :], axis=1), len(cutoffs) - 1)
    # The standard model's half day: a default is taken to come at noon.
    elapsed = starts - (schedule.starts[period] - 1.5 * schedule.day)
    accruing = schedule.accrual_rate * (ends <= cutoffs[-1])
    on_default = (density * zeroth) @ (accruing * elapsed) + (density * first) @ (accruing * (ends - starts))
    survival = jnp.exp(-piecewise.integrate(pillars, hazards, cutoffs))
    coupons = survival @ (schedule.accruals * discount(schedule.payments))

    settlement = discount(schedule.settlement)
    return protection / settlement, (coupons + on_default) / settlement - schedule.accrued
