"""Each name's part in a protection leg, and in the chance of passing a strike."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine, AbstractNodeEngine, require_nodes
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import broadcast, checked
from cdopricer.pricing.basket import name_triggers, payments, triggered_fraction
from cdopricer.pricing.distress import with_extra_dates
from cdopricer.pricing.exposure import exposure, unmerged, with_known_facts
from cdopricer.pricing.legs import default_discounts
from cdopricer.pricing.price import DEFAULT_ENGINE, price, resolve
from cdopricer.pricing.regimes import over_regimes
from cdopricer.pricing.tranche.attribution import attribute
from cdopricer.pricing.tranche.legs import expected_fractions


def name_contributions(
    contract: Tranche | NthToDefault,
    pool: Pool,
    discount: DiscountCurve,
    model: AbstractModel,
    engine: AbstractEngine = DEFAULT_ENGINE,
) -> Float[Array, "*contract name"]:
    """The value of the payments made on each name's default. They add up to the protection leg.

    Args:
        contract: Tranches or baskets.
        pool: The names.
        discount: The discount curve.
        model: A copula, or base correlations.
        engine: The numerical method: any but Monte Carlo.

    Returns:
        Values per unit of the contract's current notional, with the names on a last axis.
    """
    engine = require_nodes(engine, "a name's contribution")
    status = price(contract, pool, discount, model, engine).status
    parts = _mean(_contributions, (contract, discount), *resolve(contract, pool, model), engine)
    return parts * jnp.where(status == 0, 1.0, jnp.nan)[..., None]


@eqx.filter_jit
def _mean(function: Callable[..., Array], terms: tuple[Any, ...], pool: Pool, *method: Any) -> Array:
    if isinstance(terms[0], Tranche | NthToDefault):
        terms = with_extra_dates(terms[0], pool), *terms[1:]
    return over_regimes(functools.partial(function, *terms), pool, *method)


def _contributions(
    contract: Tranche | NthToDefault,
    discount: DiscountCurve,
    pool: Pool,
    model: AbstractModel,
    engine: AbstractNodeEngine,
) -> Array:
    if isinstance(contract, NthToDefault):
        triggers = name_triggers(
            contract, pool, discount, model, engine, triggered_fraction(contract, pool, model, engine)
        )
        return jnp.einsum("...n,n->...n", triggers, payments(pool))
    lost, _ = expected_fractions(contract, pool, model, engine)
    parts = attribute(jnp.diff(lost), contract, pool, model, engine)
    return jnp.einsum("...tn,t->...n", parts, default_discounts(contract.schedule, discount))


def default_sensitivities(
    pool: Pool, model: AbstractModel, horizon: Any, strike: Any, engine: AbstractEngine = DEFAULT_ENGINE
) -> Float[Array, " name"]:
    """The derivative of E[(L - strike)⁺] at `horizon` in each name's default probability.

    Under `Stein` this is El Karoui, Jiao and Kurtz's (10), not the derivative of the approximation.

    Args:
        pool: The names.
        model: A copula, or base correlations.
        horizon: In years.
        strike: A fraction of the surviving notional.
        engine: The numerical method: any but Monte Carlo.

    Returns:
        One a name, in fractions of the surviving notional per unit of probability.
    """
    horizon = broadcast(checked(horizon, "horizon", 0, ends="()"), (), "horizon")
    strike = broadcast(checked(strike, "strike", 0, 1, ends="()"), (), "strike")
    pool = unmerged(with_known_facts(pool, model))
    return _mean(
        _sensitivities, (horizon, strike), pool, model, require_nodes(engine, "a name's sensitivity")
    )


def _sensitivities(
    horizon: Array, strike: Array, pool: Pool, model: AbstractModel, engine: AbstractNodeEngine
) -> Array:
    (marginals,), severity, *_ = exposure(pool, horizon[None], model.recovery)
    engine.refuse_levels(severity)
    engine.check(severity, model)
    severity, copula = engine.prepare(severity), model.prepare().copula(strike, horizon)
    nodes, pull_back = jax.vjp(lambda p: copula.nodes(p, engine.focus(severity, strike, strike)), marginals)
    partials = nodes.weights[:, None] * engine.partials(nodes.probabilities, severity, strike)
    (capped,) = pull_back(type(nodes)(partials, engine.capped_loss(nodes.probabilities, severity, strike)))
    return jnp.where(strike < severity.total, pool.alive * (severity.amounts - capped), 0.0)
