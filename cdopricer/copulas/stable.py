"""The positive stable law, tabulated from Kanter's representation.

With Laplace transform exp(-s^α), V is (A(U) / E)^((1 - α) / α) for a uniform U on (0, π) and a unit
exponential E, where A(u)^(1 - α) = sin(α u)^α sin((1 - α) u)^(1 - α) / sin u.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from cdopricer.numerics.laws import TAIL_EXPONENT, Law, log_odds
from cdopricer.numerics.quadrature import legendre
from cdopricer.numerics.roots import find_root
from cdopricer.numerics.table import Table

_KNOTS, _NODES = 385, 80
# Of the depth -log(1 - u / π), which is a unit exponential.
_SHALLOWEST, _DEEPEST = 1e-9, 2 * TAIL_EXPONENT


def _rise(depth: Float[Array, "..."], gap: Float[Array, ""]) -> Float[Array, "..."]:
    """log A(u) - log A(0) for α = 1 - `gap`, with nothing lost to rounding as u nears π or α nears 1."""
    u, rest, alpha = -math.pi * jnp.expm1(-depth), math.pi * jnp.exp(-depth), 1 - gap
    sine, part = jnp.sin(jnp.minimum(u, rest)), jnp.sin(gap * u)
    # sin(α u) / sin u, less one.
    excess = -2 * jnp.sin(gap * u / 2) ** 2 - jnp.cos(u) * part / sine
    return jnp.log(part / (gap * sine)) + alpha / gap * (jnp.log1p(excess) - jnp.log1p(-gap))


@jax.jit
def log_stable(gap: Float[Array, ""]) -> Law:
    """The logarithm of a positive stable variable with the index α = 1 - `gap`."""
    low, high = -math.asinh(math.log(TAIL_EXPONENT)), jnp.arcsinh(TAIL_EXPONENT / gap)
    x = jnp.sinh(low + (high - low) * np.linspace(0, 1, _KNOTS))

    # Given u, the chance that the rise less log E is under x steps from one to zero between these depths.
    held, at = lax.stop_gradient((gap, x))
    rises = jnp.stack([at - TAIL_EXPONENT, jax.nn.softplus(at + math.log(TAIL_EXPONENT))])
    guess = jnp.log1p(jnp.abs(rises)) + held * jnp.abs(rises)
    first, last = find_root(
        lambda depth: jnp.arcsinh(_rise(depth, held)) - jnp.arcsinh(rises), _SHALLOWEST, _DEEPEST, guess
    ).value

    points, weights = legendre(_NODES)
    depths = first[None, :] + jnp.outer(points, last - first)
    masses, clocks = jnp.exp(-depths) * (last - first)[None, :], jnp.exp(_rise(depths, gap) - x[None, :])
    below = weights @ (masses * jnp.exp(-clocks)) - jnp.expm1(-first) * jnp.exp(-jnp.exp(-x))
    above = weights @ (masses * -jnp.expm1(-clocks)) + jnp.exp(-last)
    scale = gap / (1 - gap)
    return Law(
        scale * jnp.log(gap) + jnp.log1p(-gap), scale, Table.through(low, high, log_odds(below, above))
    )
