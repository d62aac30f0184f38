"""A pool as an engine sees it: curves and severities, with the static facts that speed it up."""

import weakref
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cdopricer.copulas.base import AbstractCopula, AbstractModel, Nodes
from cdopricer.copulas.focus import Focus
from cdopricer.copulas.krekel import Krekel
from cdopricer.losses.recovery import BetaFraction
from cdopricer.losses.severity import Severity
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import InputError, is_concrete
from cdopricer.numerics.shapes import padded_size, with_fields

# A name's levels default at different values of the factor, so together they span more of it.
_KREKEL_NODES, _RESET_NODES = 32, 96

# Pools are immutable, and reading one again would be a sixth of the cost of each price on it.
_KNOWN: dict[tuple[Any, ...], Pool] = {}


class Exposure(NamedTuple):
    probabilities: Float[Array, "date name"]
    lost: Severity
    recovered: Severity


def with_known_facts(pool: Pool, model: AbstractModel, *, pad: bool = False) -> Pool:
    """`pool` with its static facts read afresh from whichever of its values are concrete.

    With `pad`, pools of a similar size come out in one shape, unless the model is for just these names.
    """
    key = id(pool), pad, model.names, model.recovery
    if (known := _KNOWN.get(key)) is None:
        known = _read_facts(pool, model, pad)
        if is_concrete(pool):
            _KNOWN[key] = known
            weakref.finalize(pool, _KNOWN.pop, key, None)
    return known


def _read_facts(pool: Pool, model: AbstractModel, pad: bool) -> Pool:
    model.check_pool_size(pool.size)
    if model.recovery is not None:
        model.recovery.check(pool.recovery, pool.defaulted)
    seen, same_curves = pool.alike(pool.recovery, pool.notional), pool.alike(pool.curves.hazards)
    equal = pool.equal_losses if seen is None else seen
    # Only a promise may merge traced names: merged, they have the right gradient but not Hessian.
    identical = (pool.identical if same_curves is None else same_curves) and (pool.identical or bool(seen))
    plain = model.names is None and model.recovery is None and pool.recovery_deviation is None
    pool = pool.survivors_only(padded_size(pool.size) if pad and model.names is None else pool.size)
    if pad:
        pool = pool.with_curves(pool.curves.with_pillars(padded_size(len(pool.curves.times))))
    return with_fields(pool, equal_losses=equal, identical=identical and bool(equal) and plain)


def unmerged(pool: Pool) -> Pool:
    return with_fields(pool, identical=False)


def facts_hold(pool: Pool) -> Bool[Array, ""]:
    """Whether the values, which may have been replaced since, still bear out the static facts."""
    claimed = [pool.recovery, pool.notional] * bool(pool.equal_losses)
    claimed += [pool.curves.hazards] * pool.identical
    return jnp.all(jnp.array([jnp.allclose(x, x[:1], rtol=1e-12, atol=0) for x in claimed], dtype=bool))


def exposure(
    pool: Pool, times: Float[Array, " date"], recovery: Krekel | None = None, reset: Any = None
) -> Exposure:
    """With a `reset` time, only the defaults after it count."""
    alive = jnp.asarray(pool.alive)
    sizes, curves = pool.notional / (alive @ pool.notional), pool.curves
    amounts = [sizes * (1 - pool.recovery), sizes * pool.recovery]
    if recovery is None and reset is None and pool.identical:
        # The mean, not the first, so that each name gets its share of the gradient.
        count = jnp.sum(alive, keepdims=True)
        shares = (alive / count)[None, :]
        probabilities = with_fields(curves, hazards=shares @ curves.hazards).default_probability(times).T
        return Exposure(
            probabilities, *(Severity(shares @ x, True, pool.size, counts=count) for x in amounts)
        )

    probabilities = curves.default_probability(times).T * alive[None, :]
    if recovery is None and reset is None:
        lost, recovered = (
            Severity(amount, pool.equal_losses, counts=alive)
            if pool.recovery_deviation is None
            else Severity(amount, False, law=BetaFraction(sizes, mean, pool.recovery_deviation), counts=alive)
            for amount, mean in zip(amounts, (1 - pool.recovery, pool.recovery), strict=True)
        )
        return Exposure(probabilities, lost, recovered)

    if pool.recovery_deviation is not None or (recovery is not None and reset is not None):
        raise InputError("beta recoveries, Krekel's recoveries and a reset cannot be combined")
    if recovery is None:
        # A default before the reset is a second level, which takes the amount back.
        earlier = jnp.broadcast_to((curves.default_probability(reset) * alive)[None, :], probabilities.shape)
        nested, steps = jnp.stack([probabilities, earlier], axis=1), [jnp.stack([x, -x]) for x in amounts]
    else:
        levels = np.array(recovery.recoveries)
        nested = probabilities[:, None, :] * recovery.tails(pool.recovery)[None]
        steps = [jnp.outer(np.diff(x, prepend=0.0), sizes) for x in (1 - levels, levels)]
    nodes = _RESET_NODES if recovery is None else _KREKEL_NODES
    lost, recovered = (
        Severity(x.ravel(), False, counts=jnp.tile(alive, len(x)), levels=len(x), fewest_nodes=nodes)
        for x in steps
    )
    return Exposure(nested.reshape(len(times), -1), lost, recovered)


def conditional(copula: AbstractCopula, probabilities: Float[Array, " entry"], focus: Focus) -> Nodes:
    """The copula's nodes. Entries past those of `focus` are passengers: they add nothing to the loss."""
    spare = (0, len(probabilities) - len(focus.amounts))
    variances = None if focus.variances is None else jnp.pad(focus.variances, spare)
    focus = with_fields(focus, amounts=jnp.pad(focus.amounts, spare), variances=variances, names=focus.size)
    return copula.repeated(len(probabilities) // (copula.names or 1)).nodes(probabilities, focus)
