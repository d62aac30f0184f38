"""The loss distribution of a model with a crash: an ordinary one, and the crash's own atoms beside it."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from cdopricer.tail.distribution import ROUNDING, LossDistribution
from cdopricer.tail.inputs import is_level

# The grid that is shown has this many times the ordinary points, to reach a loss of the whole pool.
_LONGER = 4


class WithCrash(LossDistribution):
    """Its measures use the atoms themselves. Only `losses` and `probabilities` share them out on a grid."""

    _usual: LossDistribution
    _crash: Float[Array, ""]
    _order: Int[Array, " name"]
    _sizes: Float[Array, " name"]
    _gaps: Float[Array, " name+1"]
    """The chance that a crash takes just so many names, from the riskiest."""

    def __init__(self, usual: LossDistribution, crash: Array, probabilities: Array, sizes: Array) -> None:
        self._usual, self._crash, self._order = usual, crash, jnp.argsort(-probabilities)
        self._sizes, self._gaps = sizes, -jnp.diff(probabilities[self._order], prepend=1.0, append=0.0)
        self._tail, self._bands, self._amounts = usual._tail, usual._bands, usual._amounts
        self.expected_loss = (1 - crash) * usual.expected_loss + crash * probabilities @ sizes
        self.unit = jnp.maximum(usual.unit, 1 / (_LONGER * len(usual.losses) - 2))
        self.on_lattice, self.status = jnp.asarray(False), usual.status

    def _atoms(self) -> tuple[Array, Array]:
        losses = jnp.append(self._usual.losses, jnp.cumsum(jnp.append(0.0, self._sizes[self._order])))
        return losses, jnp.append((1 - self._crash) * self._usual.probabilities, self._crash * self._gaps)

    @property
    def losses(self) -> Float[Array, " point"]:
        return self.unit * jnp.arange(_LONGER * len(self._usual.losses))

    @property
    def probabilities(self) -> Float[Array, " point"]:
        losses, chances = self._atoms()
        below, part = jnp.divmod(losses / self.unit, 1.0)
        grid, below = jnp.zeros_like(self.losses), below.astype(int)
        return grid.at[below].add(chances * (1 - part)).at[below + 1].add(chances * part)

    def _probability_above(self, loss: Array) -> Array:
        losses, chances = (x[len(self._usual.losses) :] for x in self._atoms())
        return (1 - self._crash) * self._usual._probability_above(loss) + chances @ (losses > loss + ROUNDING)

    def _weights(self, level: Array) -> tuple[Array, Array, tuple[Array, Array, Array]]:
        """The VaR's atom; each atom's weight in the tail; and those weights for the ordinary grid."""
        (losses, chances), tail = (
            lax.stop_gradient(self._atoms()),
            jnp.where(is_level(level), 1 - level, jnp.nan),
        )
        order = jnp.argsort(-losses)
        atom = order[jnp.argmax(jnp.cumsum(chances[order]) > tail * (1 + ROUNDING) + 1e-15)]
        above, on = losses > losses[atom] + ROUNDING, jnp.abs(losses - losses[atom]) <= ROUNDING
        weights = (above + on * (tail - chances @ above) / (chances @ on)) / tail
        point = jnp.sum(~above[: len(self._usual.losses)]) - 1
        return atom, weights, (point, weights[point], 1 / tail)

    def _value_at_risk(self, level: Array) -> Array:
        atom, weights, (point, _, _) = self._weights(level)
        moved = self._usual._moved(
            point, (atom == point) / jnp.maximum(self._tail.at[point], 1e-100), jnp.zeros(())
        )
        return self._atoms()[0][atom] + moved + 0 * weights[atom]

    def _expected_shortfall(self, level: Array) -> Array:
        (losses, chances), (atom, weights, usual) = self._atoms(), self._weights(level)
        excess = (weights * chances) @ (losses - losses[atom])
        return losses[atom] + excess + (1 - self._crash) * self._usual._moved(*usual)

    def _contributions(self, level: Array) -> Array:
        _, weights, usual = self._weights(level)
        # A name is in every atom from its own rank on.
        reach = jnp.cumsum((weights[-len(self._gaps) :] * self._gaps)[::-1])[::-1][1:]
        in_crash = self._sizes * reach[jnp.argsort(self._order)]
        return (1 - self._crash) * self._usual._parts(*usual) + self._crash * in_crash
