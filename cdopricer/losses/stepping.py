"""Expected payoffs of a sum of unequal amounts on a grid, and their partials in each probability.

A payoff is given on the grid's first points and is zero beyond them. An amount that falls between
two points is split between them, which keeps its mean.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from cdopricer.losses.grid import ON_GRID
from cdopricer.numerics.loops import prefetching_scan


def split_steps(steps: Float[Array, " name"], size: int) -> tuple[Array, Array]:
    """The grid point below each amount, and the share that goes to the one above."""
    lower = jnp.floor(steps + ON_GRID)
    share = steps - lower
    return jnp.minimum(lower, size).astype(int), jnp.where(share < ON_GRID, 0.0, share)


def _moved_up(law: Array, lower: Array) -> Array:
    """`law` moved up by `lower` + 1 points, and one row longer."""
    size = len(law)
    return lax.dynamic_slice_in_dim(jnp.pad(law, ((size + 1, 0), (0, 0))), size - lower, size + 1)


def _moved_down(value: Array, lower: Array) -> Array:
    size = len(value)
    return lax.dynamic_slice_in_dim(jnp.pad(value, ((0, size + 1), (0, 0))), lower, size + 1)


def _build(probabilities: Array, steps: Array, size: int, keep: bool) -> tuple[Array, Array]:
    lower, share = split_steps(steps, size)

    def step(law: Array, row: tuple[Array, ...]) -> tuple[Array, Array | None]:
        probability, lower, share = row
        moved = _moved_up(law, lower)
        defaulted = (1 - share) * moved[1:] + share * moved[:-1]
        return law + probability[None, :] * (defaulted - law), law if keep else None

    empty = jnp.zeros((size, len(probabilities))).at[0].set(1.0)
    return prefetching_scan(step, empty, (probabilities.T, lower, share))


def stepped_value(
    probabilities: Float[Array, "node name"], steps: Float[Array, " name"], payoff: Float[Array, " grid"]
) -> Float[Array, " node"]:
    return payoff @ _build(probabilities, steps, len(payoff), keep=False)[0]


def stepped_sweep(
    probabilities: Float[Array, "node name"], steps: Float[Array, " name"], payoff: Float[Array, " grid"]
) -> tuple[Float[Array, " node"], Float[Array, "node name"]]:
    law, before = _build(probabilities, steps, len(payoff), keep=True)

    def step(value: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        probability, lower, share, earlier = row
        moved = _moved_down(value, lower)
        change = (1 - share) * moved[:-1] + share * moved[1:] - value
        return value + probability[None, :] * change, jnp.sum(earlier * change, axis=0)

    rows = (probabilities.T, *split_steps(steps, len(payoff)), before)
    _, partials = prefetching_scan(step, jnp.broadcast_to(payoff[:, None], law.shape), rows, reverse=True)
    return payoff @ law, partials.T
