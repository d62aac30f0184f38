"""The common unit of a set of amounts."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

_MOST_DIVISIONS = 10_000


def common_unit(values: Float[Array, " value"], finest: ArrayLike = 0.0) -> Float[Array, ""]:
    """The largest unit, no smaller than `finest`, that divides every value. Zero if there is none."""
    values, finest = lax.stop_gradient((values, finest))
    counted = values > 1e-13 * jnp.max(values)
    smallest = jnp.min(jnp.where(counted, values, jnp.max(values)))
    ratios = jnp.where(counted, values / smallest, 0.0)

    def allowed(divisions: Array) -> Array:
        return (divisions <= _MOST_DIVISIONS) & (smallest >= divisions * finest)

    def misses(divisions: Array) -> Array:
        steps = divisions * ratios
        return jnp.any(jnp.abs(steps - jnp.round(steps)) > 1e-9)

    divisions = lax.while_loop(lambda k: allowed(k) & misses(k), lambda k: k + 1, jnp.ones(()))
    return jnp.where(allowed(divisions), smallest / divisions, 0.0)
