"""How a model declares its parameters' domains."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool

from cdopricer.numerics.checks import checked, within


@dataclasses.dataclass(frozen=True)
class Domain:
    """The values a parameter may take. `ends` says which ends are included, as in "[)"."""

    low: float = -math.inf
    high: float = math.inf
    ends: str = "[]"
    is_correlation: bool = False
    """Whether correlation01 moves this parameter."""

    def check(self, value: Any, name: str) -> Array:
        return checked(value, name, self.low, self.high, ends=self.ends)

    def contains(self, value: Array) -> Bool[Array, ""]:
        return jnp.all(jnp.isfinite(value) & within(value, self.low, self.high, self.ends))


CORRELATION = Domain(0.0, 1.0, is_correlation=True)


def parameter(domain: Domain, **options: Any) -> Any:
    """Declares a field of a model as a parameter, which is then converted and checked."""
    return eqx.field(metadata={"domain": domain}, **options)


def domains(model: Any) -> dict[str, Domain]:
    return {f.name: f.metadata["domain"] for f in dataclasses.fields(model) if "domain" in f.metadata}
