"""Jump to default for every name at once."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractCopula, AbstractModel
from cdopricer.losses.base import AbstractEngine
from cdopricer.losses.severity import Severity
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.pricing.base_losses import Measure, base_losses
from cdopricer.pricing.legs import period_legs
from cdopricer.pricing.tranche import per_unit, strikes_of


def _capped_after_default(
    copula: AbstractCopula, engine: AbstractEngine, probabilities: Array, severity: Severity, strike: Array
) -> Array:
    # A default moves the strike down by that name's amount, so the nodes must serve that range.
    lowest = jnp.maximum(strike - jnp.max(severity.amounts), 0.0)
    nodes = copula.nodes(probabilities, engine.focus(severity, lowest, strike))
    value, partials = jax.value_and_grad(lambda p: nodes.weights @ engine.capped_loss(p, severity, strike))(
        nodes.probabilities
    )
    # The price is linear in each probability, so its partial carries it all the way to one.
    jumps = jnp.sum(partials * (1 - nodes.probabilities), axis=0) / severity.copies
    return value + jnp.append(jumps, 0.0)


def _mean_after_default(probabilities: Array, severity: Severity) -> Array:
    return severity.mean(probabilities) + jnp.append(severity.amounts * (1 - probabilities), 0.0)


# One entry for each name's default, and a last one for none.
_AFTER_DEFAULT = Measure(_capped_after_default, _mean_after_default)


@eqx.filter_jit
def tranche_jumps(
    tranche: Tranche, pool: Pool, discount: DiscountCurve, model: AbstractModel, engine: AbstractEngine
) -> Float[Array, "*tranche name"]:
    """The change in a buyer's clean value if a name defaults now, plus the payment, per unit of notional."""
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
