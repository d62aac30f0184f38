"""Claims on a cohort's default frequency at one horizon, exact in the number of obligors.

At least k of n default when the k-th smallest of n uniforms lies below the cumulative default
probability. So a price is an integral against one beta density, at the same cost for any n.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import softmax
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Float, Inexact, Int

from cdopricer.dynamic import guards
from cdopricer.dynamic.guards import Check, guarded
from cdopricer.dynamic.inversion import count_prices
from cdopricer.dynamic.windows import window
from cdopricer.numerics.checks import InputError, Status, checked
from cdopricer.numerics.display import Readable
from cdopricer.numerics.programs import program
from cdopricer.numerics.quadrature import legendre
from cdopricer.numerics.special import normal_cdf, normal_pdf

_PANEL = 128
_REFINEMENT = 8


class CohortForecast(Readable):
    """Prices of payoffs at the horizon on the frequency: the share of `obligors` who default by then.

    Attributes:
        probits: Even steps in the probit of the cumulative default probability.
        prices: The price of one unit at each of them.
        obligors: The size of the cohort.
        status: A `cdopricer.Status` code. The figures are NaN unless it is zero.
    """

    probits: Float[Array, " node"]
    prices: Float[Array, " node"]
    obligors: Float[Array, ""]
    status: Int[Array, ""] = guards.status_field()

    @property
    def bond(self) -> Float[Array, ""]:
        """The price of one unit at the horizon."""
        return jnp.sum(self.prices)

    @property
    @program
    def mean(self) -> Float[Array, ""]:
        """The forward price of the frequency. With no discount factor it is its expectation."""
        return self.prices @ normal_cdf(self.probits) / self.bond

    def alpha_to_default(self, alpha: Any) -> Float[Array, "..."]:
        """The price of one unit if the frequency is at least `alpha` (4.1).

        Args:
            alpha: Fractions of `obligors`, in any shape.

        Returns:
            A price for each.
        """
        return _alpha_to_default(self, checked(alpha, "alpha", 0, 1))

    def tranche(self, attach: Any, detach: Any) -> Float[Array, "..."]:
        """The price of the frequency's excess over `attach`, up to `detach`, per unit of that width.

        Args:
            attach: The lower strikes, as fractions of `obligors`.
            detach: The upper strikes.

        Returns:
            A price for each pair.
        """
        attach, detach = checked(attach, "attach", 0, 1), checked(detach, "detach", 0, 1)
        if attach.ndim and detach.ndim and attach.shape != detach.shape:
            raise InputError(f"attach has shape {attach.shape}, but detach has shape {detach.shape}")
        return _tranche(self, attach, detach)

    def quantile(self, level: Any) -> Float[Array, "..."]:
        """The least frequency that is not exceeded with this forward probability.

        Args:
            level: Probabilities, in any shape.

        Returns:
            A fraction of `obligors` for each.
        """
        return _quantile(self, checked(level, "level", 1e-6, 1 - 1e-6))

    def exponential(self, u: Any) -> Inexact[Array, "..."]:
        """The price of exp(u · frequency), for real or complex u (4.2).

        Args:
            u: Exponents, in any shape.

        Returns:
            A price for each.
        """
        return _exponentials(self, guards.exponent(u, "u"))[0]

    def granularity_adjustment(self, u: Any) -> Inexact[Array, "..."]:
        """The price of exp(u · frequency), less its limit for an infinite cohort.

        Args:
            u: Real or complex exponents, in any shape.

        Returns:
            The difference for each.
        """
        return _exponentials(self, guards.exponent(u, "u"))[1]

    def distribution(self, obligors: int | None = None) -> Float[Array, " count"]:
        """The price of each number of defaults, by Fourier inversion of the exponential payoffs.

        Args:
            obligors: The cohort's size. It fixes the shape, so under `jit` give it as a plain number.

        Returns:
            The prices of one unit at 0, 1, … defaults.
        """
        return _distribution(self, guards.size(self.obligors if obligors is None else obligors, "obligors"))


def _smooth_step(x: Array) -> Array:
    """The integral of a Gaussian kernel of order ten, so that node prices sum to a law's exact tail."""
    # Two steps wide, which also smooths away the ripple that a longer horizon leaves on the grid.
    x = x / 2
    return normal_cdf(x) + normal_pdf(x) * x * (561 - 233 * x**2 + 29 * x**4 - x**6) / 384


def _above_beta(probits: Array, prices: Array, a: Array, b: Array) -> Float[Array, ""]:
    """The price of the event that the probability exceeds an independent beta (a, b)."""

    def log_density(z: Array) -> Array:
        return jnp.stack([a - 1, b - 1]) @ log_ndtr(jnp.stack([z, -z])) - z * z / 2

    low, high, _ = window(log_density, 40.0, 32.0)
    step = (probits[-1] - probits[0]) / (len(probits) - 1)
    # Either law may be far the narrower, so the grid's own range gets a panel.
    inner = jnp.clip(jnp.stack([probits[0] - 12 * step, probits[-1] + 12 * step]), low, high)
    edges = jnp.concatenate([low[None], inner, high[None]])
    points, weights = map(jnp.asarray, legendre(_PANEL))
    z = edges[:-1, None] + jnp.outer(jnp.diff(edges), points)
    masses = jnp.outer(jnp.diff(edges), weights) * softmax(log_density(z.ravel())).reshape(z.shape)
    tails = _smooth_step((probits[None, :] - z[1][:, None]) / step) @ prices
    return (jnp.sum(masses[0]) * jnp.sum(prices) + masses[1] @ tails) / jnp.sum(masses)


