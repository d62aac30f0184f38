"""The dynamic single-risk-factor model, and its counterpart with a trend for mortality."""

import abc
import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, PRNGKeyArray

from cdopricer.copulas.one_factor import loadings
from cdopricer.copulas.parameters import Domain, Parameter, domains, parameter
from cdopricer.dynamic import guards
from cdopricer.dynamic.cohort.chain import Chain
from cdopricer.dynamic.cohort.closed_form import closed_form_posterior
from cdopricer.dynamic.cohort.exact import POINTS, exact_posterior
from cdopricer.dynamic.cohort.filtered import FilteredCohort, filtered_cohort
from cdopricer.dynamic.cohort.sampler import accepted_factors
from cdopricer.dynamic.guards import Check, guarded
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.special import normal_cdf

_METHODS = {"exact": exact_posterior, "laplace": closed_form_posterior}


class CohortPath(NamedTuple):
    """A simulated history. With several ratings, all but `factor` have them on a last axis.

    Attributes:
        factor: Each period's Gaussian factor, which is high in a good one.
        probability: The default probability given it.
        obligors: The number alive at the start of the period.
        defaults: The number that default in it.
    """

    factor: Float[Array, " period"]
    probability: Float[Array, "period *rating"]
    obligors: Float[Array, "period *rating"]
    defaults: Float[Array, "period *rating"]


class AbstractCohortModel(guards.AbstractParametric):
    """Given the factor, each rating's defaults in a period are binomial."""

    @abc.abstractmethod
    def chain(self) -> Chain: ...

    def __check_init__(self) -> None:
        if len(self._rating_shapes()) > 1:
            raise InputError("the parameters are for different numbers of ratings")

    def _rating_shapes(self) -> set[tuple[int, ...]]:
        return {getattr(self, name).shape for name in domains(self)} - {()}

    def check_ratings(self, shape: tuple[int, ...]) -> None:
        for wanted in self._rating_shapes() - {shape}:
            raise InputError(
                f"the model has {wanted[0]} ratings, so the counts need a last axis of that length"
            )

    def filter(
        self,
        obligors: Any,
        defaults: Any,
        method: str = "exact",
        *,
        lagged_factor: Any = None,
        points: int = POINTS,
    ) -> FilteredCohort:
        """Filters and smooths the factor behind a history of counts.

        Args:
            obligors: The number alive at the start of each period, as [period] or [period, rating]. A period
                with none is a gap.
            defaults: The number that default in it, in the same shape.
            method: "exact", by quadrature, or "laplace", the closed form (3.4).
            lagged_factor: The Gaussian factor of the period before the first, for an investor who knows it
                (2.3).
            points: The number of nodes.

        Returns:
            Each period's default probability and factor, and the likelihood. Its `forecast` prices claims.
        """
        if method not in _METHODS:
            raise InputError(f'method must be "exact" or "laplace", not {method!r}')
        obligors, defaults = history_of_counts(obligors, defaults)
        self.check_ratings(obligors.shape[1:])
        lagged = None if lagged_factor is None else guards.scalar(lagged_factor, "lagged_factor")
        return _filter(self, obligors, defaults, lagged, method, guards.size(points, "points", 32))

    def simulate(
        self, key: PRNGKeyArray, obligors: Any, periods: int | None = None, *, lagged_factor: Any = None
    ) -> CohortPath:
        """Draws a history of counts.

        Args:
            key: A JAX random key.
            obligors: Each period's number, as [period] or [period, rating]. With `periods`, a closed pool's
                first size.
            periods: How many periods to draw for a closed pool.
            lagged_factor: The Gaussian factor of the period before the first, if it is known.

        Returns:
            The factor, the probabilities and the counts.
        """
        obligors = guards.counts(obligors, "obligors")
        periods = None if periods is None else guards.size(periods, "periods")
        shape = obligors.shape if periods is None else (periods, *obligors.shape)
        if len(shape) not in (1, 2) or 0 in shape:
            raise InputError(
                "give obligors for each period, or a pool's first size and the number of periods"
            )
        self.check_ratings(shape[1:])
        lagged = None if lagged_factor is None else guards.scalar(lagged_factor, "lagged_factor")
        return _simulate(self, key, obligors, lagged, shape)

    def sample_factor(
        self,
        key: PRNGKeyArray,
        obligors: Any,
        defaults: Any,
        *,
        lagged_factor: Any = None,
        draws: int = 10_000,
    ) -> Float[Array, " draw"]:
        """Draws one period's factor given its counts, by acceptance and rejection (Appendix 4).

        It uses no quadrature, so it is a check on `filter`. It has no derivative.

        Args:
            key: A JAX random key.
            obligors: How many were alive at the start of the period: one number, or one a rating.
            defaults: How many of them defaulted in it.
            lagged_factor: The Gaussian factor of the period before, if it is known.
            draws: How many to draw.

        Returns:
            Independent draws of the Gaussian factor, which is high in a good period.

        Raises:
            InputError: If the counts are so unlikely that under one proposal in 2,000 is accepted.
        """
        obligors, defaults = guards.counts(obligors, "obligors"), guards.counts(defaults, "defaults")
        if obligors.shape != defaults.shape or obligors.ndim > 1 or obligors.size == 0:
            raise InputError(
                "give one period's obligors and defaults, as two numbers or one of each for every rating,"
                f" not shapes {obligors.shape} and {defaults.shape}"
            )
        self.check_ratings(obligors.shape)
        lagged = None if lagged_factor is None else guards.scalar(lagged_factor, "lagged_factor")
        return _sample_factor(self, key, obligors, defaults, lagged, guards.size(draws, "draws"))


