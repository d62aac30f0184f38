"""Text that identifies a function and its static arguments, in any process.

`repr` will not do: it may hold a memory address, round a number, or hide what a closure has captured.
"""

import dataclasses
import datetime as dt
import enum
import types
from collections.abc import Collection
from typing import Any

import jax

# The repr of exactly these types is the whole value.
_PLAIN = (types.NoneType, bool, int, float, complex, str, bytes, dt.date)


class _OpaqueError(Exception):
    """A value may hold more than can be seen."""


def describe(value: Any, packages: Collection[str]) -> str | None:
    """Text that differs for any two values that could compile differently, or None if there is no such text.

    A name stands for a function or a class only in `packages`, whose code the caller must key by other means.
    """
    try:
        return repr(_parts(value, {"builtins", *packages}))
    except _OpaqueError:
        return None


def _parts(value: Any, packages: Collection[str]) -> Any:
    kind = type(value)
    if kind in _PLAIN:
        return value
    if isinstance(value, type):
        return "class", _name(value, packages)
    if kind is types.FunctionType and value.__closure__ is None:
        return "function", _name(value, packages), value.__code__.co_firstlineno
    if kind is jax.tree_util.PyTreeDef:
        return "tree", _parts(_root_and_branches(value), packages)

    contents: Any
    if isinstance(value, enum.Enum):
        contents = [value.name, value.value]
    elif isinstance(value, tuple | list) and not hasattr(value, "__dict__"):
        contents = value
    elif kind is dict:
        contents = value.items()
    elif dataclasses.is_dataclass(value) and hasattr(value, "__dict__"):
        contents = sorted(vars(value).items())
    elif _is_marker(value):
        contents = []
    else:
        raise _OpaqueError
    return _name(kind, packages), [_parts(item, packages) for item in contents]


def _name(definition: Any, packages: Collection[str]) -> str:
    # A lambda or a local definition has "<" in its name, which it may share with others.
    if str(definition.__module__).partition(".")[0] not in packages or "<" in definition.__qualname__:
        raise _OpaqueError
    return f"{definition.__module__}.{definition.__qualname__}"


def _is_marker(value: Any) -> bool:
    """Whether it is a pytree that holds nothing, like Equinox's mark for a field that is not set."""
    return _root_and_branches(jax.tree.structure(value)) == ((type(value), None), [])


def _root_and_branches(tree: Any) -> tuple[Any, list[Any]]:
    """The root is its class and static fields, or None for a leaf."""
    return tree.node_data(), tree.children()
