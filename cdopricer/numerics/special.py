"""Special functions, safe to differentiate wherever they are defined."""

import math

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

# Keeps quantiles finite at a probability of zero while letting its gradient through.
_SMALLEST_PROBABILITY = 1e-30


def normal_cdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
    # Several times faster than `ndtr`, and as accurate in the lower tail.
    return 0.5 * lax.erfc(x * -math.sqrt(0.5))


def normal_pdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
    return jnp.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


def interior(probability: Float[Array, "..."]) -> Float[Array, "..."]:
    """A probability moved strictly inside (0, 1) by a negligible amount."""
    return jnp.where(probability < 0, 0.0, probability) * (1 - 2.0**-52) + _SMALLEST_PROBABILITY


def normal_quantile(probability: Float[Array, "..."]) -> Float[Array, "..."]:
    """Finite, with a finite gradient, on all of [0, 1]."""
    return ndtri(interior(probability))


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
