"""The rate function of a whole path of losses (Theorem 3.4, and 3.45 for several classes).

The infimum over timings is a convex problem. Its dual has one tilt θᵢ a date, for any number of classes:

    I(x) = sup Σᵢ θᵢ Δxᵢ - Σⱼ aⱼ log(sⱼ + Σᵢ pᵢⱼ Mⱼ(θᵢ)),

with class j's share a, survival probability s and amounts' generating function M. The terms of the
last sum, normalised, are the most likely timing.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from cdopricer.numerics.checks import (
    InputError,
    NoSolutionError,
    checked,
    require,
)
from cdopricer.numerics.concave import Quadratic, maximise, newton_step
from cdopricer.tail.large_deviations.obligors import Obligors, require_obligors
from cdopricer.tail.large_deviations.transform import derivatives

Classes = Obligors | Sequence[Obligors]

# A path that needs tilts this large, in units of its own size, is at the edge of the possible or past it.
_UNBOUNDED = 1e7


class PathRate(NamedTuple):
    """The probability of staying near a path is about exp(-n `rate`).

    A path that cannot occur has an infinite rate, and NaN for the rest. The class axis is there if classes
    were given as a list.

    Attributes:
        rate: The decay for each obligor.
        timing: Given the path, the most likely fraction of each class that defaults at each date.
        losses: Each class's part of each of the path's increments, in the amounts' unit.
    """

    rate: Float[Array, ""]
    timing: Float[Array, "*group date"]
    losses: Float[Array, "*group date"]


class StateRate(NamedTuple):
    """A path's rate in the economic state that makes it most likely.

    Attributes:
        rate: The least of `rates`.
        state: The index of that state; the first, if several tie.
        rates: The path's rate in each state.
        timing: As in `PathRate`, for that state.
        losses: As in `PathRate`, for that state.
    """

    rate: Float[Array, ""]
    state: Int[Array, ""]
    rates: Float[Array, " state"]
    timing: Float[Array, "*group date"]
    losses: Float[Array, "*group date"]


def path_rate(path: Any, obligors: Classes, shares: Any = None) -> PathRate:
    """How fast the probability of a path of losses decays (Leijdekker's Theorem 3.4, and 3.45).

    Args:
        path: The cumulative loss per obligor at each date, in the amounts' unit.
        obligors: One class, or a list of them.
        shares: Each class's fraction of the obligors. By default they are equal.

    Returns:
        The rate, and the likeliest way for the path to come about.
    """
    classes = [obligors] if not isinstance(obligors, Sequence) else list(obligors)
    if len({require_obligors(group).dates for group in classes}) != 1:
        raise InputError("obligors must be one class or more, all with the same number of dates")
    path = checked(path, "path")
    if path.shape != (classes[0].dates,):
        raise InputError(f"path must have shape ({classes[0].dates},), a loss a date, not {path.shape}")
    shares = checked(
        np.full(len(classes), 1 / len(classes)) if shares is None else shares, "shares", 0, 1, ends="(]"
    )
    message = f"shares must be {len(classes)} numbers, one a class, that add to 1"
    if shares.shape != (len(classes),):
        raise InputError(message)
    require(lambda shares: abs(shares.sum() - 1) <= 1e-9, shares, message=message)
    result = _path_rate(path, classes, shares)
    message = "the search for the path's most likely timing did not converge"
    require(lambda rate: ~np.isnan(rate), result.rate, message=message, error=NoSolutionError)
    return (
        result
        if isinstance(obligors, Sequence)
        else PathRate(result.rate, result.timing[0], result.losses[0])
    )


def path_rate_over_states(path: Any, states: Sequence[Classes], shares: Any = None) -> StateRate:
    """The rate of `path` when obligors are independent given one of a few economic `states` (3.5.1).

    It is the least of the states' rates. Their probabilities do not matter, so long as they are positive.

    Args:
        path: The cumulative loss per obligor at each date, in the amounts' unit.
        states: For each state, one class of obligors or a list of them.
        shares: Each class's fraction of the obligors. By default they are equal.

    Returns:
        The least rate, and the state that has it.
    """
    if not isinstance(states, Sequence) or not states:
        raise InputError("states must be a non-empty list, with the obligors of each")
    results = [path_rate(path, state, shares) for state in states]
    if len({result.timing.shape for result in results}) > 1:
        raise InputError("every state must have the same number of classes")
    rates, timings, losses = (jnp.stack(x) for x in zip(*results, strict=True))
    state = jnp.argmin(rates)
    return StateRate(rates[state], state, rates, timings[state], losses[state])


def _dual(
    tilts: Array, increments: Array, classes: list[Obligors], shares: Array
) -> tuple[Quadratic, Float[Array, "group date"], Float[Array, "group date"]]:
    """The dual function, with the timing and the losses that these tilts imply."""
    rows = []
    for group in classes:
        cumulant, mean, variance = derivatives(group.amount.cumulant, tilts)
        # At a date without loss the tilt is minus infinity: only amounts of zero remain.
        ends = group.amount.support()
        cumulant = jnp.where(increments > 0, cumulant, jnp.where(ends.low == 0, ends.log_at_low, -jnp.inf))
        chances = jnp.append(group.timing, 1 - group.default_probabilities[-1])
        logs = jnp.where(
            chances > 0, jnp.log(jnp.where(chances > 0, chances, 1.0)) + jnp.append(cumulant, 0.0), -jnp.inf
        )
        moments = (jnp.where((increments > 0) & (group.timing > 0), x, 0.0) for x in (mean, variance))
        rows.append((jax.nn.logsumexp(logs), jax.nn.softmax(logs)[:-1], *moments))
    normalisers, timing, mean, variance = (jnp.stack(x) for x in zip(*rows, strict=True))
    losses = shares[:, None] * timing * mean
    curvature = jnp.diag(shares @ (timing * (variance + mean**2))) - losses.T @ (timing * mean)
    dual = Quadratic(
        tilts @ increments - shares @ normalisers, increments - jnp.sum(losses, axis=0), curvature
    )
    return dual, timing, losses


@eqx.filter_jit
def _path_rate(path: Array, classes: list[Obligors], shares: Array) -> PathRate:
    rises = jnp.diff(path, prepend=0.0)
    rounding = 1e-14 * jnp.max(jnp.abs(path))
    increments = jnp.where(rises > rounding, rises, 0.0)
    held = lax.stop_gradient((increments, classes, shares))
    # The search runs in units of the amounts, so that it is the same in any currency.
    unit = lax.stop_gradient(jnp.max(jnp.stack([group.amount.expectation() for group in classes])))

    def expand(x: Array) -> Quadratic:
        dual = _dual(x / unit, *held)[0]
        return Quadratic(dual.value, dual.gradient / unit, dual.curvature / unit**2)

    def unbounded(x: Array) -> Array:
        return jnp.abs(x) @ held[0] > _UNBOUNDED * unit

    def stop(x: Array, dual: Quadratic) -> Array:
        tolerance = 1e-11 * held[0] + lax.stop_gradient(rounding)
        return jnp.all(jnp.abs(dual.gradient) * unit <= tolerance) | unbounded(x)

    x, stopped = maximise(expand, jnp.zeros_like(path), stop)
    # One Newton step, of which only the derivative counts, is the implicit function theorem.
    dual = _dual(x / unit, increments, classes, shares)[0]
    # Nobody may survive, and yet nothing is lost.
    barred = dual.value == jnp.inf
    moved = dual.gradient - lax.stop_gradient(dual.gradient)
    idle = lax.stop_gradient(jnp.where(increments > 0, 0.0, 1.0))
    tilts = x / unit + newton_step(lax.stop_gradient(dual.curvature), moved, idle)
    dual, timing, losses = _dual(tilts, increments, classes, shares)

    nobody = sum(group.timing for group in classes) == 0
    impossible = jnp.any((rises < -rounding) | nobody & (increments > 0)) | unbounded(x) | barred
    valid = (
        jnp.all(jnp.stack([group.is_valid() for group in classes]))
        & jnp.all(shares > 0)
        & ~jnp.isnan(rounding)
    )
    rate = jnp.where(dual.value <= 0, dual.value - lax.stop_gradient(dual.value), dual.value)
    found = jnp.where(valid & stopped & ~impossible, 1.0, jnp.nan)
    return PathRate(jnp.where(valid & impossible, jnp.inf, rate * found), timing * found, losses * found)
