"""Exact asymptotics for crossing a barrier (Theorem 3.11) and for a large increment (Theorem 3.15).

The most likely epoch dominates, and its probability is Bahadur and Rao's (Theorem 3.24).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from cdopricer.numerics.checks import (
    InputError,
    array_module,
    checked,
    is_concrete,
    require,
)
from cdopricer.tail.large_deviations.obligors import Obligors, require_obligors
from cdopricer.tail.large_deviations.transform import transform

_TIE = 1e-9


class Crossing(NamedTuple):
    """For n obligors the probability is `constant` exp(-n `rate`) / √n, with a relative error of order 1/n.

    Dates count from 1, and 0 is the start. Called bare, an event that is not rare or has no single
    most likely epoch is an `InputError`. Traced, the probability is NaN and a flag says which.

    Attributes:
        log_probability: For each number of obligors.
        rate: The decay for each obligor.
        constant: On a lattice it depends on n, which sets how far the threshold lies below the next possible
            loss.
        tilt: The exponential tilt under which the event is typical, per unit of loss.
        start: The date after which the loss is counted: 0 for a barrier.
        epoch: The date by which the threshold is most likely reached.
        rates: The rate of each date, or of each [start, epoch]. A close second needs a large n.
        on_lattice: Whether the losses have a common unit.
        is_rare: Whether the mean loss stays under the threshold at every date.
        is_unique: Whether one epoch is more likely than all others.
    """

    log_probability: Float[Array, "*size"]
    rate: Float[Array, ""]
    constant: Float[Array, "*size"]
    tilt: Float[Array, ""]
    start: Int[Array, ""]
    epoch: Int[Array, ""]
    rates: Float[Array, "..."]
    on_lattice: Bool[Array, ""]
    is_rare: Bool[Array, ""]
    is_unique: Bool[Array, ""]

    @property
    def probability(self) -> Float[Array, "*size"]:
        """Zero below about 1e-308, where `log_probability` still holds."""
        return jnp.exp(self.log_probability)


def barrier_crossing(barrier: Any, obligors: Obligors, size: Any) -> Crossing:
    """The probability that the loss per obligor is at or above `barrier` at some date, among `size` obligors.

    This is Leijdekker's Theorem 3.11.

    Args:
        barrier: A loss per obligor, in the amounts' unit: a scalar, one a date, or a function of the date.
            Infinity leaves a date out.
        obligors: Their default probabilities and losses.
        size: Their number, or an array of numbers.

    Returns:
        The probability, its rate of decay, and the likeliest date.
    """
    epochs = np.arange(1, require_obligors(obligors).dates + 1)
    levels = _thresholds(
        [barrier(int(t)) for t in epochs] if callable(barrier) else barrier, epochs.shape, "barrier"
    )
    return _reported(levels, np.zeros_like(epochs), epochs, obligors, size, lambda _, t: f"date {t}")


def large_increment(threshold: Any, obligors: Obligors, size: Any) -> Crossing:
    """The probability that the loss per obligor rises by `threshold` or more from some date s to a later t.

    This is Leijdekker's Theorem 3.15.

    Args:
        threshold: A loss per obligor, in the amounts' unit: a scalar, a function of s and t, or a matrix [s,
            t] over the dates from 0, of which only s < t is read. Infinity leaves a pair out.
        obligors: Their default probabilities and losses.
        size: Their number, or an array of numbers.

    Returns:
        The probability, its rate of decay, and the likeliest pair of dates.
    """
    count = require_obligors(obligors).dates + 1
    starts, epochs = np.triu_indices(count, 1)
    if callable(threshold):
        threshold = [threshold(int(s), int(t)) for s, t in zip(starts, epochs, strict=True)]
    elif (given := _numbers(threshold, "threshold")).ndim:
        if given.shape != (count, count):
            raise InputError(f"threshold must be a scalar or have shape {(count, count)}, not {given.shape}")
        threshold = given[starts, epochs]
    levels = _thresholds(threshold, epochs.shape, "threshold")
    result = _reported(levels, starts, epochs, obligors, size, lambda s, t: f"dates {s} to {t}")
    return result._replace(rates=jnp.full((count, count), jnp.inf).at[starts, epochs].set(result.rates))


def _numbers(values: Any, name: str) -> Any:
    try:
        return array_module(values).asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers or a function of dates, not {values!r}") from None


def _thresholds(values: Any, shape: tuple[int, ...], name: str) -> Array:
    levels = _numbers(values, name)
    if levels.shape not in ((), shape):
        raise InputError(f"{name} must be a scalar or have shape {shape}, not {levels.shape}")
    require(lambda levels: ~np.isnan(levels), levels, message=f"{name} must not be NaN")
    return jnp.broadcast_to(levels, shape)


def _reported(
    levels: Array,
    starts: np.ndarray,
    epochs: np.ndarray,
    obligors: Obligors,
    size: Any,
    label: Callable[[int, int], str],
) -> Crossing:
    result, means, tied = _crossing(levels, starts, epochs, obligors, checked(size, "size", 1, ends="[)"))
    if not is_concrete(result):
        return result
    if not result.is_rare:
        k = int(np.argmin(_is_rare(levels, means)))
        raise InputError(
            f"the event is not rare: at {label(starts[k], epochs[k])} the threshold {levels[k]:g} "
            f"is not above the mean loss {means[k]:g}"
        )
    if not result.is_unique:
        places = " and ".join(label(starts[k], epochs[k]) for k in np.flatnonzero(tied)[:5])
        raise InputError(
            f"there is a tie for the most likely epoch: {places} have the rate {result.rate:.6g}, "
            "so the probability's constant is not known"
        )
    return result


def _is_rare(levels: Array, means: Array) -> Array:
    return levels > means * (1 + 1e-12)


@eqx.filter_jit
def _crossing(
    levels: Array, starts: np.ndarray, epochs: np.ndarray, obligors: Obligors, size: Array
) -> tuple[Crossing, Array, Array]:
    amount, cumulative = obligors.amount, jnp.append(0.0, obligors.default_probabilities)
    chances = cumulative[epochs] - cumulative[starts]
    means, every = amount.expectation() * chances, transform(amount, levels, chances)
    best = jnp.argmin(every.rate)
    rate, tilt, variance = (x[best] for x in every)
    tied = jnp.isfinite(rate) & (every.rate <= rate * (1 + _TIE))
    is_rare, is_unique = jnp.all(_is_rare(levels, means)), jnp.sum(tied) <= 1

    # At the largest possible loss every obligor must lose it, and exp(-n rate) is exact.
    regular = jnp.isfinite(tilt) & (tilt > 0)
    slope, level = (jnp.where(regular, x, 1.0) for x in (tilt, levels[best]))
    origin = jnp.where(chances[best] < 1, 0.0, amount.support().low)
    span = amount.span(origin)
    step = jnp.where(span > 0, span, 1.0)
    needed = size * (level - origin) / step
    overshoot = step * (jnp.ceil(needed * (1 - 1e-13)) - needed)
    factor = jnp.where(span > 0, step * jnp.exp(-slope * overshoot) / -jnp.expm1(-slope * step), 1 / slope)
    constant = jnp.where(regular, factor / jnp.sqrt(2 * jnp.pi * variance), jnp.sqrt(size))
    constant *= jnp.where(is_rare & is_unique & obligors.is_valid(), 1.0, jnp.nan)
    log_probability = jnp.log(constant / jnp.sqrt(size)) - size * rate
    crossing = Crossing(
        log_probability,
        rate,
        constant,
        tilt,
        jnp.take(starts, best),
        jnp.take(epochs, best),
        every.rate,
        span > 0,
        is_rare,
        is_unique,
    )
    return crossing, means, tied
