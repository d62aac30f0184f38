"""Whole compiled programs kept on disk, for the command line.

JAX's own cache spares a new process the compiler, but it must trace and lower a function to look it up, and
that is most of a short command's time.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache
from jax.extend.core import get_opaque_trace_state

from cdopricer.numerics.checks import is_concrete

P = ParamSpec("P")
T = TypeVar("T")

# A fifth faster on processors with AVX-512. JAX takes options only for a call outside all transformations.
_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
with jax.core.eval_context():
    _OUTSIDE = get_opaque_trace_state()


class _Store:
    def __init__(self, folder: Path, sources: list[Path]) -> None:
        self.folder = folder
        self.loaded: dict[Any, tuple[Any, Any]] = {}
        # A program is machine code: it is for one processor, one compiler and one state of the source.
        files = sorted((str(f), f.stat().st_mtime_ns) for source in sources for f in source.rglob("*.py"))
        settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
        self.stamp = repr(
            (platform.uname(), jax.__version__, eqx.__version__, jax.devices(), settings, files)
        )

    def call(self, function: Callable[..., Any], arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
        kinds = tuple(jax.typeof(leaf) if eqx.is_array(leaf) else leaf for leaf in leaves)

        def on_arrays(arrays: list[Any]) -> Any:
            rest = iter(arrays)
            return function(*jax.tree.unflatten(tree, [next(rest) if eqx.is_array(x) else x for x in leaves]))

        if (key := (function, tree, kinds)) not in self.loaded:
            name = repr((self.stamp, function.__module__, function.__qualname__, tree, kinds))
            path = self.folder / hashlib.sha256(name.encode()).hexdigest()
            self.loaded[key] = _load(path) or _compile(path, on_arrays, arrays)
        compiled, results = self.loaded[key]
        return results.unflatten(compiled(arrays))


def _load(path: Path) -> tuple[Any, Any] | None:
    try:
        (code, inputs, outputs), skeleton = pickle.loads(path.read_bytes())
        compiled = serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=jax.devices()[:1]
        )
    except Exception:
        return None  # Missing or damaged, so it is compiled again.
    return compiled, jax.tree.structure(skeleton)


def _compile(path: Path, function: Callable[[list[Any]], Any], arrays: list[Any]) -> tuple[Any, Any]:
    """The program for the results' leaves, and their tree."""
    trees: list[Any] = []

    def kept_program(arrays: list[Any]) -> list[Any]:
        leaves, tree = jax.tree.flatten(function(arrays))
        trees.append(tree)
        return leaves

    lowered = jax.jit(kept_program).lower(arrays)
    # Code that came out of JAX's cache loses its kernels when it is saved again.
    with _without_jax_cache():
        compiled, tree = lowered.compile(_OPTIONS), trees[0]
    # LAPACK is linked in as a function is lowered, so a program that calls it cannot be loaded alone.
    if "lapack" not in lowered.as_text():
        # Without a writable cache, a command is only slower.
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            # Equinox's modules survive pickling, but their tree definitions do not.
            content = serialize_executable.serialize(compiled), tree.unflatten([0] * tree.num_leaves)
            (scratch := path.with_suffix(f".{os.getpid()}")).write_bytes(pickle.dumps(content))
            scratch.replace(path)
    return compiled, tree


@contextlib.contextmanager
def _without_jax_cache() -> Iterator[None]:
    enabled = jax.config.values["jax_enable_compilation_cache"]
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    try:
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", enabled)
        compilation_cache.reset_cache()


_store: _Store | None = None


def keep_programs(folder: Path, sources: list[Path]) -> None:
    global _store
    _store = _Store(folder, sources)


def program(function: Callable[P, T]) -> Callable[P, T]:
    """`eqx.filter_jit`, whose concrete calls go through the disk once `keep_programs` has been called."""
    outermost, filtered = jax.jit(function, compiler_options=_OPTIONS), eqx.filter_jit(function)

    @functools.wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        if _store is not None and not options and is_concrete(arguments):
            return _store.call(function, arguments)
        # Filtering would add a tenth to the time of a price.
        only_arrays = all(map(eqx.is_array, jax.tree.leaves((arguments, options))))
        direct = only_arrays and get_opaque_trace_state() == _OUTSIDE
        return (outermost if direct else filtered)(*arguments, **options)

    return call
