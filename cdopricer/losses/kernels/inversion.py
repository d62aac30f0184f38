"""min(L, K) as a short sum of damped waves exp(-s L), so that a few values of a transform price it.

Losses are in units of the highest strike. The sum is the Bromwich integral by the midpoint rule, for a
payoff whose corner is rounded just enough that high frequencies drop out. Away from the corner it is
right to a few parts in a million.

What the rounding misses matters where losses bunch, as they do around whole numbers of defaults when the
amounts are alike. That bunching depends on which names default, but hardly on the node. So it is measured
at many more frequencies on one typical sum, and added in proportion to each node's density at the strike.
"""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Complex, Float

from cdopricer.numerics.compiler import fusion_barrier
from cdopricer.numerics.special import on_circle

# Losses beyond one period come round again, damped by the exponential of this.
_DAMPING = 13.0
# The Kaiser window's parameter: the rounding leaks the exponential of minus this to higher frequencies.
_LEAKAGE = 21.0


@dataclasses.dataclass(frozen=True)
class Inversion:
    count: int
    """Of frequencies: a multiple of eight."""
    reach: float
    """How far from the strike the corner is rounded. No strike may be lower."""
    finer: int = 8
    """How many times more frequencies measure the bunching."""

    @property
    def frequencies(self) -> Complex[np.ndarray, " frequency"]:
        return (_DAMPING + 1j * np.pi * (2 * np.arange(self.count) + 1)) / (1 + self.reach)

    @property
    def fine(self) -> "Inversion":
        return Inversion(self.finer * self.count, self.reach)

    def bounded(self, amounts: Array) -> Array:
        """One loss that passes the strike is as good as any larger, and cannot underflow."""
        return jnp.where(amounts > 1 + self.reach, 1 + self.reach, amounts)

    def waves(
        self, amounts: Float[Array, "..."]
    ) -> tuple[Float[Array, "... frequency"], Float[Array, "... frequency"]]:
        """The real and imaginary parts of exp(-s amount) at each frequency s."""
        return _waves(amounts, self)

    def typical_sum(self, amounts: Float[Array, "level name"], chances: Float[Array, "level name"]) -> Array:
        """The fine transform of amounts lost with these chances, from a series for its logarithm."""
        one_level, amounts, weights = len(amounts) == 1, amounts.ravel(), chances.ravel()
        if one_level:
            # The second order, bounded so that it cannot blow up. Several levels bunch too little to need it.
            squares = jnp.tanh(weights) ** 2
            amounts, weights = jnp.append(amounts, 2 * amounts), jnp.append(weights + squares, -squares / 2)
        exponent = _weighted_waves(amounts, weights, self.fine)
        size = jnp.exp(exponent.real - jnp.sum(weights))
        return lax.complex(*(size * part for part in on_circle(exponent.imag / (2 * np.pi))))

    def all_sums(self, amounts: Float[Array, " name"], shares: Float[Array, " name"]) -> Array:
        """The fine transform of the sums of any number of draws from the amounts. It serves every strike."""
        return (shares @ amounts) / (1 + 1e-14 - _weighted_waves(amounts, shares, self.fine))

    def coefficients(self, sums: Complex[Array, " fine"]) -> Complex[Array, " frequency"]:
        """The c for which min(L, 1) is Re Σ c (1 - exp(-s L)), for losses that bunch like `sums`."""
        at_one = np.exp(self.fine.frequencies)[None, :]
        rounded, bell = _series(self) * at_one[:, : self.count]
        missed = _missed(self) * at_one
        return rounded + _per_density(missed.real @ sums.real - missed.imag @ sums.imag) * bell

    def capped(
        self,
        transforms: Complex[Array, "date frequency"],
        sums: Complex[Array, " fine"],
        strikes: Float[Array, " strike"],
    ) -> Float[Array, "date strike"]:
        """E[min(L, strike)] from E[exp(-s L)], for losses that bunch like `sums`."""
        bunching = _per_density(self.fine.at(strikes, _missed(self) * sums[None, :]))
        rounded, bell = (self.at(strikes, terms[None, :] * (1 - transforms)) for terms in _series(self))
        return rounded + bunching[None, :] * bell

    def at(
        self, strikes: Float[Array, " strike"], terms: Complex[Array, "row frequency"]
    ) -> Float[Array, "row strike"]:
        """The real part of Σ term exp(s strike)."""
        real, imaginary = self.waves(-strikes)
        return terms.real @ real.T - terms.imag @ imaginary.T


def _per_density(missed: Float[Array, "2 ..."]) -> Array:
    # Where no sum comes near a strike, nothing is missed either.
    return missed[0] / (missed[1] + 1e-3)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _waves(amounts: Array, rule: Inversion) -> tuple[Array, Array]:
    s = rule.frequencies
    size = jnp.exp(-s[0].real * amounts)[..., None]
    real, imaginary = on_circle(jnp.tensordot(amounts, -s.imag / (2 * np.pi), 0))
    return fusion_barrier(size * real), fusion_barrier(size * imaginary)


@_waves.defjvp
def _(rule: Inversion, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    real, imaginary = _waves(*primals, rule)
    damp, turn = (jnp.tensordot(-tangents[0], x, 0) for x in (rule.frequencies.real, rule.frequencies.imag))
    return (real, imaginary), (damp * real - turn * imaginary, damp * imaginary + turn * real)


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _weighted_waves(amounts: Array, weights: Array, rule: Inversion) -> Complex[Array, " frequency"]:
    return lax.complex(*(weights @ part for part in rule.waves(amounts)))


@functools.partial(_weighted_waves.defjvp, symbolic_zeros=True)
def _(rule: Inversion, primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # As matrix products. Left to JAX, a gradient for each date would hold every name at every frequency.
    (amounts, weights), (amounts_dot, weights_dot) = primals, tangents
    waves = rule.waves(amounts)

    def weighted(weights: Array) -> Array:
        return lax.complex(*(weights @ part for part in waves))

    tangent = jnp.zeros(rule.count, complex)
    if not isinstance(weights_dot, SymbolicZero):
        tangent += weighted(weights_dot)
    if not isinstance(amounts_dot, SymbolicZero):
        tangent -= rule.frequencies * weighted(weights * amounts_dot)
    return weighted(weights), tangent


@functools.cache
def _series(rule: Inversion) -> Complex[np.ndarray, "2 frequency"]:
    """The terms, at a strike of zero, of the rounded put and of a narrow bell of unit area."""
    period, s, points = 1 + rule.reach, rule.frequencies, 8 * rule.count
    x = period * np.fft.fftfreq(points)
    cutoff = 2 * np.pi * rule.count / period - _LEAKAGE / rule.reach
    window = np.i0(_LEAKAGE * np.sqrt(np.maximum(1 - (x / rule.reach) ** 2, 0))) - 1
    rounding, bell = (
        points * np.fft.ifft(kernel * np.exp(s[0] * x))[: rule.count] / kernel.sum()
        for kernel in (np.sinc(cutoff * x / np.pi) * window, window**2)
    )
    return np.stack([rounding / s**2, bell]) * 2 / period / (1 - math.exp(-_DAMPING))


@functools.cache
def _missed(rule: Inversion) -> Complex[np.ndarray, "2 fine"]:
    """As `_series`, of what a far sharper corner adds to the put, and of the same bell."""
    rounded, bell = np.pad(_series(rule), ((0, 0), (0, rule.fine.count - rule.count)))
    return np.stack([_series(rule.fine)[0] - rounded, bell])
