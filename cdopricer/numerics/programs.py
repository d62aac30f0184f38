"""Functions that are compiled as whole programs, and the options that they are compiled with."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax

from cdopricer.numerics.checks import (
    is_concrete,
)
from cdopricer.numerics.memory_maps import make_room

P = ParamSpec("P")
T = TypeVar("T")
CompilerOptions = dict[str, Any]
Store = Callable[[Callable[..., Any], tuple[Any, ...], dict[str, Any], CompilerOptions], Any]
"""Gives `function(*arguments, **keywords)`, from those three and the options to compile it with."""

_OPTIONS: CompilerOptions = {
    # Runs a fifth faster on processors with AVX-512.
    "xla_cpu_prefer_vector_width": 512,
    # The older code generator takes 40% less time, and its code is as fast.
    "xla_cpu_use_fusion_emitters": False,
}
_store: Store | None = None
_sharing = False


def compiler_options(effort: int | None = None) -> CompilerOptions:
    """The options that programs are compiled with, less any that this version of XLA has withdrawn."""
    level = {} if effort is None else {"xla_backend_optimization_level": effort}
    return dict(_known(tuple((_OPTIONS | level).items())))


@functools.cache
def _known(options: tuple[tuple[str, Any], ...]) -> tuple[tuple[str, Any], ...]:
    """Tries them together on an empty program, and one by one only if XLA refuses that."""
    try:
        jax.jit(lambda: None).lower().compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return tuple(option for option in options if len(options) > 1 and _known((option,)))
    return options


def install_store(store: Store | None) -> None:
    """Hands `store` every call of a program on concrete values outside `jit`. Only the command line does."""
    global _store
    _store = store


@contextlib.contextmanager
def sharing_cores() -> Iterator[None]:
    """While several threads compile for the store. Each then takes one core, and the least CPU time."""
    global _sharing
    before, _sharing = _sharing, True
    try:
        yield
    finally:
        _sharing = before


def _store_options(effort: int | None) -> CompilerOptions:
    if not _sharing:
        return compiler_options(effort)
    whole = _known((("xla_cpu_parallel_codegen_split_count", 1),))
    return compiler_options(1 if effort is None else effort) | dict(whole)


def has_store() -> bool:
    return _store is not None


@jax.jit
def _constant() -> bool:
    return False


def runs_at_once(*arguments: Any) -> bool:
    """Whether a call on these gives numbers. Inside a caller's `jit` or loop, even a constant is traced."""
    return is_concrete(arguments, _constant())


def brief_program(function: Callable[P, T]) -> Callable[P, T]:
    """A `program` with too little arithmetic to repay the compiler's optimisations."""
    return program(function, effort=0)


def large_program(function: Callable[P, T]) -> Callable[P, T]:
    """A `program` that is spared the costliest optimisations: a quarter less compiling, and as fast."""
    return program(function, effort=1)


def program(function: Callable[P, T], effort: int | None = None) -> Callable[P, T]:
    """Like `eqx.filter_jit`, but an outermost call takes `compiler_options()`, or goes to the store."""

    def traced(*arguments: P.args, **keywords: P.kwargs) -> T:
        make_room()
        return function(*arguments, **keywords)

    traced.__name__ = getattr(function, "__name__", "program")
    filtered = eqx.filter_jit(traced)

    @functools.cache
    def outermost() -> Callable[..., T]:
        return jax.jit(traced, compiler_options=compiler_options(effort))

    @functools.wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        leaves = jax.tree.leaves((arguments, keywords))
        # JAX refuses compiler options for a part of a larger program.
        if not runs_at_once(leaves):
            make_room()
            return filtered(*arguments, **keywords)
        if _store is not None:
            return _store(function, arguments, keywords, _store_options(effort))
        # Filtering would add a tenth to the time of a price.
        if all(map(eqx.is_array, leaves)):
            try:
                return outermost()(*arguments, **keywords)
            except ValueError as error:
                # A function in a static field can hide a caller's `grad` from the tests above.
                if "compiler_options" not in str(error):
                    raise
        return filtered(*arguments, **keywords)

    return call
