"""Scalar functions whose derivative, in either mode, is a dot product with their gradient.

The reverse pass runs at once, while its intermediates are in cache, and only the gradient is kept. Any
number of tangents or cotangents then costs one pass. No function given here may close over a traced value.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from cdopricer.numerics.loops import looped_under_vmap


def _moving(tangents: Any) -> Any:
    return jax.tree.map(lambda t: t is not None, tangents, is_leaf=lambda t: t is None)


def _value_and_gradient(function: Callable[..., Array], arguments: tuple[Any, ...], moves: Any) -> Any:
    moving, fixed = eqx.partition(arguments, moves, is_leaf=lambda t: t is None)
    return jax.value_and_grad(lambda m: function(*eqx.combine(m, fixed)))(moving)


def _dot(gradient: Any, tangent: Any, cell: str = "", axes: str = "") -> Any:
    """Of two like trees, whose arrays start with the axes named in `cell` and in `axes`."""
    pairs = zip(jax.tree.leaves(gradient), jax.tree.leaves(tangent), strict=True)
    return sum(
        jnp.einsum(
            f"{cell}k,{axes}k->{cell}",
            *(x.reshape(*x.shape[: len(n)], -1) for x, n in ((g, cell), (t, axes))),
        ).real
        for g, t in pairs
    )


def through_gradient(function: Callable[..., Float[Array, ""]]) -> Callable[..., Float[Array, ""]]:
    @eqx.filter_custom_jvp
    def wrapped(arguments: tuple[Any, ...]) -> Array:
        return looped_under_vmap(function)(*arguments)

    @wrapped.def_jvp
    def _(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Array, Array]:
        value, gradient = looped_under_vmap(_value_and_gradient)(function, primals[0], _moving(tangents[0]))
        return value, jnp.zeros(()) + _dot(gradient, tangents[0])

    return lambda *arguments: wrapped(arguments)


def tabulate(
    function: Callable[[Any, Any, Any], Array],
    wanted: Bool[Array, "row batch"],
    rows: Any,
    columns: Any,
    shared: Any,
    shape: tuple[int, ...] = (),
    pieces: int = 1,
) -> Float[Array, "row column ..."]:
    """`function(row, column, shared)`, of this `shape`, for the rows and columns of two trees of arrays.

    It takes a batch of columns at a time, and gives zero for those that are not `wanted`. A gradient,
    which keeps far more in memory, takes each batch in so many `pieces`.
    """
    if shape:
        return _cells(function, jnp.zeros(shape), wanted, rows, columns, shared)
    return _scalar_table((wanted, rows, columns, shared), function=function, pieces=pieces)


@eqx.filter_custom_jvp
def _scalar_table(arguments: tuple[Any, ...], *, function: Callable[..., Array], pieces: int) -> Array:
    return _cells(function, jnp.zeros(()), *arguments)


@_scalar_table.def_jvp
def _(
    primals: tuple[Any], tangents: tuple[Any], *, function: Callable[..., Array], pieces: int
) -> tuple[Array, Array]:
    # With the gradients in hand, JAX need not differentiate the loops, which would double their code.
    (wanted, *arguments), (_, *dots) = primals[0], tangents[0]
    moves, wanted = _moving(tuple(dots)), jnp.repeat(wanted, pieces, axis=1)
    blank = tuple(
        jax.tree.map(lambda t, k=k: jnp.zeros(t.shape[k < 2 :], t.dtype), dot) for k, dot in enumerate(dots)
    )
    values, gradients = _cells(
        lambda *cell: _value_and_gradient(function, cell, moves), (jnp.zeros(()), blank), wanted, *arguments
    )
    return values, jnp.zeros_like(values) + sum(map(_dot, gradients, dots, ["rc"] * 3, ["r", "c", ""]))


@looped_under_vmap
def _cells(
    function: Callable[..., Any], blank: Any, wanted: Array, rows: Any, columns: Any, shared: Any
) -> Any:
    count, batches = wanted.shape
    width = len(jax.tree.leaves(columns)[0]) // batches

    def found(row: Array, batch: Array) -> Any:
        own = jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, row, keepdims=False), rows)
        some = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, batch * width, width), columns)
        return jax.vmap(lambda column: function(own, column, shared))(some)

    def skipped(*_: Array) -> Any:
        return jax.tree.map(lambda x: jnp.broadcast_to(x, (width, *x.shape)), blank)

    places = jnp.indices(wanted.shape).reshape(2, -1)
    cells = lax.map(lambda x: lax.cond(x[0], found, skipped, *x[1:]), (wanted.ravel(), *places))
    return jax.tree.map(lambda x: x.reshape(count, batches * width, *x.shape[2:]), cells)
