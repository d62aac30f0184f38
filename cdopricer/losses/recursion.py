"""The default engine, and its choice of a kernel for the pool."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from cdopricer.copulas.base import AbstractModel, Nodes
from cdopricer.losses.grid_engine import USUAL_POINTS, AbstractGridEngine, Payoff
from cdopricer.losses.kernels import counting, laplace, stepping
from cdopricer.losses.kernels.grid import ON_GRID, on_fitting_grid
from cdopricer.losses.kernels.mixing import MOST_KEPT, mixed_law
from cdopricer.losses.kernels.odd_names import OddNames
from cdopricer.losses.severity import Severity
from cdopricer.numerics.shapes import in_batches

# So few names have a lumpy distribution, which needs the lattice, and can afford it.
_SMALL_POOL = 32


class _Default(int):
    """Tells a default apart from the same number given by the caller."""


_NOT_GIVEN = _Default(USUAL_POINTS)


class Recursion(AbstractGridEngine):
    """Builds the loss below the strike name by name (Leijdekker's 4.8), by the fastest way for the pool.

    Where all but eight names lose the same amount it counts defaults, which is exact. Other pools of up to 32
    names use a lattice of losses. Larger ones use the loss's Laplace transform, whose par spreads are within
    0.05 bp or 1e-4 of the lattice's.

    The lattice is exact only where the losses given default have a common unit that spans the pool in
    `max_points` steps. Otherwise each loss is split between two points, which keeps its mean.

    Args:
        max_points: The most steps in the lattice: 8,192 by default. Giving it asks for the lattice.
        unit: The lattice's spacing for unequal losses, as a fraction of the pool's notional. Giving it asks
            for the lattice too.
        exact: Whether to use the lattice whatever the pool. That is tens of times slower.
    """

    exact: bool = eqx.field(static=True, default=False)

    def __init__(
        self, max_points: int = _NOT_GIVEN, unit: float | None = None, *, exact: bool = False
    ) -> None:
        self.max_points, self.unit = int(max_points), unit
        self.exact = bool(exact) or max_points is not _NOT_GIVEN or unit is not None

    def check(self, severity: Severity, model: AbstractModel) -> None:
        self.refuse_beta(severity)
        self.refuse_many_names(severity)

    def _may_use_lattice(self, severity: Severity) -> bool:
        return not severity.equal and (self.exact or (severity.size <= _SMALL_POOL and not severity.few_odd))

    def uses_transform(self, severity: Severity) -> bool:
        return not (severity.equal or severity.few_odd or self._may_use_lattice(severity))

    def is_light(self, severity: Severity) -> bool:
        severity = severity.net or severity
        return not self._may_use_lattice(severity) and len(severity.amounts) // severity.levels <= 500

    def prepare(self, severity: Severity) -> Severity:
        if severity.net is not None:
            return dataclasses.replace(severity, net=self.prepare(severity.net))
        if severity.equal or self._may_use_lattice(severity):
            severity = super().prepare(severity)
        else:
            severity = dataclasses.replace(
                severity, unit=lax.stop_gradient(jnp.max(severity.amounts)) + 1e-30
            )
        if severity.equal or self.exact or severity.few_odd is False:
            return dataclasses.replace(severity, few_odd=False)
        return dataclasses.replace(
            severity, odd=OddNames.of(severity.amounts / severity.spacing, severity.multiples)
        )

    def by_kernel(
        self, value: Callable[[Severity], Array], severity: Severity, shape: tuple[int, ...]
    ) -> Array:
        """`value` of a prepared severity, once it is settled whether that has only a few odd names.

        Pools on the border get a blend of both answers, so that a price does not jump there.
        """
        if severity.few_odd is not None:
            return value(severity)
        assert severity.odd is not None

        def part(few_odd: bool, share: Array) -> Array:
            settled = dataclasses.replace(severity, few_odd=few_odd, equal=False)
            return share * lax.cond(share > 0, lambda: value(settled), lambda: jnp.zeros(shape))

        return part(True, severity.odd.share) + part(False, 1 - severity.odd.share)

    def mixed_law(self, probabilities: Array, weights: Array, severity: Severity, level: Array) -> Array:
        """The distribution on the grid of a prepared `severity`, averaged over the nodes, up to `level`."""
        return mixed_law(probabilities, weights, severity, level, self.max_points)

    def capped_loss(
        self, probabilities: Float[Array, "node name"], severity: Severity, strike: Float[Array, ""]
    ) -> Float[Array, " node"]:
        return self._at_nodes(Nodes(probabilities, jnp.ones(len(probabilities))), severity, strike)

    def expected_loss(
        self, nodes: Nodes, change: Array | None, severity: Severity, strike: Float[Array, ""]
    ) -> Float[Array, ""]:
        return nodes.weights @ self._at_nodes(nodes.moved(change), severity, strike)

    def _at_nodes(self, nodes: Nodes, severity: Severity, strike: Array) -> Float[Array, " node"]:
        if severity.net is not None:
            later, earlier = jnp.split(nodes.probabilities, 2, axis=1)
            return self._at_nodes(Nodes(later - earlier, nodes.weights), severity.net, strike)

        def value(severity: Severity) -> Array:
            if self.uses_transform(severity):
                return laplace.capped_loss(nodes, severity, strike)
            return AbstractGridEngine.capped_loss(self, nodes.probabilities, severity, strike)

        return self.by_kernel(value, severity, nodes.weights.shape)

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
        counted, largest = severity.equal or severity.few_odd, max(self.max_points, severity.size)
        kept = severity.size * (max(severity.size // 4, 1) if counted else largest)
        if sweep and severity.copies == 1 and len(probabilities) > (batch := max(MOST_KEPT // kept, 1)):
            found = lax.map(
                lambda p: self.expect(payoff, p, severity, steps, level, sweep),
                in_batches(probabilities, batch),
            )
            return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[: len(probabilities)], found)

        def on_counts(kernel: Callable[[int], Any], defaults: Array) -> Any:
            return on_fitting_grid(kernel, defaults + ON_GRID, severity.smallest_grid, severity.size + 1)

        def equal() -> tuple[Array, Array | None]:
            names = counting.Names(probabilities)

            def on_grid(size: int) -> tuple[Array, Array | None]:
                paid = payoff(jnp.arange(size))
                law, gains = names.sweep(paid[:, None]) if sweep else (names.law(size), None)
                return paid @ law, gains

            value, gains = on_counts(on_grid, level)
            return value, names.partials(gains) if sweep else None

        def unequal(size: int) -> tuple[Array, Array | None]:
            paid = payoff(jnp.arange(size))
            if not sweep:
                return paid @ stepping.stepped_law(probabilities, steps, size, severity.levels), None
            return stepping.stepped_sweep(probabilities, steps, paid, severity.levels)

        def on_lattice() -> tuple[Array, Array | None]:
            return on_fitting_grid(unequal, level + ON_GRID, 64, largest + 1)

        if severity.copies > 1:
            value, partial = counting.binomial_sweep(
                severity.merged, probabilities[:, 0], payoff(jnp.arange(severity.size + 1))
            )
            return value, partial[:, None]
        if severity.few_odd:
            odd = severity.odd
            assert odd is not None
            return odd.expect(payoff, probabilities, lambda k: on_counts(k, odd.defaults_to(level)), sweep)
        if severity.equal is None:
            return lax.cond(jnp.all(jnp.abs(steps - 1) < ON_GRID), equal, on_lattice)
        return equal() if severity.equal else on_lattice()
