"""The saddle-point approximation (El Karoui, Jiao and Kurtz's 2.3)."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Float

from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.losses.severity import Severity
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.roots import find_root
from cdopricer.numerics.special import interior

_STEEPEST_TILT = 200.0


class Saddlepoint(AbstractNodeEngine):
    """Expands the cumulant function about the tilt that puts the mean loss on the strike.

    This is El Karoui, Jiao and Kurtz's 2.3. It needs fixed recoveries.

    Args:
        order: 1 keeps the function's second derivative there, and 2 its third too.
    """

    order: int = eqx.field(static=True, default=2)

    def __check_init__(self) -> None:
        if self.order not in (1, 2):
            raise InputError(f"order must be 1 or 2, not {self.order!r}")

    def capped_loss(
        self, probabilities: Float[Array, "node name"], severity: Severity, strike: Float[Array, ""]
    ) -> Float[Array, " node"]:
        unit = jnp.mean(severity.amounts)
        amounts, level, total = (severity.amounts / unit)[None, :], strike / unit, severity.total / unit
        p = interior(probabilities)
        odds = jnp.log(p) - jnp.log1p(-p)

        def excess(tilt: Array) -> Array:
            # In log odds, where it is a straight line for equal losses and alike names.
            tilted = odds + tilt[:, None] * amounts
            lost, kept = (severity.sum(amounts * jax.nn.sigmoid(x)) + 1e-100 for x in (tilted, -tilted))
            return jnp.log(lost / kept) - jnp.log(level / (total - level))

        tilt = find_root(excess, -_STEEPEST_TILT, _STEEPEST_TILT, jnp.zeros(len(p))).value
        tilted = odds + tilt[:, None] * amounts
        q = jax.nn.sigmoid(tilted)
        height = jnp.exp(severity.sum(jax.nn.softplus(tilted) + jnp.log1p(-p)) - tilt * level)
        variance = severity.sum(amounts**2 * q * (1 - q)) + 1e-30

        # The inversion integrals of s⁰, 1/s and 1/s² against the quadratic expansion.
        side = jnp.where(tilt < 0, -1.0, 1.0)
        score = side * tilt * jnp.sqrt(variance)
        flat = 1 / jnp.sqrt(2 * math.pi * variance)
        digital = side * jnp.exp(score**2 / 2 + log_ndtr(-score))
        option = variance * (flat - tilt * digital)
        if self.order == 2:
            third = severity.sum(amounts**3 * q * (1 - q) * (1 - 2 * q))
            option += third * tilt / 6 * (3 * tilt * digital - 2 * flat - tilt**2 * option)
        # The option is the one out of the money: the call for a positive tilt, and else the put.
        return jnp.where(tilt < 0, strike, severity.mean(probabilities)) - unit * height * option