def _at_least(probits: Array, prices: Array, count: Array, obligors: Array) -> Float[Array, ""]:
    safe = jnp.clip(count, 1, jnp.maximum(obligors, 1))
    price = jnp.clip(
        _above_beta(probits, prices, safe, jnp.maximum(obligors, 1) - safe + 1), 0, jnp.sum(prices)
    )
    return jnp.where(count < 1, jnp.sum(prices), jnp.where(count > obligors, 0.0, price))


def _first_count(share: Array, obligors: Array) -> Array:
    # A product such as 0.07 · 100 may round to just above its whole number.
    return jnp.ceil(share * obligors * (1 - 1e-14))


@guarded
def _alpha_to_default(ahead: CohortForecast, alpha: Array) -> tuple[Array, list[Check]]:
    price = jnp.vectorize(lambda count: _at_least(ahead.probits, ahead.prices, count, ahead.obligors))
    valid = Check((alpha >= 0) & (alpha <= 1), "alpha must be in [0, 1]", Status.INVALID_CONTRACT)
    return price(_first_count(alpha, ahead.obligors)), [valid]


@guarded
def _tranche(ahead: CohortForecast, attach: Array, detach: Array) -> tuple[Array, list[Check]]:
    def call(strike: Array) -> Array:
        # The frequency's mean above a count is the chance that one obligor defaults, and enough of the rest.
        count, less = _first_count(strike, ahead.obligors), jnp.array([1.0, 0.0])
        prices = jnp.stack([ahead.prices * normal_cdf(ahead.probits), ahead.prices])
        mean, chance = jax.vmap(_at_least, (None, 0, 0, 0))(
            ahead.probits, prices, count - less, ahead.obligors - less
        )
        return mean - strike * chance

    lower, upper = jnp.vectorize(call)(jnp.stack(jnp.broadcast_arrays(attach, detach)))
    valid = (attach >= 0) & (attach < detach) & (detach <= 1)
    check = Check(valid, "each attach must lie below its detach, in [0, 1]", Status.INVALID_CONTRACT)
    return jnp.clip((lower - upper) / (detach - attach), 0, ahead.bond), [check]


@guarded
def _quantile(ahead: CohortForecast, level: Array) -> tuple[Array, list[Check]]:
    def search(level: Array) -> Array:
        def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = jnp.floor((ends[0] + ends[1]) / 2)
            enough = (
                _at_least(ahead.probits, ahead.prices, middle + 1, ahead.obligors) <= (1 - level) * ahead.bond
            )
            return jnp.where(enough, ends[0], middle + 1), jnp.where(enough, middle, ends[1])

        return lax.while_loop(lambda ends: ends[0] < ends[1], halve, (jnp.zeros(()), ahead.obligors))[1]

    ahead, level = lax.stop_gradient((ahead, level))
    valid = Check((level > 0) & (level < 1), "level must be in (0, 1)", Status.INVALID_CONTRACT)
    return jnp.vectorize(search)(level) / ahead.obligors, [valid]


def _exponential_prices(ahead: CohortForecast, u: Array) -> tuple[Array, Array, list[Check]]:
    """For the cohort, and for an infinite one."""
    count = len(ahead.probits)
    places = np.linspace(0, count - 1, _REFINEMENT * (count - 1) + 1)
    # Finer nodes, for a payoff that oscillates: the derivative of the smooth step interpolates the law.
    gaps = jnp.asarray(places)[:, None] - jnp.arange(count)[None, :]
    prices = jax.jvp(_smooth_step, (gaps,), (jnp.ones_like(gaps),))[1] @ ahead.prices / _REFINEMENT
    probability = normal_cdf(jnp.linspace(ahead.probits[0], ahead.probits[-1], len(places)))

    def at(u: Array) -> tuple[Array, ...]:
        logs = ahead.obligors * jnp.log1p(jnp.expm1(u / ahead.obligors) * probability * (1 - 2.0**-52))
        terms = prices * jnp.exp(logs)
        aliased = jnp.abs(terms[1:]) @ (jnp.abs(jnp.diff(jnp.imag(logs))) > 1.5 * jnp.pi)
        edges = jnp.abs(terms[0]) + jnp.abs(terms[-1])
        return jnp.sum(terms), prices @ jnp.exp(u * probability), aliased, edges, jnp.sum(jnp.abs(terms))

    parts = lax.map(at, u.ravel(), batch_size=64) if u.size > 64 else jax.vmap(at)(u.ravel())
    price, limit, aliased, edges, scale = (part.reshape(u.shape) for part in parts)
    bound = 1e-7 * jnp.maximum(scale, ahead.bond)
    checks = [
        Check(edges < bound, "u is so large that the price lies beyond the nodes", Status.INVALID_CONTRACT),
        Check(
            aliased < bound,
            "exp(u f) oscillates faster than the nodes: raise points",
            Status.INVALID_CONTRACT,
        ),
    ]
    return price, limit, checks


@guarded
def _exponentials(ahead: CohortForecast, u: Array) -> tuple[tuple[Array, Array], list[Check]]:
    price, limit, checks = _exponential_prices(ahead, u)
    return (price, price - limit), checks


@guarded
def _distribution(ahead: CohortForecast, obligors: int) -> tuple[Array, list[Check]]:
    checks: list[Check] = []

    def transform(u: Array) -> Array:
        price, _, own = _exponential_prices(
            CohortForecast(ahead.probits, ahead.prices, jnp.array(obligors)), obligors * u
        )
        checks.extend(own)
        return price

    return jnp.maximum(count_prices(transform, obligors + 1, bounded=True), 0.0), checks
