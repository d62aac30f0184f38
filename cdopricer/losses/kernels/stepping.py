"""Expected payoffs of a sum of unequal amounts on a grid, and their partials in each probability.

A payoff is given on the grid's first points and is zero beyond them. An amount that falls between
two points is split between them, which keeps its mean.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from cdopricer.losses.kernels.grid import ON_GRID
from cdopricer.numerics.compiler import in_own_kernels, prefetching_scan


def split_steps(steps: Float[Array, " name"], size: int) -> tuple[Array, Array]:
    """The grid point below each amount, and the share that goes to the one above."""
    lower = jnp.floor(steps + ON_GRID)
    share = steps - lower
    return jnp.clip(lower, 0, size).astype(int), jnp.where(share < ON_GRID, 0.0, share)


def _moved_up(_: Array, law: Array, lower: Array) -> list[Array]:
    """For each level, `law` moved up by `lower` + 1 points, and one row longer."""
    size = len(law)
    return [
        lax.dynamic_slice_in_dim(jnp.pad(law, ((size + 1, 0), (0, 0))), size - k, size + 1) for k in lower
    ]


def _moved_down(_: Array, value: Array, lower: Array) -> list[Array]:
    size = len(value)
    return [lax.dynamic_slice_in_dim(jnp.pad(value, ((0, size + 1), (0, 0))), k, size + 1) for k in lower]


def _by_name(probabilities: Array, steps: Array, size: int, levels: int) -> tuple[Array, Array, Array]:
    """Each name's chance of ending at just each level [name, level, node], and that level's split step."""
    nested = probabilities.T.reshape(levels, -1, len(probabilities))
    lower, share = (x.reshape(levels, -1).T for x in split_steps(steps, size))
    return -jnp.diff(nested, axis=0, append=0.0).swapaxes(0, 1), lower, share


def _build(rows: tuple[Array, Array, Array], size: int, keep: bool) -> tuple[Array, Array]:
    def step(law: Array, row: tuple[Array, ...]) -> tuple[Array, Array | None]:
        chances, lower, shares = row
        after = law
        for chance, moved, share in zip(
            chances, in_own_kernels(_moved_up, lower[0], law, lower), shares, strict=True
        ):
            after += chance[None, :] * ((1 - share) * moved[1:] + share * moved[:-1] - law)
        return after, law if keep else None

    return prefetching_scan(step, jnp.zeros((size, rows[0].shape[-1])).at[0].set(1.0), rows)


@jax.jit(static_argnames=("size", "levels"))
def stepped_law(
    probabilities: Float[Array, "node name"], steps: Float[Array, " name"], size: int, levels: int = 1
) -> Float[Array, "grid node"]:
    """The distribution on the grid's first points. For `levels`, see `Severity`."""
    return _build(_by_name(probabilities, steps, size, levels), size, keep=False)[0]


@jax.jit(static_argnames="levels")
def stepped_sweep(
    probabilities: Float[Array, "node name"],
    steps: Float[Array, " name"],
    payoff: Float[Array, " grid"],
    levels: int = 1,
) -> tuple[Float[Array, " node"], Float[Array, "node name"]]:
    rows = _by_name(probabilities, steps, len(payoff), levels)
    law, before = _build(rows, len(payoff), keep=True)

    def step(value: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        chances, lower, shares, earlier = row
        after, gains = value, []
        for chance, moved, share in zip(
            chances, in_own_kernels(_moved_down, lower[0], value, lower), shares, strict=True
        ):
            change = (1 - share) * moved[:-1] + share * moved[1:] - value
            after += chance[None, :] * change
            gains.append(jnp.sum(earlier * change, axis=0))
        return after, jnp.stack(gains)

    _, gains = prefetching_scan(
        step, jnp.broadcast_to(payoff[:, None], law.shape), (*rows, before), reverse=True
    )
    return payoff @ law, jnp.diff(gains, axis=1, prepend=0.0).transpose(2, 1, 0).reshape(probabilities.shape)
