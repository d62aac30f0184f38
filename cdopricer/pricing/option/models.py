"""What an option on the index is expected to pay."""

import abc
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.numerics.checks import checked
from cdopricer.numerics.display import Readable
from cdopricer.numerics.quadrature import SCORE_LIMIT, legendre
from cdopricer.numerics.roots import find_root
from cdopricer.numerics.special import normal_cdf, normal_pdf
from cdopricer.pricing.option.forward import FlatAnnuities

MAX_VOLATILITY = 5.0
# The trapezoid rule follows an upfront's saturation at wide spreads far better than Gauss-Hermite.
_SCORES = (np.arange(48) - 23.5) / 3
_CHANCES = np.exp(-0.5 * _SCORES**2) / np.exp(-0.5 * _SCORES**2).sum()
_TAIL_POINTS = 40
_LOG_SPREAD_LIMIT = 60.0


class Exercise(NamedTuple):
    """Per unit of surviving notional, as of settlement."""

    forward: Float[Array, " option"]
    strike: Float[Array, " option"]
    """An upfront, like the forward."""
    side: Float[Array, " option"]
    """1 for a payer and -1 for a receiver."""
    deviation: Float[Array, " option"]
    """The volatility times the root of the time, above zero."""
    coupon: Float[Array, " option"]
    annuity: Float[Array, " option"]
    recovery: Float[Array, " option"]


class AbstractOptionModel(Readable):
    """A law for the index's upfront at expiry, whose mean is the forward."""

    volatility: Float[Array, "*option"]

    def __init__(self, volatility: Any) -> None:
        self.volatility = checked(volatility, "volatility", 0, MAX_VOLATILITY)

    @abc.abstractmethod
    def _payoff(self, exercise: Exercise, flat: FlatAnnuities) -> Float[Array, " option"]:
        """E[max(side (upfront - strike), 0)], for the side that is out of the money."""


class Pedersen(AbstractOptionModel):
    """Pedersen's (2003) model: one lognormal spread stands for both the spreads and the defaults to expiry.

    Its mean is such that the expected upfront is the forward's.

    Args:
        volatility: The spread's, as a decimal a year, from 0 to 5. A scalar, or one an option.
    """

    def _payoff(self, exercise: Exercise, flat: FlatAnnuities) -> Float[Array, " option"]:
        e = exercise

        @jax.jit
        def upfront(logarithm: Float[Array, "option node"]) -> Array:
            return flat.upfront(jnp.exp(logarithm), e.coupon[:, None], e.recovery[:, None])

        # Two searches in one: for the median spread, and for the spread at which exercise breaks even.
        def shortfall(logarithms: Float[Array, "2 option"]) -> Array:
            median, even = logarithms[..., None]
            found = upfront(jnp.concatenate([median + e.deviation[:, None] * _SCORES[None], even], axis=1))
            return jnp.stack([found[:, :-1] @ _CHANCES - e.forward, found[:, -1] - e.strike])

        spreads = jnp.maximum(jnp.stack([e.coupon + x / e.annuity for x in (e.forward, e.strike)]), 1e-6)
        # Beyond its bracket a spread is as good as zero or infinite, which is then the right answer.
        median, even = find_root(
            shortfall,
            -_LOG_SPREAD_LIMIT,
            _LOG_SPREAD_LIMIT,
            jnp.log(spreads),
            slope=spreads * e.annuity[None],
        ).value
        kink = jnp.clip((even - median) / e.deviation, -SCORE_LIMIT, SCORE_LIMIT)
        (points, weights), span = legendre(_TAIL_POINTS), e.side * SCORE_LIMIT - kink
        scores = kink[:, None] + span[:, None] * points[None]
        gains = upfront(median[:, None] + e.deviation[:, None] * scores) - e.strike[:, None]
        return e.side * span * ((jnp.maximum(e.side[:, None] * gains, 0.0) * normal_pdf(scores)) @ weights)


class BlackSpread(AbstractOptionModel):
    """Black's model on the forward spread, adjusted for defaults to expiry, with the forward annuity.

    Args:
        volatility: The spread's, as a decimal a year, from 0 to 5. A scalar, or one an option.
    """

    def _payoff(self, exercise: Exercise, flat: FlatAnnuities) -> Float[Array, " option"]:
        forward, strike = (
            exercise.coupon * exercise.annuity + x for x in (exercise.forward, exercise.strike)
        )
        return _black(forward, strike, exercise.deviation, exercise.side)


class BlackPrice(AbstractOptionModel):
    """Black's model on the forward price, which is one less the upfront. A payer is the put.

    Args:
        volatility: The price's, as a decimal a year, from 0 to 5. A scalar, or one an option.
    """

    def _payoff(self, exercise: Exercise, flat: FlatAnnuities) -> Float[Array, " option"]:
        return _black(1 - exercise.forward, 1 - exercise.strike, exercise.deviation, -exercise.side)


def _black(forward: Array, strike: Array, deviation: Array, side: Array) -> Array:
    """Out of the money, so that it is worth nothing unless both forward and strike are positive."""
    live = (forward > 0) & (strike > 0)
    forward, strike = jnp.where(live, forward, 1.0), jnp.where(live, strike, 1.0)
    upper = jnp.log(forward / strike) / deviation + deviation / 2
    value = side * (forward * normal_cdf(side * upper) - strike * normal_cdf(side * (upper - deviation)))
    return jnp.where(live, value, 0.0)


OPTION_MODELS: dict[str, type[AbstractOptionModel]] = {
    "pedersen": Pedersen,
    "black-spread": BlackSpread,
    "black-price": BlackPrice,
}
