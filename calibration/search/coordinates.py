"""A model's free parameters as a point in the unit box: the one place where domains become coordinates."""

import re
from collections.abc import Collection
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import cdopricer as cp
from cdopricer.copulas.parameters import Loadings, Weights, domains


class Coordinates(eqx.Module):
    """`template` supplies the fixed parameters. `free` lists, for each other one, the entries that move."""

    template: cp.AbstractModel
    free: tuple[tuple[str, tuple[int, ...]], ...] = eqx.field(static=True)

    @classmethod
    def of(cls, model: cp.AbstractModel, fixed: Collection[str]) -> Self:
        """`fixed` names parameters, or single entries as in "correlations[0]"."""
        declared = domains(model)
        moving = {
            name: set(
                range(getattr(model, name).size - (isinstance(domain, Weights) and not domain.logarithmic))
            )
            for name, domain in declared.items()
        }
        for label in [fixed] if isinstance(fixed, str) else fixed:
            match = re.fullmatch(r"(\w+)(?:\[(\d+)\])?", label)
            if not match or match[1] not in declared or int(match[2] or 0) >= getattr(model, match[1]).size:
                raise cp.InputError(f"cannot fix {label!r}: {type(model).__name__} has {', '.join(declared)}")
            if match[2] and isinstance(declared[match[1]], Weights):
                raise cp.InputError(f"cannot fix {label!r}: weights add to one, so fix all or none")
            moving[match[1]] -= {int(match[2])} if match[2] else moving[match[1]]
        free = tuple((name, tuple(sorted(entries))) for name, entries in moving.items() if entries)
        if not free:
            raise cp.InputError(f"{type(model).__name__} has no free parameter to fit")
        return cls(model, free)

    def _fixed(self) -> dict[str, Array]:
        return {
            name: getattr(self.template, name)
            for name in domains(self.template)
            if name not in dict(self.free)
        }

    def _rescaled(self, name: str, values: Any, *, to_shares: bool) -> Any:
        if not isinstance(domain := domains(self.template)[name], Loadings):
            return values
        moving = np.isin(np.arange(values.size), dict(self.free)[name]).reshape(values.shape)
        return domain.rescaled(values, moving, to_shares=to_shares)

    def point(self, model: cp.AbstractModel) -> Float[np.ndarray, " coordinate"]:
        """The coordinates of `model`, moved into the search range if it lies outside."""
        known, parts = self._fixed(), []
        for name, entries in self.free:
            low, high = map(np.asarray, self.template.search_range(name, known))
            if not np.isfinite([low, high]).all():
                raise cp.InputError(f"{name} is unbounded: give its Domain a finite search range")
            known[name] = getattr(model, name)
            value = self._rescaled(name, np.asarray(known[name]), to_shares=True)
            parts.append(np.ravel(domains(model)[name].to_unit(value, low, high))[list(entries)])
        return np.concatenate(parts)

    def values(self, point: Float[Array, " coordinate"]) -> dict[str, Array]:
        """The free parameters at `point`."""
        known, start = self._fixed(), 0
        for name, entries in self.free:
            domain, old, index = domains(self.template)[name], getattr(self.template, name), np.array(entries)
            x, start = point[start : start + len(entries)], start + len(entries)
            low, high = (
                jnp.broadcast_to(end, old.shape).ravel()[index]
                for end in self.template.search_range(name, known)
            )
            new = domain.from_unit(x, low, high)
            if not isinstance(domain, Weights):
                new = old.ravel().at[index].set(new).reshape(old.shape)
            known[name] = self._rescaled(name, new, to_shares=False)
        return {name: known[name] for name, _ in self.free}

    def model(self, point: Float[Array, " coordinate"]) -> cp.AbstractModel:
        values = self.values(point)
        return eqx.tree_at(
            lambda m: [getattr(m, name) for name in values], self.template, list(values.values())
        )

    def labels(self) -> list[str]:
        """The parameter behind each coordinate."""
        return [
            name if getattr(self.template, name).ndim == 0 else f"{name}[{k}]"
            for name, entries in self.free
            for k in entries
        ]
