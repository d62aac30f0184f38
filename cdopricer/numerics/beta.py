"""Quadrature against a beta density. The shapes may be arrays, and the nodes go on a new last axis."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float


def beta_shapes(mean: Array, deviation: Array) -> tuple[Array, Array]:
    concentration = mean * (1 - mean) / deviation**2 - 1
    return mean * concentration, (1 - mean) * concentration


def gauss_jacobi(a: Array, b: Array, count: int) -> tuple[Float[Array, "... node"], Float[Array, "... node"]]:
    """Points and probabilities that have the first 2 `count` - 1 moments, by Golub and Welsch's method."""
    a, b = a[..., None], b[..., None]
    k = np.arange(1.0, count).reshape((1,) * (a.ndim - 1) + (-1,))
    # The coefficients of the density's continued fraction.
    odd = (a + k) * (a + b + k - 1) / ((a + b + 2 * k - 1) * (a + b + 2 * k))
    odd = jnp.concatenate([a / (a + b), odd], axis=-1)
    even = k * (b + k - 1) / ((a + b + 2 * k - 2) * (a + b + 2 * k - 1))
    diagonal = odd.at[..., 1:].add(even)
    upper = jnp.einsum("...k,kj->...kj", jnp.sqrt(odd[..., :-1] * even), np.eye(count)[1:])
    matrix = jnp.einsum("...k,kj->...kj", diagonal, np.eye(count)).at[..., :-1, :].add(2 * upper)
    # `eigh` averages the matrix with its transpose.
    points, vectors = jnp.linalg.eigh(matrix)
    return points, vectors[..., 0, :] ** 2


def tilted_rule(
    a: Array, b: Array, tilt: ArrayLike, count: int
) -> tuple[Float[Array, "... node"], Float[Array, "... node"]]:
    """Points, and the logarithms of weights, that integrate xᵃ⁻¹ (1 - x)ᵇ⁻¹ exp(`tilt` x).

    This is the trapezoid rule in the log odds, centred on the peak and stretched to reach both tails.
    """
    a, b, tilt = (x[..., None] for x in jnp.broadcast_arrays(a, b, tilt))
    odds, spacing = lax.stop_gradient(_log_odds(a, b, tilt, count))
    points = jax.nn.sigmoid(odds)
    logs = a * jax.nn.log_sigmoid(odds) + b * jax.nn.log_sigmoid(-odds) + tilt * points
    return points, logs + jnp.log(spacing)


def _log_odds(a: Array, b: Array, tilt: Array, count: int) -> tuple[Array, Array]:
    # At the peak the odds r solve b r² - (a - b + tilt) r - a = 0.
    linear = a - b + tilt
    root = jnp.sqrt(linear**2 + 4 * a * b)
    peak = jnp.where(linear > 0, (linear + root) / (2 * b), 2 * a / (root + jnp.abs(linear)))
    width = jnp.minimum((1 + peak) / jnp.sqrt(peak * root), 1.0)
    reach = jnp.arcsinh(10 + 40 / (jnp.minimum(a, b) * width))
    angles = reach * np.linspace(-1, 1, count).reshape((1,) * (a.ndim - 1) + (-1,))
    return jnp.log(peak) + width * jnp.sinh(angles), width * jnp.cosh(angles) * reach * 2 / (count - 1)
