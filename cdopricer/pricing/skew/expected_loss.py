"""Base expected losses between the pillars, rising and concave in the strike wherever the pillars are.

The slope of base expected loss is the chance that the loss passes the strike. At a pillar it is put between
the mean slopes on either side, and across an interval it falls as a power that keeps the interval's mean.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

LEAST_STRIKE = 1e-5
"""Below any one name's loss, so that its expected loss gives the chance of any default."""
_TINY = 1e-13


class PillarLosses(NamedTuple):
    """At `LEAST_STRIKE`, at each pillar, and at the top of the structure."""

    strikes: Float[Array, " knot"]
    losses: Float[Array, "knot date"]

    def at(self, strikes: Float[Array, " strike"]) -> Float[Array, "strike date"]:
        largest, any_loss = self.strikes[-1], self.losses[:1] / LEAST_STRIKE
        knots = jnp.clip(self.strikes.at[0].set(0.0), 0.0, largest)[:, None]
        losses = self.losses.at[0].set(0.0)
        # Past defaults, or a mapping, may push several pillars to either end.
        wide = jnp.diff(knots, axis=0) > _TINY
        widths = jnp.where(wide, jnp.diff(knots, axis=0), 1.0)
        means = jnp.where(wide, jnp.diff(losses, axis=0) / widths, 1.0)

        # The chance of passing a strike falls roughly as a power of it, so this is linear in logarithms.
        inner, middles = knots[1:-1], jnp.log((knots[1:] + knots[:-1]) / 2 + _TINY)
        share = (jnp.log(inner + _TINY) - middles[:-1]) / (jnp.diff(middles, axis=0) + _TINY)
        logs = jnp.log(jnp.where(means > _TINY, means, _TINY))
        between = jnp.exp((1 - share) * logs[:-1] + share * logs[1:])
        between = jnp.where(inner <= _TINY, any_loss, jnp.where(inner >= largest - _TINY, 0.0, between))
        slopes = jnp.concatenate([any_loss, between, jnp.zeros_like(any_loss)])

        # Where the pillars are not concave one of these vanishes, and the interval is a straight line.
        above, below = (jnp.where(x > 0, x, 0.0) for x in (slopes[:-1] - means, means - slopes[1:]))
        cell = jnp.sum(strikes[:, None] >= inner.T, axis=1)
        left = jnp.where(strikes[:, None] < largest, 1 - (strikes[:, None] - knots[cell]) / widths[cell], 0.0)
        power = jnp.exp((above / (below + _TINY))[cell] * jnp.log(jnp.where(left > 0, left, 1.0)))
        bulge = below[cell] * left * (1 - power)
        return losses[cell + 1] + widths[cell] * (bulge - left * means[cell])

    def moved(
        self, change: Float[Array, "knot date"], lost_now: Array, strikes: Array
    ) -> Float[Array, "strike date"]:
        """`at` after a `change` that includes a loss now, but in its first row. Strikes count from there."""
        losses = self.losses + change - jnp.minimum(self.strikes, lost_now).at[0].set(0.0)[:, None]
        later = PillarLosses(self.strikes - lost_now, losses).at(jnp.maximum(strikes - lost_now, 0.0))
        return jnp.minimum(strikes, lost_now)[:, None] + later
