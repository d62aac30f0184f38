"""Extra dates for pools whose losses come in weeks, which coupon dates alone would not follow."""

from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np

from cdopricer.market.pool import Pool
from cdopricer.market.schedule import Schedule
from cdopricer.numerics.checks import array_module
from cdopricer.numerics.shapes import extended, with_fields

T = TypeVar("T")

# The extra dates start to spread out at the first pace, and are in place at the second.
_PACES = 0.35, 0.7
# In years from the start of protection. They crowd towards it, where most is still to be lost.
_EXTRA = 0.93 * np.linspace(0, 1, 22)[1:] ** 1.6


def _pace(pool: Pool) -> Any:
    """A quarter's expected loss over 3% of the pool, or its expected defaults if those are fewer."""
    times, hazards = pool.curves.times, pool.curves.hazards
    xp = array_module(times, hazards, pool.recovery, pool.notional, pool.defaulted)
    ends = xp.append(xp.minimum(xp.asarray(times)[:-1], 0.25), 0.25)
    defaults = -xp.expm1(-xp.asarray(hazards) @ xp.diff(ends, prepend=0.0)) * pool.alive
    sizes = pool.alive * xp.asarray(pool.notional)
    return xp.minimum(
        defaults @ (sizes * (1 - xp.asarray(pool.recovery))) / sizes.sum() / 0.03, defaults.sum()
    )


def is_calm(pool: Pool) -> bool:
    """Whether a concrete pool needs no extra dates, even after the small moves that risk makes."""
    return bool(_pace(pool) < 0.98 * _PACES[0])


def with_extra_dates(contract: T, pool: Pool) -> T:
    """`contract` with its first periods divided, if the pool is distressed. Payments keep their dates."""
    if pool._calm:
        return contract
    schedule: Schedule = contract.schedule  # type: ignore[attr-defined]
    # As the pace falls the dates close up on the start, where they change nothing. So no price jumps.
    t = jnp.clip((_pace(pool) - _PACES[0]) / (_PACES[1] - _PACES[0]), 0, 1)
    extra = jnp.minimum(schedule.start + t * t * (3 - 2 * t) * _EXTRA, schedule.maturity)
    ends = jnp.sort(jnp.append(schedule.ends, jnp.where(t > 1e-4, extra, schedule.maturity)))

    period = jnp.sum(ends[:, None] > schedule.ends[None, :], axis=1)
    left = (schedule.ends[period] - ends) / (jnp.diff(schedule.observations)[period] + 1e-100)
    to_come = schedule.accruals.at[0].add(-schedule.accrued)
    accruals = jnp.diff(jnp.cumsum(schedule.accruals)[period] - left * to_come[period], prepend=0.0)
    starts = extended(schedule.starts, len(ends))
    divided = with_fields(
        schedule, starts=starts, ends=ends, payments=schedule.payments[period], accruals=accruals
    )
    return with_fields(contract, schedule=divided)
