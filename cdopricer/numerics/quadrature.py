"""Quadrature against the standard normal density.

The rules are Gauss-Legendre in tanh(z / 3), so that a wide interval spends few nodes in the tails.
"""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.numerics.special import normal_cdf

SCORE_LIMIT = 8.5
"""Beyond this many deviations the normal's mass is below float64's resolution."""

_SQUEEZE = 3.0
_DECAY_LENGTHS = 6.0


@functools.cache
def legendre(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def _unsqueeze(v: Array) -> tuple[Array, Array]:
    """The normal score at `v`, and the density of `v`."""
    score = 0.5 * _SQUEEZE * jnp.log((1 + v) / (1 - v))
    return score, jnp.exp(-0.5 * score**2) / (1 - v * v) * (_SQUEEZE / math.sqrt(2 * math.pi))


def normal_interval(
    low: Float[Array, ""], high: Float[Array, ""], count: int
) -> tuple[Float[Array, " node"], Float[Array, " node"]]:
    """Nodes between two scores, with weights that add to the exact mass."""
    points, weights = legendre(count)
    scores, density = _unsqueeze(jnp.tanh(low / _SQUEEZE) * (1 - points) + jnp.tanh(high / _SQUEEZE) * points)
    return scores, weights * density * ((normal_cdf(high) - normal_cdf(low)) / (weights @ density))


def normal_tails(
    edges: Float[Array, " tail"], rates: Float[Array, " tail"], count: int
) -> tuple[Float[Array, "tail node"], Float[Array, "tail node"], Float[Array, " tail"]]:
    """Nodes above each edge, their shares of that tail, and its mass.

    The nodes crowd towards the edge for an integrand that decays from it at about `rates` per unit
    of score. Such a rule neglects the far tail, so the last node takes the rest of the mass.
    """
    points, weights = (x[None, :] for x in legendre(count))
    start = jnp.tanh(edges / _SQUEEZE)[:, None]
    crowding = 1 / jnp.sqrt(1 + (rates[:, None] * _SQUEEZE / (_DECAY_LENGTHS * (1 + start))) ** 2)
    denominator = 1 - points + crowding * points
    scores, density = _unsqueeze(start + (1 - start) * crowding * points / denominator)
    mass = normal_cdf(-edges)
    shares = (weights * density * (1 - start) * crowding / denominator**2)[:, :-1] / mass[:, None]
    return scores, jnp.concatenate([shares, 1 - jnp.sum(shares, axis=1, keepdims=True)], axis=1), mass
