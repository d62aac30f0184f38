"""Finds a call's program in memory or on disk, or else compiles and keeps it.

A program is looked up by its function and the kinds of its arguments, which spares tracing as well as
compiling. Where those cannot be described in full, it is traced and looked up by its lowered text.
"""

import contextlib
import hashlib
import threading
from collections.abc import Callable, Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax

from cdopricer.cli.store import environment, executables
from cdopricer.cli.store.description import describe
from cdopricer.cli.store.folder import Folder
from cdopricer.numerics.programs import CompilerOptions

Function = Callable[..., Any]
Announce = Callable[[Function], contextlib.AbstractContextManager[Any]]


class _Gap:
    """Stands for an array among the leaves of a tree."""


class _Outline(NamedTuple):
    """A tree without its arrays."""

    tree: Any
    leaves: tuple[Any, ...]

    def filled(self, arrays: Iterable[Any]) -> Any:
        rest = iter(arrays)
        return self.tree.unflatten([next(rest) if leaf is _Gap else leaf for leaf in self.leaves])


def _split(value: Any) -> tuple[list[Any], _Outline]:
    leaves, tree = jax.tree.flatten(value)
    arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
    return arrays, _Outline(tree, tuple(_Gap if eqx.is_array(leaf) else leaf for leaf in leaves))


def _kinds(types: Iterable[Any]) -> tuple[Any, ...]:
    return tuple((kind.shape, str(kind.dtype), kind.weak_type) for kind in types)


class _Program(NamedTuple):
    code: jax.stages.Compiled
    results: _Outline


class ProgramStore:
    """What `install_store` takes. Threads may share it, and a program that several ask for compiles once.

    `folder` keeps the programs, if there is one. `packages` are the folders of the source that they are made
    from. `announce(function)` is entered while a call waits for the compiler.
    """

    def __init__(
        self, folder: Folder | None, packages: Sequence[Path], announce: Announce = contextlib.nullcontext
    ) -> None:
        self._folder, self._packages, self._announce = folder, packages, announce
        self._source, self._machine = environment.source_digest(packages), environment.machine()
        # The code of these is in the key, by its version or its content.
        self._keyed = {"equinox", "jax", *(package.name for package in packages)}
        # Chosen now, since importing a part of JAX can add settings, which would change every key.
        self._settings = sorted(filter(environment.affects_code, jax.config.values))
        self._made: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}
        self._locks_lock = threading.Lock()

    def __call__(
        self,
        function: Function,
        arguments: tuple[Any, ...],
        keywords: dict[str, Any],
        options: CompilerOptions,
    ) -> Any:
        return self.prepare(function, arguments, keywords, options)()

    def prepare(
        self,
        function: Function,
        arguments: tuple[Any, ...],
        keywords: dict[str, Any],
        options: CompilerOptions,
    ) -> Callable[[], Any]:
        """Loads or compiles the program of this call, and returns the call without making it."""
        # The function may itself be a tree, as `eqx.filter_grad` makes it.
        arrays, inputs = _split((function, arguments, keywords))
        settings = jax.config.values
        context = repr((sorted(options.items()), [settings[name] for name in self._settings]))
        types = tuple(map(jax.typeof, arrays))
        # With the leaves' own types, since 1, 1.0 and True are equal.
        call = (inputs, tuple(map(type, inputs.leaves)), types, context)

        def find() -> _Program:
            statics = {k: leaf for k, leaf in enumerate(inputs.leaves) if leaf is not _Gap}
            if (text := describe((inputs.tree, statics, _kinds(types)), self._keyed)) is not None:
                return self._by_description(self._key(context, text), function, inputs, arrays, options)
            return self._by_content(context, function, inputs, arrays, options)

        code, results = self._once(call, function, find)
        return lambda: results.filled(code(arrays))

    def _by_description(
        self, key: str, function: Function, inputs: _Outline, arrays: list[Any], options: CompilerOptions
    ) -> _Program:
        if found := self._load(key):
            code, sample = found
            return _Program(code, _split(sample)[1])
        with self._announce(function):
            traced, results = _trace(inputs, arrays)
            # Equinox's modules survive pickling, but their tree definitions do not.
            sample = results.tree.unflatten(results.leaves)
            return _Program(self._compile(key, traced.lower(), options, sample), results)

    def _by_content(
        self, context: str, function: Function, inputs: _Outline, arrays: list[Any], options: CompilerOptions
    ) -> _Program:
        with self._announce(function):
            traced, results = _trace(inputs, arrays)
            lowered = traced.lower()
            # The text names a callback without saying what it does, so it cannot tell two apart.
            if executables.calls_python(text := lowered.as_text()):
                return _Program(lowered.compile(options), results)
            key = self._key(context, text, _kinds(traced.jaxpr.in_avals), _kinds(traced.jaxpr.out_avals))

            def find() -> jax.stages.Compiled:
                return found[0] if (found := self._load(key)) else self._compile(key, lowered, options, None)

            return _Program(self._once(key, function, find), results)

    def _key(self, *parts: Any) -> str:
        return hashlib.sha256(repr((self._source, self._machine, parts)).encode()).hexdigest()

    def _once(self, key: Hashable, function: Function, make: Callable[[], Any]) -> Any:
        """What `make` gave for this key. A thread waits if another is making it."""
        if (made := self._made.get(key)) is not None:
            return made
        with self._locks_lock:
            lock = self._locks.setdefault(key, threading.Lock())
        with self._announce(function) if lock.locked() else contextlib.nullcontext(), lock:
            if key not in self._made:
                self._made[key] = make()
            return self._made[key]

    def _load(self, key: str) -> tuple[jax.stages.Compiled, Any] | None:
        content = self._folder.read(key) if self._folder else None
        return None if content is None else executables.from_bytes(content)

    def _compile(
        self, key: str, lowered: jax.stages.Lowered, options: CompilerOptions, sample: Any
    ) -> jax.stages.Compiled:
        code = lowered.compile(options)
        # Modules are imported as they are needed. After an edit, this code may not be of the key's source.
        if self._folder is None or environment.source_digest(self._packages) != self._source:
            return code
        if content := executables.to_bytes(code, lowered.as_text(), sample):
            self._folder.write(key, content)
        return code


def _trace(inputs: _Outline, arrays: list[Any]) -> tuple[jax.stages.Traced, _Outline]:
    """The function from the arrays among its arguments to those among its results, and the rest of these."""
    outlines = []

    def kept_program(arrays: list[Any]) -> list[Any]:
        function, arguments, keywords = inputs.filled(arrays)
        results, outline = _split(function(*arguments, **keywords))
        outlines.append(outline)
        return results

    # Were unused arguments dropped, programs that read different ones could have the same text.
    return jax.jit(kept_program, keep_unused=True).trace(arrays), outlines[0]
