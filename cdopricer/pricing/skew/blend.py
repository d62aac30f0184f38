"""One skew for a pool whose names follow several indices."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from cdopricer.market.pool import Pool
from cdopricer.numerics.programs import brief_program, program
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.skew.base_correlation import BaseCorrelation, read
from cdopricer.pricing.skew.mapping import MappedCorrelation, map_skew

# Pillars of two indices that map to one strike are kept this far apart.
_GAP = 1e-6


def carried(
    models: Sequence[MappedCorrelation], follows: Sequence[np.ndarray], pool: Pool, maturity: Any
) -> BaseCorrelation:
    """Each index's skew is mapped onto the whole pool, and weighted by its names' share of expected loss."""
    skews = [model.onto(pool, maturity) for model in models]
    if len(skews) == 1:
        return skews[0]
    return _blended(skews, *_padded(follows, pool, skews[0]), maturity)


def carried_slopes(
    models: Sequence[MappedCorrelation], follows: Sequence[np.ndarray], pool: Pool, maturity: Any
) -> dict[str, Any]:
    """The Jacobians of `carried`'s strikes and correlations, in padded pools.

    Each is in the pool's hazards and recoveries; and for each index, in its correlations and in those two.
    """
    padded = [with_fields(x, index=with_known_facts(x.index, x.skew, pad=True)) for x in models]
    found = jax.tree.map(np.asarray, _slopes(padded, *_padded(follows, pool, models[0].skew), maturity))
    halves = (jax.tree.map(lambda x, k=k: np.split(x, 2)[k], found) for k in range(2))
    return dict(zip(("strikes", "correlations"), halves, strict=True))


def inputs_of(pool: Pool) -> tuple[Array, Array]:
    return pool.curves.hazards, pool.recovery


def with_inputs(pool: Pool, hazards: Any, recovery: Any) -> Pool:
    return with_fields(pool, curves=with_fields(pool.curves, hazards=hazards), recovery=recovery)


def _padded(follows: Sequence[np.ndarray], pool: Pool, skew: BaseCorrelation) -> tuple[list[Any], Pool]:
    padded = with_known_facts(pool, skew, pad=True)
    return [np.pad(names, (0, padded.size - pool.size)) for names in follows], padded


@brief_program
def _blended(
    skews: list[BaseCorrelation], follows: list[Any], pool: Pool, maturity: Array
) -> BaseCorrelation:
    losses = pool.weights * (1 - pool.recovery) * pool.curves.default_probability(maturity)
    shares = jnp.stack(follows) @ losses / jnp.sum(losses)
    strikes = jnp.sort(jnp.concatenate([skew.strikes for skew in skews]))
    ramp = _GAP * jnp.arange(len(strikes))
    strikes = lax.cummax(strikes - ramp) + ramp
    correlations = shares @ jnp.stack([read(skew, strikes, maturity).correlations for skew in skews])
    return with_fields(skews[0], strikes=strikes, correlations=correlations)


@program
def _slopes(models: list[MappedCorrelation], follows: list[Any], pool: Pool, maturity: Array) -> Any:
    def pillars(own: Any, fitted: list[Any]) -> Array:
        moved, skews = with_inputs(pool, *own), []
        for model, (correlations, index) in zip(models, fitted, strict=True):
            skew = with_fields(model.skew, correlations=correlations)
            source = with_fields(model, skew=skew, index=with_inputs(model.index, *index))
            skews.append(map_skew(source, moved, maturity)[0])
        skew = skews[0] if len(skews) == 1 else _blended(skews, follows, moved, maturity)
        return jnp.concatenate([skew.strikes, skew.correlations])

    fitted = [(model.skew.correlations, inputs_of(model.index)) for model in models]
    found, pull_back = jax.vjp(pillars, inputs_of(pool), fitted)
    return lax.map(pull_back, jnp.eye(len(found)))
