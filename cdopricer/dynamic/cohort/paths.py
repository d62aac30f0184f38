"""Discounted laws of what lies ahead, carried on even grids that follow their mean and deviation."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import softmax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float

from cdopricer.dynamic.cohort.chain import Chain
from cdopricer.dynamic.cohort.exact import WIDEST_STEP
from cdopricer.dynamic.discount import Discount, discount_check, discounts
from cdopricer.dynamic.guards import Check
from cdopricer.numerics.checks import Status
from cdopricer.numerics.special import normal_cdf

_DEVIATIONS = 11.0
_STENCIL = range(-2, 4)


class Law(NamedTuple):
    nodes: Float[Array, " node"]
    prices: Float[Array, " node"]


def _grid(values: Array, masses: Array, extra_variance: Array | float, points: int) -> Array:
    mean = jnp.sum(masses * values) / jnp.sum(masses)
    variance = jnp.sum(masses * (values - mean) ** 2) / jnp.sum(masses) + extra_variance
    return mean + jnp.sqrt(variance) * np.linspace(-_DEVIATIONS, _DEVIATIONS, points)


def _advance(chain: Chain, law: Law, discount: Discount | None, points: int) -> tuple[Array, Array, Array]:
    """The next period's nodes, the discounted transition [next, this], and two flags for `_checks`."""
    values, valid = discounts(discount, normal_cdf(chain.scores(law.nodes)))
    centres = chain.expected(law.nodes)
    # Falling, so that the probits rise.
    nodes = _grid(centres, law.prices * values, chain.deviation**2, points)[::-1]
    kernel = softmax(chain.log_transition(nodes[:, None], law.nodes[None, :]), axis=0) * values[None, :]
    step = jnp.maximum(jnp.abs(centres[1] - centres[0]), nodes[0] - nodes[1])
    return nodes, kernel, jnp.stack([valid, step < WIDEST_STEP * chain.deviation])


def _checks(flags: Array) -> list[Check]:
    message = "the factor moves too little in a period for the nodes to resolve: raise points"
    return [discount_check(flags[:, 0]), Check(flags[:, 1], message, Status.INVALID_MODEL)]


def _compound(first: Array, second: Array) -> Array:
    """The probit of defaulting in either of two spells, from the probit of each."""
    failed = normal_cdf(first) + normal_cdf(-first) * normal_cdf(second)
    alive = normal_cdf(-first) * normal_cdf(-second)
    rare = failed < 0.5
    return jnp.where(rare, 1.0, -1.0) * ndtri(jnp.maximum(jnp.where(rare, failed, alive), 1e-200))


def _deposit(values: Array, masses: Array, grid: Array) -> Array:
    """Shares each row's masses among six nodes of the grid apiece, which keeps five moments."""
    last = len(grid) - 1
    place = jnp.clip((values - grid[0]) / (grid[-1] - grid[0]) * last, 2, last - 3)
    index = jnp.floor(place).astype(int)
    shares = [
        math.prod(((place - index - j) / (k - j) for j in _STENCIL if j != k), start=masses) for k in _STENCIL
    ]
    targets = index[..., None] + np.array(_STENCIL)[None, None]
    return jax.vmap(lambda at, x: jnp.zeros_like(grid).at[at].add(x))(targets, jnp.stack(shares, axis=-1))


def cumulative_law(
    chain: Chain, now: Law, horizon: int, discount: Discount | None, points: int
) -> tuple[Law, list[Check]]:
    """Of the probit of 1 - Π(1 - f) over the next `horizon` periods, discounted to now (section 4.2 ii).

    It depends on the whole path, so it is carried jointly with the factor.
    """
    factor, kernel, flags = _advance(chain, now, discount, points)
    probits, prices = chain.scores(factor), kernel @ now.prices
    if horizon == 1:
        return Law(probits, prices), _checks(flags[None])

    @jax.checkpoint
    def step(state: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], Array]:
        factor, probits, joint = state
        factor, kernel, flags = _advance(chain, Law(factor, jnp.sum(joint, axis=1)), discount, points)
        joint, values = kernel @ joint, _compound(probits[None, :], chain.scores(factor)[:, None])
        probits = _grid(values, joint, 0.0, points)
        return (factor, probits, _deposit(values, joint, probits)), flags

    (_, probits, joint), later = lax.scan(step, (factor, probits, jnp.diag(prices)), length=horizon - 1)
    return Law(probits, jnp.sum(joint, axis=0)), _checks(jnp.concatenate([flags[None], later]))


def survivor_prices(
    chain: Chain, now: Law, periods: int, discount: Discount | None, points: int
) -> tuple[Float[Array, " period"], list[Check]]:
    """The price of the share of today's survivors who are still there after each period."""

    def step(law: Law, _: None) -> tuple[Law, tuple[Array, Array]]:
        factor, kernel, flags = _advance(chain, law, discount, points)
        prices = kernel @ law.prices * normal_cdf(-chain.scores(factor))
        # Scaled back to one, so that a cohort may die out without underflow.
        return Law(factor, prices / jnp.sum(prices)), (jnp.sum(prices), flags)

    padded = Law(*(jnp.zeros(points).at[: len(x)].set(x) for x in now))
    _, (ratios, flags) = lax.scan(step, padded, length=periods)
    return jnp.cumprod(ratios), _checks(flags)
