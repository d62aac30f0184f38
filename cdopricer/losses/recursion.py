"""The exact recursion."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from cdopricer.losses import counting, stepping
from cdopricer.losses.grid import ON_GRID, on_fitting_grid
from cdopricer.losses.grid_engine import AbstractGridEngine, Payoff
from cdopricer.losses.severity import Severity


class Recursion(AbstractGridEngine):
    """Builds the loss distribution below the strike name by name (Leijdekker's 4.8).

    It is exact where the losses given default have a common unit. `max_points` and `unit` set the
    grid for those that do not.
    """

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
        def on_grid(kernel: Callable[[Array], Any], smallest: int, largest: int) -> Any:
            return on_fitting_grid(lambda size: kernel(payoff(size)), level + ON_GRID, smallest, largest + 1)

        def identical() -> tuple[Array, Array | None]:
            value, partial = counting.binomial_sweep(
                severity.size, probabilities[:, 0], payoff(severity.size + 1)
            )
            return value, partial[:, None]

        def equal() -> tuple[Array, Array | None]:
            members = counting.in_groups(probabilities)
            if not sweep:
                return on_grid(lambda p: counting.grouped_value(members, p), 8, severity.size), None
            value, changes = on_grid(lambda p: counting.grouped_sweep(members, p), 8, severity.size)
            return value, counting.name_partials(members, changes, severity.size)

        def unequal() -> tuple[Array, Array | None]:
            largest = max(self.max_points, severity.size)
            if not sweep:
                return on_grid(lambda p: stepping.stepped_value(probabilities, steps, p), 64, largest), None
            return on_grid(lambda p: stepping.stepped_sweep(probabilities, steps, p), 64, largest)

        if severity.copies > 1:
            return identical()
        if severity.equal is None:
            return lax.cond(jnp.all(jnp.abs(steps - 1) < ON_GRID), equal, unequal)
        return equal() if severity.equal else unequal()
