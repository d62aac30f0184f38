"""Which range of losses matters, and how far a conditional loss is from it."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float


class Focus(eqx.Module):
    """The payoff bends only between the losses `low` and `high`."""

    low: Float[Array, ""]
    high: Float[Array, ""]
    amounts: Float[Array, " name"]
    """What each name adds to the loss."""
    copies: Any = 1
    """How many identical names each entry stands for."""
    variances: Float[Array, " name"] | None = None
    """Of the amounts, if they are random."""
    names: int | None = eqx.field(static=True, default=None)
    """About how many names there are, if that is not `copies` for each entry."""
    fewest_nodes: int = eqx.field(static=True, default=0)
    """A wide range needs more nodes than one strike does."""
    most_headroom: float = eqx.field(static=True, default=8.0)
    """Nodes need not reach further than this many deviations past the range."""
    smooth: bool = eqx.field(static=True, default=False)
    """Whether the payoff is a polynomial in the probabilities, as those of exact engines are."""

    @property
    def size(self) -> int:
        return self.names or self.copies * len(self.amounts)

    def cut(self, pieces: int) -> "Focus":
        """As if each name were this many independent ones."""
        variances = None if self.variances is None else self.variances / pieces**2
        return Focus(
            self.low,
            self.high,
            self.amounts / pieces,
            self.copies * pieces,
            variances,
            self.size * pieces,
            self.fewest_nodes,
            self.most_headroom,
        )

    @eqx.filter_jit
    def headroom(self, probabilities: Float[Array, "2 name"]) -> Float[Array, "2"]:
        """By how many normal deviations the loss stays under `high` (first row) and `low` (second).

        This is the signed root of a Chernoff exponent, so it is right in skewed tails, where a
        plain z-score is not. The loss is matched, in variance and skew, by the difference of two
        Poisson counts, whose exponent has a closed form.
        """
        grain = jnp.sqrt(jnp.sum(self.amounts**4) / jnp.sum(self.amounts**2))
        amounts = self.amounts / grain
        variances = probabilities * (1 - probabilities)
        mean = self.copies * (probabilities @ amounts)
        variance, down = (self.copies * (x @ amounts**2) for x in (variances, variances * probabilities))
        if self.variances is not None:
            # Generous upwards, since a random amount can exceed the grain.
            extra = self.copies * (probabilities @ self.variances) / grain**2
            variance, down = variance + 3 * extra, down + extra
        up, down = variance - down + 1e-9 * variance + 1e-20, down + 1e-20
        gap = jnp.stack([self.high, self.low]) / grain - mean
        drift = gap + up - down
        larger = jnp.sqrt(drift**2 + 4 * up * down) + jnp.abs(drift)
        growth = jnp.where(drift > 0, larger / (2 * up), 2 * down / larger)
        exponent = jnp.log(growth) * drift - up * (growth - 1) - down * (1 / growth - 1)
        return jnp.sign(gap) * jnp.sqrt(2 * jnp.abs(exponent) + 1e-12)

    def rough_probabilities(self, headroom: Any) -> Float[Array, "2"]:
        """About what default probability, if all names had it, would leave this `headroom`."""
        total = self.copies * jnp.sum(self.amounts)
        names = total**2 / (self.copies * jnp.sum(self.amounts**2))
        share = jnp.clip(jnp.stack([self.high, self.low]) / total, 1e-6, 1 - 1e-6)
        # A Chernoff exponent's root is nearly straight in the cube root of the mean.
        rough = share * (1 - headroom / 3 * jnp.sqrt((1 - share) / (share * names))) ** 3
        return jnp.clip(rough, 1e-3 * share, 1 - 1e-3 * (1 - share))
