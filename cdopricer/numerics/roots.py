"""Bracketed roots, elementwise, differentiable by the implicit function theorem.

optimistix's `Bisection` raises on a bad bracket, and its `Newton` has no safeguard. Here a root
beyond the bracket is an ordinary outcome, which the caller turns into a status.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from cdopricer.numerics.loops import as_tree, sealed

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


def _start(xp: Any, x: Any) -> _Search:
    far, zero = xp.full_like(x, xp.inf), xp.zeros_like(x)
    return _Search(x, far, zero, -far, far, far, zero, zero > 0, xp.asarray(0))


def _step(xp: Any, s: _Search, value: Any, low: Any, high: Any, slope: Any, residual: float) -> _Search:
    below = xp.where(value < 0, s.x, s.below)
    above = xp.where(value > 0, s.x, s.above)
    first = s.steps == 0
    secant = xp.where(first, slope, (value - s.last_f) / (s.x - s.last_x))
    proposal = s.x - value / secant
    inside = (secant > 0) & (proposal >= below) & (proposal <= above)
    bracketed = xp.isfinite(below) & xp.isfinite(above)
    stalled = bracketed & (xp.abs(proposal - s.x) > 0.5 * s.older_step)
    # While one side is still unknown the midpoint is infinite, which tries that end.
    x = xp.clip(xp.where(inside & ~stalled, proposal, 0.5 * (below + above)), low, high)
    x = xp.where(value == 0, s.x, x)
    side = xp.where(below >= high, 1.0, xp.where(above <= low, -1.0, 0.0))
    side = xp.where(xp.isnan(value), xp.nan, side)
    still = (xp.abs(x - s.x) <= _SMALLEST_STEP * (1 + xp.abs(x))) & (~first | (x == s.x))
    trusted = inside & ~stalled & ~first & (proposal > low) & (proposal < high)
    converged = still | ((xp.abs(value) < residual) & trusted)
    return _Search(
        x=xp.where(s.done, s.x, x),
        last_x=s.x,
        last_f=value,
        below=below,
        above=above,
        older_step=xp.abs(s.x - s.last_x),
        side=xp.where(s.done, s.side, side),
        done=s.done | converged | (side != 0),
        steps=s.steps + 1,
    )


_traced_step = jax.jit(_step, static_argnums=0)


def find_root_eagerly(
    function: Callable[[float], float], low: float, high: float, guess: float, slope: float, residual: float
) -> tuple[float, float]:
    """The value and side of `find_root`, for a compiled function that a loop would compile again."""
    search = _start(np, np.clip(guess, low, high))
    while not search.done and search.steps < _MAX_STEPS:
        value = function(float(search.x))
        with np.errstate(invalid="ignore", divide="ignore"):
            search = _step(np, search, value, low, high, slope, residual)
    return float(search.x), float(search.side) if search.done else np.nan


def _search(
    function: Callable[[Array], Array],
    low: ArrayLike,
    high: ArrayLike,
    guess: Array,
    slope: ArrayLike,
    residual: float,
) -> Root:
    # The state travels as one array, since XLA would compile a kernel for each of its fields.
    def packed(s: _Search) -> tuple[Array, Array]:
        return jnp.stack(s[:-1], dtype=float), s.steps

    def unpacked(state: tuple[Array, Array]) -> _Search:
        *fields, done = state[0]
        return _Search(*fields, done > 0, state[1])  # type: ignore[call-arg]

    def advance(state: tuple[Array, Array]) -> tuple[Array, Array]:
        s = unpacked(state)
        # XLA repeats no division. Worked out twice, the value could round to two signs, and never settle.
        value = function(s.x) / (1 + 0 * s.x)
        return packed(_traced_step(jnp, s, value, low, high, slope, residual))

    start = packed(_start(jnp, jnp.clip(guess, low, high)))
    end = unpacked(lax.while_loop(lambda s: ~unpacked(s).done.all() & (s[1] < _MAX_STEPS), advance, start))
    return Root(end.x, jnp.where(end.done, end.side, jnp.nan))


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
    return _search(function, *settings, residual)


@_root.def_jvp
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Root, Root]:
    function, root = primals[0], sealed(_root)(*primals)
    slope = jax.jvp(function, (root.value,), (jnp.ones_like(root.value),))[1]
    moved = eqx.filter_jvp(lambda function: function(root.value), (function,), (tangents[0],))[1]
    # Flat only where there is no root, and there the derivative is zero.
    usable = (root.side == 0) & (jnp.abs(slope) > 1e-60)
    zeros = jnp.zeros_like(root.value)
    return root, Root(
        zeros if moved is None else jnp.where(usable, -moved / jnp.where(usable, slope, 1.0), 0.0), zeros
    )