class SingleRiskFactor(AbstractCohortModel):
    """Vasicek's model with a stationary autoregressive factor: Gagliardini and Gouriéroux's (2.4) and (3.3).

    Args:
        default_probability: The unconditional one of a period: one number, or one a rating.
        correlation: The pairwise asset correlation: one number, or one a rating.
        persistence: The factor's autocorrelation from one period to the next.

    Example:
        >>> model = dynamic.SingleRiskFactor(default_probability=0.04, correlation=0.1, persistence=0.5)
        >>> round(float(model.filter(obligors=[1042, 1000], defaults=[42, 40]).mean[-1]), 6)
        0.039902
    """

    default_probability: Parameter = parameter(guards.PROBABILITY, vector=True)
    correlation: Parameter = parameter(Domain(0.0, 1.0, "[)", search=(1e-8, 0.95)), vector=True)
    persistence: Parameter = parameter(guards.PERSISTENCE, default=0.0)

    def chain(self) -> Chain:
        threshold, correlation = jnp.broadcast_arrays(ndtri(self.default_probability), self.correlation)
        common, own = loadings(correlation, 1e-14)
        zero, deviation = jnp.zeros(()), jnp.sqrt(1 - self.persistence**2)
        return Chain(threshold / own, common / own, zero, self.persistence, deviation, zero, zero + 1)


class StochasticMortality(AbstractCohortModel):
    """The probit of a cohort's death probability is a random walk with `drift` and `volatility`.

    Args:
        death_probability: That of the period before the first: one number, or one a cohort.
        drift: The probit's mean change in a period: ageing, net of progress.
        volatility: The standard deviation of that change.
    """

    death_probability: Parameter = parameter(guards.PROBABILITY, vector=True)
    drift: Parameter = parameter(guards.REAL)
    volatility: Parameter = parameter(dataclasses.replace(guards.POSITIVE, search=(1e-3, 3.0)))

    def chain(self) -> Chain:
        intercept, slope = jnp.broadcast_arrays(ndtri(self.death_probability), self.volatility)
        drift, one = -self.drift / self.volatility, jnp.ones(())
        return Chain(intercept, slope, drift, one, one, drift, one)


def history_of_counts(obligors: Any, defaults: Any) -> tuple[Array, Array]:
    obligors, defaults = guards.counts(obligors, "obligors"), guards.counts(defaults, "defaults")
    if obligors.shape != defaults.shape:
        raise InputError(f"obligors have shape {obligors.shape}, but defaults have shape {defaults.shape}")
    if obligors.ndim not in (1, 2) or obligors.size == 0:
        raise InputError(
            f"counts must have the axes [period] or [period, rating], not shape {obligors.shape}"
        )
    return obligors, defaults


@guarded
def _filter(
    model: AbstractCohortModel,
    obligors: Array,
    defaults: Array,
    lagged: Array | None,
    method: str,
    points: int,
) -> tuple[FilteredCohort, list[Check]]:
    shape = obligors.shape
    obligors, defaults = obligors.reshape(shape[0], -1), defaults.reshape(shape[0], -1)
    chain = model.chain().given(lagged).spread_over(obligors.shape[1])
    posterior, checks = _METHODS[method](chain, obligors, defaults, points)
    possible = Check((defaults >= 0) & (defaults <= obligors), "period {} has more defaults than obligors")
    return filtered_cohort(chain, posterior, obligors[-1] - defaults[-1], shape), [possible, *checks]


@guarded
def _sample_factor(
    model: AbstractCohortModel,
    key: PRNGKeyArray,
    obligors: Array,
    defaults: Array,
    lagged: Array | None,
    draws: int,
) -> tuple[Array, list[Check]]:
    chain = model.chain().given(lagged).spread_over(obligors.size)
    return accepted_factors(key, chain, obligors.ravel(), defaults.ravel(), draws)


@guarded
def _simulate(
    model: AbstractCohortModel,
    key: PRNGKeyArray,
    obligors: Array,
    lagged: Array | None,
    shape: tuple[int, ...],
) -> tuple[CohortPath, list[Check]]:
    chain, closed = model.chain().given(lagged), obligors.shape != shape
    given = jnp.broadcast_to(obligors, shape)

    def step(state: tuple[Array, Array], inputs: tuple) -> tuple[tuple[Array, Array], CohortPath]:
        (previous, survivors), (keys, (drift, persistence, deviation), size) = state, inputs
        factor = drift + persistence * previous + deviation * jax.random.normal(keys[0])
        probability = jnp.broadcast_to(normal_cdf(chain.scores(factor)), shape[1:])
        size = survivors if closed else size
        defaults = jax.random.binomial(keys[1], size, probability)
        return (factor, size - defaults), CohortPath(factor, probability, size, defaults)

    inputs = jax.random.split(key, (shape[0], 2)), chain.steps(shape[0]), given
    return lax.scan(step, (jnp.zeros(()), given[0]), inputs)[1], []
