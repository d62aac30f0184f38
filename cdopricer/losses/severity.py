"""What each default adds to the quantity being tranched: its loss, or its recovered amount."""

import itertools
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from cdopricer.copulas.nodes.focus import Focus
from cdopricer.losses.kernels.odd_names import OddNames
from cdopricer.losses.recovery import BetaFraction
from cdopricer.numerics.shapes import with_fields


class Severity(eqx.Module):
    """Expected amounts as fractions of the pool's notional, with the static facts known about them.

    With several `levels`, a name has that many entries, laid out level by level. They are nested events,
    each implying the one before, and an entry's amount is what it adds to theirs.
    """

    amounts: Float[Array, " name"]
    equal: bool | None = eqx.field(static=True, default=None)
    """Whether all amounts are fixed and equal; None if that is known only at run time."""
    copies: int = eqx.field(static=True, default=1)
    """Above one, there is a single entry, which stands for this many identical names."""
    law: BetaFraction | None = None
    """The amounts' distribution, if they are random."""
    unit: Float[Array, ""] | None = None
    """The spacing of the loss grid, once a grid engine has chosen it."""
    transform: Complex[Array, "name frequency"] | None = None
    """Random amounts' characteristic functions, once the Fourier engine has tabulated them."""
    counts: Float[Array, " name"] | None = None
    """How many names each entry really stands for, which is none for padding. By default, `copies`."""
    levels: int = eqx.field(static=True, default=1)
    spare_levels: int = eqx.field(static=True, default=0)
    """How many of the last levels no name reaches, unless a jump to default is being valued."""
    fewest_nodes: int = eqx.field(static=True, default=0)
    smallest_grid: int = eqx.field(static=True, default=16)
    """Of default counts. Each doubling of it is one kernel less to compile."""
    few_odd: bool | None = eqx.field(static=True, default=False)
    """Whether all but a few amounts are equal; None if that is settled at run time."""
    odd: OddNames | None = None
    """Those few, once the recursion has found them."""
    net: "Severity | None" = None
    """Where a second level takes the amount back: the same sum, of the names that reach only the first."""

    @property
    def size(self) -> int:
        """The number of names, with any padding."""
        return self.copies * self.amounts.shape[-1] // self.levels

    @property
    def spacing(self) -> Float[Array, ""]:
        assert self.unit is not None, "a grid engine's `prepare` chooses the unit"
        return self.unit

    @property
    def multiples(self) -> Float[Array, " name"]:
        return jnp.full(self.amounts.shape, float(self.copies)) if self.counts is None else self.counts

    @property
    def merged(self) -> Any:
        """How many names the single entry stands for, or else one."""
        return self.multiples[0] if self.copies > 1 else 1

    @property
    def outcomes(self) -> Float[Array, "level name"]:
        """A name's whole amount at each level."""
        return running_sum(self.amounts.reshape(self.levels, -1))

    @property
    def largest(self) -> Float[Array, " name"]:
        return jnp.max(self.outcomes, axis=0)

    @property
    def total(self) -> Float[Array, ""]:
        """The largest possible sum."""
        return self.sum(self.largest if self.law is None else self.law.sizes)

    def mean(self, probabilities: Float[Array, "... name"]) -> Float[Array, "..."]:
        return probabilities @ (self.multiples * self.amounts)

    def name_cumulants(self, probabilities: Float[Array, "node name"]) -> tuple[Array, Array, Array]:
        """The mean, variance and third cumulant of each name's loss."""
        if self.levels > 1:
            nested = probabilities.reshape(len(probabilities), self.levels, -1)
            m1, m2, m3 = (
                jnp.einsum("jln,ln->jn", nested, jnp.diff(self.outcomes**k, axis=0, prepend=0.0))
                for k in (1, 2, 3)
            )
            return m1, m2 - m1**2, m3 - 3 * m1 * m2 + 2 * m1**3
        p, amount = probabilities, self.amounts[None, :]
        mean, variance, third = p * amount, p * (1 - p) * amount**2, p * (1 - p) * (1 - 2 * p) * amount**3
        if self.law is not None:
            own_variance, own_third = (x[None, :] for x in self.law.central_moments())
            variance += p * own_variance
            third += p * (3 * (1 - p) * amount * own_variance + own_third)
        return mean, variance, third

    def sum(self, terms: Float[Array, "*node name"]) -> Float[Array, " *node"]:
        """Over all names."""
        return terms @ self.multiples[: terms.shape[-1]]

    def focus(self, low: Float[Array, ""], high: Float[Array, ""]) -> Focus:
        """Where the copula should put its nodes, for strikes from `low` to `high`."""
        if self.spare_levels:
            usual = slice(-self.spare_levels * self.size)
            terms = {"amounts": self.amounts[usual], "counts": self.multiples[usual], "spare_levels": 0}
            return with_fields(self, levels=self.levels - self.spare_levels, **terms).focus(low, high)
        present = jnp.minimum(self.multiples, 1.0)
        amounts = self.amounts * present
        if self.levels > 1:
            # A sum that can fall as more happens may cross the strike again anywhere beyond its first chance.
            falls, bound = (
                jnp.any(amounts < 0),
                jnp.tile(self.largest, self.levels) * present,
            )
            high = jnp.where(falls, jnp.sum(bound) - 0.9 * jnp.max(bound), high)
            # A name's levels move together, like fewer and larger names.
            amounts = self.levels * jnp.where(falls, bound, amounts)
        variances = None if self.law is None else self.law.central_moments()[0] * present
        focus = Focus(low, high, amounts, self.merged / self.levels, variances, self.size, self.fewest_nodes)
        # Those generous amounts give a large pool room enough, and its nodes are needed within the range.
        return with_fields(focus, most_headroom=4.0) if self.net is not None and self.size > 64 else focus


def running_sum(rows: Array) -> Array:
    """Down a short first axis."""
    return jnp.stack(list(itertools.accumulate(rows)))
