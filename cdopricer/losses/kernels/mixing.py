"""The loss distribution on a lattice, averaged over a copula's nodes."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from cdopricer.losses.kernels import counting, stepping
from cdopricer.losses.kernels.grid import ON_GRID, on_fitting_grid
from cdopricer.losses.severity import Severity
from cdopricer.numerics.shapes import in_batches

# The most numbers that a sweep keeps: about 270 MB, or 32 nodes of 128 names on the largest default grid.
MOST_KEPT = 2**25 + 2**12
_BATCH = 32


def grid_size(severity: Severity, max_points: int) -> int:
    return (severity.size if severity.equal or severity.few_odd else max(max_points, severity.size)) + 1


def mixed_law(
    probabilities: Float[Array, "node name"],
    weights: Float[Array, " node"],
    severity: Severity,
    level: Float[Array, ""],
    max_points: int,
) -> Float[Array, " loss"]:
    """The distribution, averaged over the nodes. It is right up to `level` at least."""
    if severity.copies > 1:
        return counting.binomial_law(severity.merged, probabilities[:, 0], severity.size + 1) @ weights
    steps, largest = lax.stop_gradient(severity.amounts / severity.spacing), grid_size(severity, max_points)
    odd = severity.odd if severity.few_odd else None

    def on_grid(size: int) -> Array:
        def batch(nodes: tuple[Array, Array]) -> Array:
            p, w = nodes
            if odd:
                return odd.mixed_law(p, w, size)
            law = (
                counting.mixed_count_law(p, w, size)
                if severity.equal
                else stepping.stepped_law(p, steps, size) @ w
            )
            return law[None]

        # A few nodes at a time stay in cache, and a gradient keeps the steps of those few alone.
        nodes = min(_BATCH, max(MOST_KEPT // (severity.size * size), 1))
        laws = lax.map(jax.checkpoint(batch), (in_batches(probabilities, nodes), in_batches(weights, nodes)))
        return jnp.pad(jnp.sum(laws, axis=0), ((0, 0), (0, largest - size))).ravel()

    needed = odd.defaults_to(level) if odd else level
    return on_fitting_grid(on_grid, needed + ON_GRID, 64 if severity.equal or odd else 512, largest)
