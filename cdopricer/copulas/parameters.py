"""How a model declares its parameters' domains, and their coordinates in a fit."""

import dataclasses
import math
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from cdopricer.numerics.checks import (
    array_module,
    checked,
    require_unit_sum,
    within,
)

Parameter: TypeAlias = Any
"""Given as numbers, and held as a float64 array."""


@dataclasses.dataclass(frozen=True)
class Domain:
    """The values that a parameter may take, and how a fit moves among them.

    Args:
        low: The lower end, in the parameter's own unit.
        high: The upper end.
        ends: Which ends are included, as in "[)".
        search: The closed, finite range that a fit searches, if that is not the whole domain.
        power: A fit moves evenly in this power of the parameter; 0 stands for its logarithm.
        is_correlation: Whether correlation01 moves this parameter.
    """

    low: float = -math.inf
    high: float = math.inf
    ends: str = "[]"
    search: tuple[float, float] | None = None
    power: float = 1.0
    is_correlation: bool = False

    def check(self, value: Any, name: str) -> Array:
        return checked(value, name, self.low, self.high, ends=self.ends)

    def contains(self, value: Array) -> Bool[Array, ""]:
        return jnp.all(jnp.isfinite(value) & within(value, self.low, self.high, self.ends))

    def from_unit(self, x: Array, low: Any, high: Any) -> Array:
        """The parameter at coordinates in [0, 1]."""
        if self.power == 0:
            return low * (high / low) ** x
        if self.power == 1:
            return low + (high - low) * x
        return (low**self.power * (1 - x) + high**self.power * x) ** (1 / self.power)

    def to_unit(self, value: Any, low: Any, high: Any) -> Any:
        xp = array_module(value, low, high)
        start, at, end = (
            xp.log(x) if self.power == 0 else x**self.power for x in (low, xp.clip(value, low, high), high)
        )
        return xp.abs(at - start) / xp.maximum(xp.abs(end - start), 1e-300)


@dataclasses.dataclass(frozen=True)
class Loadings(Domain):
    """Rows whose squares add to less than one. A fit moves each entry as a share of the room left to it."""

    def rescaled(self, values: Any, moving: np.ndarray, *, to_shares: bool) -> Any:
        """From shares to loadings, or back. Entries that are not `moving` stay as they are."""
        xp = array_module(values)
        room, columns = 1 - xp.sum(values**2 * ~moving, axis=1), []
        for column, moves in zip(values.T, moving.T, strict=True):
            scale = xp.where(moves, xp.sqrt(room), 1.0)
            columns.append(column / scale if to_shares else column * scale)
            room = room - moves * (column if to_shares else columns[-1]) ** 2
        return xp.stack(columns, axis=1)


@dataclasses.dataclass(frozen=True)
class Weights(Domain):
    """Probabilities that add to one. A fit breaks a stick, or if `logarithmic` moves their logarithms."""

    low: float = 0.0
    high: float = 1.0
    logarithmic: bool = False

    def check(self, value: Any, name: str) -> Array:
        weights = super().check(value, name)
        require_unit_sum(weights, name)
        return weights

    def contains(self, value: Array) -> Bool[Array, ""]:
        # Loose enough for a finite difference in one weight.
        return super().contains(value) & (jnp.abs(jnp.sum(value) - 1) <= 1e-3)

    def from_unit(self, x: Array, low: Any, high: Any) -> Array:
        if self.logarithmic:
            return jax.nn.softmax(LOG_RANGE * x)
        return jnp.append(x, 1.0) * jnp.cumprod(jnp.append(1.0, 1 - x))

    def to_unit(self, value: Any, low: Any, high: Any) -> Any:
        xp = array_module(value)
        if self.logarithmic:
            return xp.maximum(0.8 + xp.log(value / value.max() + 1e-300) / LOG_RANGE, 0.0)
        return xp.clip(value / xp.maximum(xp.cumsum(value[::-1])[::-1], 1e-300), 0, 1)[:-1]


LOG_RANGE = 60.0
CORRELATION = Domain(0.0, 1.0, search=(0.0, 0.999), is_correlation=True)
DEGREES_OF_FREEDOM = Domain(0.5, 1e6, search=(0.6, 500.0), power=-1)


def parameter(domain: Domain, *, vector: bool | None = False, **options: Any) -> Any:
    """Declares a field of a model as a parameter, which is then converted, checked and open to a fit.

    Args:
        domain: The values that it may take.
        vector: False for a scalar, True to allow one axis, and None to allow any shape.
        **options: Passed to `equinox.field`, such as `default`.

    Returns:
        The field, to assign in the class's body.
    """
    return eqx.field(
        metadata={"domain": domain, "axes": math.inf if vector is None else int(vector)}, **options
    )


def domains(model: Any) -> dict[str, Domain]:
    return {f.name: f.metadata["domain"] for f in dataclasses.fields(model) if "domain" in f.metadata}
