"""Jump to default for every name at once."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractCopula, AbstractModel
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.losses.severity import Severity
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import InputError
from cdopricer.pricing.base_losses import Measure, base_losses
from cdopricer.pricing.basket import basket_values, payments
from cdopricer.pricing.legs import period_legs
from cdopricer.pricing.tranche import per_unit, strikes_of


def _capped_after_default(
    copula: AbstractCopula,
    engine: AbstractNodeEngine,
    probabilities: Array,
    severity: Severity,
    strike: Array,
) -> Array:
    # A default moves the strike down by that name's amount, so the nodes must serve that range.
    lowest = jnp.maximum(strike - jnp.max(severity.amounts), 0.0)
    nodes = copula.nodes(probabilities, engine.focus(severity, lowest, strike))
    value = nodes.weights @ engine.capped_loss(nodes.probabilities, severity, strike)
    # The price is linear in each probability, so its partial carries it all the way to one.
    jumps = nodes.weights @ (
        engine.partials(nodes.probabilities, severity, strike) * (1 - nodes.probabilities)
    )
    return value + jnp.append(jumps, 0.0)


def _mean_after_default(probabilities: Array, severity: Severity) -> Array:
    return severity.mean(probabilities) + jnp.append(severity.amounts * (1 - probabilities), 0.0)


# One entry for each name's default, and a last one for none.
_AFTER_DEFAULT = Measure(_capped_after_default, _mean_after_default)


@eqx.filter_jit
def basket_jumps(
    basket: NthToDefault,
    pool: Pool,
    discount: DiscountCurve,
    model: AbstractModel,
    engine: AbstractNodeEngine,
) -> Float[Array, "*basket name"]:
    """As `tranche_jumps`."""
    pool = dataclasses.replace(pool, identical=False)
    first = (basket.rank == 1) / basket.count

    def value(name: Array) -> Array:
        gone = jnp.arange(pool.size) == name
        now = jnp.any(gone) * first
        hazards = jnp.where(gone[:, None], 1e12, pool.curves.hazards)
        protection, annuity = basket_values(
            basket, eqx.tree_at(lambda p: p.curves.hazards, pool, hazards), discount, model, engine, now
        )
        return now * (gone @ payments(pool)) + protection - basket.coupon * annuity

    # The last name is nobody.
    values = jnp.moveaxis(jax.lax.map(value, jnp.arange(pool.size + 1)), 0, -1)
    return values[..., :-1] - values[..., -1:]


@eqx.filter_jit
def tranche_jumps(
    tranche: Tranche, pool: Pool, discount: DiscountCurve, model: AbstractModel, engine: AbstractNodeEngine
) -> Float[Array, "*tranche name"]:
    """The change in a buyer's clean value if a name defaults now, plus the payment, per unit of notional."""
    if pool.recovery_deviation is not None:
        raise InputError("jump to default needs fixed recoveries")
    strikes = strikes_of(tranche)
    later = base_losses(strikes, tranche.schedule, pool, model, engine, tranche.amortise, _AFTER_DEFAULT)
    entries = later[0].shape[-1] - 1
    loss, recovered = (
        jnp.append((pool.weights * x)[:entries], 0.0) for x in (1 - pool.recovery, pool.recovery)
    )
    now = (
        jnp.minimum(loss[None, :], strikes[:, None]),
        tranche.amortise * jnp.maximum(recovered[None, :] - (1 - strikes[:, None]), 0.0),
    )
    lost, retired = (
        per_unit(tranche, jnp.concatenate([first[:, :, None], jnp.swapaxes(rest, 1, 2)], axis=2))
        for first, rest in zip(now, later, strict=True)
    )
    protection, annuity = period_legs(tranche.schedule, discount, lost, 1 - lost - retired)
    value = lost[..., 0] + protection - tranche.coupon[..., None] * annuity
    return jnp.broadcast_to(value[..., :-1] - value[..., -1:], (*tranche.attach.shape, pool.size))
