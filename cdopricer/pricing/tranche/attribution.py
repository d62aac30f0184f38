"""Which name's default causes a tranche's loss (Laurent and Gregory's 4.4 and 5.3)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.market.pool import Pool
from cdopricer.pricing.tranche.base_losses import Measure, base_losses, expected_capped_loss
from cdopricer.pricing.tranche.legs import exposed_to, per_unit, read_skew, seasoned, strikes_of

# The derivative in a name's default probability is the expected payment if it defaults just then.
_PAYMENT = Measure(
    lambda *cell: jax.grad(expected_capped_loss, argnums=2)(*cell).probabilities,
    lambda p, severity: severity.multiples * severity.amounts,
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
    schedule, left = tranche.schedule, seasoned(tranche, *pool.seasoning())
    middles = exposed_to(tranche, pool, model, schedule.middles)
    bases, _ = base_losses(
        strikes_of(left), schedule, middles, read_skew(model, tranche), engine, None, _PAYMENT
    )
    # A name that has just defaulted is no part of the first period.
    edges = exposed_to(tranche, pool, model, jnp.maximum(schedule.observations, _AN_INSTANT))
    parts = per_unit(left, bases * jnp.diff(edges.probabilities, axis=0)[None]) / middles.lost.merged
    parts = parts.reshape(*parts.shape[:-1], middles.lost.levels, -1).sum(axis=-2)
    parts *= jnp.expand_dims(pool.alive, range(parts.ndim - 1))
    sizes = jnp.abs(parts) + 1e-30
    return parts + ((increments - jnp.sum(parts, axis=-1)) / jnp.sum(sizes, axis=-1))[..., None] * sizes
