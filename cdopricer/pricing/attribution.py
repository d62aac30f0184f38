"""Which name's default causes a tranche's loss (Laurent and Gregory's 4.4 and 5.3)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.market.pool import Pool
from cdopricer.pricing.base_losses import Measure, base_losses, expected_capped_loss
from cdopricer.pricing.tranche import per_unit, strikes_of

# The derivative in a name's default probability is the expected payment if it defaults just then.
_PAYMENT = Measure(
    jax.grad(expected_capped_loss, argnums=2), lambda p, severity: severity.copies * severity.amounts
)
_AN_INSTANT = 1e-9


def attribute(
    increments: Float[Array, "*tranche period"],
    tranche: Tranche,
    pool: Pool,
    model: AbstractModel,
    engine: AbstractNodeEngine,
) -> Float[Array, "*tranche period name"]:
    """Each period's expected tranche loss, `increments`, split by the name that causes it.

    A name's part is its chance of default in the period times the payment at mid-period. What that leaves
    over is spread in proportion, so the parts add up exactly.
    """
    schedule = tranche.schedule
    bases, _ = base_losses(
        strikes_of(tranche), schedule, pool, model, engine, False, _PAYMENT, schedule.middles
    )
    # A name that has just defaulted is no part of the first period.
    chances = jnp.diff(pool.curves.default_probability(jnp.maximum(schedule.observations, _AN_INSTANT))).T
    parts = per_unit(tranche, bases * chances[None]) / (pool.size if pool.identical else 1)
    sizes = jnp.abs(parts) + 1e-30
    return parts + ((increments - jnp.sum(parts, axis=-1)) / jnp.sum(sizes, axis=-1))[..., None] * sizes
