"""Maximum likelihood within bounds, with standard errors from the observed information.

Real optima lie on bounds, such as a correlation of zero, which optimistix's minimisers do not take.
The Hessian is a difference of exact gradients, so that a fit compiles one function and not two.
"""

import dataclasses
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from calibration.search.free_parameters import FreeParameters
from cdopricer import NoSolutionError
from cdopricer.numerics.programs import program

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

_MAX_STEPS = 100
_SETTLED = 1e-10
"""Twice the log-likelihood that a Newton step still promises."""
_CONVERGED = 1e-6
_VAGUE = 30.0
"""A standard error beyond this, in a logarithm or a correlation, says that the data are silent."""


@dataclasses.dataclass(frozen=True)
class Estimate:
    model: Any
    log_likelihood: float
    standard_errors: dict[str, float | None]
    """Of each free entry. None for those `at_bound` or `unidentified`, which the others take as known."""
    covariance: np.ndarray
    """Of the entries that have a standard error, in that order."""
    at_bound: tuple[str, ...]
    unidentified: tuple[str, ...]
    converged: bool
    steps: int


class _Climb(NamedTuple):
    value: float
    point: np.ndarray
    converged: bool
    steps: int


@program
def _value_and_gradient(
    log_likelihood: Callable[..., Array], free: FreeParameters, data: tuple, point: Array
) -> tuple[Array, Array]:
    return jax.value_and_grad(lambda x: log_likelihood(free.model(x), *data))(point)


def _information(
    objective: Objective, point: np.ndarray, bounds: np.ndarray, gradient: np.ndarray | None
) -> np.ndarray:
    """Minus the Hessian: by one-sided differences from a given `gradient`, and otherwise by central ones."""
    columns = []
    for k, move in enumerate(np.diag(3e-4 * np.maximum(np.abs(point), 1e-2))):
        if gradient is None:
            before, after = np.clip(point - move, *bounds), np.clip(point + move, *bounds)
            columns.append((objective(before)[1] - objective(after)[1]) / (after - before)[k])
        else:
            move = move if point[k] + move[k] <= bounds[1, k] else -move
            columns.append((gradient - objective(point + move)[1]) / move[k])
    return (np.array(columns) + np.transpose(columns)) / 2


def _newton_step(information: np.ndarray, gradient: np.ndarray, pinned: np.ndarray) -> np.ndarray:
    """Uphill whatever the curvature's signs. `pinned` is -1 or 1 for a coordinate on that bound."""
    free = pinned * gradient <= 0
    while True:
        step, block = np.zeros_like(gradient), information[np.ix_(free, free)]
        scale = 1 / np.sqrt(np.abs(np.diag(block)) + 1e-8)
        values, vectors = np.linalg.eigh(block * np.outer(scale, scale))
        step[free] = scale * (
            vectors @ (vectors.T @ (scale * gradient[free]) / np.maximum(np.abs(values), 1e-7))
        )
        if not (leaving := pinned * step > 0).any():
            return step
        free &= ~leaving


def _climb(objective: Objective, point: np.ndarray, bounds: np.ndarray, longest: np.ndarray) -> _Climb:
    (value, gradient), promise = objective(point), np.inf
    for steps in range(_MAX_STEPS):
        information = _information(objective, point, bounds, gradient)
        if not (np.isfinite(value) and np.isfinite(information).all()):
            return _Climb(value, point, False, steps)
        step = _newton_step(information, gradient, 1.0 * (point >= bounds[1]) - (point <= bounds[0]))
        if (promise := step @ gradient) < _SETTLED:
            break
        room = np.minimum(
            np.abs(np.where(step > 0, bounds[1], bounds[0]) - point) * (1 + 1e-12) + 1e-15, longest
        )
        length = 1 / max(1, np.max(np.abs(step) / room))
        for halvings in range(30):
            trial = np.clip(point + length * 0.5**halvings * step, *bounds)
            if (found := objective(trial))[0] > value:
                point, (value, gradient) = trial, found
                break
        else:
            break
    return _Climb(value, point, bool(promise < _CONVERGED), steps)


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
    free = FreeParameters.of(starts[0], fixed, moving=False)
    bounds, logarithmic = free.bounds(), np.array([entry.is_logarithmic for entry in free.entries])
    unitless = logarithmic | np.isfinite(bounds).all(axis=0)

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = map(
            np.asarray, _value_and_gradient(log_likelihood, free, data, jax.device_put(point))
        )
        return float(value) if np.isfinite([value, *gradient]).all() else -np.inf, gradient

    longest = np.where(logarithmic, 1.0, np.where(unitless, 0.4, np.inf))
    climbs = [_climb(objective, free.point(start), bounds, longest) for start in starts]
    best = max(climbs, key=lambda climb: climb.value + _CONVERGED * climb.converged)
    if best.value == -np.inf:
        raise NoSolutionError("the likelihood is not finite where the search starts")
    information = np.nan_to_num(_information(objective, best.point, bounds, None))
    inside = (best.point > bounds[0]) & (best.point < bounds[1])
    kept = _identified(information, inside, np.where(unitless, _VAGUE, np.inf))
    slopes = np.exp(best.point * logarithmic)[kept]
    covariance = np.linalg.inv(information[np.ix_(kept, kept)]) * np.outer(slopes, slopes)
    labels = np.array([entry.label for entry in free.entries])
    errors = dict(zip(labels[kept].tolist(), np.sqrt(np.diag(covariance)).tolist(), strict=True))
    return Estimate(
        free.model(best.point),
        best.value,
        {label: errors.get(label) for label in labels.tolist()},
        covariance,
        tuple(labels[~inside].tolist()),
        tuple(labels[inside & ~kept].tolist()),
        best.converged,
        best.steps,
    )
