"""The loss grid: its unit, and its size for a strike."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

ON_GRID = 1e-9
"""In units, how near a grid point counts as on it."""

_CANDIDATES = 1024
# A coarser split would spread a loss across the nearest strike and put a false kink in the price.
_FEWEST_SPLIT_STEPS = 16


@jax.jit(static_argnames="max_points")
def choose_unit(amounts: Float[Array, "*level name"], max_points: int) -> Float[Array, ""]:
    """The grid spacing: a whole fraction of the largest amount, on at most `max_points` points.

    It is the largest common unit if there is one. Otherwise amounts are split between neighbouring
    points, which adds variance, and it is the coarsest spacing that adds a negligible share.
    """
    amounts = jnp.atleast_2d(lax.stop_gradient(amounts))
    total, names, amounts = jnp.sum(jnp.max(amounts, axis=0)), jnp.sum(amounts.any(axis=0)), amounts.ravel()
    largest = jnp.maximum(jnp.max(amounts), 1e-30)
    steps = jnp.arange(1.0, _CANDIDATES + 1)
    allowed = (steps == 1) | (steps * total / largest <= max_points)
    units = steps[:, None] * (amounts / largest)[None, :]
    offset = jnp.abs(units - jnp.round(units))
    added = jnp.sum(offset * (1 - offset), axis=1) / (jnp.sum(units**2, axis=1) + 1e-30)
    # Small pools have lumpy distributions, which feel a split more, and can afford a finer grid.
    negligible = 2e-5 * jnp.minimum(names / 125, 1.0) ** 2
    exact = allowed & (jnp.max(offset, axis=1) < ON_GRID)
    close = allowed & (added <= negligible) & (steps >= _FEWEST_SPLIT_STEPS)
    best = jnp.argmin(jnp.where(allowed, added, jnp.inf))
    choice = jnp.where(exact.any(), jnp.argmax(exact), jnp.where(close.any(), jnp.argmax(close), best))
    return largest / steps[choice]


def on_fitting_grid(
    kernel: Callable[[int], Any], needed: Float[Array, ""], smallest: int, largest: int
) -> Any:
    """`kernel(size)` for the smallest size on a doubling ladder that exceeds `needed`.

    The choice is made at run time, so a new strike costs what it should and compiles nothing.
    """
    sizes = [smallest]
    while 1.1 * sizes[-1] < largest:
        sizes.append(2 * sizes[-1])
    sizes[-1] = largest
    rung = jnp.sum(needed >= jnp.array(sizes[:-1], dtype=float))
    return lax.switch(rung, [lambda size=size: kernel(size) for size in sizes])
