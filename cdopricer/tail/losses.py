"""`loss_distribution`: the choice of a grid, and the program that fills it."""

import math
import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from cdopricer.copulas.arbitrage_free import ArbitrageFree
from cdopricer.copulas.base import AbstractModel
from cdopricer.copulas.krekel import Krekel
from cdopricer.losses.kernels.spectrum import ALL_EXACT, Circle
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import (
    InputError,
    is_concrete,
    on_host,
    raise_on_status,
)
from cdopricer.numerics.lattice import common_unit
from cdopricer.numerics.programs import program
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.exposure import exposure
from cdopricer.pricing.regimes import regimes
from cdopricer.tail.bands import Bands, Tail, resolve
from cdopricer.tail.crash import WithCrash
from cdopricer.tail.distribution import LossDistribution
from cdopricer.tail.inputs import (
    checked_setting,
    setting_status,
)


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
    usual = pool
    if isinstance(model, ArbitrageFree):
        usual = with_fields(pool, recovery=on_host(pool.recovery) / (1 - on_host(model.crash)))
    losses = _distribution(pool, model, horizon, _circle(usual, model.recovery, grid_points))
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
    usual, *crash = regimes(pool, model, None)
    (marginals,), severity, *_ = exposure(usual.pool, horizon[None], model.recovery)
    copula, count = resolve(usual.model, severity)
    held = lax.stop_gradient(severity) if severity.law is None else severity
    bands = Bands(copula, marginals, held, circle, count).placed()
    tail = bands.tail()
    status = setting_status(pool, model, horizon, jnp.isfinite(tail.excess).all())
    poison = jnp.where(status == 0, 1.0, jnp.nan)
    unit, on_lattice = circle.unit(held)
    losses = LossDistribution(
        severity.mean(marginals) * poison,
        unit * poison,
        on_lattice,
        status,
        Tail(*(x * poison for x in tail)),
        bands,
        severity.largest,
    )
    if not crash:
        return losses
    return WithCrash(
        losses, crash[0].chance, pool.curves.default_probability(horizon) * pool.alive, pool.weights
    )
