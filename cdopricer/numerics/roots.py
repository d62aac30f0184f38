"""Bracketed roots, elementwise, differentiable by the implicit function theorem.

optimistix's `Bisection` raises on a bad bracket, and its `Newton` has no safeguard. Here a root
beyond the bracket is an ordinary outcome, which the caller turns into a status.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from cdopricer.numerics.loops import as_tree, keeping_rules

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


def _start(x: Array) -> _Search:
    far, zero = jnp.full_like(x, jnp.inf), jnp.zeros_like(x)
    return _Search(x, far, zero, -far, far, far, zero, zero > 0, jnp.asarray(0))


@jax.jit
def _step(s: _Search, value: Any, low: Any, high: Any, slope: Any, residual: float) -> _Search:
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
    trusted = inside & ~stalled & ~first & (proposal > low) & (proposal < high)
    converged = still | ((jnp.abs(value) < residual) & trusted)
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


def find_root_and_details(
    function: Callable[[Array], tuple[Array, Array]],
    details: int,
    low: ArrayLike,
    high: ArrayLike,
    guess: Array,
    slope: ArrayLike,
    residual: ArrayLike,
) -> tuple[Root, Float[Array, " detail"]]:
    """`find_root` with no derivative. `function` also gives so many `details`, and the last are returned."""

    # The state travels as one array, since XLA would compile a kernel for each of its fields.
    def packed(s: _Search) -> tuple[Array, Array]:
        return jnp.stack(s[:-1], dtype=float), s.steps

    def unpacked(state: tuple[Array, ...]) -> _Search:
        *fields, done = state[0]
        return _Search(*fields, done > 0, state[1])  # type: ignore[call-arg]

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        s = unpacked(state)
        value, found = function(s.x)
        # XLA repeats no division. Worked out twice, the value could round to two signs, and never settle.
        return *packed(_step(s, value / (1 + 0 * s.x), low, high, slope, residual)), found

    start: tuple[Array, ...] = *packed(_start(jnp.clip(guess, low, high))), jnp.zeros(details)
    state = lax.while_loop(lambda s: ~unpacked(s).done.all() & (s[1] < _MAX_STEPS), advance, start)
    end = unpacked(state)
    return Root(end.x, jnp.where(end.done, end.side, jnp.nan)), state[2]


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
    settings = lax.stop_gradient(tuple(map(jnp.asarray, (low, high, guess, slope))))
    return _root(as_tree(function, settings[2]), settings, residual)


@eqx.filter_custom_jvp
def _root(
    function: Callable[[Array], Array], settings: tuple[Array, Array, Array, Array], residual: float
) -> Root:
    return find_root_and_details(lambda x: (function(x), jnp.zeros(0)), 0, *settings, residual)[0]


@_root.def_jvp
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Root, Root]:
    function, root = primals[0], keeping_rules(_root)(*primals)
    slope = jax.jvp(function, (root.value,), (jnp.ones_like(root.value),))[1]
    moved = eqx.filter_jvp(lambda function: function(root.value), (function,), (tangents[0],))[1]
    # Flat only where there is no root, and there the derivative is zero.
    usable = (root.side == 0) & (jnp.abs(slope) > 1e-60)
    zeros = jnp.zeros_like(root.value)
    return root, Root(
        zeros if moved is None else jnp.where(usable, -moved / jnp.where(usable, slope, 1.0), 0.0), zeros
    )
