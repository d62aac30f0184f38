"""A model's free parameters as one vector: the one place where domains become coordinates."""

import dataclasses
import operator
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cdopricer import AbstractModel, InputError
from cdopricer.copulas.parameters import LOG_RANGE, Domain, Loadings, Weights, domains
from cdopricer.numerics.checks import array_module, on_host, require
from cdopricer.numerics.programs import brief_program

AT_BOUND = 1e-6


class _Block(NamedTuple):
    name: str
    """Dotted, for a parameter of a part."""
    domain: Domain
    entries: tuple[int, ...]
    """Those that move, in the flattened parameter."""
    labels: tuple[str, ...]

    def of(self, model: Any) -> Array:
        return operator.attrgetter(self.name)(model)


def _blocks(model: Any, prefix: str = "") -> Iterator[_Block]:
    for field in dataclasses.fields(model):
        name, value, domain = prefix + field.name, getattr(model, field.name), domains(model).get(field.name)
        if isinstance(value, eqx.Module):
            yield from _blocks(value, f"{name}.")
        elif domain is not None and value is not None:
            places = np.ndindex(
                value.size if value.ndim and isinstance(model, AbstractModel) else value.shape
            )
            labels = tuple(f"{name}{list(place) or ''}" for place in places)
            # Shares of a stick: the last weight is what the others leave.
            count = value.size - 1 if isinstance(domain, Weights) and not domain.logarithmic else value.size
            yield _Block(name, domain, tuple(range(count)), labels)


class Coordinates(eqx.Module):
    """`template` supplies what is fixed.

    A copula's coordinates run from 0 to 1 over each search range. A dynamic model's ranges may be infinite,
    so its coordinates are the entries themselves, or their logarithms where the domain has `power=0`.
    """

    template: Any
    blocks: tuple[_Block, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, model: Any, names: Collection[str], *, moving: bool = False) -> Self:
        """`names` are those that are fixed, or else `moving`: parameters, or entries as in "level[0]"."""
        blocks, names = list(_blocks(model)), {names} if isinstance(names, str) else set(names)
        if unknown := names.difference(*((block.name, *block.labels) for block in blocks)):
            known = ", ".join(block.name for block in blocks)
            raise InputError(f"{type(model).__name__} has no parameter {min(unknown)!r}; it has {known}")
        free = []
        for block in blocks:
            if isinstance(block.domain, Weights) and (single := names.intersection(block.labels)):
                raise InputError(f"cannot fix {min(single)!r}: weights add to one, so fix all or none")
            if chosen := [k for k in block.entries if bool({block.name, block.labels[k]} & names) == moving]:
                free.append(
                    block._replace(entries=tuple(chosen), labels=tuple(block.labels[k] for k in chosen))
                )
        if not free:
            raise InputError(f"{type(model).__name__} has no free parameter to fit")
        return cls(model, tuple(free))

    @property
    def _in_unit_box(self) -> bool:
        return isinstance(self.template, AbstractModel)

    def _fixed(self) -> dict[str, Array]:
        moving = {block.name for block in self.blocks}
        return {name: getattr(self.template, name) for name in domains(self.template) if name not in moving}

    def labels(self) -> list[str]:
        """The parameter behind each coordinate."""
        return [label for block in self.blocks for label in block.labels]

    def logarithmic(self) -> Bool[np.ndarray, " coordinate"]:
        return np.array([block.domain.power == 0 for block in self.blocks for _ in block.entries])

    def bounds(self) -> Float[np.ndarray, "2 coordinate"]:
        """Of a dynamic model's coordinates."""
        ends = [b.domain.search or (b.domain.low, b.domain.high) for b in self.blocks for _ in b.entries]
        return self._natural(np.transpose(ends))

    def _natural(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.where(self.logarithmic(), np.log(np.maximum(values, 0.0)), values)

    def point(self, model: Any) -> Float[Any, " coordinate"]:
        """The coordinates of `model`, moved into the search range if it lies outside."""
        known, parts = self._fixed(), []
        for block in self.blocks:
            value = on_host(block.of(model))
            if self._in_unit_box:
                low, high = map(on_host, self.template.search_range(block.name, known))
                message = f"{block.name} is unbounded: give its Domain a finite search range"
                require(lambda low, high: np.isfinite(high - low), low, high, message=message)
                known[block.name] = block.of(model)
                value = block.domain.to_unit(_rescaled(block, value, to_shares=True), low, high)
            parts.append(value.ravel()[np.array(block.entries)])
        point = array_module(parts).concatenate(parts)
        return point if self._in_unit_box else np.clip(self._natural(point), *self.bounds())

    def values(self, point: Float[Array, " coordinate"]) -> dict[str, Array]:
        """The free parameters at `point`."""
        known = self._fixed()
        for block, x in zip(self.blocks, self._split(point), strict=True):
            old, index = block.of(self.template), np.array(block.entries)
            if self._in_unit_box:
                ends = self.template.search_range(block.name, known)
                new = block.domain.from_unit(
                    x, *(jnp.broadcast_to(e, old.shape).ravel()[index] for e in ends)
                )
            else:
                new = jnp.exp(x) if block.domain.power == 0 else x
            if not isinstance(block.domain, Weights):
                new = jnp.ravel(old).at[index].set(new).reshape(old.shape)
            known[block.name] = _rescaled(block, new, to_shares=False)
        return {block.name: known[block.name] for block in self.blocks}

    def _split(self, point: Array) -> list[Array]:
        return jnp.split(point, np.cumsum([len(block.entries) for block in self.blocks])[:-1])

    @brief_program
    def model(self, point: Float[Any, " coordinate"]) -> Any:
        values = list(self.values(point).values())
        return eqx.tree_at(lambda m: [block.of(m) for block in self.blocks], self.template, values)

    def bend(self, step: Float[Array, " coordinate"]) -> Float[Array, " coordinate"]:
        """Prices are nearly linear in weights, so a step in their logarithms is taken as one in them."""
        chosen = np.array([getattr(b.domain, "logarithmic", False) for b in self.blocks for _ in b.entries])
        if not chosen.any():
            return step
        # No weight may reach zero, so a steep fall goes on in the logarithm.
        share = jnp.maximum(LOG_RANGE * step, -0.7)
        return jnp.where(chosen, step + (jnp.log1p(share) - share) / LOG_RANGE, step)

    def movable(self, point: Float[Array, " coordinate"]) -> Bool[Array, " coordinate"]:
        """A copula's coordinates that follow its quotes: not those at a bound, nor a redundant one."""
        # Logarithmic weights are normalised, so only their differences matter. The largest stays.
        needed = [
            jnp.arange(len(x)) != (jnp.argmax(x) if getattr(block.domain, "logarithmic", False) else -1)
            for block, x in zip(self.blocks, self._split(point), strict=True)
        ]
        return (point > AT_BOUND) & (point < 1 - AT_BOUND) & jnp.concatenate(needed)


def _rescaled(block: _Block, values: Any, *, to_shares: bool) -> Any:
    if not isinstance(block.domain, Loadings):
        return values
    moving = np.isin(np.arange(values.size), block.entries).reshape(values.shape)
    return block.domain.rescaled(values, moving, to_shares=to_shares)
