"""A pool as an engine sees it: curves and severities, with the static facts that speed it up."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.recovery import BetaFraction
from cdopricer.losses.severity import Severity
from cdopricer.market.pool import Pool, all_alike


class Exposure(NamedTuple):
    probabilities: Float[Array, "date name"]
    lost: Severity
    recovered: Severity


def with_known_facts(pool: Pool, model: AbstractModel) -> Pool:
    """`pool` with its static facts read afresh from whichever of its values are concrete."""
    model.check_pool_size(pool.size)
    facts = [all_alike(pool.recovery), all_alike(pool.notional)]
    equal = False if False in facts else pool.equal_losses if None in facts else True
    same_curves = all_alike(pool.curves.hazards)
    identical = pool.identical if same_curves is None else same_curves
    # Only a promise may merge traced names: merged, they have the right gradient but not Hessian.
    identical = identical and bool(equal) and model.names is None and (pool.identical or None not in facts)
    deviation = pool.recovery_deviation
    identical = identical and deviation is None
    return Pool(
        pool.curves,
        pool.recovery,
        pool.notional,
        recovery_deviation=deviation,
        equal_losses=equal,
        identical=identical,
    )


def facts_hold(pool: Pool) -> Bool[Array, ""]:
    """Whether the values, which may have been replaced since, still bear out the static facts."""
    claimed = [pool.recovery, pool.notional] * bool(pool.equal_losses) + [
        pool.curves.hazards
    ] * pool.identical
    return jnp.all(jnp.array([jnp.allclose(x, x[:1], rtol=1e-12, atol=0) for x in claimed], dtype=bool))


def exposure(pool: Pool, times: Float[Array, " date"]) -> Exposure:
    curves, amounts = pool.curves, [pool.weights * (1 - pool.recovery), pool.weights * pool.recovery]
    copies = pool.size if pool.identical else 1
    if pool.identical:
        # The mean, not the first, so that each name gets its share of the gradient.
        curves = eqx.tree_at(lambda c: c.hazards, curves, jnp.mean(curves.hazards, axis=0, keepdims=True))
        amounts = [jnp.mean(x, keepdims=True) for x in amounts]
    lost, recovered = (
        Severity(amount, pool.equal_losses, copies)
        if pool.recovery_deviation is None
        else Severity(amount, False, law=BetaFraction(pool.weights, fraction, pool.recovery_deviation))
        for amount, fraction in zip(amounts, (1 - pool.recovery, pool.recovery), strict=True)
    )
    return Exposure(curves.default_probability(times).T, lost, recovered)
