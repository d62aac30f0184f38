"""Smooth functions held on a uniform grid."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from cdopricer.numerics.compiler import fusion_barrier


class Table(eqx.Module):
    """A piecewise cubic with a continuous slope and a fourth-order error, flat beyond its range."""

    low: Float[Array, ""]
    high: Float[Array, ""]
    coefficients: Float[Array, "4 interval"]

    @classmethod
    def through(cls, low: ArrayLike, high: ArrayLike, values: Float[Array, " knot"]) -> Self:
        v = values
        inner = (v[:-4] - 8 * v[1:-3] + 8 * v[3:-1] - v[4:]) / 12
        slopes = jnp.concatenate([jnp.diff(v[:3]), inner, jnp.diff(v[-3:])])
        rise, left, right = jnp.diff(v), slopes[:-1], slopes[1:]
        cubics = jnp.stack([v[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
        return cls(jnp.asarray(low), jnp.asarray(high), cubics)

    @jax.jit
    def __call__(self, x: Float[Array, "..."]) -> Float[Array, "..."]:
        intervals = self.coefficients.shape[1]
        position = jnp.clip((x - self.low) * (intervals / (self.high - self.low)), 0, intervals)
        cell = jnp.minimum(position.astype(jnp.int32), intervals - 1)
        t = position - cell
        a, b, c, d = (
            row.at[cell].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for row in self.coefficients
        )
        return fusion_barrier(a + t * (b + t * (c + t * d)))

    @jax.jit
    def solve(self, targets: Float[Array, " target"]) -> Float[Array, " target"]:
        """Where an increasing table takes each value."""
        values = self.coefficients[0]
        knots = self.low + (self.high - self.low) * jnp.arange(len(values)) / len(values)
        x = lax.stop_gradient(jnp.interp(targets, lax.cummax(values), knots))
        # The first step reaches the root. The second makes its derivatives right, to second order.
        for _ in range(2):
            value, slope = jax.jvp(self, (x,), (jnp.ones_like(x),))
            x -= jnp.where(slope > 1e-9, value - targets, 0.0) / jnp.where(slope > 1e-9, slope, 1.0)
        return x
