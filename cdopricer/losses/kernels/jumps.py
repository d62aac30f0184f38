"""Many small names as one signed compound Poisson law.

With y = exp(-i u a) for its amount a, a name multiplies the transform by 1 + p (y - 1). The series of that
factor's logarithm is a polynomial in y: jumps of a, 2 a, ... with signed rates. All names' jumps go on one
grid, so a single FFT serves them. The first `_TERMS` cumulants are kept. Where the series converges
slowly for many names the transform vanishes anyway.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

_TERMS = 10
_MULTIPLES = np.arange(1, _TERMS + 1)
# The coefficient of pᵏ yᵐ in the series, at [k - 1, m - 1].
_RATES = np.array([[(-1.0) ** (m + 1) * math.comb(k, m) / k for m in _MULTIPLES] for k in _MULTIPLES])


class Atoms(NamedTuple):
    """Weights at positions, in grid units."""

    positions: Float[Array, "... atom"]
    weights: Float[Array, "... atom"]

    def split(self) -> "Atoms":
        """Each shared between the grid points on either side, which keeps the mean."""
        lower = lax.stop_gradient(jnp.floor(self.positions))
        upper_weights = (self.positions - lower) * self.weights
        return Atoms(
            jnp.concatenate([lower, lower + 1], axis=-1),
            jnp.concatenate([self.weights - upper_weights, upper_weights], axis=-1),
        )

    def on_circle(self, size: int) -> Float[Array, " point"]:
        """The weight at each point, for whole positions."""
        wrapped = self.positions - size * jnp.floor((self.positions + 0.5) / size)
        return jnp.zeros(size).at[wrapped.astype(jnp.int32)].add(self.weights, mode="promise_in_bounds")


class Series(NamedTuple):
    """The small names at one node: their jumps, and a sure loss beside them."""

    logarithm: Complex[Array, " frequency"]
    sure: Atoms

    def transform(self, size: int, count: int) -> Complex[Array, " frequency"]:
        """At the first `count` frequencies."""
        counts, angle = jnp.arange(count), -2j * np.pi / size
        # Whole turns are dropped in integers, where that loses no digits.
        turned = self.sure.positions[0].astype(int) * counts % size
        split = self.sure.weights[0] + self.sure.weights[1] * jnp.exp(angle * counts)
        return jnp.exp(self.logarithm[:count] + angle * turned) * split


class SmallNames(eqx.Module):
    """Names whose amounts are all below `reach` grid units."""

    steps: Float[Array, " name"]
    """The mean amounts, in grid units."""
    spread: Atoms | None
    """Each amount's distribution, if they are random."""
    reach: int = eqx.field(static=True)
    size: int = eqx.field(static=True)

    def series(self, probabilities: Float[Array, " name"], tilts: Float[Array, " name"] | None) -> Series:
        """To first order in `tilts` t, which weigh each outcome by exp(Σ tᵢ Lᵢ)."""
        # The series needs p ≤ 1/2. A likelier default is a sure loss, less the same amount on survival.
        likely = probabilities > 0.5
        sure_amounts = jnp.where(likely, self.steps, 0.0)
        total = jnp.sum(sure_amounts)
        sure = Atoms(total[None], jnp.ones(1)).split()
        measure = _on_circle(self._jumps(probabilities, likely, jnp.ones_like(self.steps)), self.size)
        untilted = jnp.sum(measure)
        if tilts is not None:
            tilted = [Atoms(x, x * rates) for x, rates in self._jumps(probabilities, likely, tilts)]
            measure += _on_circle(tilted, self.size)
            tilt = tilts @ sure_amounts / jnp.where(total > 0, total, 1.0)
            sure = Atoms(sure.positions, sure.weights * (1 + tilt * sure.positions))
        return Series(jnp.fft.rfft(measure) - untilted, sure)

    def _jumps(self, probabilities: Array, likely: Array, counts: Array) -> list[Atoms]:
        """The jumps and their rates, with each name counted `counts` times."""
        ends = Atoms(self.steps[:, None], counts[:, None]).split()
        rarer = jnp.where(likely, 1 - probabilities, probabilities)
        powers = jnp.stack([rarer**k for k in range(1, _TERMS + 1)], axis=1)
        # Names between the same two grid points are summed first, which saves most of the scattering.
        cells = (ends.positions[:, 0] + self.reach * likely).astype(jnp.int32)
        sums = jax.ops.segment_sum(ends.weights[:, :, None] * powers[:, None, :], cells, 2 * self.reach)
        lower, upper = jnp.moveaxis(sums.reshape(2, self.reach, 2, _TERMS), 2, 0)
        rates = (lower + jnp.roll(upper, 1, axis=1)) @ _RATES
        amounts = jnp.outer(jnp.array([1.0, -1.0]), jnp.arange(self.reach))
        jumps = [Atoms(amounts[:, :, None] * _MULTIPLES[None, None, :], rates)]
        if self.spread is None:
            return jumps
        # These keep three cumulants of a random amount, and its whole law to first order in p.
        p, weights = probabilities[:, None], counts[:, None] * self.spread.weights
        return [
            *jumps,
            Atoms(self.spread.positions, p * (1 - p) * weights).split(),
            Atoms(ends.positions, -p * (1 - p) * ends.weights),
            Atoms(self.spread.positions - self.steps[:, None], p**2 * weights).split(),
        ]


def _on_circle(groups: list[Atoms], size: int) -> Float[Array, " point"]:
    return jax.tree.map(lambda *x: jnp.concatenate([y.ravel() for y in x]), *groups).on_circle(size)
