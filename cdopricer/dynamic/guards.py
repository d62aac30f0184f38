"""How the dynamic models fail: by an error where values are concrete, by NaN and a status where traced."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from types import ModuleType
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from cdopricer.copulas.parameters import Domain, domains
from cdopricer.numerics.checks import (
    InputError,
    Status,
    checked,
    constant,
    first_failure,
    is_concrete,
    on_host,
    require,
    within,
)
from cdopricer.numerics.display import Readable
from cdopricer.numerics.programs import program

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

REAL = Domain()
POSITIVE = Domain(0.0, ends="(]", power=0)
NON_NEGATIVE = Domain(0.0, search=(0.0, math.inf))
PROBABILITY = Domain(0.0, 1.0, "()", search=(1e-9, 1 - 1e-6), power=0)
PERSISTENCE = Domain(-1.0, 1.0, "()", search=(-0.99, 0.99))


class AbstractParametric(Readable):
    """Converts and checks each field declared with `parameter`. One whose default is None may stay so."""

    def __post_init__(self) -> None:
        for name, domain in domains(self).items():
            field = self.__dataclass_fields__[name]
            if getattr(self, name) is not None or field.default is not None:
                setattr(self, name, value := domain.check(getattr(self, name), name))
                if value.ndim > field.metadata["axes"]:
                    raise InputError(f"{name} has too many axes: its shape is {value.shape}")


class Check(eqx.Module):
    """A condition on a computation. `{}` in the message stands for the first position that fails."""

    passed: ArrayLike
    message: str = eqx.field(static=True)
    status: Status = eqx.field(static=True, default=Status.INVALID_MARKET)


def _parameter_checks(tree: Any, xp: ModuleType) -> Iterator[Check]:
    for node in jax.tree.leaves(tree, is_leaf=lambda x: isinstance(x, AbstractParametric)):
        if isinstance(node, AbstractParametric):
            for name, domain in domains(node).items():
                if getattr(node, name) is not None:
                    value = xp.asarray(getattr(node, name))
                    inside = xp.isfinite(value) & within(value, domain.low, domain.high, domain.ends)
                    yield Check(inside, f"{name} is outside its domain", Status.INVALID_MODEL)
            yield from _parameter_checks([getattr(node, f.name) for f in dataclasses.fields(node)], xp)


def _all_checks(inputs: Any, result: Any, own: Sequence[Check], xp: ModuleType) -> list[Check]:
    numbers = [xp.asarray(x) for x in jax.tree.leaves(result) if eqx.is_inexact_array(x)]
    finite = xp.array([xp.isfinite(x).all() for x in numbers])
    return [
        *_parameter_checks(inputs, xp),
        *own,
        Check(finite, "the result is not finite", Status.NOT_FINITE),
    ]


def _with_status(result: Any, status: Array) -> Any:
    if not hasattr(result, "status"):
        return result
    return eqx.tree_at(lambda r: r.status, result, status, is_leaf=lambda x: x is None)


@eqx.filter_jit
def _poisoned(inputs: Any, result: Any, own: Sequence[Check]) -> Any:
    status = first_failure(*((jnp.all(c.passed), c.status) for c in _all_checks(inputs, result, own, jnp)))
    # A product, so that the gradient of a failure is not a plausible zero.
    poison = jnp.where(status == 0, 1.0, jnp.nan)
    return _with_status(jax.tree.map(lambda x: x * poison if eqx.is_inexact_array(x) else x, result), status)


def guarded(function: Callable[Arguments, tuple[Result, Sequence[Check]]]) -> Callable[Arguments, Result]:
    """Compiles a function that returns a result and its checks, and returns the result alone.

    The parameters of any model among the arguments are checked too, and so is that the result is
    finite. A result with a `status` field gets the code of the first failure.
    """
    compiled = program(function)

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        result, own = compiled(*arguments, **options)
        if not is_concrete(arguments, options, result, own):
            return _poisoned((arguments, options), result, own)
        for check in _all_checks((arguments, options), result, own, np):
            if not (passed := np.atleast_1d(np.asarray(check.passed))).all():
                raise InputError(check.message.format(np.argwhere(~passed)[0, 0]))
        return _with_status(result, constant(Status.OK.value))

    return call


def status_field() -> Any:
    """Declares a result's `Status` code, which `guarded` fills in. The result is NaN unless it is zero."""
    return eqx.field(default=None, kw_only=True)


def scalar(
    value: Any, name: str, low: float = -math.inf, high: float = math.inf, *, ends: str = "[]"
) -> Array:
    if (array := checked(value, name, low, high, ends=ends)).ndim:
        raise InputError(f"{name} must be one number, but has shape {array.shape}")
    return array


def counts(value: Any, name: str, low: int = 0) -> Array:
    """Whole numbers, held as floats."""
    array = checked(value, name, low)
    require(
        lambda array: array % 1 == 0,
        array,
        message=lambda *k: f"{name} must be whole numbers, but one is {np.asarray(array)[k]:g}",
    )
    return array


def size(value: Any, name: str, low: int = 1) -> int:
    """A whole number that fixes an array's shape, and so cannot be traced."""
    if not is_concrete(value):
        raise InputError(f"{name} fixes a shape, so it cannot be traced: make it a static argument")
    return int(np.asarray(counts(scalar(value, name, low), name)))


def exponent(value: Any, name: str) -> Array:
    """The argument of a transform, which may be complex."""
    if not jnp.iscomplexobj(on_host(value)):
        return checked(value, name)
    checked(abs(on_host(value)), name)
    return jnp.asarray(value, dtype=jnp.complex128)
