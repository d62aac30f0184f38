"""The exact recursion."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from cdopricer.copulas.base import AbstractModel
from cdopricer.losses import counting, stepping
from cdopricer.losses.grid import ON_GRID, on_fitting_grid
from cdopricer.losses.grid_engine import AbstractGridEngine, Payoff
from cdopricer.losses.severity import Severity

_BATCH = 32
# The most numbers that a sweep keeps: about 270 MB, or 32 nodes of 128 names on the largest default grid.
_MOST_KEPT = 2**25 + 2**12


def _in_batches(nodes: Array, size: int) -> Array:
    """Padded with zeros."""
    padded = jnp.pad(nodes, [(0, -len(nodes) % size)] + [(0, 0)] * (nodes.ndim - 1))
    return padded.reshape(-1, size, *nodes.shape[1:])


class Recursion(AbstractGridEngine):
    """Builds the loss distribution below the strike name by name (Leijdekker's 4.8).

    It is exact where the losses given default have a common unit. `max_points` and `unit` set the
    grid for those that do not.
    """

    def check(self, severity: Severity, model: AbstractModel) -> None:
        self.refuse_beta(severity)
        self.refuse_many_names(severity)

    def is_light(self, severity: Severity) -> bool:
        return bool(severity.equal) and len(severity.amounts) <= 500

    def expect(
        self,
        payoff: Payoff,
        probabilities: Array,
        severity: Severity,
        steps: Array,
        level: Array,
        sweep: bool,
    ) -> tuple[Array, Array | None]:
        # A sweep keeps a distribution for each name, so large pools and grids take few nodes at a time.
        kept = severity.size * (severity.size // 4 if severity.equal else max(self.max_points, severity.size))
        if sweep and severity.copies == 1 and len(probabilities) > (batch := max(_MOST_KEPT // kept, 1)):
            found = lax.map(
                lambda p: self.expect(payoff, p, severity, steps, level, sweep),
                _in_batches(probabilities, batch),
            )
            return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[: len(probabilities)], found)

        def on_grid(kernel: Callable[[Array], Any], smallest: int, largest: int) -> Any:
            return on_fitting_grid(lambda size: kernel(payoff(size)), level + ON_GRID, smallest, largest + 1)

        def identical() -> tuple[Array, Array | None]:
            value, partial = counting.binomial_sweep(
                severity.merged, probabilities[:, 0], payoff(severity.size + 1)
            )
            return value, partial[:, None]

        def equal() -> tuple[Array, Array | None]:
            if not sweep:
                return on_grid(
                    lambda p: p @ counting.count_law(probabilities, len(p)), 8, severity.size
                ), None
            return on_grid(lambda p: counting.count_sweep(probabilities, p), 8, severity.size)

        def unequal() -> tuple[Array, Array | None]:
            largest = max(self.max_points, severity.size)
            if not sweep:
                return on_grid(
                    lambda p: p @ stepping.stepped_law(probabilities, steps, len(p), severity.levels),
                    64,
                    largest,
                ), None
            return on_grid(
                lambda p: stepping.stepped_sweep(probabilities, steps, p, severity.levels), 64, largest
            )

        if severity.copies > 1:
            return identical()
        if severity.equal is None:
            return lax.cond(jnp.all(jnp.abs(steps - 1) < ON_GRID), equal, unequal)
        return equal() if severity.equal else unequal()

    def mixed_law(
        self,
        probabilities: Float[Array, "node name"],
        weights: Float[Array, " node"],
        severity: Severity,
        level: Float[Array, ""],
    ) -> Float[Array, " grid"]:
        """The distribution on the grid, averaged over the nodes. It is right up to `level` at least."""
        if severity.copies > 1:
            return counting.binomial_law(severity.merged, probabilities[:, 0], severity.size + 1) @ weights
        steps = lax.stop_gradient(severity.amounts / severity.spacing)
        largest = (severity.size if severity.equal else max(self.max_points, severity.size)) + 1

        def on_grid(size: int) -> Array:
            def batch(nodes: tuple[Array, Array]) -> Array:
                p, w = nodes
                if severity.equal:
                    return counting.mixed_count_law(p, w, size)
                return stepping.stepped_law(p, steps, size) @ w

            # A few nodes at a time stay in cache, and a gradient keeps the steps of those few alone.
            nodes = min(_BATCH, max(_MOST_KEPT // (severity.size * size), 1))
            laws = lax.map(
                jax.checkpoint(batch), (_in_batches(probabilities, nodes), _in_batches(weights, nodes))
            )
            return jnp.pad(jnp.sum(laws, axis=0), (0, largest - size))

        return on_fitting_grid(on_grid, level + ON_GRID, 64 if severity.equal else 512, largest)
