"""The entries of a dynamic model's parameters that a fit moves, as one vector."""

import dataclasses
import math
import operator
from collections.abc import Collection, Iterator
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer import InputError
from cdopricer.copulas.parameters import Domain, domains
from cdopricer.dynamic.guards import AbstractParametric
from cdopricer.numerics.programs import program


@dataclasses.dataclass(frozen=True)
class Entry:
    name: str
    """Dotted, for a parameter of a part."""
    index: tuple[int, ...]
    domain: Domain

    @property
    def label(self) -> str:
        return f"{self.name}{list(self.index)}" if self.index else self.name

    @property
    def is_logarithmic(self) -> bool:
        return self.domain.power == 0

    def coordinate(self, value: float) -> float:
        return value if not self.is_logarithmic else math.log(value) if value > 0 else -math.inf


def _entries(model: Any, prefix: str = "") -> Iterator[Entry]:
    for field in dataclasses.fields(model):
        if isinstance(value := getattr(model, field.name), AbstractParametric):
            yield from _entries(value, f"{prefix}{field.name}.")
        elif field.name in domains(model) and value is not None:
            yield from (
                Entry(prefix + field.name, k, domains(model)[field.name]) for k in np.ndindex(value.shape)
            )


class FreeParameters(eqx.Module):
    """A coordinate is the entry itself, or its logarithm if its domain has `power=0`."""

    template: Any
    entries: tuple[Entry, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, model: Any, names: Collection[str], *, moving: bool) -> Self:
        """`names` are those that move, or else those that do not: parameters, or entries as in "level[0]"."""
        entries, names = list(_entries(model)), {names} if isinstance(names, str) else set(names)
        if unknown := names - {e.name for e in entries} - {e.label for e in entries}:
            known = ", ".join(e.label for e in entries)
            raise InputError(f"{type(model).__name__} has no parameter {min(unknown)!r}; it has {known}")
        if not (chosen := tuple(e for e in entries if bool({e.name, e.label} & names) == moving)):
            raise InputError(f"{type(model).__name__} has no free parameter to fit")
        return cls(model, chosen)

    def bounds(self) -> Float[np.ndarray, "2 coordinate"]:
        ranges = [map(e.coordinate, e.domain.search or (e.domain.low, e.domain.high)) for e in self.entries]
        return np.array([list(ends) for ends in ranges]).T

    def point(self, model: Any) -> Float[np.ndarray, " coordinate"]:
        values = [e.coordinate(np.asarray(operator.attrgetter(e.name)(model))[e.index]) for e in self.entries]
        return np.clip(values, *self.bounds())

    @program
    def model(self, point: Float[Array | np.ndarray, " coordinate"]) -> Any:
        model = self.template
        for k, entry in enumerate(self.entries):
            where, value = (
                operator.attrgetter(entry.name),
                jnp.exp(point[k]) if entry.is_logarithmic else point[k],
            )
            model = eqx.tree_at(where, model, where(model).at[entry.index].set(value))
        return model
