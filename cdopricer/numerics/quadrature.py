"""Quadrature against the standard normal density.

The rules are Gauss-Legendre in tanh(z / 3), so that a wide interval spends few nodes in the tails.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.numerics.special import normal_cdf

SCORE_LIMIT = 8.5
"""Beyond this many deviations the normal's mass is below float64's resolution."""

_SQUEEZE = 3.0


@functools.cache
def legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@functools.cache
def hermite(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Hermite scores and probabilities."""
    scores, weights = np.polynomial.hermite_e.hermegauss(count)
    return scores, weights / weights.sum()


def _unsqueeze(v: Array) -> tuple[Array, Array]:
    """The normal score at `v`, and the density of `v`."""
    score = 0.5 * _SQUEEZE * jnp.log((1 + v) / (1 - v))
    return score, jnp.exp(-0.5 * score**2) / (1 - v * v) * (_SQUEEZE / math.sqrt(2 * math.pi))


def _crowd(points: Array, weights: Array, ratio: Array) -> tuple[Array, Array]:
    """A rule on [0, 1], stretched so that its spacing grows by about `ratio` from end to end."""
    growth = 1e-3 + 0.5 * jnp.log1p(ratio**2)
    return jnp.expm1(growth * points) / jnp.expm1(growth), weights * growth * jnp.exp(
        growth * points
    ) / jnp.expm1(growth)


@jax.jit(static_argnames="count")
def normal_interval(
    low: Float[Array, ""], high: Float[Array, ""], count: int, rate: Float[Array, ""] | None = None
) -> tuple[Float[Array, " node"], Float[Array, " node"]]:
    """Nodes between two scores, with weights that add to the exact mass.

    They crowd towards `low` if the integrand changes there at a `rate` that the interval dwarfs.
    """
    points, weights = (jnp.asarray(x) for x in legendre(count))
    start, end = jnp.tanh(low / _SQUEEZE), jnp.tanh(high / _SQUEEZE)
    if rate is not None:
        lengths = rate * _SQUEEZE * (end - start) / (1 - start * start)
        points, weights = _crowd(points, weights, lengths / 10)
    scores, density = _unsqueeze(start + (end - start) * points)
    return scores, weights * density * ((normal_cdf(high) - normal_cdf(low)) / (weights @ density))


def normal_panels(
    edges: Float[Array, " edge"], count: int
) -> tuple[Float[Array, " node"], Float[Array, " node"]]:
    """`count` nodes between each pair of edges."""
    scores, weights = jax.vmap(lambda low, high: normal_interval(low, high, count))(edges[:-1], edges[1:])
    return scores.ravel(), weights.ravel()


@jax.jit(static_argnames="count")
def normal_tails(
    edges: Float[Array, " tail"], rates: Float[Array, " tail"], count: int
) -> tuple[Float[Array, "tail node"], Float[Array, "tail node"], Float[Array, " tail"]]:
    """Nodes above each edge, their shares of that tail, and its mass.

    The nodes crowd towards the edge for an integrand that decays from it at about `rates` per unit
    of score. Such a rule neglects the far tail, so the last node takes the rest of the mass.
    """
    points, weights = (jnp.asarray(x)[None, :] for x in legendre(count))
    start = jnp.tanh(edges / _SQUEEZE)[:, None]
    lengths = rates[:, None] * _SQUEEZE / (1 + start)
    if count <= 10:
        # The best use of few nodes for a normal tail.
        crowding = 1 / jnp.sqrt(1 + (lengths / 6) ** 2)
        denominator = 1 - points + crowding * points
        points, weights = crowding * points / denominator, weights * crowding / denominator**2
    else:
        # Even in the logarithm, which also follows a power-law tail all the way out.
        points, weights = _crowd(points, weights, lengths / 3)
    scores, density = _unsqueeze(start + (1 - start) * points)
    mass = normal_cdf(-edges)
    shares = (weights * density * (1 - start))[:, :-1] / mass[:, None]
    return scores, jnp.concatenate([shares, 1 - jnp.sum(shares, axis=1, keepdims=True)], axis=1), mass
