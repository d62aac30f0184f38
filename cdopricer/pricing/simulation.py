"""Tranche and basket legs, path by path."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractCopula, AbstractModel
from cdopricer.losses.monte_carlo import MonteCarlo, without_gradient
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.numerics.programs import program
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.basket import as_tranche
from cdopricer.pricing.distress import with_extra_dates
from cdopricer.pricing.exposure import unmerged
from cdopricer.pricing.legs import Legs, make_legs, period_legs
from cdopricer.pricing.regimes import regimes
from cdopricer.pricing.tranche.legs import (
    ceiling,
    exposed_to,
    model_status,
    per_unit,
    remaining,
    seasoned,
    strikes_of,
)

# Who defaults first is settled on this many dates a period. Names that still tie share the rank.
_SUBDIVISIONS = 8


@program
def simulated_legs(
    contract: Tranche | NthToDefault,
    pool: Pool,
    discount: DiscountCurve,
    model: AbstractModel,
    engine: MonteCarlo,
) -> Legs:
    # Dates that moved with a recovery would move the default probabilities, which have no gradient here.
    contract = with_extra_dates(contract, lax.stop_gradient(pool))
    mean, covariance = jnp.zeros(()), jnp.zeros(())
    # Each regime has all the paths, and random numbers of its own.
    for k, regime in enumerate(regimes(pool, model, engine)):
        own = with_fields(engine, key=jax.random.fold_in(engine.key, 2**31)) if k else engine
        found = _average(contract, discount, own, regime.pool, regime.model)
        mean, covariance = mean + regime.chance * found[0], covariance + regime.chance**2 * found[1]
    if isinstance(contract, Tranche):
        valid, factor = contract.is_valid(), remaining(contract, *pool.seasoning())
    else:
        valid, factor = contract.is_valid(jnp.sum(pool.alive)), jnp.ones(())
    status = model_status(pool, discount, model, valid)
    return make_legs(
        mean[..., 0], mean[..., 1], contract.coupon, contract.schedule, status, factor, covariance
    )


def _average(
    contract: Tranche | NthToDefault,
    discount: DiscountCurve,
    engine: MonteCarlo,
    pool: Pool,
    model: AbstractModel,
) -> tuple[Array, Array]:
    """Of the protection and the annuity, and its covariance."""
    schedule = contract.schedule
    tranche, parts = (
        (contract, 1) if isinstance(contract, Tranche) else (as_tranche(contract, pool)[0], _SUBDIVISIONS)
    )
    seasoning = pool.seasoning() if isinstance(contract, Tranche) else (1.0, 0.0)
    left = seasoned(tranche, *seasoning)
    edges, strikes = schedule.observations, strikes_of(left)
    times = (edges[:-1, None] + jnp.outer(jnp.diff(edges), jnp.arange(1, parts + 1) / parts)).ravel()
    probabilities, lost, recovered, _ = exposed_to(tranche, unmerged(pool), model, times)
    sizes = lost.amounts + recovered.amounts if tranche is contract else jnp.ones(pool.size)
    probabilities, guarded = without_gradient((probabilities, model))
    prepared = guarded.prepare()

    def simulate(key: PRNGKeyArray, paths: int) -> Float[Array, "*contract path 2"]:
        default_key, recovery_key = jax.random.split(key)
        losses = (
            jnp.tile(lost.amounts[None], (paths, 1))
            if lost.law is None
            else lost.law.sample(recovery_key, paths)
        )

        def draw(copula: AbstractCopula) -> tuple[Array, Array]:
            """The loss, and the defaulted notional or for a basket the count, as [path, date] from today."""
            # The first date by which each name has defaulted, or one past the last.
            # A name's levels are thresholds on one latent variable, just as its dates are.
            passed = copula.sample(default_key, probabilities.reshape(-1, pool.size), paths)
            counts = jnp.sum(passed.reshape(len(times), lost.levels, paths, -1), axis=0, dtype=jnp.int32)
            when = len(times) - counts.swapaxes(0, 1).reshape(paths, -1)

            def cumulative(amounts: Array) -> Array:
                arrivals = (
                    jnp.zeros((paths, len(times) + 2)).at[jnp.arange(paths)[:, None], when + 1].add(amounts)
                )
                return jnp.cumsum(arrivals[:, :-1], axis=1)

            return cumulative(losses), cumulative(jnp.broadcast_to(sizes, losses.shape))

        def each(
            rows: Array, payoff: Callable[[Array, Array, Array], tuple[Array, Array]]
        ) -> tuple[Array, Array]:
            if isinstance(prepared, AbstractCopula):
                return jax.vmap(payoff, (None, None, 0))(*draw(prepared), rows)
            # Each strike has its own copula, on the same random numbers.
            at = without_gradient(strikes_of(tranche))
            return lax.map(
                lambda x: payoff(*draw(prepared.copula(x[0], schedule.maturity)), x[1]), (at, rows)
            )

        if isinstance(contract, Tranche):
            bases = each(
                strikes,
                lambda loss, gone, strike: _base_tranche(loss, gone, strike, ceiling(contract, *seasoning)),
            )
            paid, gone = (per_unit(left, base) for base in bases)
        else:
            bases = each(
                jnp.concatenate([jnp.ravel(contract.rank) - 1, jnp.ravel(contract.last_rank)]),
                _first_defaults,
            )
            paid, gone = (
                jnp.diff(base.reshape(2, *contract.rank.shape, paths, -1), axis=0)[0]
                / contract.count[..., None, None]
                for base in bases
            )
            paid *= jnp.sum(pool.alive)
        return jnp.stack(period_legs(schedule, discount, paid, 1 - gone), axis=-1)

    return engine.average(simulate, len(times) * (len(sizes) + len(strikes)))


def _base_tranche(loss: Array, defaulted: Array, strike: Array, top: Array | None) -> tuple[Array, Array]:
    """What the tranche up to `strike` has paid, and what is gone of its notional."""
    paid = jnp.minimum(loss, strike)
    return paid, paid if top is None else paid + jnp.maximum(defaulted - loss - (top - strike), 0.0)


def _first_defaults(loss: Array, count: Array, rank: Array) -> tuple[Array, Array]:
    """The loss from the first `rank` defaults, and their number, at the coupon dates."""
    counted = jnp.minimum(count, rank)
    paid = jnp.cumsum(jnp.diff(loss) * jnp.diff(counted) / jnp.maximum(jnp.diff(count), 1), axis=1)
    return jnp.pad(paid, ((0, 0), (1, 0)))[:, ::_SUBDIVISIONS], counted[:, ::_SUBDIVISIONS]
