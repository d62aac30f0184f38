"""A large homogeneous class on one latent factor, and its closed-form filter."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cdopricer.dynamic import guards
from cdopricer.dynamic.discount import Discount
from cdopricer.dynamic.granular.forecast import ProxyForecast, forecast_proxy
from cdopricer.dynamic.granular.observations import AbstractObservation
from cdopricer.dynamic.granular.proposition import expand
from cdopricer.dynamic.granular.transitions import AbstractTransition
from cdopricer.dynamic.guards import Check, guarded
from cdopricer.numerics.checks import InputError, Status, checked
from cdopricer.numerics.display import Readable


class PanelPath(NamedTuple):
    """A simulated panel.

    Attributes:
        factor: Each period's.
        observations: As [period, asset].
    """

    factor: Float[Array, " period"]
    observations: Float[Array, "period asset"]


class LatentFactor(guards.AbstractParametric):
    """Observations that are independent given a Markov factor (Assumptions A.1 to A.3).

    This is Gagliardini and Gouriéroux's model of a large class of assets.

    Args:
        observation: The law of one asset's observation, given the factor.
        transition: The law of the factor, given its last value.
    """

    observation: AbstractObservation
    transition: AbstractTransition

    def __check_init__(self) -> None:
        for part, kind in ((self.observation, AbstractObservation), (self.transition, AbstractTransition)):
            if not isinstance(part, kind):
                raise InputError(f"expected an instance of a subclass of {kind.__name__}, not {part!r}")
        if getattr(self.transition, "factor_range", wanted := self.observation.factor_range) != wanted:
            raise InputError(f"the transition needs factor_range=Interval({wanted.low}, {wanted.high})")

    def filter(self, observations: Any, counts: Any = None) -> "FilteredFactor":
        """The closed-form filter of Proposition 2.

        Args:
            observations: As [period, asset].
            counts: How many assets share each entry. Zero leaves one out, so that sizes may differ.

        Returns:
            Each period's factor as a normal law. Its `forecast` prices claims.
        """
        observations = checked(observations, "observations")
        if observations.ndim != 2 or observations.size == 0:
            raise InputError(f"observations must have the axes [period, asset], not {observations.shape}")
        counts = None if counts is None else checked(counts, "counts", 0)
        if counts is not None and counts.shape != observations.shape:
            raise InputError(f"counts have shape {counts.shape}, but observations {observations.shape}")
        return _filter(self, observations, counts)

    def statistics(self, factor: Any) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
        """What sets the granularity adjustment (Proposition 5).

        Args:
            factor: Values of the factor, in any shape.

        Returns:
            One asset's Fisher information I, and the bias term β, at each.
        """
        return _statistics(self.observation, checked(factor, "factor"))

    def simulate(self, key: PRNGKeyArray, periods: int, assets: int) -> PanelPath:
        """Draws a panel.

        Args:
            key: A JAX random key.
            periods: How many periods.
            assets: How many assets in each.

        Returns:
            The factor and the observations.
        """
        return _simulate(self, key, guards.size(periods, "periods"), guards.size(assets, "assets"))


class FilteredFactor(Readable):
    """The normal law (3.2) of each period's factor, and the statistics behind it.

    Attributes:
        mean: Given the observations up to the period, in the factor's own unit.
        std: Its standard deviation.
        smoothed_mean: The mean, given all the observations.
        estimate: The cross-sectional maximum-likelihood estimate, which is the factor's proxy.
        information: I: minus the second derivative of the mean log density at the estimate.
        third_derivative: K: its third derivative there.
        log_likelihood: By Laplace's method.
        assets: Each period's number of assets.
        model: The model that was filtered.
        status: A `cdopricer.Status` code. The figures are NaN unless it is zero.
    """

    mean: Float[Array, " period"]
    std: Float[Array, " period"]
    smoothed_mean: Float[Array, " period"]
    estimate: Float[Array, " period"]
    information: Float[Array, " period"]
    third_derivative: Float[Array, " period"]
    log_likelihood: Float[Array, ""]
    assets: Float[Array, " period"]
    model: LatentFactor
    status: Int[Array, ""] = guards.status_field()

    def forecast(
        self,
        horizon: int = 1,
        *,
        assets: Any = None,
        discount: Discount | None = None,
        points: int = 512,
    ) -> ProxyForecast:
        """Looks ahead, to price claims on the future proxy.

        Args:
            horizon: In periods.
            assets: How many assets the proxy is estimated on. By default, as many as last.
            discount: The stochastic discount factor m(f) of one period, a function of an array. With none,
                prices are expectations.
            points: The number of nodes.

        Returns:
            The prices of payoffs on the proxy at the horizon, to order 1/n.
        """
        assets = None if assets is None else guards.scalar(assets, "assets", 1)
        return _forecast(
            self, guards.size(horizon, "horizon"), assets, discount, guards.size(points, "points", 32)
        )


@guarded
def _filter(model: LatentFactor, values: Array, counts: Array | None) -> tuple[FilteredFactor, list[Check]]:
    observation, transition = model.observation, model.transition
    counts = jnp.ones_like(values) if counts is None else counts
    # An entry that is left out may hold anything, so it borrows one that is not.
    spare = jnp.take_along_axis(values, jnp.argmax(counts, axis=1, keepdims=True), axis=1)
    values = jnp.where(counts > 0, values, spare)

    def log_likelihood(factor: Array, row: tuple[Array, Array]) -> Array:
        return row[1] @ observation.log_density(row[0], factor)

    allowed, densities = observation.factor_range, (transition.log_initial, transition.log_density)
    fit = expand(log_likelihood, (values, counts), allowed, *densities, allowed.reach)
    assets, mean = jnp.sum(counts, axis=1), fit.estimate + fit.shift
    result = FilteredFactor(
        mean,
        jnp.sqrt(fit.variance),
        fit.estimate + fit.smoothed_shift,
        fit.estimate,
        1 / (assets * fit.variance),
        fit.third / assets,
        fit.log_likelihood,
        assets,
        model,
    )
    return result, [
        Check((counts >= 0).all(axis=1) & (assets > 0), "period {} has no observation"),
        Check(observation.support.contains(values), "period {} has an observation outside the support"),
        Check(fit.found, "the likelihood of period {} has no maximum inside the factor's range"),
        Check(
            observation.factor_range.contains(mean),
            "the closed form breaks down in period {}, where its mean is outside the factor's range",
        ),
    ]


@guarded
def _statistics(observation: AbstractObservation, factor: Array) -> tuple[tuple[Array, Array], list[Check]]:
    information, bias, error = jnp.vectorize(observation.expected_statistics)(factor)
    return (information, bias), [
        Check(observation.factor_range.contains(factor), "a factor is outside its range"),
        Check(error < 1e-6, "the observation's density does not integrate to one", Status.INVALID_MODEL),
    ]


@guarded
def _forecast(
    past: FilteredFactor, horizon: int, assets: Array | None, discount: Any, points: int
) -> tuple[ProxyForecast, list[Check]]:
    now, assets = (past.mean[-1], past.std[-1]), past.assets[-1] if assets is None else assets
    return forecast_proxy(
        past.model.observation, past.model.transition, now, horizon, assets, discount, points
    )


@guarded
def _simulate(
    model: LatentFactor, key: PRNGKeyArray, periods: int, assets: int
) -> tuple[PanelPath, list[Check]]:
    observation, transition = model.observation, model.transition

    def step(previous: Array, inputs: tuple[Array, Array]) -> tuple[Array, Any]:
        keys, first = inputs

        def log_density(f: Array) -> Array:
            return jnp.where(first, transition.log_initial(f), transition.log_density(f, previous))

        factor, mass = observation.factor_range.sample(keys[0], jax.vmap(log_density), ())
        values, own = observation.support.sample(
            keys[1], lambda y: observation.log_density(y, factor), (assets,)
        )
        return factor, (factor, values, jnp.maximum(jnp.abs(mass - 1), jnp.abs(own - 1)))

    start = observation.factor_range.from_line(jnp.zeros(()))
    _, (factor, values, error) = lax.scan(
        step, start, (jax.random.split(key, (periods, 2)), jnp.arange(periods) == 0)
    )
    message = "a density of period {} does not integrate to one over the values that float64 can hold"
    return PanelPath(factor, values), [Check(error < 1e-4, message, Status.INVALID_MODEL)]
