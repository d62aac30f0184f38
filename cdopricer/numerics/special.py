"""Special functions, safe to differentiate wherever they are defined."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from cdopricer.numerics.compiler import fusion_barrier

# Keeps quantiles finite at a probability of zero while letting its gradient through.
_SMALLEST_PROBABILITY = 1e-30


def normal_cdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
    # Several times faster than `ndtr`, and as accurate in the lower tail.
    return 0.5 * lax.erfc(x * -math.sqrt(0.5))


# The 64th root of the normal tail is nearly flat. These polynomials, highest power first, have a ratio
# that is its weighted least-squares fit on [0, 12].
_TAIL_NUMERATOR = (
    1.912604811324381e-06,
    -6.702364841892942e-05,
    9.830614995618232e-06,
    0.008743664669317478,
    0.1124953768648592,
    0.43851321711663177,
    1.0,
)
_TAIL_DENOMINATOR = (
    7.954198239812623e-09,
    -4.951762688781355e-08,
    4.314965237982963e-06,
    2.5872421509467062e-05,
    0.0009183862522452791,
    0.013132740325520123,
    0.12435313220214657,
    0.4558910153828745,
    1.0108892860516927,
)


@jax.custom_jvp
@jax.jit
def quick_normal_cdf(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """Good to 1e-12, at a third of the cost: unlike `erfc`, XLA makes it one kernel."""
    size = jnp.minimum(jnp.abs(x), 12.0)
    tail, whole = (
        lax.integer_pow(jnp.asarray(functools.reduce(lambda p, c: p * size + c, terms)), 64)
        for terms in (_TAIL_NUMERATOR, _TAIL_DENOMINATOR)
    )
    # XLA never repeats a division, so ending in one keeps all this from being done again for each user.
    return jnp.where(x < 0, tail, whole - tail) / whole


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
    return _ndtri(interior(probability))


# The closed-form derivative compiles and runs much faster than that of the approximation.
_ndtri = jax.custom_jvp(lambda probability: fusion_barrier(ndtri(probability)))
_ndtri.defjvps(lambda tangent, score, _: tangent / normal_pdf(score))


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


def on_circle(turns: Float[Array, "..."]) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """The cosine and sine of 2π `turns`. XLA vectorises these polynomials, but not its own functions."""
    half = math.pi * (turns - lax.stop_gradient(jnp.floor(turns + 0.5)))
    square = -half * half
    cosine, sine = (
        functools.reduce(lambda p, k: p * square + 1 / math.factorial(k), range(top, -1, -2), jnp.zeros(()))
        for top in (20, 19)
    )
    return 2 * cosine * cosine - 1, 2 * half * sine * cosine


def normal_call(strike: Float[Array, "..."], deviation: Float[Array, "..."]) -> Float[Array, "..."]:
    """E[(X - strike)⁺] for a normal X with mean zero."""
    return deviation * normal_pdf(strike / deviation) - strike * normal_cdf(-strike / deviation)
