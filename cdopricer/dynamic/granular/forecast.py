"""Claims on a future factor proxy, with the granularity adjustment (Proposition 5, Corollary 6)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.nn import logsumexp
from jax.scipy.stats import norm
from jaxtyping import Array, Float, Inexact, Int

from cdopricer.dynamic import guards
from cdopricer.dynamic.discount import Discount, discount_check, discounts
from cdopricer.dynamic.granular.observations import AbstractObservation
from cdopricer.dynamic.granular.transitions import AbstractTransition
from cdopricer.dynamic.guards import Check, guarded
from cdopricer.dynamic.inversion import exceedance_price
from cdopricer.numerics.checks import Status, checked
from cdopricer.numerics.display import Readable


class ProxyForecast(Readable):
    """Prices, to order 1/n, of payoffs on the proxy at the horizon. Given the factor, the proxy is normal.

    Attributes:
        factor: The nodes: values of the factor at the horizon.
        prices: The price of each node: `prices @ g(factor)` is that of a payoff on the factor itself (3.8).
        bias: The proxy's mean less the factor, -β / (2 n I²).
        variance: The proxy's, 1 / (n I).
        status: A `cdopricer.Status` code. The figures are NaN unless it is zero.
    """

    factor: Float[Array, " node"]
    prices: Float[Array, " node"]
    bias: Float[Array, " node"]
    variance: Float[Array, " node"]
    status: Int[Array, ""] = guards.status_field()

    @property
    def bond(self) -> Float[Array, ""]:
        """The price of one unit at the horizon."""
        return jnp.sum(self.prices)

    def exponential(self, u: Any) -> Inexact[Array, "..."]:
        """The price of exp(u · proxy), for real or complex u (4.9).

        Args:
            u: Exponents, per unit of the factor, in any shape.

        Returns:
            A price for each.
        """
        return _exponentials(self, guards.exponent(u, "u"))[0]

    def granularity_adjustment(self, u: Any) -> Inexact[Array, "..."]:
        """The price of exp(u · proxy) less that of exp(u · factor), which an infinite class would pay.

        Args:
            u: Real or complex exponents, per unit of the factor, in any shape.

        Returns:
            The difference for each.
        """
        return _exponentials(self, guards.exponent(u, "u"))[1]

    def digital(self, threshold: Any, *, terms: int = 2048) -> Float[Array, "..."]:
        """The price of one unit if the proxy ends above `threshold`, by Fourier inversion (4.5).

        Args:
            threshold: In the factor's own unit, in any shape.
            terms: The number of terms in the inversion.

        Returns:
            A price for each threshold.
        """
        return _digital(self, checked(threshold, "threshold"), guards.size(terms, "terms", 8))

    def _terms(self, u: Array) -> Inexact[Array, " node"]:
        return self.prices * jnp.exp(u * (self.factor + self.bias) + u * u * self.variance / 2)


def forecast_proxy(
    observation: AbstractObservation,
    transition: AbstractTransition,
    now: tuple[Array, Array],
    horizon: int,
    assets: Array,
    discount: Discount | None,
    points: int,
) -> tuple[ProxyForecast, list[Check]]:
    """`now` is the mean and deviation of today's factor, whose normal law is cut to the factor's range."""
    nodes = observation.factor_range.nodes

    def step(law: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        values, valid = discounts(discount, law[0])
        prices = law[1] * values

        def log_density(factor: Array) -> Array:
            return logsumexp(
                jax.vmap(transition.log_density, (None, 0))(factor, law[0]) + jnp.log(prices + 1e-300)
            )

        factor, masses = nodes(jax.vmap(log_density), points)
        return (factor, masses), (jnp.abs(jnp.sum(masses) / jnp.sum(prices) - 1), valid)

    factor, masses = nodes(lambda f: norm.logpdf(f, *now), points)
    (factor, prices), (lost, valid) = lax.scan(step, (factor, masses / jnp.sum(masses)), length=horizon)
    information, bias, error = jax.vmap(observation.expected_statistics)(factor)
    result = ProxyForecast(factor, prices, -bias / (2 * assets * information**2), 1 / (assets * information))
    return result, [
        discount_check(valid),
        Check(assets >= 1, "assets must be at least 1"),
        Check(
            lost < 1e-6,
            "the transition's density does not integrate to one, or is too narrow: raise points",
            Status.INVALID_MODEL,
        ),
        Check(
            prices @ error < 1e-6 * result.bond,
            "the observation's density does not integrate to one",
            Status.INVALID_MODEL,
        ),
    ]


def _gaps(nodes: Array) -> Array:
    return jnp.abs(jnp.diff(nodes, prepend=nodes[1:2]))


@guarded
def _exponentials(ahead: ProxyForecast, u: Array) -> tuple[tuple[Array, Array], list[Check]]:
    def at(u: Array) -> tuple[Array, Array, Array, Array]:
        terms, sizes = ahead._terms(u), ahead._terms(jnp.real(u))
        settled = jnp.maximum(sizes[0], sizes[-1]) < 1e-8 * jnp.sum(sizes)
        aliased = jnp.abs(jnp.imag(u) * _gaps(ahead.factor)) > 1.5 * jnp.pi
        resolved = jnp.abs(terms) @ aliased < 1e-6 * jnp.sum(sizes)
        return jnp.sum(terms), jnp.sum(terms - ahead.prices * jnp.exp(u * ahead.factor)), settled, resolved

    price, adjustment, settled, resolved = jnp.vectorize(at)(u)
    outside = "u is outside the transform's domain, or too near its edge: the factor's tail holds the price"
    return (price, adjustment), [
        Check(settled, outside, Status.INVALID_CONTRACT),
        Check(resolved, "exp(u f) oscillates faster than the nodes: raise points", Status.INVALID_CONTRACT),
    ]


@guarded
def _digital(ahead: ProxyForecast, threshold: Array, terms: int) -> tuple[Array, list[Check]]:
    held = ahead.prices > 1e-11 * ahead.bond
    centre, reach = ahead.factor + ahead.bias, 7 * jnp.sqrt(ahead.variance)
    low = lax.stop_gradient(jnp.min(jnp.where(held, centre - reach, jnp.inf)))
    high = lax.stop_gradient(jnp.max(jnp.where(held, centre + reach, -jnp.inf)))

    def at(threshold: Array) -> tuple[Array, Array]:
        # Beyond this frequency the transform would show the gaps between nodes.
        cutoff = 2 * jnp.pi / jnp.interp(threshold, ahead.factor, _gaps(ahead.factor))
        transform = jax.vmap(lambda u: jnp.sum(ahead._terms(u)))
        return exceedance_price(transform, threshold, high - low, lax.stop_gradient(cutoff), terms)

    price, error = jnp.vectorize(at)(jnp.clip(threshold, low, high))
    message = "the Fourier inversion has not converged: raise terms, and then points"
    return jnp.clip(price, 0, ahead.bond), [
        Check(error < 1e-5 * ahead.bond, message, Status.INVALID_CONTRACT)
    ]
