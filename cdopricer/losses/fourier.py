"""Inversion of the loss's characteristic function (Laurent and Gregory's 5.1)."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.grid_engine import AbstractGridEngine, Payoff
from cdopricer.losses.kernels.grid import on_fitting_grid
from cdopricer.losses.kernels.stepping import split_steps
from cdopricer.losses.severity import Severity
from cdopricer.numerics.compiler import prefetching_scan

_TERMS_PER_NAME = 6
_FEWEST_TERMS = 512


class Fourier(AbstractGridEngine):
    """Inverts the loss's characteristic function, as Laurent and Gregory do.

    With fixed recoveries it is a discrete transform on the recursion's lattice, and gives the same numbers.
    With beta recoveries it is a cosine series for the continuous part of the loss.

    Args:
        max_points: The most steps in the lattice. Losses with no common unit that coarse are each split
            between two points, which keeps their mean.
        unit: The lattice's spacing for unequal losses, as a fraction of the pool's notional.
    """

    def check(self, severity: Severity, model: AbstractModel) -> None:
        self.refuse_levels(severity)
        self.refuse_many_names(severity)

    def is_light(self, severity: Severity) -> bool:
        return False

    def prepare(self, severity: Severity) -> Severity:
        if severity.law is None:
            return super().prepare(severity)
        frequencies = _frequencies(max(_TERMS_PER_NAME * severity.size, _FEWEST_TERMS))
        return dataclasses.replace(severity, transform=severity.law.characteristic(jnp.asarray(frequencies)))

    def capped_loss(
        self, probabilities: Float[Array, "node name"], severity: Severity, strike: Float[Array, ""]
    ) -> Float[Array, " node"]:
        if severity.transform is None:
            return super().capped_loss(probabilities, severity, strike)
        # The loss lies in [0, 1]. Its atom at zero would slow the series, so it is taken out.
        u = _frequencies(severity.transform.shape[1])
        nobody = jnp.exp(jnp.sum(jnp.log1p(-probabilities * (1 - 2.0**-50)), axis=1))
        rest = _product(probabilities, severity.transform, lambda row: row, len(u)).real - nobody[:, None]
        put = nobody * strike + (1 - nobody) * strike**2 / 2 + rest @ (2 * (1 - jnp.cos(u * strike)) / u**2)
        return strike - put

    def expect(
        self,
        payoff: Payoff,
        probabilities: Array,
        severity: Severity,
        steps: Array,
        level: Array,
        sweep: bool,
    ) -> tuple[Array, Array | None]:
        def invert(size: int) -> tuple[Array, Array | None]:
            counts = np.arange(size // 2 + 1)
            roots = jnp.asarray(np.exp(2j * np.pi * np.arange(size) / size))
            # The other half of the frequencies are these ones' conjugates.
            twice = np.where((counts == 0) | (2 * counts == size), 1.0, 2.0)
            spectrum = jnp.fft.rfft(payoff(jnp.arange(size))) * twice / size

            def of_name(row: tuple[Array, Array]) -> Array:
                lower, share = row
                return roots[counts if severity.equal else lower * counts % size] * (
                    1 + share * (roots[counts] - 1)
                )

            def value(p: Array) -> Array:
                product = _product(p, split_steps(steps, size), of_name, len(counts))
                return (_power(product, severity) @ spectrum).real

            if not sweep:
                return value(probabilities), None
            result, pull_back = jax.vjp(value, probabilities)
            return result, pull_back(jnp.ones_like(result))[0] / severity.merged

        if severity.equal:
            return invert(severity.size + 1)
        # The grid must hold the largest loss, or it would wrap round onto the smallest.
        return on_fitting_grid(
            invert,
            severity.sum(jnp.ceil(steps)),
            256,
            max(self.max_points, severity.size) + 2 * severity.size + 1,
        )


def _frequencies(terms: int) -> np.ndarray:
    return np.pi * np.arange(1, terms + 1)


def _product(
    probabilities: Float[Array, "node name"],
    rows: Any,
    of_name: Callable[[Any], Array],
    frequencies: int,
) -> Complex[Array, "node frequency"]:
    """The characteristic function of the sum, given `of_name(row)` for each name's amount."""

    def factor(probability: Array, row: Any) -> Array:
        return 1 + probability[:, None] * (of_name(row) - 1)[None, :]

    ones = jnp.ones((len(probabilities), frequencies), dtype=complex)
    product, _ = prefetching_scan(lambda total, x: (total * factor(*x), None), ones, (probabilities.T, rows))
    return product


def _power(base: Array, severity: Severity) -> Array:
    """By squaring, since the number of identical names is known only at run time."""
    if severity.copies == 1:
        return base
    result = jnp.ones_like(base)
    for bit in reversed(range(severity.copies.bit_length())):
        result = result * result * jnp.where(severity.merged.astype(int) >> bit & 1, base, 1)
    return result
