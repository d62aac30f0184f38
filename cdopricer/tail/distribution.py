"""A pool's loss at one horizon: value at risk, expected shortfall, and each name's part in it."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from cdopricer.numerics.checks import (
    checked,
)
from cdopricer.numerics.display import described
from cdopricer.numerics.programs import program
from cdopricer.tail.bands import Bands, Tail
from cdopricer.tail.inputs import (
    checked_level,
    is_level,
)

ROUNDING = 1e-9


class LossDistribution(eqx.Module):
    """What `loss_distribution` gives. Losses are those to come, as fractions of the surviving notional.

    Attributes:
        expected_loss: The mean.
        unit: The spacing of `losses`.
        on_lattice: Whether every possible loss is a multiple of `unit`. If not, each is shared between
            neighbours.
        status: A `cdopricer.Status` code. The figures are NaN unless it is zero.
    """

    expected_loss: Float[Array, ""]
    unit: Float[Array, ""]
    on_lattice: Bool[Array, ""]
    status: Int[Array, ""]
    _tail: Tail
    _bands: Bands
    _amounts: Float[Array, " name"]

    def __repr__(self) -> str:
        return described(
            self, {"expected_loss": self.expected_loss, "unit": self.unit, "points": len(self.losses)}
        )

    def columns(self) -> dict[str, list[float]]:
        """The distribution as a table.

        Returns:
            Columns by name, with a row a point of the grid, as `pandas.DataFrame` takes them.
        """
        return {"loss": self.losses.tolist(), "probability": self.probabilities.tolist()}

    @property
    def losses(self) -> Float[Array, " point"]:
        """An even grid from zero to beyond the largest loss."""
        return self.unit * jnp.arange(self._bands.circle.points)

    @property
    def probabilities(self) -> Float[Array, " point"]:
        """The probability of each of `losses`."""
        return jnp.where(self._tail.at < 0, 0.0, self._tail.at)

    def probability_above(self, loss: Any) -> Float[Array, "..."]:
        """P(L > loss).

        Args:
            loss: A fraction of the notional, or an array of them.

        Returns:
            A probability for each.
        """
        return _each(type(self)._probability_above, self, checked(loss, "loss"))

    def value_at_risk(self, level: Any) -> Float[Array, "..."]:
        """The smallest loss x with P(L ≤ x) ≥ level.

        Args:
            level: A probability such as 0.99, or an array of them.

        Returns:
            A fraction of the notional for each level.
        """
        return _each(type(self)._value_at_risk, self, checked_level(level))

    def expected_shortfall(self, level: Any) -> Float[Array, "..."]:
        """The mean of the worst 1 - level of outcomes, which takes only a part of an atom at the VaR.

        Args:
            level: A probability such as 0.99, or an array of them.

        Returns:
            A fraction of the notional for each level.
        """
        return _each(type(self)._expected_shortfall, self, checked_level(level))

    def contributions(self, level: Any) -> Float[Array, "... name"]:
        """Each name's mean loss in the worst 1 - level of outcomes. They add up to the expected shortfall.

        Args:
            level: A probability such as 0.99, or an array of them.

        Returns:
            Fractions of the pool's notional, with the names on a last axis.
        """
        return _each(type(self)._contributions, self, checked_level(level))

    def _quantile(self, level: Array) -> tuple[Array, Array, Array]:
        """The VaR's point, the share of its atom that is in the tail, and the tail's probability."""
        tail = jnp.where(is_level(level), 1 - level, jnp.nan)
        point = jnp.argmax(self._tail.above <= tail * (1 + ROUNDING) + 1e-15)
        return point, (tail - self._tail.above[point]) / jnp.maximum(self._tail.at[point], 1e-100), tail

    def _probability_above(self, loss: Array) -> Array:
        position = jnp.clip(loss / self.unit + ROUNDING, 0, self._bands.circle.points - 1)
        point = jnp.where(self.on_lattice, jnp.floor(position), jnp.round(position)).astype(int)
        smooth = ~self.on_lattice & (point > 0)
        value = (
            self._tail.above[point] + jnp.where(smooth, point + 0.5 - position, 0.0) * self._tail.at[point]
        )
        value += self._moved(point, smooth / self.unit, jnp.zeros(()))
        return jnp.where(loss < 0, 1.0, jnp.clip(value, 0.0, 1.0)) + 0 * value * position

    def _value_at_risk(self, level: Array) -> Array:
        point, share, _ = self._quantile(level)
        # Off a lattice a point stands for the losses around it. Zero is a true atom.
        within = jnp.where(self.on_lattice | (point == 0), 0 * share, 0.5 - jnp.clip(share, 0, 1))
        value = jnp.minimum(self.unit * (point + within), self._bands.severity.total * (1 + 1e-12))
        return value + self._moved(point, 1 / jnp.maximum(self._tail.at[point], 1e-100), jnp.zeros(()))

    def _expected_shortfall(self, level: Array) -> Array:
        point, share, tail = self._quantile(level)
        return self.unit * (point + self._tail.excess[point] / tail) + self._moved(
            point, share / tail, 1 / tail
        )

    def _contributions(self, level: Array) -> Array:
        point, share, tail = self._quantile(level)
        return self._parts(point, share / tail, 1 / tail)

    def _parts(self, point: Array, at: Array, above: Array) -> Array:
        parts = self.unit * self._bands.parts(point, at, above)
        copies = self._bands.severity.copies
        return jnp.repeat(parts * _growth(self._amounts, self._bands) / copies, copies)

    def _moved(self, point: Array, at: Array, above: Array) -> Array:
        return _amount_effect(self._amounts, self._bands, self.unit, point, at, above)


@program
def _each(
    measure: Callable[[LossDistribution, Array], Array], losses: LossDistribution, values: Array
) -> Array:
    results = lax.map(lambda value: measure(losses, value), values.ravel())
    return results.reshape(values.shape + results.shape[1:])


def _growth(amounts: Array, bands: Bands) -> Array:
    """One, with the relative derivative of each fixed amount. Random amounts move on the grid itself."""
    held = bands.severity.largest
    return 1 + (amounts - held) / jnp.where(held > 0, held, 1.0)


@eqx.filter_custom_jvp
def _amount_effect(amounts: Array, bands: Bands, unit: Array, point: Array, at: Array, above: Array) -> Array:
    """Zero, with a measure's derivative in the fixed amounts: each name's Euler contribution.

    The grid holds them constant, since splitting has a false kink wherever an amount is on a point.
    """
    return jnp.zeros(())


@_amount_effect.def_jvp
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    def effect(amounts: Array, bands: Bands, unit: Array, *payoff: Array) -> Array:
        return unit * bands.parts(*payoff) @ (_growth(amounts, bands) - 1)

    if tangents[0] is None or primals[1].severity.law is not None:
        return jnp.zeros(()), jnp.zeros(())
    return eqx.filter_jvp(effect, primals, tangents)
