"""Piecewise-flat rates: each holds up to its pillar, and the last holds for ever."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


@jax.jit
def integrate(
    pillars: Float[Array, " pillar"], rates: Float[Array, "*curve pillar"], times: Float[Array, "*time"]
) -> Float[Array, "..."]:
    """The integral of the rates from zero to each time."""
    starts = jnp.concatenate([jnp.zeros(1), pillars[:-1]])[:, None]
    ends = jnp.concatenate([pillars[:-1], jnp.full(1, jnp.inf)])[:, None]
    flat = jnp.ravel(times)[None, :]
    spent = jnp.where(flat > ends, ends, jnp.where(flat > starts, flat, starts)) - starts
    return (rates @ spent).reshape(rates.shape[:-1] + jnp.shape(times))


def rate_up_to(
    pillars: Float[Array, " pillar"], rates: Float[Array, "*curve pillar"], times: Float[Array, " time"]
) -> Float[Array, "*curve time"]:
    """The rate in force just before each time."""
    return rates[..., jnp.sum(times[:, None] > pillars[None, :-1], axis=1)]
