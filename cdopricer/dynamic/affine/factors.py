"""Compound-autoregressive factors (Assumption A.2 ii). A model lays any number of them side by side."""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact, PRNGKeyArray

from cdopricer.copulas.parameters import Domain, Parameter, parameter
from cdopricer.dynamic import guards
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.shapes import with_fields


class Exponents(NamedTuple):
    """E[exp(v · F₊₁)] = exp(factors · F + counts · n + constant).

    Attributes:
        factors: The exponent on each of this period's components.
        counts: That on each segment's count this period, or zero.
        constant: The rest.
        room: Positive while the real part of v is inside the transform's domain.
    """

    factors: Inexact[Array, " factor"]
    counts: Inexact[Array, " segment"] | float
    constant: Inexact[Array, ""]
    room: Float[Array, ""] | float = 1.0


class AbstractAffineFactor(guards.AbstractParametric):
    """One or more components that are never negative. Subclass it to add a process of your own."""

    records_counts: ClassVar[bool] = False
    """Whether the factor's path reveals every segment's past counts."""

    @property
    def size(self) -> int:
        return 1

    @abc.abstractmethod
    def exponents(self, v: Inexact[Array, " factor"]) -> Exponents:
        """The factor's conditional Laplace transform.

        Args:
            v: A real or complex exponent for each of the next period's components.

        Returns:
            The logarithm of E[exp(v · F₊₁)], as an affine function of this period's state.
        """

    @abc.abstractmethod
    def sample(self, key: PRNGKeyArray, factors: Array, counts: Array) -> Float[Array, " factor"]:
        """Draws one step.

        Args:
            key: A JAX random key.
            factors: This period's components.
            counts: This period's defaults in each segment.

        Returns:
            The next period's components.
        """

    def tilted(self, v: Float[Array, " factor"]) -> "AbstractAffineFactor":
        """The process whose transition density is this one's times exp(v · F₊₁), rescaled to a density.

        Only `AffineContagion.risk_neutral` needs it.

        Args:
            v: A real exponent for each component, inside the transform's domain.

        Returns:
            A factor of the same size.
        """
        raise InputError(f"{type(self).__name__} has no risk-neutral law, since it does not define `tilted`")

    def parts(self) -> tuple["AbstractAffineFactor", ...]:
        """Itself, and any factor that it wraps."""
        return (self,)


class AutoregressiveGamma(AbstractAffineFactor):
    """The CIR process in discrete time (Appendix 3). Its next mean is persistence · F + shape · scale.

    Args:
        persistence: The autocorrelation from one period to the next: the paper's ρ.
        scale: In the factor's own unit: the paper's ν.
        shape: The degrees of freedom: the paper's μ.
    """

    persistence: Parameter = parameter(guards.NON_NEGATIVE)
    scale: Parameter = parameter(guards.POSITIVE)
    shape: Parameter = parameter(guards.POSITIVE)

    def exponents(self, v: Array) -> Exponents:
        room = 1 - self.scale * v
        return Exponents(self.persistence * v / room, 0.0, -self.shape * jnp.log(room[0]), jnp.real(room[0]))

    def sample(self, key: PRNGKeyArray, factors: Array, counts: Array) -> Array:
        first, second = jax.random.split(key)
        mixing = jax.random.poisson(first, self.persistence * factors / self.scale)
        return self.scale * jax.random.gamma(second, self.shape + mixing)

    def tilted(self, v: Array) -> "AutoregressiveGamma":
        room = 1 - self.scale * v[0]
        return with_fields(self, persistence=self.persistence / room**2, scale=self.scale / room)


class Bernoulli(AbstractAffineFactor):
    """A shock that is 1 with this probability each period, and otherwise 0.

    Args:
        probability: For one period, as a decimal.
    """

    probability: Parameter = parameter(Domain(0.0, 1.0))

    def exponents(self, v: Array) -> Exponents:
        return Exponents(0 * v, 0.0, jnp.log1p(self.probability * jnp.expm1(v[0])))

    def sample(self, key: PRNGKeyArray, factors: Array, counts: Array) -> Array:
        return jax.random.bernoulli(key, self.probability, (1,)).astype(float)

    def tilted(self, v: Array) -> "Bernoulli":
        hit = self.probability * jnp.exp(v[0])
        return with_fields(self, probability=hit / (1 - self.probability + hit))


class CountMemory(AbstractAffineFactor):
    """One component a segment: F₊₁ = decay · F + n (section 5.2).

    Args:
        decay: The fraction that is remembered a period later: one number, or one a segment.
        segments: The model's number of segments.
    """

    decay: Parameter = parameter(Domain(0.0, 1.0), vector=True)
    segments: int = eqx.field(static=True, default=1, converter=lambda n: guards.size(n, "segments"))
    records_counts: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if self.decay.shape not in ((), (self.segments,)):
            raise InputError(f"decay has {len(self.decay)} values, but segments is {self.segments}")

    @property
    def size(self) -> int:
        return self.segments

    def exponents(self, v: Array) -> Exponents:
        return Exponents(self.decay * v, v, 0 * v[0])

    def sample(self, key: PRNGKeyArray, factors: Array, counts: Array) -> Array:
        return self.decay * factors + counts

    def tilted(self, v: Array) -> "CountMemory":
        # Its next value is already known, so there is no risk to price.
        return self


class Lagged(AbstractAffineFactor):
    """A factor's components, followed by their values in each of the last `lags` periods.

    Args:
        factor: Any affine factor.
        lags: A number of periods.
    """

    factor: AbstractAffineFactor
    lags: int = eqx.field(static=True, default=1, converter=lambda n: guards.size(n, "lags"))

    @property
    def size(self) -> int:
        return self.factor.size * (self.lags + 1)

    def exponents(self, v: Array) -> Exponents:
        width = self.factor.size
        inner, rest = self.factor.exponents(v[:width]), jnp.concatenate([v[width:], 0 * v[:width]])
        return inner._replace(factors=jnp.concatenate([rest[:width] + inner.factors, rest[width:]]))

    def sample(self, key: PRNGKeyArray, factors: Array, counts: Array) -> Array:
        width = self.factor.size
        return jnp.concatenate([self.factor.sample(key, factors[:width], counts), factors[:-width]])

    def tilted(self, v: Array) -> "Lagged":
        return with_fields(self, factor=self.factor.tilted(v[: self.factor.size]))

    def parts(self) -> tuple[AbstractAffineFactor, ...]:
        return (self, *self.factor.parts())
