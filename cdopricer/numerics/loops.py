"""Loop and derivative wrappers that change speed and memory, never results."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float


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


def through_gradient(function: Callable[..., Float[Array, ""]]) -> Callable[..., Float[Array, ""]]:
    """A scalar function whose derivative, in either mode, is a dot product with its gradient.

    The reverse pass runs at once, while its intermediates are in cache, and only the gradient is
    kept. Any number of tangents or cotangents then costs one pass. `function` must close over no
    traced value.
    """

    @eqx.filter_custom_jvp
    def wrapped(arguments: tuple[Any, ...]) -> Array:
        return function(*arguments)

    @wrapped.def_jvp
    def _(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Array, Array]:
        (arguments,), (tangent,) = primals, tangents
        moves = jax.tree.map(lambda t: t is not None, tangent, is_leaf=lambda t: t is None)
        moving, fixed = eqx.partition(arguments, moves, is_leaf=lambda t: t is None)
        value, gradient = jax.value_and_grad(lambda m: function(*eqx.combine(m, fixed)))(moving)
        pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(tangent), strict=True)
        return value, sum((jnp.vdot(g, t) for g, t in pairs), jnp.zeros(()))

    return lambda *arguments: wrapped(arguments)
