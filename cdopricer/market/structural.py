"""Default probabilities from a firm's value, a geometric Brownian motion (Leijdekker's 1.2.1).

`drift` and `volatility` are the value's, a year. The risk-free rate less any payout, as the drift, gives
risk-neutral probabilities. Arguments broadcast against each other.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Float

from cdopricer.market.credit import CreditCurves
from cdopricer.numerics.checks import (
    InputError,
    array_module,
    checked,
    increasing,
    on_host,
    require,
)
from cdopricer.numerics.special import normal_cdf

# Monthly for two years, where the hazard climbs from zero, then quarterly to ten and yearly to thirty.
_PILLARS = np.concatenate([np.arange(1, 24) / 12, np.arange(8, 40) / 4, np.arange(10, 31)])


def merton_default_probability(
    value: Any, debt: Any, drift: Any, volatility: Any, horizon: Any
) -> Float[Array, "..."]:
    """The probability that the firm is worth less than its `debt` at `horizon`.

    This is Merton's model. The arguments broadcast together.

    Args:
        value: The firm's assets today, in currency.
        debt: What it owes at the horizon, in currency.
        drift: The assets' expected return, continuously compounded, in decimals a year.
        volatility: That of the assets, in decimals a year.
        horizon: In years.

    Returns:
        The default probability.

    Example:
        >>> round(float(cp.merton_default_probability(100, 70, 0.05, 0.25, horizon=1.0)), 4)
        0.0666
    """
    return _merton(*_inputs(value=value, debt=debt, drift=drift, volatility=volatility, horizon=horizon))


def first_passage_default_probability(
    value: Any,
    barrier: Any,
    drift: Any,
    volatility: Any,
    horizon: Any,
    *,
    debt: Any = None,
    growth: Any = 0.0,
) -> Float[Array, "..."]:
    """The probability that the value touches `barrier` by `horizon`, or ends below `debt` if that is given.

    This is Black and Cox's model. The arguments broadcast together.

    Args:
        value: The firm's assets today, in currency.
        barrier: Today's barrier, in currency.
        drift: The assets' expected return, continuously compounded, in decimals a year.
        volatility: That of the assets, in decimals a year.
        horizon: In years.
        debt: What the firm owes at the horizon, in currency.
        growth: The barrier's rate of growth, continuously compounded, in decimals a year.

    Returns:
        The default probability.
    """
    terms = {"value": value, "barrier": barrier, "drift": drift, "volatility": volatility, "growth": growth}
    arrays = _inputs(**terms, horizon=horizon, **({} if debt is None else {"debt": debt}))
    return _first_passage(*arrays)[0]


def first_passage_curves(
    value: Any, barrier: Any, drift: Any, volatility: Any, times: Any = None, *, growth: Any = 0.0
) -> CreditCurves:
    """Curves that have the first-passage probabilities at `times`. The firms' terms are scalars or [name].

    Args:
        value: Each firm's assets today, in currency.
        barrier: Today's barrier, in currency.
        drift: The assets' expected return, continuously compounded, in decimals a year.
        volatility: That of the assets, in decimals a year.
        times: The pillars, in years. By default they are monthly to two years, quarterly to ten and yearly to
            thirty.
        growth: The barrier's rate of growth, continuously compounded, in decimals a year.

    Returns:
        One curve a firm.
    """
    times = increasing(_PILLARS if times is None else times, "times")
    firms = _inputs(value=value, barrier=barrier, drift=drift, volatility=volatility, growth=growth)
    if firms[0].ndim > 1:
        raise InputError(f"the firms' terms must be scalars or have shape [name], not {firms[0].shape}")
    require(
        lambda value, barrier: np.ravel(value > barrier),
        value,
        barrier,
        message=lambda name: f"name {name} has defaulted already: its value is not above its barrier",
    )
    return CreditCurves(times, _hazards(firms, times))


def _inputs(**terms: Any) -> list[Array]:
    """Checked, and broadcast to one shape. A traced term that is out of range becomes NaN."""
    arrays = []
    for name, term in terms.items():
        low, ends = -np.inf if name in ("drift", "growth") else 0, "[)" if name == "horizon" else "()"
        array = on_host(checked(term, name, low, ends=ends))
        inside = array >= low if name == "horizon" else array > low
        arrays.append(array_module(array).where(inside, array, np.nan))
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in zip(terms, arrays, strict=True))
        raise InputError(f"these shapes do not broadcast: {shapes}") from None
    return [jnp.broadcast_to(array, shape) for array in arrays]


def _deviation(volatility: Array, horizon: Array) -> Array:
    # The floor gives the limit at a horizon of zero.
    return volatility * jnp.sqrt(horizon + 1e-30)


@jax.jit
def _merton(value: Array, debt: Array, drift: Array, volatility: Array, horizon: Array) -> Array:
    return normal_cdf(
        (jnp.log(debt / value) - (drift - volatility**2 / 2) * horizon) / _deviation(volatility, horizon)
    )


@jax.jit
def _first_passage(
    value: Array,
    barrier: Array,
    drift: Array,
    volatility: Array,
    growth: Array,
    horizon: Array,
    debt: Array | None = None,
) -> tuple[Array, Array]:
    """The default probability, and the logarithm of the survival probability, each accurate when small."""
    # In the logarithm of the value over its start, less the barrier's growth.
    trend, deviation = drift - growth - volatility**2 / 2, _deviation(volatility, horizon)
    defaulted = value <= barrier
    floor = jnp.where(defaulted, -1.0, jnp.log(barrier / value))
    end = floor if debt is None else jnp.maximum(jnp.log(debt / value) - growth * horizon, floor)
    distance = (trend * horizon - end) / deviation
    # The paths that touch the barrier and yet end well, by reflection. Their weight alone may overflow.
    reflected = 2 * trend * floor / volatility**2 + log_ndtr(distance + 2 * floor / deviation)
    probability = normal_cdf(-distance) + jnp.exp(reflected)
    rare, ends_well = probability < 0.5, log_ndtr(distance)
    log_survival = jnp.where(
        rare,
        jnp.log1p(-jnp.where(rare, probability, 0.0)),
        ends_well + jnp.log(-jnp.expm1(jnp.where(rare, -1.0, reflected - ends_well))),
    )
    return jnp.where(defaulted, 1.0, jnp.minimum(probability, 1.0)), jnp.where(
        defaulted, -jnp.inf, log_survival
    )


@jax.jit
def _hazards(firms: list[Array], times: Array) -> Float[Array, "name pillar"]:
    _, log_survival = _first_passage(*(x.reshape(-1, 1) for x in firms), times[None, :])
    return jnp.maximum(-jnp.diff(log_survival, prepend=0.0) / jnp.diff(times, prepend=0.0)[None, :], 0.0)
