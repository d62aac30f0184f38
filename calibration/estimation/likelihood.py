"""Maximum likelihood within bounds, with standard errors from the observed information.

The Hessian is a difference of exact gradients, so that a fit compiles one function and not two.
"""

import dataclasses
from collections.abc import Callable, Collection, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from calibration.search.bounded import Box, Minimum, Quadratic, among, minimise
from calibration.search.coordinates import Coordinates
from cdopricer import NoSolutionError
from cdopricer.numerics.programs import program

_MAX_STEPS = 150
_TOLERANCE = 1e-8
"""In twice the log-likelihood."""
_VAGUE = 30.0
"""A standard error beyond this, in a logarithm or a correlation, says that the data are silent."""


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A model estimated by maximum likelihood.

    Attributes:
        model: The model at the estimates.
        log_likelihood: Its value there.
        standard_errors: Of each free entry, by name and in its own unit. None for those `at_bound` or
            `unidentified`, which the others take as known.
        covariance: Of the entries that have a standard error, in that order.
        at_bound: The entries at an end of their search range.
        unidentified: Those that can move without moving the likelihood.
        converged: Whether the search reached a maximum.
        steps: How many steps the best search took.
    """

    model: Any
    log_likelihood: float
    standard_errors: dict[str, float | None]
    covariance: np.ndarray
    at_bound: tuple[str, ...]
    unidentified: tuple[str, ...]
    converged: bool
    steps: int


@program
def _climb(
    log_likelihood: Callable[..., Array], free: Coordinates, data: tuple, start: Array, box: Box
) -> Minimum:
    """The cost is minus twice the log-likelihood, and the details are the observed information."""
    value_and_gradient = jax.value_and_grad(lambda x: -log_likelihood(free.model(x), *data))

    def quadratic(point: Array) -> Quadratic:
        moves = jnp.diag(3e-4 * jnp.maximum(jnp.abs(point), 1e-2))
        before, after = (jnp.clip(point[None] + x, box.low[None], box.high[None]) for x in (-moves, moves))
        values, gradients = lax.map(value_and_gradient, jnp.concatenate([point[None], before, after]))
        lower, upper = jnp.split(gradients[1:], 2)
        columns = (upper - lower) / jnp.diag(after - before)[:, None]
        information = (columns + columns.T) / 2
        # With its eigenvalues made positive, a step goes uphill wherever it starts.
        outwards = jnp.where(gradients[0] > 0, point <= box.low, point >= box.high)
        sizes = jnp.abs(jnp.diag(information)) + 1e-8
        scales = jnp.sqrt(jnp.outer(sizes, sizes))
        eigenvalues, axes = jnp.linalg.eigh(among(~outwards, information / scales))
        curvature = scales * ((axes * jnp.maximum(jnp.abs(eigenvalues), 1e-7)[None]) @ axes.T)
        return Quadratic(2 * values[0], gradients[0], curvature, jnp.ones(()), sizes, information)

    return minimise(quadratic, start, _TOLERANCE, _MAX_STEPS, box)


def _identified(information: np.ndarray, candidates: np.ndarray, vague: np.ndarray) -> np.ndarray:
    """Drops the least determined coordinate until the rest have finite, telling standard errors."""
    kept = candidates & (np.diag(information) > 0)
    while kept.any():
        scale = 1 / np.sqrt(np.diag(information)[kept])
        values, vectors = np.linalg.eigh(information[np.ix_(kept, kept)] * np.outer(scale, scale))
        if values[0] < 1e-7:
            worst = np.argmax(np.abs(vectors[:, 0]))
        elif (excess := scale * np.sqrt(vectors**2 @ (1 / values)) / vague[kept]).max() > 1:
            worst = np.argmax(excess)
        else:
            break
        kept[np.flatnonzero(kept)[worst]] = False
    return kept


def maximise_likelihood(
    log_likelihood: Callable[..., Array], starts: Sequence[Any], data: tuple, fixed: Collection[str] = ()
) -> Estimate:
    """The best of Newton's climbs on `log_likelihood(model, *data)`. The first start sets what is `fixed`."""
    free = Coordinates.of(starts[0], fixed)
    bounds, logarithmic = free.bounds(), free.logarithmic()
    unitless = logarithmic | np.isfinite(bounds).all(axis=0)
    box = Box(bounds[0], bounds[1], np.where(logarithmic, 1.0, np.where(unitless, 0.4, 1e100)))
    climbs = [
        jax.tree.map(np.asarray, _climb(log_likelihood, free, data, free.point(x), box)) for x in starts
    ]
    best = min(climbs, key=lambda climb: climb.local.cost - 1e-6 * climb.converged)
    if best.local.cost == np.inf:
        raise NoSolutionError("the likelihood is not finite where the search starts")
    information = best.local.details
    inside = (best.point > bounds[0]) & (best.point < bounds[1])
    kept = _identified(information, inside, np.where(unitless, _VAGUE, np.inf))
    slopes = np.exp(best.point * logarithmic)[kept]
    covariance = np.linalg.inv(information[np.ix_(kept, kept)]) * np.outer(slopes, slopes)
    labels = np.array(free.labels())
    errors = dict(zip(labels[kept].tolist(), np.sqrt(np.diag(covariance)).tolist(), strict=True))
    return Estimate(
        free.model(best.point),
        -float(best.local.cost) / 2,
        {label: errors.get(label) for label in labels.tolist()},
        covariance,
        tuple(labels[~inside].tolist()),
        tuple(labels[inside & ~kept].tolist()),
        bool(best.converged),
        int(best.steps),
    )
