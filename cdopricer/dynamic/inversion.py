"""From the prices of exponential payoffs to those of any other, by Fourier inversion."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

Transform = Callable[[Complex[Array, " u"]], Complex[Array, "*batch u"]]
"""The price of exp(u X), for each u."""


def count_prices(transform: Transform, length: int, *, bounded: bool) -> Float[Array, "*batch length"]:
    """The price of each event X = 0, …, length - 1, for a whole number X.

    If X is not `bounded` by those values, the transform is read inside the unit circle. That damps
    what the tail folds back onto them to 10⁻¹³, and amplifies rounding less than 150 times.
    """
    points = length if bounded else 6 * length
    damping = 0.0 if bounded else math.log(1e-13) / points
    values = transform(jnp.asarray(damping - 2j * np.pi * np.arange(points // 2 + 1) / points))
    prices = jnp.fft.irfft(values, points)[..., :length]
    return prices * np.exp(-damping * np.arange(length)).reshape((1,) * (prices.ndim - 1) + (length,))


def exceedance_price(
    transform: Transform, threshold: Array, span: Array, cutoff: Array, terms: int
) -> tuple[Array, Array]:
    """The price of X > threshold for a continuous X, and an estimate of its error.

    This is Gagliardini and Gouriéroux's (4.5) by the midpoint rule, which is exact while X stays within
    `span` of the threshold. Frequencies fade out towards `cutoff`; the estimate is the effect of halving it.
    """
    half = jnp.arange(terms) + 0.5
    frequencies = 2 * jnp.pi * half / span
    values = transform(1j * jnp.append(0.0, frequencies))
    parts = jnp.imag(values[1:] * jnp.exp(-1j * frequencies * threshold)) / (jnp.pi * half)
    share = frequencies / jnp.minimum(cutoff, frequencies[-1])
    fine, coarse = (parts @ jnp.exp(-36 * (k * share) ** 8) for k in (1, 2))
    return jnp.real(values[0]) / 2 + fine, jnp.abs(fine - coarse)
