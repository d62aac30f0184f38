"""The number of defaults, and when each comes (Laurent and Gregory's section 3)."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from cdopricer.copulas.base import AbstractCopula, AbstractModel
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.losses.kernels.counting import Names
from cdopricer.market.pool import Pool
from cdopricer.numerics import piecewise
from cdopricer.numerics.checks import InputError, checked
from cdopricer.pricing.regimes import Together, regimes


def default_count_distribution(pool: Pool, model: AbstractModel, times: Any) -> Float[Array, "*time count"]:
    """The probabilities of 0, 1, ... defaults by each time.

    Args:
        pool: The names.
        model: Any copula.
        times: In years, in any shape.

    Returns:
        Probabilities, with the counts on a last axis.
    """
    return _distribution(pool, _refined(model, pool), checked(times, "times", 0, ends="[)"))


def nth_default_survival(pool: Pool, model: AbstractModel, times: Any) -> Float[Array, "*time rank"]:
    """The probability that the first, second, ... default has not come by each time.

    Args:
        pool: The names.
        model: Any copula.
        times: In years, in any shape.

    Returns:
        Probabilities, with the ranks on a last axis.
    """
    return jnp.cumsum(default_count_distribution(pool, model, times), axis=-1)[..., :-1]


def first_default_intensities(pool: Pool, model: AbstractModel, times: Any) -> Float[Array, "*time name"]:
    """Each name's default intensity at each time, given that no name has defaulted yet.

    Args:
        pool: The names.
        model: Any copula.
        times: In years, in any shape.

    Returns:
        Defaults a year, with the names on a last axis.
    """
    return _intensities(pool, _refined(model, pool), checked(times, "times", 0, ends="()"))


def _refined(model: AbstractModel, pool: Pool) -> AbstractModel:
    """With enough nodes for every count at once."""
    model.check_pool_size(pool.size)
    return (
        model
        if model.points or model.is_discrete
        else dataclasses.replace(model, points=64 if model.names else max(64, 32 * math.isqrt(pool.size)))
    )


def single_copula(model: AbstractModel) -> AbstractCopula:
    if not isinstance(copula := model.prepare(), AbstractCopula):
        raise InputError(
            f"{type(model).__name__} gives no single distribution of losses or defaults; use a copula"
        )
    return copula


def _copulas(pool: Pool, model: AbstractModel) -> list[tuple[Any, AbstractCopula]]:
    return [(regime.chance, single_copula(regime.model)) for regime in regimes(pool, model, None)]


def _counting(size: int, highest: float) -> Focus:
    # With at most one default, or one survivor, any payoff of the count is linear.
    return Focus(jnp.asarray(0.9), jnp.asarray(max(highest - 0.9, 0.9)), jnp.ones(size))


@eqx.filter_jit
def _distribution(pool: Pool, model: AbstractModel, times: Array) -> Array:
    def law(probabilities: Array, copula: AbstractCopula) -> Array:
        if isinstance(copula, Together):
            return -jnp.diff(jnp.sort(probabilities)[::-1], prepend=1.0, append=0.0)
        nodes = copula.nodes(probabilities, _counting(pool.size, pool.size))
        return Names(nodes.probabilities).law(pool.size + 1) @ nodes.weights

    def at(time: Array) -> Array:
        probabilities = pool.curves.default_probability(time) * pool.alive
        return sum((chance * law(probabilities, copula) for chance, copula in copulas), jnp.zeros(()))

    copulas = _copulas(pool, model)
    return lax.map(at, times.ravel()).reshape(*times.shape, -1)


@eqx.filter_jit
def _intensities(pool: Pool, model: AbstractModel, times: Array) -> Array:
    copulas, curves = _copulas(pool, model), pool.curves

    def nobody_under(probabilities: Array, copula: AbstractCopula) -> Array:
        if isinstance(copula, Together):
            return 1 - jnp.max(probabilities)
        nodes = copula.nodes(probabilities, _counting(pool.size, 2.0))
        return nodes.weights @ jnp.prod(1 - nodes.probabilities, axis=1)

    def nobody(probabilities: Array) -> Array:
        terms = (chance * nobody_under(probabilities * pool.alive, copula) for chance, copula in copulas)
        return sum(terms, jnp.zeros(()))

    def at(time: Array) -> Array:
        survival, slopes = jax.value_and_grad(nobody)(curves.default_probability(time))
        density = piecewise.rate_up_to(curves.times, curves.hazards, time[None])[:, 0] * curves.survival(time)
        return -slopes * density / survival

    return lax.map(at, times.ravel()).reshape(*times.shape, -1)
