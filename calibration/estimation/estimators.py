"""Maximum-likelihood estimates of the dynamic default models."""

import dataclasses
from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import poisson
from jaxtyping import Array

from calibration.estimation.likelihood import Estimate, maximise_likelihood
from cdopricer import InputError, NoSolutionError, dynamic
from cdopricer.dynamic import guards
from cdopricer.dynamic.cohort import exact
from cdopricer.dynamic.cohort.models import AbstractCohortModel, history_of_counts
from cdopricer.numerics.checks import checked


def _cohort_likelihood(model: AbstractCohortModel, obligors: Array, defaults: Array, points: int) -> Array:
    obligors, defaults = (counts.reshape(len(counts), -1) for counts in (obligors, defaults))
    return exact.log_likelihood(model.chain().spread_over(obligors.shape[1]), obligors, defaults, points)


def _frequencies(obligors: Any, defaults: Any) -> np.ndarray:
    """Each rating's, kept off zero and one, once the counts are known to allow a fit."""
    obligors, defaults = map(np.asarray, history_of_counts(obligors, defaults))
    if (defaults > obligors).any():
        raise InputError(f"period {np.argwhere(defaults > obligors)[0, 0]} has more defaults than obligors")
    if (np.atleast_1d(obligors.sum(axis=0)) == 0).any():
        raise NoSolutionError("a rating has no obligors in any period")
    if np.count_nonzero(obligors.reshape(len(obligors), -1).sum(axis=1)) < 2:
        raise NoSolutionError("an estimate needs at least two periods with obligors")
    if defaults.sum() in (0, obligors.sum()):
        raise NoSolutionError("nobody, or everybody, defaults: the likelihood has no maximum")
    return (defaults.sum(axis=0) + 0.5) / (obligors.sum(axis=0) + 1)


def _fit_cohort(
    starts: list[Any], obligors: Any, defaults: Any, fixed: Collection[str], points: int
) -> Estimate:
    data, points = history_of_counts(obligors, defaults), guards.size(points, "points", 32)
    starts[0].check_ratings(data[0].shape[1:])
    estimate = maximise_likelihood(_cohort_likelihood, starts, (*data, points), fixed)
    # The search skips the filter's checks on its nodes, so the answer must pass them.
    verified = estimate.model.filter(*data, points=points).log_likelihood
    return dataclasses.replace(estimate, log_likelihood=float(verified))


def fit_single_risk_factor(
    obligors: Any,
    defaults: Any,
    *,
    correlation: Any = None,
    persistence: float | None = None,
    common_correlation: bool = True,
    points: int = exact.POINTS,
) -> Estimate:
    """Estimates a `SingleRiskFactor` from default counts, by the exact likelihood.

    Args:
        obligors: The number alive at the start of each period, as [period], or as [period, rating] for
            ratings on one factor. Each rating has its own default probability.
        defaults: The number that default in it, in the same shape.
        correlation: An asset correlation to hold. By default it is estimated.
        persistence: The factor's autocorrelation, to hold. By default it is estimated.
        common_correlation: Whether all ratings share one correlation.
        points: The filter's number of nodes.

    Returns:
        The model, with its standard errors.
    """
    frequencies = _frequencies(obligors, defaults)
    fixed = [
        name for name, x in (("correlation", correlation), ("persistence", persistence)) if x is not None
    ]
    if correlation is None:
        correlation = np.full(() if common_correlation else frequencies.shape, 0.05)
    # A short history can have a peak on each side of zero.
    memories = (0.0, 0.7, -0.7) if persistence is None else (persistence,)
    starts = [dynamic.SingleRiskFactor(frequencies, correlation, memory) for memory in memories]
    return _fit_cohort(starts, obligors, defaults, fixed, points)


def fit_mortality(alive: Any, deaths: Any, *, points: int = exact.POINTS) -> Estimate:
    """Estimates a `StochasticMortality`, by the exact likelihood.

    Args:
        alive: The number alive at the start of each period.
        deaths: The number that die in it.
        points: The filter's number of nodes.

    Returns:
        The model, with its standard errors.
    """
    start = dynamic.StochasticMortality(_frequencies(alive, deaths), 0.0, 0.1)
    return _fit_cohort([start], alive, deaths, (), points)


