"""The copula seam: marginal default probabilities in, conditional ones at factor nodes out."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from cdopricer.copulas.krekel import Krekel
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.copulas.parameters import Parameter, Weights, domains
from cdopricer.numerics.checks import (
    InputError,
    require,
)
from cdopricer.numerics.display import Readable
from cdopricer.numerics.shapes import with_fields


class Nodes(NamedTuple):
    """Names default independently at each node. The weights add to one and keep every marginal.

    Attributes:
        probabilities: Each name's default probability at each node, as [node, name].
        weights: Each node's probability.
    """

    probabilities: Float[Array, "node name"]
    weights: Float[Array, " node"]

    def moved(self, change: Float[Array, "node name"] | None) -> "Nodes":
        return self if change is None else Nodes(self.probabilities + change, self.weights)

    def mixed(self, chances: Any) -> "Nodes":
        """From the nodes of several states, stacked on a first axis."""
        names = self.probabilities.shape[-1]
        return Nodes(self.probabilities.reshape(-1, names), (chances[:, None] * self.weights).ravel())


class AbstractModel(Readable):
    """Anything that says which copula prices a base tranche.

    Args:
        points: The number of nodes, if not the usual one.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.
    """

    points: int | None = eqx.field(static=True, default=None, kw_only=True)
    recovery: Krekel | None = eqx.field(static=True, default=None, kw_only=True)
    many_nodes: ClassVar[bool] = False
    """Whether there are hundreds of nodes, so that fewer dates should be held in memory at once."""
    is_discrete: ClassVar[bool] = False
    """Whether the factor takes only a few values, and so has no density."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if "domain" in field.metadata:
                value = field.metadata["domain"].check(getattr(self, field.name), field.name)
                if value.ndim > field.metadata["axes"]:
                    wanted = "a scalar or a list" if field.metadata["axes"] else "a scalar"
                    raise InputError(f"{field.name} must be {wanted}, but has shape {value.shape}")
                setattr(self, field.name, value)

    def __check_init__(self) -> None:
        if self.points is not None and self.points < 8:
            raise InputError(f"points must be at least 8, but is {self.points}")
        if not isinstance(self.recovery, Krekel | None):
            raise InputError(f"recovery must be a law such as Krekel(), not {self.recovery!r}")
        for rule, holds in self.constraints().items():
            require(np.all, holds, message=f"{type(self).__name__}: {rule}")

    @abc.abstractmethod
    def copula(self, strike: Float[Array, ""], maturity: Float[Array, ""]) -> "AbstractCopula": ...

    def prepare(self) -> "AbstractModel":
        """An equivalent model, with the work done that depends on the parameters alone."""
        return self

    def constraints(self) -> dict[str, Bool[Array, ""]]:
        """Rules that tie parameters together, each with whether it holds."""
        return {}

    def is_valid(self) -> Bool[Array, ""]:
        """Whether the parameters, which may be traced, lie in their domains."""
        checks = [domain.contains(getattr(self, name)) for name, domain in domains(self).items()]
        return jnp.all(jnp.array([*checks, *self.constraints().values()], dtype=bool))

    def search_range(self, name: str, known: Mapping[str, Array]) -> tuple[Parameter, Parameter]:
        """Where a fit looks for a parameter, given those that are fixed or declared before it."""
        domain = domains(self)[name]
        return domain.search or (domain.low, domain.high)

    def penalty(self) -> Float[Array, " term"]:
        """Terms whose squares a fit adds to its error."""
        return jnp.zeros(0)

    def canonical(self) -> Self:
        """The same model with interchangeable parameters in a standard order."""
        return self

    def correlation_parameters(self) -> list[str]:
        return [name for name, domain in domains(self).items() if domain.is_correlation]

    def feasible(self, slopes: Mapping[str, Any]) -> dict[str, Any]:
        """Derivatives in the parameters, those in a weight taken as the others make room in proportion."""
        return {
            name: slope - np.asarray(getattr(self, name)) @ slope
            if isinstance(domains(self)[name], Weights)
            else slope
            for name, slope in slopes.items()
        }

    @property
    def names(self) -> int | None:
        """How many names the parameters are for, or None if the model treats all names alike."""
        return None

    @property
    def is_one_copula(self) -> bool:
        """Whether all strikes are priced under the same copula."""
        return isinstance(self, AbstractCopula | AbstractPrepared)

    def check_pool_size(self, size: int) -> None:
        if self.names not in (None, size):
            raise InputError(f"the model has parameters for {self.names} names, but the pool has {size}")


class AbstractCopula(AbstractModel):
    """A model of default in which names are independent given some common factors.

    Subclass it and give `nodes` and `sample`. With one factor, `AbstractOneFactor` needs less.

    Args:
        points: The number of nodes, if not the usual one.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.
    """

    usual_points: ClassVar[int] = 32

    @abc.abstractmethod
    def nodes(self, probabilities: Float[Array, " name"], focus: Focus) -> Nodes:
        """Nodes that integrate any payoff that is linear in the loss outside `focus`.

        Args:
            probabilities: Each name's default probability by one date.
            focus: The range of losses in which the payoff bends. A fixed rule may ignore it.

        Returns:
            Conditional probabilities, whose weighted mean is `probabilities`.
        """

    @abc.abstractmethod
    def sample(
        self, key: PRNGKeyArray, probabilities: Float[Array, "date name"], paths: int
    ) -> Bool[Array, "date path name"]:
        """Whether each name has defaulted by each date, on independent paths.

        Args:
            key: A JAX random key.
            probabilities: Cumulative default probabilities, as [date, name].
            paths: How many paths to draw.

        Returns:
            Flags, as [date, path, name]. A name that has defaulted stays so.
        """

    def node_count(self, focus: Focus) -> int:
        # Small pools get more than usual: they are cheap, and their windows are wide.
        small = 64 if focus.size <= 40 else 32 if focus.size <= 64 else 0
        return self.points or max(self.usual_points, small, focus.fewest_nodes)

    def repeated(self, times: int) -> Self:
        """The same copula for a list of names in which all appear this many times over."""
        if self.names is None or times == 1:
            return self
        return with_fields(
            self, **{name: jnp.concatenate([getattr(self, name)] * times) for name in domains(self)}
        )

    def copula(self, strike: Float[Array, ""], maturity: Float[Array, ""]) -> "AbstractCopula":
        return self


class AbstractPrepared(AbstractModel):
    """A copula that first tabulates its distributions, once per pricing."""

    @abc.abstractmethod
    def prepare(self) -> AbstractCopula: ...

    def copula(self, strike: Float[Array, ""], maturity: Float[Array, ""]) -> AbstractCopula:
        return self.prepare()
