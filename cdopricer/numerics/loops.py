"""Loops and other wrappers that change speed and memory, never results."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array

T = TypeVar("T")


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


def apart(function: Callable[..., Any], index: Array, *arguments: Any) -> Any:
    """`function(index, *arguments)`, for an index that is not negative, in kernels of its own.

    XLA fuses nothing across a conditional. That keeps a dynamic slice out of the kernel that uses it.
    """
    shapes = jax.eval_shape(function, index, *arguments)
    return lax.cond(index >= 0, function, lambda *_: jax.tree.map(jnp.zeros_like, shapes), index, *arguments)


def once(x: Array) -> Array:
    """A finite `x`, worked out once. XLA repeats cheap steps wherever they are used, but no division."""
    return x / (1 + 0 * lax.stop_gradient(x))


def map_where(
    wanted: Array, function: Callable[..., Array], rows: tuple[Any, ...], shape: tuple[int, ...]
) -> Array:
    """`function` of each wanted row, one at a time; zero for the rest."""
    return lax.map(lambda x: lax.cond(x[0], function, lambda *_: jnp.zeros(shape), *x[1]), (wanted, rows))


def looped_under_vmap(function: Callable[..., T]) -> Callable[..., T]:
    """`function`, which `vmap` takes one case at a time. It may close over no traced value.

    Batched, a `cond` or a `switch` would run every branch for every case.
    """

    @functools.wraps(function)
    def wrapped(*arguments: Any) -> T:
        arrays, static = eqx.partition(arguments, eqx.is_array)

        def plain(arrays: Any) -> T:
            return function(*eqx.combine(arrays, static))

        looped = eqx.filter_custom_jvp(lambda arrays: sequential_vmap(plain)(arrays))
        # `sequential_vmap` has no reverse mode.
        looped.def_jvp(lambda primals, tangents: eqx.filter_jvp(plain, primals, tangents))
        return looped(arrays)

    return wrapped


def frozen(function: Callable[[Array], T], example: Array) -> Callable[[Array], T]:
    """`function`, with no derivative in the values that it closes over."""
    converted = eqx.filter_closure_convert(function, example)
    return jax.tree.map(lambda x: lax.stop_gradient(x) if eqx.is_array(x) else x, converted)
