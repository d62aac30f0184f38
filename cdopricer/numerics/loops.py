"""Loops and other wrappers that change speed and memory, never results."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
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


def sealed(function: Callable[..., T], *, looped: bool = False) -> Callable[..., T]:
    """`function`, whose derivative rules survive in a loop. It may close over no traced value.

    As JAX differentiates a loop, it drops the rules of whatever other rules have called. A second
    derivative then passes through their raw code, and is silently wrong. So a rule must seal such calls.
    """

    @functools.wraps(function)
    def wrapped(*arguments: Any) -> T:
        dynamic, static = eqx.partition(arguments, eqx.is_array)
        arrays, tree = jax.tree.leaves(dynamic), jax.tree.structure(dynamic)

        def plain(arrays: list[Array]) -> T:
            return function(*eqx.combine(jax.tree.unflatten(tree, arrays), static))

        # JAX never looks inside a `custom_vmap`, but gives it no reverse mode. The outer rule has one.
        whole = eqx.filter_custom_jvp(lambda arrays: _opaque(plain, looped, arrays))
        whole.def_jvp(lambda primals, tangents: eqx.filter_jvp(plain, primals, tangents))
        return whole(arrays)

    return wrapped


def _opaque(function: Callable[[list[Array]], T], looped: bool, arrays: list[Array]) -> T:
    trees = []

    def flat(arrays: list[Array]) -> list[Array]:
        results, tree = jax.tree.flatten(function(arrays))
        trees.append(tree)
        return results

    whole = custom_vmap(flat)

    @whole.def_vmap
    def _(size: int, in_batched: list[list[bool]], arrays: list[Array]) -> tuple[list[Array], list[bool]]:
        (batched,) = in_batched

        def over_cases(arrays: list[Array]) -> list[Array]:
            if not looped:
                return jax.vmap(flat, ([0 if is_batched else None for is_batched in batched],))(arrays)
            cases, shared = eqx.partition(arrays, batched)
            return lax.map(lambda case: flat(eqx.combine(case, shared)), cases)

        results = _opaque(over_cases, looped, arrays) if any(batched) else flat(arrays)
        return results, [any(batched)] * len(results)

    results = whole(arrays)
    return jax.tree.unflatten(trees[0], results)


def looped_under_vmap(function: Callable[..., T]) -> Callable[..., T]:
    """`sealed`, and `vmap` takes it one case at a time. Batched, a `cond` would run every branch for each."""
    return sealed(function, looped=True)


def as_tree(function: Callable[[Array], Array], example: Array) -> Callable[[Array], Array]:
    """`function` as a tree, whose leaves are the arrays that it closes over."""
    traced = jax.make_jaxpr(function)(example)
    jaxpr = traced.jaxpr
    return jax.tree_util.Partial(lambda held, x: jax.core.eval_jaxpr(jaxpr, held, x)[0], traced.consts)


def frozen(function: Callable[[Array], Array], example: Array) -> Callable[[Array], Array]:
    """`function`, with no derivative in the values that it closes over."""
    return lax.stop_gradient(as_tree(function, example))
