"""Special functions, safe to differentiate wherever they are defined."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

# Keeps quantiles finite at a probability of zero while letting its gradient through.
_SMALLEST_PROBABILITY = 1e-30


def normal_cdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
    # Several times faster than `ndtr`, and as accurate in the lower tail.
    return 0.5 * lax.erfc(x * -math.sqrt(0.5))


def _tail_root_coefficients() -> np.ndarray:
    """A least-squares polynomial for the 2⁸-th root of one over the normal tail, which is nearly flat."""
    u = np.cos(np.pi * (np.arange(200) + 0.5) / 200)
    tail = np.array([0.5 * math.erfc(_TAIL_REACH / 2 * (x + 1) / math.sqrt(2)) for x in u])
    series = np.polynomial.chebyshev.chebfit(u, tail ** -(0.5**_SQUARINGS), 19, w=tail**0.4 + 1e-8)
    return np.polynomial.chebyshev.cheb2poly(series)


_TAIL_REACH, _SQUARINGS = 12.0, 8
_TAIL_ROOT = _tail_root_coefficients()


@jax.custom_jvp
@jax.jit
def quick_normal_cdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """Good to 1e-11, at half the cost: unlike `erfc`, XLA makes it one kernel."""
    u = jnp.minimum(jnp.abs(x) * (2 / _TAIL_REACH) - 1, 1.0)
    square = u * u
    # Two Horner chains, which the processor runs side by side.
    even, odd = (functools.reduce(lambda p, c: p * square + c, _TAIL_ROOT[k::2][::-1]) for k in (0, 1))
    rarity = lax.integer_pow(even + u * odd, 2**_SQUARINGS)
    # XLA never repeats a division, so ending in one keeps all this from being done again for each user.
    return jnp.where(x < 0, 1.0, rarity - 1) / rarity


@quick_normal_cdf.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return quick_normal_cdf(*primals), normal_pdf(*primals) * tangents[0]


@jax.jit
def normal_pdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
    return jnp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


def interior(probability: Float[Array, "..."]) -> Float[Array, "..."]:
    """A probability moved strictly inside (0, 1) by a negligible amount."""
    return jnp.where(probability < 0, 0.0, probability) * (1 - 2.0**-52) + _SMALLEST_PROBABILITY


@jax.jit
def normal_quantile(probability: Float[Array, "..."]) -> Float[Array, "..."]:
    """Finite, with a finite gradient, on all of [0, 1]."""
    return ndtri(interior(probability))


@jax.jit
def decay_moments(x: Float[Array, "..."]) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """The integrals of exp(-x s) and s exp(-x s) over s in [0, 1], smooth through x = 0."""
    small = jnp.abs(x) < 0.05
    safe = jnp.where(small, 1.0, x)
    decay = jnp.exp(-safe)
    zeroth = (1 - decay) / safe
    first = (zeroth - decay) / safe

    def series(shift: int) -> Array:
        total = jnp.zeros_like(x)
        for k in reversed(range(9)):
            total = total * -x + 1 / (math.factorial(k) * (k + shift))
        return total

    return jnp.where(small, series(1), zeroth), jnp.where(small, series(2), first)


def normal_call(strike: Float[Array, "..."], deviation: Float[Array, "..."]) -> Float[Array, "..."]:
    """E[(X - strike)⁺] for a normal X with mean zero."""
    return deviation * normal_pdf(strike / deviation) - strike * normal_cdf(-strike / deviation)
