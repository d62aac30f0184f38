"""Spreading work over JAX's devices, and over an executor's workers."""

import collections
import concurrent.futures
import operator
import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from cdopricer.numerics.programs import program
from cdopricer.numerics.shapes import extended, stacked

_ROWS_PER_DEVICE = 4


def on_devices(function: Callable[..., Any], rows: list[Any], *shared: Any) -> list[Any]:
    """`function(row, *shared)` for each row. Rows of one shape are shared among all devices."""
    if jax.local_device_count() == 1 or len(rows) == 1:
        return [function(row, *shared) for row in rows]
    alike = collections.defaultdict(list)
    results: dict[int, Any] = {}
    for k, row in enumerate(rows):
        alike[jax.tree.structure(row), tuple(map(np.shape, jax.tree.leaves(row)))].append(k)
    for members in alike.values():
        found = map_on_devices(function, stacked([rows[k] for k in members]), *shared)
        results |= {k: jax.tree.map(operator.itemgetter(place), found) for place, k in enumerate(members)}
    return [results[k] for k in range(len(rows))]


def map_on_devices(function: Callable[..., Any], rows: Any, *shared: Any) -> Any:
    """`function(row, *shared)` for each row of a tree of arrays, as NumPy arrays.

    Each device takes a few rows at a time, so memory and compiled code do not depend on their number.
    """
    count, devices = len(jax.tree.leaves(rows)[0]), jax.local_devices()
    size = _ROWS_PER_DEVICE * len(devices)
    mesh = Mesh(np.array(devices), ("row",))
    # Dealt in turn, so that a few rows still reach every device.
    dealt = np.arange(size).reshape(_ROWS_PER_DEVICE, -1).T.ravel()
    shared = jax.tree.map(lambda x: np.asarray(x) if isinstance(x, jax.Array) else x, shared)
    parts = []
    for start in range(0, count, size):
        batch = jax.tree.map(
            lambda x, start=start: extended(np.asarray(x)[start : start + size], size)[dealt], rows
        )
        parts.append(_sharded(function, mesh, start + dealt < count, batch, shared))
    order = np.argsort(dealt)
    return jax.tree.map(lambda *x: np.concatenate([np.asarray(part)[order] for part in x])[:count], *parts)


@program
def _sharded(
    function: Callable[..., Any], mesh: Mesh, wanted: Any, rows: Any, shared: tuple[Any, ...]
) -> Any:
    arrays, static = eqx.partition(shared, eqx.is_array)

    def on_device(wanted: Any, rows: Any, arrays: Any) -> Any:
        def one(row: Any) -> Any:
            return function(row, *eqx.combine(arrays, static))

        blank = jax.eval_shape(one, jax.tree.map(lambda x: x[0], rows))
        return lax.map(
            lambda x: lax.cond(x[0], one, lambda _: jax.tree.map(jax.numpy.zeros_like, blank), x[1]),
            (wanted, rows),
        )

    split = PartitionSpec("row")
    specs = (split, split, PartitionSpec())
    return jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)(
        wanted, rows, arrays
    )


def run_jobs(
    function: Callable[..., Any],
    jobs: Iterable[tuple[Any, ...]],
    executor: concurrent.futures.Executor | None,
) -> Iterator[tuple[int, Any]]:
    """The index and result of `function(*job)` for each job, as each finishes."""
    if executor is None:
        yield from enumerate(function(*job) for job in jobs)
        return
    futures = {executor.submit(_in_float64, pickle.dumps((function, job))): k for k, job in enumerate(jobs)}
    try:
        for future in concurrent.futures.as_completed(futures):
            yield futures[future], pickle.loads(future.result())
    finally:
        for future in futures:
            future.cancel()


def _in_float64(job: bytes) -> bytes:
    # A fresh worker would cut arrays to 32 bits as it read them, so they travel as bytes.
    with jax.enable_x64(True):
        function, arguments = pickle.loads(job)
        return pickle.dumps(function(*arguments))
