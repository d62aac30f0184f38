"""Corrected Gauss and Poisson approximations (El Karoui, Jiao and Kurtz's 8 to 10)."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.copulas.base import AbstractModel, Nodes
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.losses.severity import Severity
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.special import normal_call, normal_pdf

# The paper switches at 15 expected defaults. Poisson's law also fails once single names are likely to
# default, as in a small or uneven pool. Blending either side of the switch keeps gradients smooth.
_SWITCH, _LIKELY, _BLEND = 15.0, 0.25, 0.2


class _Sums(NamedTuple):
    """All that the approximations need of the names. Each is a sum over them."""

    mean: Array
    variance: Array
    third: Array
    defaults: Array
    squares: Array


class Stein(AbstractNodeEngine):
    """Poisson's law for few expected defaults and Gauss's for many, each with its first-order correction.

    These are El Karoui, Jiao and Kurtz's (8) to (10). Poisson's law counts defaults, so it needs equal, fixed
    losses: for other pools the blend is Gauss's alone, and Poisson's alone is refused. Time and memory are
    linear in names.

    Args:
        gauss: False for Poisson's law alone.
        poisson: False for Gauss's law alone.
    """

    gauss: bool = eqx.field(static=True, default=True)
    poisson: bool = eqx.field(static=True, default=True)

    def __check_init__(self) -> None:
        if not (self.gauss or self.poisson):
            raise InputError("Stein needs gauss, poisson or both")

    def check(self, severity: Severity, model: AbstractModel) -> None:
        if not self.gauss and severity.equal is False:
            raise InputError(
                "the Poisson approximation needs equal, fixed losses; use Stein() or Recursion()"
            )

    def capped_loss(
        self, probabilities: Float[Array, "node name"], severity: Severity, strike: Float[Array, ""]
    ) -> Float[Array, " node"]:
        sums = _Sums(*map(severity.sum, _terms(probabilities, severity)))
        return sums.mean - self._call(sums, severity, strike)

    def partials(
        self, probabilities: Float[Array, "node name"], severity: Severity, strike: Float[Array, ""]
    ) -> Float[Array, "node name"]:
        """The paper's 4.6: a call spread on the other names' loss, more accurate than a derivative."""
        if severity.law is not None or severity.levels > 1:
            return super().partials(probabilities, severity, strike)
        others = _Sums(*(severity.sum(x)[:, None] - x for x in _terms(probabilities, severity)))
        amounts = severity.amounts[None, :]
        return amounts - self._call(others, severity, strike - amounts) + self._call(others, severity, strike)

    def expected_loss(
        self, nodes: Nodes, change: Float[Array, "node name"] | None, severity: Severity, strike: Array
    ) -> Float[Array, ""]:
        values = self.capped_loss(nodes.probabilities, severity, strike)
        if change is not None:
            partials = self.partials(*jax.lax.stop_gradient((nodes.probabilities, severity, strike)))
            values += severity.merged * jnp.sum(partials * change, axis=1)
        return nodes.weights @ values

    def _call(self, sums: _Sums, severity: Severity, strike: Array) -> Array:
        """E[(L - strike)⁺]."""
        if not self.poisson or severity.equal is False:
            return _gauss_call(sums, strike)
        amounts = jax.lax.stop_gradient(severity.amounts)
        countable = severity.equal or jnp.allclose(amounts, amounts[0], rtol=1e-9, atol=0)
        if not self.gauss:
            return _poisson_call(sums, strike, amounts[0], severity.size) * jnp.where(countable, 1.0, jnp.nan)
        likely = sums.squares / (jnp.abs(sums.defaults) + 1e-9)
        crowding = ((sums.defaults / _SWITCH) ** 8 + (likely / _LIKELY) ** 8 + 1e-9) ** (1 / 8)
        t = jnp.clip((crowding - 1 + _BLEND) / (2 * _BLEND), 0, 1)
        share = jnp.where(countable, t**3 * (10 - 15 * t + 6 * t * t), 1.0)
        return share * _gauss_call(sums, strike) + (1 - share) * _poisson_call(
            sums, strike, amounts[0], _SWITCH * (1 + _BLEND)
        )


def _terms(probabilities: Array, severity: Severity) -> tuple[Array, ...]:
    cumulants = severity.name_cumulants(probabilities)
    defaults = probabilities[:, : cumulants[0].shape[1]]
    return (*cumulants, defaults, defaults**2)


def _gauss_call(sums: _Sums, strike: Array) -> Array:
    variance = jnp.abs(sums.variance) + 1e-24
    deviation, gap = jnp.sqrt(variance), strike - sums.mean
    call = normal_call(gap, deviation) + sums.third / (6 * variance) * gap / deviation * normal_pdf(
        gap / deviation
    )
    # A loss is never negative, so such a call is linear.
    return jnp.where(strike <= 0, -gap, call)


def _poisson_call(sums: _Sums, strike: Array, unit: Array, most: float) -> Array:
    """For up to `most` expected defaults."""
    counts = np.arange(math.ceil(most + 10 * math.sqrt(most) + 10)).reshape((-1,) + (1,) * sums.mean.ndim)
    rate = jnp.abs(sums.defaults) + 1e-30
    # The mean loss a default. It equals `unit`, but gives each name its own share of a recovery's gradient.
    amount = jnp.where(rate > 1e-9, sums.mean / rate, unit)
    log_factorials = np.vectorize(math.lgamma)(counts + 1.0)
    law = jnp.exp(counts * jnp.log(rate)[None] - rate[None] - log_factorials)
    call = [
        jnp.maximum((counts + k) * amount[None] - jnp.broadcast_to(strike, rate.shape)[None], 0.0)
        for k in range(3)
    ]
    return jnp.sum(law * (call[0] - 0.5 * sums.squares[None] * (call[2] - 2 * call[1] + call[0])), axis=0)
