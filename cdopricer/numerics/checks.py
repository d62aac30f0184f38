"""Input checks: errors where values are concrete, status codes where they are traced."""

import enum
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int


class InputError(ValueError):
    """An input is malformed or out of range."""


class NoSolutionError(InputError):
    """A quote is well formed, but no value of the unknown reproduces it."""


class Status(enum.IntEnum):
    """What went wrong where nothing could be raised. Results are NaN unless this is `OK`.

    Attributes:
        OK: Nothing.
        NEGATIVE_HAZARD: A hazard rate is negative.
        UNREACHABLE_QUOTE: No value of the unknown meets a quote.
        INVALID_MARKET: A hazard, rate, recovery, notional or count is not finite, or is out of range.
        INVALID_CONTRACT: The contract's terms are out of range.
        INVALID_MODEL: A model's parameter is outside its domain.
        STALE_POOL: The names differ, though the pool was built as identical or with equal losses.
        NOT_FINITE: The result is not finite, or the engine cannot serve this pool.
        NOT_CONVERGED: A search did not converge.
    """

    OK = 0
    NEGATIVE_HAZARD = 1
    UNREACHABLE_QUOTE = 2
    INVALID_MARKET = 3
    INVALID_CONTRACT = 4
    INVALID_MODEL = 5
    STALE_POOL = 6
    NOT_FINITE = 7
    NOT_CONVERGED = 8


CAUSES = {
    Status.NEGATIVE_HAZARD: "a hazard rate is negative",
    Status.UNREACHABLE_QUOTE: "a credit curve did not bootstrap: no hazard meets one of its quotes",
    Status.INVALID_MARKET: "a hazard, rate, recovery or notional is not finite or is out of range",
    Status.INVALID_CONTRACT: "the contract's terms are out of range",
    Status.INVALID_MODEL: "a model parameter is outside its domain",
    Status.STALE_POOL: "the pool's names differ, though it was built as identical or with equal losses",
    Status.NOT_FINITE: "the result is not finite, or the engine cannot serve this pool",
    Status.NOT_CONVERGED: "the search did not converge; raise max_steps, or start nearer",
}


def first_failure(*checks: tuple[Any, Any]) -> Int[Array, "..."]:
    """The code of the first `(passed, code)` pair that did not pass, or `Status.OK`."""
    status = jnp.asarray(0)
    for passed, code in reversed(checks):
        status = jnp.where(passed, status, int(code) if isinstance(code, Status) else code)
    return status


def require_float64() -> None:
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise RuntimeError(
            'cdopricer needs 64-bit floats. Run this first: jax.config.update("jax_enable_x64", True)'
        )


def is_concrete(*trees: Any) -> bool:
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def require(
    rule: Callable[..., Any],
    *values: Any,
    message: str | Callable[..., str],
    error: type[InputError] = InputError,
) -> None:
    """Raises unless every entry of `rule(*values)` is true. A callable `message` takes the first false index.

    The rule gets NumPy arrays. Traced values pass, since the core behind the door gives them a `Status`.
    """
    if is_concrete(values) and not (holds := np.asarray(rule(*map(np.asarray, values)), bool)).all():
        raise error(message if isinstance(message, str) else message(*np.argwhere(~holds)[0].tolist()))


def require_type(value: object, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be of type {kind.__name__}, not {type(value).__name__}")


def require_unit_sum(values: Any, name: str) -> None:
    require(
        lambda values: abs(values.sum() - 1) <= 1e-9,
        values,
        message=lambda: f"{name} must add to 1, but add to {np.sum(np.asarray(values)):.10g}",
    )


def raise_on_status(status: Any, action: str) -> None:
    require(np.logical_not, status, message=lambda *k: f"cannot {action}: {CAUSES[np.asarray(status)[k]]}")


def array_module(*arrays: Any) -> Any:
    """NumPy for concrete arrays, since every eager JAX operation compiles for each new shape."""
    return np if is_concrete(*arrays) else jnp


def on_host(value: Any) -> Any:
    """A NumPy array, unless `value` is traced."""
    return array_module(value).asarray(value)


def constant(value: Any) -> Array:
    """A device array. A concrete one stays so even under a caller's `jit`, and compiles nothing."""
    with jax.ensure_compile_time_eval():
        return value if isinstance(value, jax.core.Tracer) else jax.device_put(np.array(value))


def checked(
    value: Any, name: str, low: float = -math.inf, high: float = math.inf, *, ends: str = "[]"
) -> Array:
    """`value` as a float64 array. If concrete, it must be finite and in the interval.

    `ends` says which ends belong to the interval, as in "[)".
    """
    require_float64()
    if not is_concrete(value):
        return jnp.asarray(value, dtype=jnp.float64)
    try:
        numbers = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers, not {value!r}") from None
    good = np.isfinite(numbers) & within(numbers, low, high, ends)
    if not good.all():
        where = tuple(int(i) for i in np.argwhere(~good)[0])
        label = f"{name}{list(where)}" if where else name
        bounded = math.isfinite(low) or math.isfinite(high)
        wanted = f"in {ends[0]}{low:g}, {high:g}{ends[1]}" if bounded else "finite"
        raise InputError(f"{label} must be {wanted}, but is {numbers[where]:g}")
    return constant(numbers)


def within(value: Any, low: float, high: float, ends: str = "[]") -> Any:
    above = value >= low if ends[0] == "[" else value > low
    below = value <= high if ends[1] == "]" else value < high
    return above & below


def increasing(value: Any, name: str, high: float = math.inf) -> Array:
    """`value` as a non-empty vector of positive numbers that strictly increase."""
    array = checked(value, name, 0, high, ends="(]")
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{name} must be a non-empty list of numbers, but has shape {array.shape}")
    require(
        lambda x: np.diff(x) > 0,
        array,
        message=lambda _: f"{name} must strictly increase, but are {np.asarray(array).tolist()}",
    )
    return array


def broadcast(array: Array, shape: tuple[int, ...], name: str) -> Array:
    """`array` repeated to `shape`, concrete if it was. Only a scalar is repeated."""
    if array.shape == shape:
        return array
    if array.ndim != 0:
        raise InputError(f"{name} must be a scalar or have shape {shape}, but has shape {array.shape}")
    return constant(array_module(array).broadcast_to(array, shape))
