"""A pool as an engine sees it: curves and severities, with the static facts that speed it up."""

import weakref
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cdopricer.copulas.base import AbstractCopula, AbstractModel, Nodes
from cdopricer.copulas.krekel import Krekel
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.losses.kernels.odd_names import MOST_ODD, NEARLY_EQUAL, common_amount
from cdopricer.losses.recovery import BetaFraction
from cdopricer.losses.severity import Severity
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import (
    InputError,
    is_concrete,
)
from cdopricer.numerics.shapes import padded_size, with_fields
from cdopricer.pricing.distress import is_calm

# Under a reset the loss rises and falls again with the factor, so it needs nodes over more of it.
_RESET_NODES = 64

# Pools are immutable, and reading one again would be a sixth of the cost of each price on it.
_KNOWN: dict[tuple[Any, ...], Pool] = {}


class Marginals(NamedTuple):
    """Default probabilities, each name's shifted by `shifts` of the way to those of some other cases.

    Given the factor, a price is linear in each name's probability. So at no shift, the derivative in a shift
    is the whole change in the price as that name alone takes that case. The first case is a default now.
    """

    probabilities: Float[Array, "*date entry"]
    others: Float[Array, "*date case-1 entry"] | None = None
    shifts: Float[Array, "*date case entry"] | None = None

    @property
    def entries(self) -> Float[Array, "*date entry*case"]:
        """All that need conditional probabilities."""
        if self.others is None:
            return self.probabilities
        others = self.others.reshape(*self.probabilities.shape[:-1], -1)
        return jnp.concatenate([self.probabilities, others], axis=-1)

    def split(self, entries: Float[Array, "row entry*case"]) -> tuple[Array, Array | None]:
        """From `entries`, given the factor or not: the names' own probabilities, and their shift."""
        if self.shifts is None:
            return entries, None
        cases = entries.reshape(len(entries), -1, self.probabilities.shape[-1])
        own, shifts = cases[:, 0], self.shifts.reshape(-1, *cases.shape[1:])
        gaps = jax.lax.stop_gradient(cases.at[:, 0].set(1.0) - own[:, None])
        return own, sum(
            (shifts[:, k] * gaps[:, k] for k in range(1, cases.shape[1])), shifts[:, 0] * gaps[:, 0]
        )

    @property
    def shifted(self) -> Float[Array, "date entry"]:
        own, change = self.split(self.entries)
        return own if change is None else own + change


class Exposure(NamedTuple):
    probabilities: Float[Array, "date name"]
    lost: Severity
    recovered: Severity
    moves: tuple[Array, ...] = ()
    """The other fields of `Marginals`, where single names' moves are being valued."""

    @property
    def by_date(self) -> Marginals:
        return Marginals(self.probabilities, *self.moves)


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
    identical = identical and bool(equal) and plain
    kernels = {"_few_odd": equal or _few_odd(pool), "_calm": is_concrete(pool) and is_calm(pool)}
    return with_fields(pool, equal_losses=equal, identical=identical, **kernels)


def _few_odd(pool: Pool) -> bool | None:
    """Whether all but a few names lose and recover the same; None if it is close, or not yet known."""
    if pool.size <= MOST_ODD + 1:
        return True
    if not is_concrete(pool.recovery, pool.notional, pool.defaulted):
        return None
    recovery, notional = np.asarray(pool.recovery), np.asarray(pool.notional)
    ranges = np.array([common_amount(notional * x, pool.alive)[1] for x in (1 - recovery, recovery)])
    if (ranges < 1e-12).all():
        return True
    # Recovered amounts matter too little to compile a kernel of their own.
    return False if ranges[0] > NEARLY_EQUAL else None


def unmerged(pool: Pool) -> Pool:
    return with_fields(pool, identical=False)


def facts_hold(pool: Pool) -> Bool[Array, ""]:
    """Whether the values, which may have been replaced since, still bear out the static facts."""
    claimed = [pool.recovery, pool.notional] if pool.equal_losses else []
    if pool.identical:
        claimed.append(pool.curves.hazards)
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
        lost, recovered = (Severity(shares @ x, True, pool.size, counts=count) for x in amounts)
        return Exposure(probabilities, lost, recovered)

    probabilities = curves.default_probability(times).T * alive[None, :]
    fixed = [Severity(amount, pool.equal_losses, counts=alive, few_odd=pool._few_odd) for amount in amounts]
    if recovery is None and reset is None:
        lost, recovered = (
            severity
            if pool.recovery_deviation is None
            else Severity(
                severity.amounts, False, law=BetaFraction(sizes, mean, pool.recovery_deviation), counts=alive
            )
            for severity, mean in zip(fixed, (1 - pool.recovery, pool.recovery), strict=True)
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
    nodes = 0 if recovery else _RESET_NODES if pool.size > 64 else 96
    lost, recovered = (
        Severity(
            x.ravel(),
            False,
            counts=jnp.tile(alive, len(x)),
            levels=len(x),
            fewest_nodes=nodes,
            net=net if recovery is None else None,
        )
        for x, net in zip(steps, fixed, strict=True)
    )
    return Exposure(nested.reshape(len(times), -1), lost, recovered)


def conditional(copula: AbstractCopula, probabilities: Float[Array, " entry"], focus: Focus) -> Nodes:
    """The copula's nodes. Entries past those of `focus` get probabilities, but do not move the nodes."""
    spare = (0, len(probabilities) - len(focus.amounts))
    variances = None if focus.variances is None else jnp.pad(focus.variances, spare)
    focus = with_fields(focus, amounts=jnp.pad(focus.amounts, spare), variances=variances, names=focus.size)
    return copula.repeated(len(probabilities) // (copula.names or 1)).nodes(probabilities, focus)
