"""A pool's loss at one horizon: value at risk, expected shortfall, and each name's part in it."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from cdopricer.copulas.base import AbstractModel
from cdopricer.copulas.krekel import Krekel
from cdopricer.losses.kernels.spectrum import ALL_EXACT, Circle
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import (
    InputError,
    checked,
    is_concrete,
    raise_on_status,
)
from cdopricer.numerics.display import described
from cdopricer.numerics.lattice import common_unit
from cdopricer.numerics.programs import program
from cdopricer.pricing.exposure import exposure
from cdopricer.tail.bands import Bands, Tail, resolve
from cdopricer.tail.inputs import (
    checked_level,
    checked_setting,
    is_level,
    setting_status,
)

_ROUNDING = 1e-9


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
        return _each(LossDistribution._probability_above, self, checked(loss, "loss"))

    def value_at_risk(self, level: Any) -> Float[Array, "..."]:
        """The smallest loss x with P(L ≤ x) ≥ level.

        Args:
            level: A probability such as 0.99, or an array of them.

        Returns:
            A fraction of the notional for each level.
        """
        return _each(LossDistribution._value_at_risk, self, checked_level(level))

    def expected_shortfall(self, level: Any) -> Float[Array, "..."]:
        """The mean of the worst 1 - level of outcomes, which takes only a part of an atom at the VaR.

        Args:
            level: A probability such as 0.99, or an array of them.

        Returns:
            A fraction of the notional for each level.
        """
        return _each(LossDistribution._expected_shortfall, self, checked_level(level))

    def contributions(self, level: Any) -> Float[Array, "... name"]:
        """Each name's mean loss in the worst 1 - level of outcomes. They add up to the expected shortfall.

        Args:
            level: A probability such as 0.99, or an array of them.

        Returns:
            Fractions of the pool's notional, with the names on a last axis.
        """
        return _each(LossDistribution._contributions, self, checked_level(level))

    def _quantile(self, level: Array) -> tuple[Array, Array, Array]:
        """The VaR's point, the share of its atom that is in the tail, and the tail's probability."""
        tail = jnp.where(is_level(level), 1 - level, jnp.nan)
        point = jnp.argmax(self._tail.above <= tail * (1 + _ROUNDING) + 1e-15)
        return point, (tail - self._tail.above[point]) / jnp.maximum(self._tail.at[point], 1e-100), tail

    def _probability_above(self, loss: Array) -> Array:
        position = jnp.clip(loss / self.unit + _ROUNDING, 0, self._bands.circle.points - 1)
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
        parts = self.unit * self._bands.parts(point, share / tail, 1 / tail)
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


def loss_distribution(
    pool: Pool, model: AbstractModel, horizon: Any, *, grid_points: int | None = None
) -> LossDistribution:
    """The distribution of a pool's loss by one date.

    Args:
        pool: The names or loans.
        model: Any copula. Its `points` sets the nodes of one band of losses.
        horizon: In years.
        grid_points: The size of the loss grid, if not the usual one.

    Returns:
        The distribution, with its value at risk, expected shortfall and contributions.

    Example:
        >>> pool = cp.Pool(cp.CreditCurves.flat([0.01, 0.02, 0.05, 0.03]), notional=[5, 3, 1, 1])
        >>> losses = cp.loss_distribution(pool, cp.Gaussian(0.2), horizon=1.0)
        >>> round(float(losses.value_at_risk(0.99)), 4), round(float(losses.expected_shortfall(0.99)), 4)
        (0.3, 0.3233)
    """
    pool, horizon = checked_setting(pool, model, horizon)
    losses = _distribution(pool, model, horizon, _circle(pool, model.recovery, grid_points))
    raise_on_status(losses.status, "find the pool's losses")
    return losses


def _circle(pool: Pool, recovery: Krekel | None, grid_points: int | None) -> Circle:
    size, entries = pool.size, 1 if pool.identical else pool.size
    if grid_points is not None and (not isinstance(grid_points, numbers.Integral) or grid_points < size):
        raise InputError(f"grid_points must be a whole number of at least {size}, not {grid_points!r}")
    # Few names have a lumpy distribution, which feels a split more, and can afford a finer grid.
    usual = 60_000 if size <= 32 else max(2.5 * size + 512 * math.sqrt(size), 14_000)
    circle = Circle.holding(grid_points or usual, entries)
    if pool.recovery_deviation is not None:
        return circle
    if recovery is not None and circle.margin:
        raise InputError(f"under Krekel's recoveries the loss distribution takes at most {ALL_EXACT} names")
    if pool.equal_losses and recovery is None:
        return Circle.holding(size, entries)
    if is_concrete(pool.notional, pool.recovery):
        # A common unit needs fewer points for the same numbers.
        recovered = (
            np.asarray(pool.recovery)[None] if recovery is None else np.array(recovery.recoveries)[:, None]
        )
        amounts = np.asarray(pool.notional) * (1 - recovered)
        total = amounts[-1].sum()
        with jax.ensure_compile_time_eval():
            unit = float(_common_unit(amounts.ravel(), total / circle.capacity))
        if unit > 0:
            return Circle.holding(min(round(total / unit), circle.capacity - 1), entries)
    return circle


_common_unit = program(common_unit)


@program
def _distribution(pool: Pool, model: AbstractModel, horizon: Array, circle: Circle) -> LossDistribution:
    (marginals,), severity, *_ = exposure(pool, horizon[None], model.recovery)
    copula, count = resolve(model, severity)
    held = lax.stop_gradient(severity) if severity.law is None else severity
    bands = Bands(copula, marginals, held, circle, count).placed()
    tail = bands.tail()
    status = setting_status(pool, model, horizon, jnp.isfinite(tail.excess).all())
    poison = jnp.where(status == 0, 1.0, jnp.nan)
    unit, on_lattice = circle.unit(held)
    return LossDistribution(
        severity.mean(marginals) * poison,
        unit * poison,
        on_lattice,
        status,
        Tail(*(x * poison for x in tail)),
        bands,
        severity.largest,
    )
