"""Loops, and wrappers that keep derivative rules and `vmap` well behaved in them."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jax.sharding import PartitionSpec
from jaxtyping import Array

T = TypeVar("T")


def map_where(
    wanted: Array, function: Callable[..., Array], rows: tuple[Any, ...], shape: tuple[int, ...]
) -> Array:
    """`function` of each wanted row, one at a time; zero for the rest."""
    return lax.map(lambda x: lax.cond(x[0], function, lambda *_: jnp.zeros(shape), *x[1]), (wanted, rows))


def keeping_rules(function: Callable[..., T], *, looped: bool = False) -> Callable[..., T]:
    """`function`, whose derivative rules survive in a loop. It may close over no traced value.

    As JAX differentiates a loop, it drops the rules of whatever other rules have called. A second
    derivative then passes through their raw code, and is silently wrong. So a rule must wrap such calls.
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

        def loop(cases: list[Array], shared: list[Array]) -> list[Array]:
            return lax.map(lambda case: flat(eqx.combine(case, shared)), cases)

        def over_cases(arrays: list[Array]) -> list[Array]:
            if not looped:
                return jax.vmap(flat, ([0 if is_batched else None for is_batched in batched],))(arrays)
            return _dealt_out(loop, *eqx.partition(arrays, batched))

        results = _opaque(over_cases, looped, arrays) if any(batched) else flat(arrays)
        return results, [any(batched)] * len(results)

    results = whole(arrays)
    return jax.tree.unflatten(trees[0], results)


def _dealt_out(loop: Callable[[Any, Any], T], cases: Any, shared: Any) -> T:
    """If the cases are sharded, each device loops over its own. Left to XLA, each would loop over all."""
    leaves = jax.tree.leaves(cases)
    mesh = next((mesh for x in leaves if (mesh := jax.typeof(x).sharding.mesh).size > 1), None)
    if mesh is None or not mesh.are_all_axes_auto or len(leaves[0]) % mesh.size:
        return loop(cases, shared)
    split = PartitionSpec(mesh.axis_names)
    dealt = jax.shard_map(
        loop, mesh=mesh, in_specs=(split, PartitionSpec()), out_specs=split, check_vma=False
    )
    return dealt(cases, shared)


def looped_under_vmap(function: Callable[..., T]) -> Callable[..., T]:
    """`keeping_rules`, with `vmap` as a loop. Batched, a `cond` would run every branch for each case."""
    return keeping_rules(function, looped=True)


def as_tree(function: Callable[[Array], Array], example: Array) -> Callable[[Array], Array]:
    """`function` as a tree, whose leaves are the arrays that it closes over."""
    traced = jax.make_jaxpr(function)(example)
    jaxpr = traced.jaxpr
    return jax.tree_util.Partial(lambda held, x: jax.core.eval_jaxpr(jaxpr, held, x)[0], traced.consts)


def without_derivative(function: Callable[[Array], Array], example: Array) -> Callable[[Array], Array]:
    """`function`, with no derivative in the values that it closes over."""
    return lax.stop_gradient(as_tree(function, example))
