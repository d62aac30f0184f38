"""What a cohort's history says of its factor, and the prices that follow."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from cdopricer.dynamic import guards
from cdopricer.dynamic.cohort.chain import Chain, Posterior
from cdopricer.dynamic.cohort.exact import POINTS
from cdopricer.dynamic.cohort.forecast import CohortForecast
from cdopricer.dynamic.cohort.paths import Law, cumulative_law, survivor_prices
from cdopricer.dynamic.discount import Discount
from cdopricer.dynamic.guards import Check, guarded
from cdopricer.numerics.checks import InputError, checked
from cdopricer.numerics.display import Readable
from cdopricer.numerics.programs import program
from cdopricer.numerics.special import normal_cdf, normal_pdf


class FilteredCohort(Readable):
    """What a history of counts says of each period. Probabilities have the shape of the counts.

    Attributes:
        mean: Of the period's conditional default probability, given the counts up to it.
        std: Its standard deviation.
        smoothed_mean: The mean, given all the counts.
        smoothed_std: The standard deviation, given all the counts.
        factor_mean: Of the Gaussian factor, which is high in a good period, given the counts up to it.
        factor_std: Its standard deviation.
        smoothed_factor_mean: The factor's mean, given all the counts.
        smoothed_factor_std: Its standard deviation, given all the counts.
        log_likelihood: With the binomial coefficients.
        status: A `cdopricer.Status` code. The figures are NaN unless it is zero.
    """

    mean: Float[Array, "period *rating"]
    std: Float[Array, "period *rating"]
    smoothed_mean: Float[Array, "period *rating"]
    smoothed_std: Float[Array, "period *rating"]
    factor_mean: Float[Array, " period"]
    factor_std: Float[Array, " period"]
    smoothed_factor_mean: Float[Array, " period"]
    smoothed_factor_std: Float[Array, " period"]
    log_likelihood: Float[Array, ""]
    _chain: Chain
    _last: Law
    _survivors: Float[Array, " rating"]
    status: Int[Array, ""] = guards.status_field()

    def density(self, rating: int | None = None) -> tuple[Float[Array, " node"], Float[Array, " node"]]:
        """The law of the last period's conditional default probability.

        Args:
            rating: Its position, if there are several.

        Returns:
            Increasing values of the probability, and its density there.
        """
        return _density(*self._of_rating(rating)[:2])

    def forecast(
        self,
        horizon: int = 1,
        *,
        obligors: Any = None,
        rating: int | None = None,
        discount: Discount | None = None,
        points: int = POINTS,
    ) -> CohortForecast:
        """Looks ahead, to price claims on the coming defaults.

        Args:
            horizon: In periods.
            obligors: The size of the cohort. By default it is the survivors.
            rating: Its position, if there are several.
            discount: The stochastic discount factor m(f) of one period, in this rating's conditional default
                probability. With none, prices are expectations.
            points: The number of nodes.

        Returns:
            The prices of payoffs on the share that defaults by the horizon.
        """
        if obligors is not None:
            obligors = guards.counts(guards.scalar(obligors, "obligors", 1), "obligors")
        sizes = guards.size(horizon, "horizon"), guards.size(points, "points", 32)
        return _forecast(*self._of_rating(rating), obligors, discount, *sizes)

    def longevity_bond(
        self,
        maturity: int,
        coupon: Any = 1.0,
        *,
        rating: int | None = None,
        discount: Discount | None = None,
        points: int = POINTS,
    ) -> Float[Array, ""]:
        """The price of a `coupon` each period on the share of today's survivors still alive (4.2 iii).

        Args:
            maturity: In periods.
            coupon: In currency: one number, or one a period.
            rating: The cohort's position, if there are several.
            discount: The stochastic discount factor m(f) of one period. With none, the price is an
                expectation.
            points: The number of nodes.

        Returns:
            The price, in the coupon's currency.
        """
        maturity, coupon = guards.size(maturity, "maturity"), checked(coupon, "coupon")
        if coupon.shape not in ((), (maturity,)):
            raise InputError(f"coupon must be one number or {maturity}, but has shape {coupon.shape}")
        chain, law, _ = self._of_rating(rating)
        return _longevity_bond(chain, law, coupon, discount, maturity, guards.size(points, "points", 32))

    def _of_rating(self, rating: int | None) -> tuple[Chain, Law, Array]:
        """One rating's dynamics, last law and survivors. Their shapes do not depend on the history's."""
        return _part(self._chain, self._last, self._survivors, jnp.asarray(self._rating(rating)))

    def _rating(self, rating: int | None) -> int:
        count = self._survivors.shape[-1]
        if rating is None and count == 1:
            return 0
        if rating is None or (index := guards.size(rating, "rating", 0)) >= count:
            raise InputError(f"rating must be a position from 0 to {count - 1}, but is {rating}")
        return index


def filtered_cohort(
    chain: Chain, posterior: Posterior, survivors: Array, shape: tuple[int, ...]
) -> FilteredCohort:
    now, later = posterior.filtered, posterior.smoothed
    mean, std, smoothed_mean, smoothed_std = (x.reshape(shape) for x in (*now[:2], *later[:2]))
    last = Law(posterior.nodes, posterior.weights)
    return FilteredCohort(
        mean,
        std,
        smoothed_mean,
        smoothed_std,
        *now[2:],
        *later[2:],
        posterior.log_likelihood,
        chain,
        last,
        survivors,
    )


@program
def _part(chain: Chain, last: Law, survivors: Array, rating: Array) -> tuple[Chain, Law, Array]:
    return chain.of_rating(rating), Law(last.nodes[rating], last.prices[rating]), survivors[rating]


@program
def _density(chain: Chain, law: Law) -> tuple[Array, Array]:
    scores = chain.scores(law.nodes)
    density = law.prices / jnp.maximum(jnp.abs(scores[1] - scores[0]) * normal_pdf(scores), 1e-300)
    return normal_cdf(scores)[order := jnp.argsort(scores)], density[order]


@guarded
def _forecast(
    chain: Chain, now: Law, survivors: Array, obligors: Array | None, discount: Any, horizon: int, points: int
) -> tuple[CohortForecast, list[Check]]:
    law, checks = cumulative_law(chain, now, horizon, discount, points)
    obligors = survivors if obligors is None else obligors
    return CohortForecast(*law, obligors), [*checks, Check(obligors >= 1, "nobody survives: give obligors")]


@guarded
def _longevity_bond(
    chain: Chain, now: Law, coupon: Array, discount: Any, maturity: int, points: int
) -> tuple[Array, list[Check]]:
    prices, checks = survivor_prices(chain, now, maturity, discount, max(points, len(now.nodes)))
    return jnp.sum(coupon * prices), checks
