"""The Fenchel-Legendre transform of a loss amount, alone or times a default indicator."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from cdopricer.numerics.checks import checked
from cdopricer.numerics.display import Readable
from cdopricer.numerics.roots import find_root

_SEARCH = 30.0


class Support(NamedTuple):
    """The least and the greatest amount, and the log probability of each."""

    low: ArrayLike
    high: ArrayLike
    log_at_low: ArrayLike = -np.inf
    log_at_high: ArrayLike = -np.inf


class Transform(NamedTuple):
    rate: Float[Array, "..."]
    tilt: Float[Array, "..."]
    """The θ that attains the supremum. It is infinite at the ends of the support and beyond."""
    variance: Float[Array, "..."]
    """Λ'' at that θ, where it is finite."""


def derivatives(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array, Array]:
    """An elementwise function with its first two derivatives."""
    ones = jnp.ones_like(x)
    (value, first), (_, second) = jax.jvp(lambda y: jax.jvp(function, (y,), (ones,)), (x,), (ones,))
    return value, first, second


class AbstractAmount(Readable):
    """A random amount U ≥ 0."""

    @abc.abstractmethod
    def cumulant(self, tilt: Float[Array, "..."]) -> Float[Array, "..."]:
        """Λ(θ) = log E[exp(θ U)], elementwise (3.9).

        Args:
            tilt: θ, per unit of the amount.

        Returns:
            Λ at each tilt.
        """

    @abc.abstractmethod
    def support(self) -> Support: ...

    @abc.abstractmethod
    def is_valid(self) -> Bool[Array, ""]:
        """Whether the parameters, which may be traced, are in range."""

    def span(self, origin: Float[Array, ""]) -> Float[Array, ""]:
        """The largest d such that U - `origin` is always a multiple of d, or zero if there is none."""
        return jnp.zeros(())

    def tilt_at(self, position: Float[Array, "..."]) -> Float[Array, "..."]:
        """Maps [-30, 30] onto the tilts worth searching, at all of which the cumulant is finite."""
        return jnp.sinh(position) / lax.stop_gradient(self.support().high)

    def expectation(self) -> Float[Array, ""]:
        return jax.jvp(self.cumulant, (jnp.zeros(()),), (jnp.ones(()),))[1]

    def rate(self, x: Any) -> Float[Array, "..."]:
        """The Fenchel-Legendre transform Λ*(x) = sup (θ x - Λ(θ)) (3.10). It is infinite off the support.

        Args:
            x: Mean amounts, in the amount's own unit.

        Returns:
            The rate of each: the mean of n amounts is near x with a probability of about exp(-n Λ*(x)).
        """
        return transform(self, checked(x, "x"), jnp.ones(())).rate


def thinned(cumulant: ArrayLike, probability: Array) -> Array:
    """The cumulant of U Z from that of U, where Z is one with this probability and otherwise zero."""
    logs = (
        jnp.where(p > 0, jnp.log(jnp.where(p > 0, p, 1.0)), -jnp.inf) for p in (probability, 1 - probability)
    )
    return jnp.logaddexp(next(logs) + cumulant, next(logs))


@eqx.filter_jit
def transform(amount: AbstractAmount, x: Array, probability: Array) -> Transform:
    """The Fenchel-Legendre transform of U Z at `x`, where Z is one with this `probability`."""
    x, probability = jnp.broadcast_arrays(x, probability)
    ends = amount.support()
    low, high = jnp.where(probability < 1, 0.0, ends.low), jnp.where(probability > 0, ends.high, 0.0)
    at_low, at_high = (jnp.isfinite(end) & (jnp.abs(x - end) <= 1e-13 * end) for end in (low, high))
    inside = (x > low) & (x < high) & ~at_low & ~at_high
    # Elsewhere there is no root, and a harmless problem stands in.
    target, chance = jnp.where(inside, x, 0.5 * amount.expectation()), jnp.where(inside, probability, 0.5)

    def cumulant(tilt: Array) -> Array:
        return thinned(amount.cumulant(tilt), chance)

    def excess(position: Array) -> Array:
        mean = jax.jvp(cumulant, (amount.tilt_at(position),), (jnp.ones_like(x),))[1]
        return jnp.log(mean / target + 1e-100)

    root = find_root(excess, -_SEARCH, _SEARCH, jnp.zeros_like(x))
    tilt = amount.tilt_at(root.value + 0 * root.side)
    value, _, variance = derivatives(cumulant, tilt)

    survives = (probability < 1) & (at_low | at_high & (probability == 0))
    log_nothing = thinned(
        jnp.where(ends.low == 0, ends.log_at_low, -jnp.inf), jnp.where(survives, probability, 0.5)
    )
    log_end = jnp.where(at_high, ends.log_at_high, jnp.where(at_low, ends.log_at_low, -jnp.inf))
    log_end += jnp.log(jnp.where(probability > 0, probability, 1.0))
    rate = jnp.where(inside, tilt * target - value, -jnp.where(survives, log_nothing, log_end))
    rate = jnp.where(
        amount.is_valid() & ~jnp.isnan(x), jnp.where(rate <= 0, rate - lax.stop_gradient(rate), rate), jnp.nan
    )
    return Transform(
        rate, jnp.where(inside, tilt, jnp.where(at_low | (x < low), -jnp.inf, jnp.inf)), variance
    )
