"""Array sizes rounded up to a few values, so that similar inputs share compiled code."""

import copy
from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from cdopricer.numerics.checks import array_module

T = TypeVar("T")


def padded_size(size: int, smallest: int = 8) -> int:
    """Doubling from `smallest` up to 128, and then in four steps an octave."""
    padded = smallest
    while padded < size:
        padded += padded if padded < 128 else 2 ** (padded.bit_length() - 3)
    return padded


def extended(array: Any, size: int, axis: int = 0) -> Any:
    """`array` with its last row repeated, up to `size` rows."""
    xp = array_module(array)
    return xp.take(xp.asarray(array), np.minimum(np.arange(size), array.shape[axis] - 1), axis=axis)


def in_batches(array: jax.Array, size: int) -> jax.Array:
    """With a new first axis for batches of rows, the last of which is filled with zeros."""
    padded = jnp.pad(array, [(0, -len(array) % size)] + [(0, 0)] * (array.ndim - 1))
    return padded.reshape(-1, size, *array.shape[1:])


def stacked(trees: Sequence[T]) -> T:
    """Like trees of concrete arrays as one, with a new first axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def with_fields(module: T, **fields: Any) -> T:
    """A copy of an immutable module with other fields, static ones too. Nothing is checked."""
    changed = copy.copy(module)
    for name, value in fields.items():
        object.__setattr__(changed, name, value)
    return changed
