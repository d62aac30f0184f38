"""Workarounds for XLA's CPU compiler. They change speed, never results."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array


def prefetching_scan(
    step: Callable[[Any, Any], tuple[Any, Any]], carry: Any, xs: Any, *, reverse: bool = False
) -> tuple[Any, Any]:
    """`lax.scan`, with each slice of `xs` fetched one step early.

    XLA's CPU backend does not vectorise a kernel that holds the loop's own dynamic slice. Handing
    the slice over in the carry keeps it out of the step's kernel, which is three times faster.
    """
    length = jax.tree.leaves(xs)[0].shape[0]
    order = jnp.arange(length)
    following = jnp.maximum(order - 1, 0) if reverse else jnp.minimum(order + 1, length - 1)

    def body(state: tuple[Any, Any], index: Array) -> tuple[tuple[Any, Any], Any]:
        carry, y = step(*state)
        return (carry, jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, index, keepdims=False), xs)), y

    first = jax.tree.map(lambda x: x[-1 if reverse else 0], xs)
    (carry, _), ys = lax.scan(body, (carry, first), following, reverse=reverse)
    return carry, ys


def in_own_kernels(function: Callable[..., Any], index: Array, *arguments: Any) -> Any:
    """`function(index, *arguments)`, for an index that is not negative, in kernels of its own.

    XLA fuses nothing across a conditional. That keeps a dynamic slice out of the kernel that uses it.
    """
    shapes = jax.eval_shape(function, index, *arguments)
    return lax.cond(index >= 0, function, lambda *_: jax.tree.map(jnp.zeros_like, shapes), index, *arguments)


def fusion_barrier(x: Array) -> Array:
    """Returns a finite `x`. The division makes XLA store it, instead of recomputing it in every consumer."""
    return x / (1 + 0 * lax.stop_gradient(x))
