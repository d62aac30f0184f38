"""The copula seam: marginal default probabilities in, conditional ones at factor nodes out."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from cdopricer.copulas.focus import Focus
from cdopricer.copulas.parameters import domains
from cdopricer.numerics.checks import InputError


class Nodes(NamedTuple):
    """Names default independently at each node. The weights add to one and keep every marginal."""

    probabilities: Float[Array, "node name"]
    weights: Float[Array, " node"]


class AbstractModel(eqx.Module):
    """Anything that says which copula prices a base tranche."""

    def __post_init__(self) -> None:
        for name, domain in domains(self).items():
            setattr(self, name, domain.check(getattr(self, name), name))

    @abc.abstractmethod
    def copula(self, strike: Float[Array, ""], maturity: Float[Array, ""]) -> "AbstractCopula": ...

    def prepare(self) -> "AbstractModel":
        """An equivalent model, with the work done that depends on the parameters alone."""
        return self

    def is_valid(self) -> Bool[Array, ""]:
        """Whether the parameters, which may be traced, lie in their domains."""
        checks = [domain.contains(getattr(self, name)) for name, domain in domains(self).items()]
        return jnp.all(jnp.array(checks, dtype=bool))

    def correlation_parameters(self) -> list[str]:
        return [name for name, domain in domains(self).items() if domain.is_correlation]

    @property
    def names(self) -> int | None:
        """How many names the parameters are for, or None if the model treats all names alike."""
        return None

    def check_pool_size(self, size: int) -> None:
        if self.names not in (None, size):
            raise InputError(f"the model has parameters for {self.names} names, but the pool has {size}")


class AbstractCopula(AbstractModel):
    """A model of default in which names are independent given some common factors."""

    @abc.abstractmethod
    def nodes(self, probabilities: Float[Array, " name"], focus: Focus) -> Nodes:
        """Nodes that integrate any payoff that is linear in the loss outside `focus`."""

    def copula(self, strike: Float[Array, ""], maturity: Float[Array, ""]) -> "AbstractCopula":
        return self
