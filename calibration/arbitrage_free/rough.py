"""Quick legs under `ArbitrageFree`, which steer its fit. The fit corrects them by the true ones."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

import cdopricer as cp
from cdopricer.copulas.arbitrage_free import Tabulated, band_shares
from cdopricer.losses.kernels.counting import binomial_law
from cdopricer.losses.severity import Severity
from cdopricer.pricing.legs import period_legs
from cdopricer.pricing.regimes import InOrder
from cdopricer.pricing.tranche.legs import ceiling, per_unit, seasoned, strikes_of


def _laws(given: Float[Array, "date state"], names: Array, size: int) -> Float[Array, "count date state"]:
    return binomial_law(names, given.ravel(), size).reshape(-1, *given.shape)


@jax.custom_jvp
def _expected(
    payoffs: Float[Array, "payoff count"], given: Array, names: Array
) -> Float[Array, "payoff date"]:
    return payoffs @ (_laws(given, names, payoffs.shape[1]) @ Tabulated.chances)


@_expected.defjvp
def _(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # States are independent, so one forward pass gives every slope, and reverse mode need not visit the laws.
    payoffs, given, names = primals
    laws, slopes = jax.jvp(lambda x: _laws(x, names, payoffs.shape[1]), (given,), (jnp.ones_like(given),))
    mixed, by_state = laws @ Tabulated.chances, jnp.tensordot(payoffs, slopes, 1)
    return payoffs @ mixed, tangents[0] @ mixed + (by_state * tangents[1][None]) @ Tabulated.chances


def rough_legs(
    tranche: cp.Tranche, pool: cp.Pool, discount: cp.DiscountCurve, model: cp.ArbitrageFree
) -> tuple[Array, Array]:
    """Protection and annuity, if in each state all names had their mean default probability and recovery.

    That is exact for identical names. One binomial law a date then serves every strike.
    """
    left, top = seasoned(tranche, *pool.seasoning()), ceiling(tranche, *pool.seasoning())
    strikes, names, table = strikes_of(left)[:, None], jnp.sum(pool.alive), model._without_crash()
    probabilities = pool.curves.default_probability(tranche.schedule.ends).T
    recovery = pool.recovery / (1 - model.crash)
    amounts = pool.weights * (1 - pool.recovery)
    given = jax.vmap(lambda p: band_shares(p) @ amounts / jnp.sum(amounts))(probabilities) @ table.defaults
    defaulted = jnp.arange(pool.size + 1)[None] / names
    payoffs = (
        jnp.minimum(defaulted * (1 - pool.weights @ recovery), strikes),
        jnp.maximum(defaulted * (pool.weights @ recovery) + strikes - (jnp.inf if top is None else top), 0),
    )
    usual, retired = jnp.split(_expected(jnp.concatenate(payoffs), given, names), 2)

    def in_crash(probabilities: Array) -> Array:
        return jax.vmap(lambda k: InOrder().capped_loss(probabilities[None], Severity(pool.weights), k[0]))(
            strikes
        )

    bases = (
        (1 - model.crash) * usual + model.crash * jax.vmap(in_crash)(probabilities)[..., 0].T,
        (1 - model.crash) * retired,
    )
    lost, retired = (per_unit(left, jnp.pad(base, ((0, 0), (1, 0)))) for base in bases)
    return period_legs(tranche.schedule, discount, lost, 1 - lost - retired)
