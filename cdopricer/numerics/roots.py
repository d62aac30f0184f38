"""Bracketed roots, elementwise, differentiable by the implicit function theorem.

optimistix's `Bisection` raises on a bad bracket, and its `Newton` has no safeguard. Here a root
beyond the bracket is an ordinary outcome, which the caller turns into a status.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

_MAX_STEPS = 200
_SMALLEST_STEP = 1e-13


class Root(NamedTuple):
    value: Float[Array, "..."]
    """The root, or the end of the bracket that it lies beyond. There its derivative is zero."""
    side: Float[Array, "..."]
    """0 for a root; -1 or 1 if it lies below or above the bracket; NaN if the search failed."""


class _Search(NamedTuple):
    x: Array
    last_x: Array
    last_f: Array
    below: Array
    above: Array
    older_step: Array
    side: Array
    done: Array
    steps: Array


def find_root(
    function: Callable[[Array], Array],
    low: ArrayLike,
    high: ArrayLike,
    guess: Float[Array, "..."],
    *,
    slope: ArrayLike = 1.0,
    residual: float = 0.0,
) -> Root:
    """Where an increasing, elementwise `function` crosses zero in [low, high].

    Secant steps, with bisection where they stall. `slope` is a rough derivative for the first
    step. The search runs to full precision, or takes one last step once within `residual` of zero.
    """

    def step(f: Callable[[Array], Array], s: _Search) -> _Search:
        value = f(s.x)
        below = jnp.where(value < 0, s.x, s.below)
        above = jnp.where(value > 0, s.x, s.above)
        first = s.steps == 0
        secant = jnp.where(first, slope, (value - s.last_f) / (s.x - s.last_x))
        proposal = s.x - value / secant
        inside = (secant > 0) & (proposal >= below) & (proposal <= above)
        bracketed = jnp.isfinite(below) & jnp.isfinite(above)
        stalled = bracketed & (jnp.abs(proposal - s.x) > 0.5 * s.older_step)
        # While one side is still unknown the midpoint is infinite, which tries that end.
        x = jnp.clip(jnp.where(inside & ~stalled, proposal, 0.5 * (below + above)), low, high)
        x = jnp.where(value == 0, s.x, x)
        side = jnp.where(below >= high, 1.0, jnp.where(above <= low, -1.0, 0.0))
        side = jnp.where(jnp.isnan(value), jnp.nan, side)
        still = (jnp.abs(x - s.x) <= _SMALLEST_STEP * (1 + jnp.abs(x))) & (~first | (x == s.x))
        converged = still | ((jnp.abs(value) < residual) & inside & ~stalled & bracketed)
        return _Search(
            x=jnp.where(s.done, s.x, x),
            last_x=s.x,
            last_f=value,
            below=below,
            above=above,
            older_step=jnp.abs(s.x - s.last_x),
            side=jnp.where(s.done, s.side, side),
            done=s.done | converged | (side != 0),
            steps=s.steps + 1,
        )

    def solve(f: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
        far, zero = jnp.full_like(x, jnp.inf), jnp.zeros_like(x)
        start = _Search(x, far, zero, -far, far, far, zero, zero > 0, jnp.asarray(0))
        end = lax.while_loop(lambda s: ~s.done.all() & (s.steps < _MAX_STEPS), lambda s: step(f, s), start)
        return end.x, jnp.where(end.done, end.side, jnp.nan)

    def divide(linear: Callable[[Array], Array], y: Array) -> Array:
        derivative = linear(jnp.ones_like(y))
        # Flat only where there is no root, and that tangent is dropped below.
        return y / jnp.where(jnp.abs(derivative) > 1e-60, derivative, 1.0)

    start = lax.stop_gradient(jnp.clip(guess, low, high))
    value, side = lax.custom_root(function, start, solve, divide, has_aux=True)
    side = lax.stop_gradient(side)
    return Root(jnp.where(side == 0, value, lax.stop_gradient(value)), side)
