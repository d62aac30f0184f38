"""The maximum of a smooth concave function, which may lie at infinity or be infinite.

optimistix's minimisers report those two cases as failures. Here they are ordinary outcomes.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

_MAX_STEPS = 500


class Quadratic(NamedTuple):
    value: Float[Array, ""]
    """Minus infinity or NaN outside the function's domain."""
    gradient: Float[Array, " x"]
    curvature: Float[Array, "x x"]
    """The Hessian with its sign changed."""


def newton_step(curvature: Array, gradient: Array, damping: Array | float = 0.0) -> Float[Array, " x"]:
    # Scaled to a unit diagonal, so that a small ridge covers flat directions whatever the units.
    diagonal = jnp.abs(jnp.diag(curvature)) + damping + 1e-290
    scale = lax.rsqrt(diagonal)
    matrix = jnp.fill_diagonal(scale[:, None] * curvature * scale[None, :], 1 + 1e-14, inplace=False)
    return scale * jnp.linalg.solve(matrix, scale * gradient)


def maximise(
    expand: Callable[[Array], Quadratic], start: Float[Array, " x"], stop: Callable[[Array, Quadratic], Array]
) -> tuple[Float[Array, " x"], Bool[Array, ""]]:
    """Damped Newton steps until `stop`, and whether that was reached. Nothing here is differentiable."""

    def step(
        state: tuple[Array, Array, Quadratic, Array, Array],
    ) -> tuple[Array, Array, Quadratic, Array, Array]:
        x, trial, here, radius, steps = state
        there = expand(trial)
        rounding = 1e-14 * (1 + jnp.abs(there.value) + jnp.max(jnp.abs(trial)))
        better = (there.value >= here.value - rounding) & jnp.isfinite(there.value + jnp.sum(there.curvature))
        x, here = lax.cond(better, lambda: (trial, there), lambda: (x, here))
        radius = jnp.where(better, jnp.minimum(3 * radius, 1e12), jnp.max(jnp.abs(trial - x)) / 4)
        # This damping holds each coordinate's step near the radius, and vanishes at the maximum.
        trial = x + newton_step(here.curvature, here.gradient, jnp.abs(here.gradient) / radius)
        return x, trial, here, radius, steps + 1

    nowhere = Quadratic(jnp.asarray(-jnp.inf), jnp.full_like(start, jnp.inf), jnp.eye(len(start)))
    x, _, here, _, _ = lax.while_loop(
        lambda s: ~stop(s[0], s[2]) & (s[4] < _MAX_STEPS),
        step,
        (start, start, nowhere, jnp.ones(()), jnp.asarray(0)),
    )
    return x, stop(x, here)
