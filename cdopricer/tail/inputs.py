"""The checks that the tail measures share."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from cdopricer.copulas.base import AbstractModel
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import (
    InputError,
    Status,
    checked,
    first_failure,
    require,
)
from cdopricer.pricing.exposure import facts_hold, unmerged, with_known_facts
from cdopricer.pricing.regimes import check_recoveries, serves_recoveries

HIGHEST_LEVEL = 1 - 1e-9
"""A smaller tail would be lost in the transform's rounding."""


def checked_setting(pool: Pool, model: AbstractModel, horizon: Any) -> tuple[Pool, Float[Array, ""]]:
    """The pool with its static facts, and the horizon as an array."""
    if not isinstance(pool, Pool):
        raise InputError(f"pool must be of type Pool, not {type(pool).__name__}")
    if not isinstance(model, AbstractModel):
        raise InputError(f"model must be a copula such as Gaussian(0.3), not {model!r}")
    horizon = checked(horizon, "horizon", 0, ends="[)")
    if horizon.ndim:
        raise InputError(f"horizon must be a scalar, but has shape {horizon.shape}")
    check_recoveries(model, pool)
    known = with_known_facts(pool, model)
    # A transform is raised to a fixed power, which must not count names that have defaulted.
    return known if pool.defaulted is None else unmerged(known), horizon


def checked_level(level: Any) -> Float[Array, "..."]:
    level = checked(level, "level", 0, 1, ends="()")
    message = "level must be at most 1 - 1e-9; rarer events need large_deviations"
    require(lambda level: level <= HIGHEST_LEVEL, level, message=message)
    return level


def is_level(level: Array) -> Bool[Array, "..."]:
    return (level > 0) & (level <= HIGHEST_LEVEL)


def setting_status(pool: Pool, model: AbstractModel, horizon: Array, finite: Array) -> Int[Array, ""]:
    return first_failure(
        (pool.status == 0, pool.status),
        (jnp.isfinite(horizon) & (horizon >= 0), Status.INVALID_CONTRACT),
        (model.is_valid(), Status.INVALID_MODEL),
        (serves_recoveries(model, pool), Status.INVALID_MODEL),
        (facts_hold(pool), Status.STALE_POOL),
        (finite, Status.NOT_FINITE),
    )
