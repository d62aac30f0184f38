"""The whole distribution of a sum of independent defaults, through its transform on a circular grid.

The largest names multiply the transform one by one, which is exact. The others enter through a series
for its logarithm (`losses/jumps.py`), whose cost is linear in their number.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int

from cdopricer.copulas.base import Nodes
from cdopricer.losses.kernels.jumps import Atoms, SmallNames
from cdopricer.losses.severity import Severity
from cdopricer.numerics.beta import beta_shapes, gauss_jacobi, tilted_rule
from cdopricer.numerics.lattice import common_unit

ALL_EXACT = 256
_LARGEST = 32
_SMALL_NAME_ATOMS = 5
_BATCH_POINTS = 2**17
# Where many names default, all but this share of the frequencies vanish.
_LOW_PASS = 32


@dataclasses.dataclass(frozen=True)
class Circle:
    """A circular grid of `size` points, for a severity with this many `entries`."""

    size: int
    entries: int

    @classmethod
    def holding(cls, steps: float, entries: int) -> Self:
        """The smallest with a fast transform on which the largest loss can be `steps` units."""
        sizes = (factor << power for power in range(5, 40) for factor in (2, 3))
        return next(circle for size in sizes if (circle := cls(size, entries)).capacity > steps)

    @property
    def exact(self) -> int:
        return self.entries if self.entries <= ALL_EXACT else _LARGEST

    @property
    def margin(self) -> int:
        """Room at each end for the series' error, which would otherwise wrap round into the other tail."""
        return 0 if self.exact == self.entries else self.size // 16

    @property
    def points(self) -> int:
        """How many stand for losses from zero upwards."""
        return self.size - self.margin

    @property
    def capacity(self) -> int:
        # Each exact name may be split upwards by one point.
        return self.points - self.margin - self.exact - 2

    def unit(self, severity: Severity) -> tuple[Float[Array, ""], Bool[Array, ""]]:
        """The grid's spacing, and whether every possible loss lies on it."""
        finest = lax.stop_gradient(severity.total) / self.capacity
        if severity.law is not None:
            return finest, jnp.asarray(False)
        common = common_unit(severity.outcomes.ravel(), finest)
        return jnp.where(common > 0, common, finest), common > 0


class _LargeNames(NamedTuple):
    transform: Complex[Array, "name level frequency"]
    """Of what reaching each level changes in a name's distribution."""
    weighted: Complex[Array, "name level frequency"]
    """The transform of each amount's probabilities times the amount."""


