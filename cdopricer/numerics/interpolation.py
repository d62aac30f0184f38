"""Linear, cubic-spline and monotone interpolation, differentiable in the knots and their values."""

from typing import Literal

import jax.numpy as jnp
from jaxtyping import Array, Float

Interpolation = Literal["linear", "cubic", "monotone", "expected-loss"]
Extrapolation = Literal["flat", "linear"]


def _natural_slopes(widths: Array, secants: Array) -> Array:
    """Of the spline with a continuous second derivative that is zero at both ends."""
    inverse = 1 / widths
    sides = jnp.pad(inverse, (1, 0)) + jnp.pad(inverse, (0, 1))
    matrix = jnp.diag(2 * sides) + jnp.diag(inverse, 1) + jnp.diag(inverse, -1)
    return jnp.linalg.solve(
        matrix, 3 * (jnp.pad(secants * inverse, (1, 0)) + jnp.pad(secants * inverse, (0, 1)))
    )


def _monotone_slopes(widths: Array, secants: Array) -> Array:
    """Fritsch and Butland's weighted harmonic means, with the end secants at the ends."""
    left, right = secants[:-1], secants[1:]
    first, second = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    same = left * right > 0
    mean = (first + second) * left * right / jnp.where(same, first * right + second * left, 1.0)
    return jnp.concatenate([secants[:1], jnp.where(same, mean, 0.0), secants[-1:]])


def interpolate(
    x: Float[Array, "..."],
    knots: Float[Array, " knot"],
    values: Float[Array, " knot"],
    interpolation: Interpolation,
    extrapolation: Extrapolation,
) -> Float[Array, "..."]:
    """Beyond the knots the curve is flat, or goes on along its tangent."""
    if len(knots) == 1:
        return jnp.broadcast_to(values[0], x.shape)
    widths = jnp.diff(knots)
    secants = jnp.diff(values) / widths
    if interpolation not in ("cubic", "monotone"):
        left = right = secants
    else:
        slopes = (_natural_slopes if interpolation == "cubic" else _monotone_slopes)(widths, secants)
        left, right = slopes[:-1], slopes[1:]

    def beside(side: Literal["left", "right"]) -> Array:
        place = jnp.searchsorted(knots, x, side, method="compare_all")
        cell = jnp.clip(place - 1, 0, len(widths) - 1)
        inside = jnp.where(place == 0, knots[0], jnp.where(place == len(knots), knots[-1], x))
        t = (inside - knots[cell]) / widths[cell]
        bend = (left - secants)[cell] * (1 - t) - (right - secants)[cell] * t
        value = values[cell] + widths[cell] * t * (secants[cell] + (1 - t) * bend)
        if extrapolation == "flat":
            return value
        return value + jnp.where(place == 0, left[0], right[-1]) * (x - inside)

    # Both sides agree, but on a knot their slopes differ. The mean is what a central difference sees.
    return (beside("left") + beside("right")) / 2
