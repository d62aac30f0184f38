"""The transition density g(f | previous f) of a Markov factor."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from cdopricer.copulas.parameters import Parameter, parameter
from cdopricer.dynamic.guards import PERSISTENCE, POSITIVE, REAL, AbstractParametric
from cdopricer.dynamic.windows import Interval


class AbstractTransition(AbstractParametric):
    """Subclass this and give both densities, normalised, for single numbers."""

    @abc.abstractmethod
    def log_density(self, factor: Float[Array, ""], previous: Float[Array, ""]) -> Float[Array, ""]:
        """The law of one step.

        Args:
            factor: This period's value.
            previous: The last period's.

        Returns:
            The log density of `factor`, given `previous`.
        """

    @abc.abstractmethod
    def log_initial(self, factor: Float[Array, ""]) -> Float[Array, ""]:
        """The law of the first period.

        Args:
            factor: Its value.

        Returns:
            The log density.
        """


class Autoregression(AbstractTransition):
    """x = mean + persistence (previous x - mean) + deviation ε, from its stationary law.

    x is the factor itself, or its logarithm if `factor_range` has one end, or its probit if two.

    Args:
        mean: That of x.
        persistence: The autocorrelation of x from one period to the next, between -1 and 1.
        deviation: The standard deviation of one period's shock to x.
        factor_range: The values that the factor can take. By default, the whole line.
    """

    mean: Parameter = parameter(REAL)
    persistence: Parameter = parameter(PERSISTENCE)
    deviation: Parameter = parameter(POSITIVE)
    factor_range: Interval = eqx.field(default_factory=Interval)

    def log_density(self, factor: Array, previous: Array) -> Array:
        centre = self.mean + self.persistence * (self.factor_range.to_line(previous) - self.mean)
        return self._normal(factor, centre, self.deviation)

    def log_initial(self, factor: Array) -> Array:
        return self._normal(factor, self.mean, self.deviation / jnp.sqrt(1 - self.persistence**2))

    def _normal(self, factor: Array, centre: Array, deviation: Array) -> Array:
        x = self.factor_range.to_line(factor)
        return norm.logpdf(x, centre, deviation) - self.factor_range.log_slope(x)


class IndependentGamma(AbstractTransition):
    """A fresh gamma draw each period, as in section 3.2.

    Args:
        shape: The gamma law's shape.
        scale: Its scale, in the factor's own unit.
    """

    shape: Parameter = parameter(POSITIVE)
    scale: Parameter = parameter(POSITIVE)

    def log_density(self, factor: Array, previous: Array) -> Array:
        return self.log_initial(factor)

    def log_initial(self, factor: Array) -> Array:
        ratio = factor / self.scale
        return self.shape * jnp.log(ratio) - ratio - jnp.log(factor) - gammaln(self.shape)
