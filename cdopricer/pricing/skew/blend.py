"""One skew for a pool whose names follow several indices."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from cdopricer.market.jacobian import mixed, total
from cdopricer.market.pool import Pool
from cdopricer.numerics.programs import brief_program
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.skew.base_correlation import BaseCorrelation, read
from cdopricer.pricing.skew.mapping import inputs_of, with_inputs

# Pillars of two indices that map to one strike are kept this far apart.
_GAP = 1e-6


def blended(
    skews: Sequence[BaseCorrelation], follows: Sequence[np.ndarray], pool: Pool, maturity: Any
) -> BaseCorrelation:
    """Skews that are mapped onto the whole pool, each weighted by its names' share of the expected loss."""
    return skews[0] if len(skews) == 1 else _blended(list(skews), *_padded(follows, pool, skews[0]), maturity)


def unblended(
    slopes: dict[str, np.ndarray],
    skews: Sequence[BaseCorrelation],
    follows: Sequence[np.ndarray],
    pool: Pool,
    maturity: Any,
) -> tuple[list[dict[str, np.ndarray]], Any]:
    """From rows of derivatives in the fields of `blended`: those in each skew's, and any in the pool."""
    if len(skews) == 1:
        return [slopes], None
    links = jax.tree.map(np.asarray, _slopes(list(skews), *_padded(follows, pool, skews[0]), maturity))
    return total(mixed(rows, links[name]) for name, rows in slopes.items())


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


@brief_program
def _slopes(skews: list[BaseCorrelation], follows: list[Any], pool: Pool, maturity: Array) -> Any:
    def fields(skew: BaseCorrelation) -> dict[str, Array]:
        return {"strikes": skew.strikes, "correlations": skew.correlations}

    def pillars(own: list[dict[str, Array]], inputs: Any) -> dict[str, Array]:
        moved = [with_fields(skew, **x) for skew, x in zip(skews, own, strict=True)]
        return fields(_blended(moved, follows, with_inputs(pool, *inputs), maturity))

    return jax.jacrev(pillars, (0, 1))(list(map(fields, skews)), inputs_of(pool))
