"""The value at risk of an infinitely granular pool, and its correction for a finite one."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from cdopricer.copulas.base import AbstractCopula, AbstractModel
from cdopricer.copulas.one_factor import AbstractOneFactor
from cdopricer.losses.large_pool import LargePool
from cdopricer.losses.severity import Severity
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import raise_on_status, require
from cdopricer.numerics.programs import program
from cdopricer.numerics.roots import find_root
from cdopricer.numerics.special import normal_cdf
from cdopricer.pricing.exposure import exposure
from cdopricer.tail.default_counts import single_copula
from cdopricer.tail.inputs import (
    checked_level,
    checked_setting,
    is_level,
    setting_status,
)

_NEARLY_INFINITE = 20_000


def large_pool_value_at_risk(
    pool: Pool, model: AbstractModel, horizon: Any, level: Any, *, granularity: bool = False
) -> Float[Array, "..."]:
    """The `level` quantile of the loss's mean given the factors, as a fraction of the pool's notional.

    Under `Gaussian` this is Vasicek's formula.

    Args:
        pool: The names or loans.
        model: Any copula.
        horizon: In years.
        level: A probability such as 0.999, or an array of them.
        granularity: Whether to add the term in 1/n. That expansion fails with few names, little correlation,
            or near the largest loss.

    Returns:
        A fraction of the notional for each level.

    Raises:
        InputError: If the result is no possible loss. Where inputs are traced it is NaN instead.
    """
    pool, horizon = checked_setting(pool, model, horizon)
    value, status = _value_at_risk(pool, model, horizon, checked_level(level), granularity)
    raise_on_status(status, "find the pool's losses")
    message = (
        "the granularity adjustment leaves the range of possible losses: "
        "there are too few names for this correlation and level; use loss_distribution"
    )
    require(lambda value: ~np.isnan(value), value, message=message)
    return value


@program
def _value_at_risk(
    pool: Pool, model: AbstractModel, horizon: Array, levels: Array, granularity: bool
) -> tuple[Array, Array]:
    (marginals,), severity, *_ = exposure(pool, horizon[None], model.recovery)
    copula = single_copula(model)
    LargePool(granularity).check(severity, copula)
    if not model.points:
        copula = single_copula(dataclasses.replace(model, points=32 if copula.many_nodes else 128))

    copula = copula.repeated(severity.levels)

    def at(level: Array) -> tuple[Array, Array]:
        if isinstance(copula, AbstractOneFactor):
            return _one_factor(copula, marginals, severity, level)
        return (_discrete if copula.is_discrete else _extrapolated)(copula, marginals, severity, level)

    limit, adjustment = (x.reshape(levels.shape) for x in lax.map(at, levels.ravel()))
    value = limit + adjustment if granularity else limit
    status = setting_status(pool, model, horizon, jnp.isfinite(limit).all())
    possible = (value >= -1e-12) & (value <= severity.total + 1e-12) if granularity else True
    return value * jnp.where((status == 0) & is_level(levels) & possible, 1.0, jnp.nan), status


def _moments(probabilities: Float[Array, "node name"], severity: Severity) -> tuple[Array, Array]:
    mean, variance, _ = severity.name_cumulants(probabilities)
    return severity.sum(mean), severity.sum(variance)


def _one_factor(
    copula: AbstractOneFactor, marginals: Array, severity: Severity, level: Array
) -> tuple[Array, Array]:
    """With the loss's conditional mean m and variance v, the adjustment is -(φ v / m')' / 2 φ."""
    thresholds, one = copula.thresholds(marginals)[None, :], jnp.ones(1)

    def moments(score: Array) -> tuple[Array, Array]:
        return _moments(copula.conditional(thresholds, score[:, None]), severity)

    def ratio(score: Array) -> tuple[Array, Array]:
        (mean, variance), (slope, _) = jax.jvp(moments, (score,), (one,))
        # Where nothing is left to chance there is nothing to adjust.
        certain = variance < 1e-24
        return jnp.where(certain, 0.0, variance) / jnp.where(certain, 1.0, slope), mean

    score = -ndtri(level) * one
    (value, mean), (change, _) = jax.jvp(ratio, (score,), (one,))
    return mean[0], 0.5 * (score * value - change)[0]


def _discrete(
    copula: AbstractCopula, marginals: Array, severity: Severity, level: Array
) -> tuple[Array, Array]:
    nodes = copula.nodes(marginals, LargePool().focus(severity, jnp.zeros(()), severity.total))
    means = severity.mean(nodes.probabilities)
    reached = (means[None, :] <= means[:, None]) @ nodes.weights >= level - 1e-13
    return jnp.min(jnp.where(reached, means, jnp.inf)), jnp.zeros(())


def _extrapolated(
    copula: AbstractCopula, marginals: Array, severity: Severity, level: Array
) -> tuple[Array, Array]:
    """With several factors, or a loss that does not fall with one, there is no closed form.

    Cut each name into k pieces: for large k the quantile is the limit plus the adjustment over k.
    Two such quantiles give both.
    """
    pieces = -(-_NEARLY_INFINITE // severity.size)

    def shortfall(odds: Array, cuts: Array) -> Array:
        loss = severity.total * jax.nn.sigmoid(odds)
        focus = severity.focus(loss, loss).cut(pieces)
        nodes = copula.nodes(marginals, focus)
        mean, variance = _moments(nodes.probabilities, severity)
        above = nodes.weights @ normal_cdf((mean - loss) / jnp.sqrt(jnp.abs(variance) / cuts + 1e-24))
        return jnp.log((1 - level) / (above + 1e-100))

    def quantile(cuts: Array) -> Array:
        root = find_root(lambda odds: shortfall(odds, cuts), -30.0, 30.0, jnp.asarray(-2.0), slope=2.0)
        return severity.total * jax.nn.sigmoid(root.value + 0 * root.side)

    coarse, fine = lax.map(quantile, jnp.array([0.5, 1.0]) * pieces)
    return jnp.clip(2 * fine - coarse, 0.0, severity.total), pieces * (coarse - fine)