class Spectrum(eqx.Module):
    """A severity on a circle, ready for any conditional default probabilities."""

    circle: Circle = eqx.field(static=True)
    copies: int = eqx.field(static=True)
    order: Int[Array, " name"]
    large: _LargeNames
    small: SmallNames | None

    def __init__(self, circle: Circle, severity: Severity) -> None:
        self.circle, self.copies = circle, severity.copies
        unit, on_lattice = circle.unit(severity)
        law, outcomes = severity.law, severity.outcomes / unit
        outcomes = jnp.where(on_lattice, jnp.round(outcomes), outcomes)
        steps = outcomes[-1]
        self.order = jnp.arange(circle.entries)
        if circle.margin:
            self.order = jnp.argsort(-lax.stop_gradient(steps if law is None else law.sizes))
        large, small = self.order[: circle.exact], self.order[circle.exact :]

        amounts, spread = (
            Atoms(outcomes[:, large].reshape(-1, 1), jnp.ones((severity.levels * circle.exact, 1))),
            None,
        )
        if law is not None:
            sizes, (a, b) = law.sizes[:, None] / unit, beta_shapes(law.means, law.deviations)
            count = min(8 * circle.size // circle.exact, 2**15)
            points, logs = tilted_rule(a[large], b[large], 0.0, count)
            amounts = Atoms(sizes[large] * points, jax.nn.softmax(logs))
            if circle.margin:
                points, weights = gauss_jacobi(a[small], b[small], _SMALL_NAME_ATOMS)
                spread = Atoms(sizes[small] * points, weights)
        reach = circle.capacity // circle.exact + 3
        self.small = SmallNames(steps[small], spread, reach, circle.size) if circle.margin else None
        masses = jax.vmap(lambda atoms: atoms.split().on_circle(circle.size))(amounts)
        # Each level moves the mass from where the one before left it, and the first from zero.
        nothing = jnp.zeros((1, circle.exact, circle.size)).at[..., 0].set(1.0)
        moves = jnp.diff(masses.reshape(-1, circle.exact, circle.size), axis=0, prepend=nothing).swapaxes(
            0, 1
        )
        self.large = _LargeNames(
            jnp.fft.rfft(moves), jnp.fft.rfft(moves * jnp.arange(circle.size)[None, None, :])
        )

    def masses(self, nodes: Nodes) -> Float[Array, " point"]:
        """The probability of each point of the grid."""
        size, points = self.circle.size, self.circle.points
        masses = jnp.fft.irfft(self._total(lambda batch: self._transform(batch, None), nodes), size)
        return masses[:points].at[0].add(jnp.sum(masses[points:]))

    def parts(self, nodes: Nodes, payoff: Float[Array, " point"]) -> Float[Array, " name"]:
        """E[Lᵢ payoff(L)] for each entry's loss Lᵢ, in grid units. They add up to E[L payoff(L)].

        That is the derivative at zero of E[exp(Σ tᵢ Lᵢ) payoff(L)], so one reverse pass gives them all.
        """
        padded = jnp.pad(payoff, (0, self.circle.margin))

        def expectation(tilts: Array, batch: Nodes) -> Array:
            return padded @ jnp.fft.irfft(self._transform(batch, tilts), self.circle.size)

        parts = self._total(lambda batch: jax.grad(expectation)(jnp.zeros(len(self.order)), batch), nodes)
        return jnp.zeros_like(parts).at[self.order].set(parts)

    def _total(self, function: Callable[[Nodes], Array], nodes: Nodes) -> Array:
        """The sum of `function` over batches of nodes that are small enough to stay in cache."""
        count = len(nodes.weights)
        batch = min(max(_BATCH_POINTS // self.circle.size, 1), count, 64)
        spare = -count % batch
        batches = Nodes(
            jnp.pad(nodes.probabilities, ((0, spare), (0, 0))).reshape(
                -1, batch, nodes.probabilities.shape[1]
            ),
            jnp.pad(nodes.weights, (0, spare)).reshape(-1, batch),
        )
        function = jax.checkpoint(function)
        result = jax.eval_shape(function, jax.tree.map(lambda x: x[0], batches))
        return lax.scan(lambda total, x: (total + function(x), None), jnp.zeros_like(result), batches)[0]

    def _transform(self, nodes: Nodes, tilts: Float[Array, " name"] | None) -> Complex[Array, " frequency"]:
        """E[exp(-i u L)] over these nodes, to first order in the `tilts` of the names in their order."""
        size, exact = self.circle.size, self.circle.exact
        everything = size // 2 + 1
        probabilities = nodes.probabilities.reshape(len(nodes.weights), -1, len(self.order))[:, :, self.order]
        large_tilts, small_tilts = (None, None) if tilts is None else (tilts[:exact], tilts[exact:])

        def with_large(start: Array) -> Array:
            count = start.shape[1]

            def multiply(product: Array, row: tuple[Array, Array, Array | None]) -> tuple[Array, None]:
                name, probability, tilt = row
                own, weighted = (
                    lax.dynamic_slice(x, (name, 0, 0), (1, x.shape[1], count))[0] for x in self.large
                )
                own = own if tilt is None else own + tilt * weighted
                change = sum(p[:, None] * move[None, :] for p, move in zip(probability, own, strict=True))
                return product * lax.integer_pow(1 + jnp.asarray(change), self.copies), None

            rows = (jnp.arange(exact), probabilities[:, :, :exact].T, large_tilts)
            product, _ = lax.scan(jax.checkpoint(multiply), start, rows)
            return jnp.pad(jnp.sum(nodes.weights[:, None] * product, axis=0), (0, everything - count))

        if (small := self.small) is None:
            return with_large(jnp.ones((len(probabilities), everything), dtype=np.complex128))
        series = jax.vmap(lambda p: small.series(p, small_tilts))(probabilities[:, 0, exact:])

        def up_to(count: int) -> Callable[[], Array]:
            # Without the checkpoint, reverse mode would fill in the longer branch's intermediates too.
            return jax.checkpoint(lambda: with_large(jax.vmap(lambda s: s.transform(size, count))(series)))

        few = everything // _LOW_PASS
        return lax.cond(jnp.max(series.logarithm[:, few:].real) < -45, up_to(few), up_to(everything))