def _filter_likelihood(model: Any, *data: Array | None) -> Array:
    return model.filter(*data).log_likelihood


def fit_latent_factor(
    start: dynamic.LatentFactor, observations: Any, counts: Any = None, *, fixed: Collection[str] = ()
) -> Estimate:
    """Estimates a `LatentFactor`, by Laplace's approximation to the likelihood.

    Args:
        start: The model, at the values where the search begins.
        observations: As [period, asset].
        counts: How many assets share each entry. Zero leaves one out.
        fixed: Parameters to hold, by dotted names such as "transition.persistence".

    Returns:
        The model, with its standard errors.
    """
    start.filter(observations, counts)
    data = checked(observations, "observations"), None if counts is None else checked(counts, "counts")
    return maximise_likelihood(_filter_likelihood, [start], data, fixed)


def fit_cir_intensity(
    default_times: Any,
    until: float,
    *,
    start: dynamic.CIRIntensity | None = None,
    fixed: Collection[str] = (),
) -> Estimate:
    """Estimates a `CIRIntensity` from default times alone, by the exact likelihood.

    Args:
        default_times: Since time zero, in years.
        until: The end of the observation, in years.
        start: It sets the pieces, the `fixed` values and whether the prior is free. Without one, the
            intensity is stationary and the search starts at several speeds.
        fixed: Parameters to hold, such as "speed" or "level[0]".

    Returns:
        The model, with its standard errors.
    """
    until = float(guards.scalar(until, "until", 0, ends="(]"))
    if start is None and fixed:
        raise InputError("fixed parameters take their values from `start`: give one")
    (start or dynamic.CIRIntensity(1.0, 1.0, 1.0)).filter(default_times, until)
    times = np.asarray(default_times, dtype=float)
    if not (count := int(np.isfinite(times).sum())):
        raise NoSolutionError("there is no default: the likelihood has no maximum")
    level = count / until
    speeds = (3 / until, level / 10)
    starts = [start] if start else [dynamic.CIRIntensity(s, level, np.sqrt(s * level / 2)) for s in speeds]
    data = checked(times[np.isfinite(times)], "default_times"), checked(until, "until")
    return maximise_likelihood(_filter_likelihood, starts, data, fixed)


def _count_likelihood(model: dynamic.AffineContagion, factors: Array, counts: Array) -> Array:
    means = jax.vmap(model.intensity)(factors[1:], counts[:-1])
    # Where no default occurs a mean may be zero, and then has no logarithm.
    seen = poisson.logpmf(counts[1:], jnp.where(counts[1:] > 0, means, 1.0))
    return jnp.sum(jnp.where(counts[1:] > 0, seen, -means))


def fit_contagion(start: dynamic.AffineContagion, factors: Any, counts: Any) -> Estimate:
    """Estimates the loadings, contagion and baseline of an `AffineContagion`, by Poisson likelihood.

    Args:
        start: Where the search begins. An entry that is zero stays zero, and the factors' own parameters are
            held.
        factors: Their observed values, as [period, component].
        counts: Defaults, as [period, segment]. The first period only supplies the lagged counts.

    Returns:
        The model, with its standard errors.
    """
    data = checked(factors, "factors", 0), guards.counts(counts, "counts")
    periods, (segments, components) = data[1].shape[:1], start.loadings.shape
    if [x.shape for x in data] != [(*periods, components), (*periods, segments)] or periods < (2,):
        raise InputError(
            f"factors and counts must be [period, {components}] and [period, {segments}], with period > 1"
        )
    fixed = [
        f"{name}{index.tolist()}"
        for name in ("loadings", "contagion", "baseline")
        for index in np.argwhere(np.asarray(getattr(start, name)) == 0)
    ]
    return maximise_likelihood(_count_likelihood, [start], data, fixed)
