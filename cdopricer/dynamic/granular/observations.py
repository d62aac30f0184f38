"""The density h(y | f) of one asset's observation given the factor, with the five of section 2.2."""

import abc
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from cdopricer.copulas.parameters import Parameter, parameter
from cdopricer.dynamic.guards import POSITIVE, PROBABILITY, REAL, AbstractParametric
from cdopricer.dynamic.windows import Interval, Outcomes

_POINTS = 256


def derivatives(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array, Array]:
    """The first three, of a function of one number."""

    def slope(f: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda x: jax.jvp(f, (x,), (jnp.ones_like(x),))[1]

    return slope(function)(x), slope(slope(function))(x), slope(slope(slope(function)))(x)


class AbstractObservation(AbstractParametric):
    """Subclass this and give `log_density`; every statistic follows by automatic differentiation.

    Set the class's `support`, an `Interval` or `Outcomes`, and its `factor_range`, unless they are the whole
    line.
    """

    support: ClassVar[Interval | Outcomes] = Interval()
    """The values of y."""
    factor_range: ClassVar[Interval] = Interval()
    """The values of f."""

    @abc.abstractmethod
    def log_density(self, value: Float[Array, " asset"], factor: Float[Array, ""]) -> Float[Array, " asset"]:
        """log h(y | f), normalised, and three times differentiable in f.

        Args:
            value: The observations y.
            factor: One value of f.

        Returns:
            The log density of each observation.
        """

    def expected_statistics(self, factor: Float[Array, ""]) -> tuple[Array, Array, Array]:
        """I and β of Proposition 5, and an estimate of their relative error.

        β comes from (A.13). In an exponential family its integrands do not depend on y, so that it
        stays exact where float64 cannot reach all the mass.
        """
        values, masses = self.support.nodes(lambda y: self.log_density(y, factor), _POINTS)
        weights = masses / jnp.sum(masses)
        score, second, third = derivatives(lambda f: self.log_density(values, f), factor)
        information = -weights @ second
        bias = -weights @ (third + 2 * score * (second + information))
        spread = weights @ jnp.abs(second / information + 1)
        return information, bias, jnp.abs(jnp.sum(masses) - 1) * spread


class LinearReturns(AbstractObservation):
    """Example i: y is normal with mean f.

    Args:
        deviation: The standard deviation of y, in its own unit.
    """

    deviation: Parameter = parameter(POSITIVE)

    def log_density(self, value: Array, factor: Array) -> Array:
        return norm.logpdf(value, factor, self.deviation)


class VolatileReturns(AbstractObservation):
    """Example ii: y is normal with variance f.

    Args:
        mean: That of y, in its own unit.
    """

    mean: Parameter = parameter(REAL, default=0.0)
    factor_range: ClassVar[Interval] = Interval(0.0)

    def log_density(self, value: Array, factor: Array) -> Array:
        return -0.5 * (jnp.log(2 * jnp.pi * factor) + (value - self.mean) ** 2 / factor)


class DefaultIndicators(AbstractObservation):
    """Example iii: y is 1 with probability f, and otherwise 0."""

    support: ClassVar[Outcomes] = Outcomes((0, 1))
    factor_range: ClassVar[Interval] = Interval(0.0, 1.0)

    def log_density(self, value: Array, factor: Array) -> Array:
        return value * jnp.log(factor) + (1 - value) * jnp.log1p(-factor)


class GammaSpreads(AbstractObservation):
    """Example iv: y is gamma with shape f.

    Args:
        rate: The gamma law's rate, per unit of y.
    """

    rate: Parameter = parameter(POSITIVE)
    support: ClassVar[Interval] = Interval(0.0)
    factor_range: ClassVar[Interval] = Interval(0.0)

    def log_density(self, value: Array, factor: Array) -> Array:
        return factor * jnp.log(self.rate * value) - jnp.log(value) - self.rate * value - gammaln(factor)


class BetaDigitals(AbstractObservation):
    """Example v: y, a digital CDS over the riskless bond, is beta with concentration f (2.6).

    Args:
        mean: That of y, between 0 and 1.
    """

    mean: Parameter = parameter(PROBABILITY)
    support: ClassVar[Interval] = Interval(0.0, 1.0)
    factor_range: ClassVar[Interval] = Interval(0.0)

    def log_density(self, value: Array, factor: Array) -> Array:
        a, b = self.mean * factor, (1 - self.mean) * factor
        powers = (a - 1) * jnp.log(value) + (b - 1) * jnp.log1p(-value)
        return powers + gammaln(factor) - gammaln(a) - gammaln(b)
