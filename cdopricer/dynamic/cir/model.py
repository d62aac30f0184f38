"""The model, and what its filter knows."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln, xlogy
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cdopricer.copulas.parameters import Parameter, parameter
from cdopricer.dynamic.cir import kernels
from cdopricer.dynamic.guards import (
    POSITIVE,
    AbstractParametric,
    Check,
    guarded,
    scalar,
    size,
    status_field,
)
from cdopricer.numerics.checks import (
    InputError,
    Status,
    checked,
    constant,
    increasing,
    is_concrete,
    require,
)
from cdopricer.numerics.display import Readable
from cdopricer.numerics.programs import program

_RATE = dataclasses.replace(POSITIVE, search=(1e-6, 1e6))


class CIRPath(NamedTuple):
    """A simulated intensity, and its defaults.

    Attributes:
        times: The steps, in years.
        intensity: Defaults a year at each step.
        default_times: In years and in order, padded with infinity, which the filter skips.
    """

    times: Float[Array, " step"]
    intensity: Float[Array, " step"]
    default_times: Float[Array, " slot"]


class CIRIntensity(AbstractParametric):
    """dλ = speed (level - λ) dt + volatility √λ dW, the intensity of a pool's defaults (2.2).

    This is Leijdekker's chapter 2. For piecewise-constant parameters, give each one value more than there are
    `changes`.

    Args:
        speed: The rate of mean reversion, per year.
        level: The long-run intensity, in defaults a year.
        volatility: Per year, in the equation's units.
        prior_rate: λ₀ is gamma with shape 2 speed level / volatility² and this rate. None gives the
            stationary law.
        changes: The times at which the parameters change, in years.

    Example:
        >>> model = dynamic.CIRIntensity(speed=0.5, level=0.4, volatility=0.5, prior_rate=4.0)
        >>> round(float(model.filter([1.0, 2.0, 3.0], until=3.5).mean), 5)
        0.55228
    """

    speed: Parameter = parameter(_RATE, vector=True)
    level: Parameter = parameter(_RATE, vector=True)
    volatility: Parameter = parameter(dataclasses.replace(POSITIVE, search=(1e-3, 1e3)), vector=True)
    prior_rate: Parameter = parameter(_RATE, default=None)
    changes: Any = eqx.field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        given = jax.tree.leaves(self.changes) and getattr(self.changes, "shape", None) != (0,)
        self.changes = increasing(self.changes, "changes") if given else constant(np.zeros(0))
        for name in ("speed", "level", "volatility"):
            if (shape := getattr(self, name).shape) not in ((), (len(self.changes) + 1,)):
                raise InputError(
                    f"{name} has {shape[0]} values, but {len(self.changes)} changes make "
                    f"{len(self.changes) + 1} pieces"
                )

    def filter(self, default_times: Any, until: Any) -> "FilteredIntensity":
        """The exact law of λ, given all the defaults since time zero.

        Args:
            default_times: In years, in any order. They may be tied, and infinity is padding.
            until: The time of the filter, in years. No default may be later.

        Returns:
            The intensity's moments at `until`, and the likelihood.
        """
        times, until = _default_times(default_times), scalar(until, "until", 0)
        require(
            lambda times, until: (times <= until) | np.isinf(times),
            times,
            until,
            message=lambda k: (
                f"a default at {np.asarray(times)[k]:g} is after until = {until:g}; `history` looks back"
            ),
        )
        return _filter(self, times, until, strict=True)

    def history(self, default_times: Any, times: Any) -> "FilteredIntensity":
        """The filter at each of `times`, given the defaults up to and including it.

        Args:
            default_times: In years, in any order.
            times: In years. Each costs one filter.

        Returns:
            The moments and the likelihood at each time.
        """
        return _filter(self, _default_times(default_times), checked(times, "times", 0), strict=False)

    def survival(self, intensity: Any, horizon: Any, start: Any = 0.0) -> Float[Array, "..."]:
        """With full information: the chance of no default within `horizon`, given λ at `start` (2.4).

        Args:
            intensity: λ, in defaults a year.
            horizon: In years from `start`.
            start: In years from time zero. It matters only if the parameters change.

        Returns:
            Probabilities, in the arguments' common shape.
        """
        arrays = checked(intensity, "intensity", 0), checked(horizon, "horizon", 0)
        return _informed_survival(self, *arrays, scalar(start, "start", 0))

    def simulate(self, key: PRNGKeyArray, until: Any, *, steps: int = 1000, slots: int = 1000) -> CIRPath:
        """Draws the intensity and its defaults.

        λ takes exact steps, each with the parameters at its middle; its integral is by the trapezoid rule.

        Args:
            key: A JAX random key.
            until: The end of the path, in years.
            steps: The number of steps.
            slots: The most defaults that the path can hold.

        Returns:
            The path.
        """
        until = scalar(until, "until", 0, ends="(]")
        return _trim(_simulate(self, key, until, size(steps, "steps"), size(slots, "slots")))

    def _pieces(self) -> tuple[kernels.Pieces, Array]:
        """The parameters of each piece, and the prior's rate."""
        ones = jnp.ones(len(self.changes) + 1)
        speed, variance = self.speed * ones, self.volatility**2 * ones
        rate = 2 * speed[0] / variance[0] if self.prior_rate is None else self.prior_rate
        return kernels.Pieces(speed, variance, 2 * speed * self.level / variance, self.changes), rate


class GammaMixture(Readable):
    """Gamma laws with a common rate, as in (2.39) but by rising shape.

    Attributes:
        weights: Each law's probability.
        shapes: Their shapes.
        rate: Their rate, in years.
    """

    weights: Float[Array, " component"]
    shapes: Float[Array, " component"]
    rate: Float[Array, ""]

    @program
    def density(self, intensity: Any) -> Float[Array, "..."]:
        """The mixture's density.

        Args:
            intensity: Values of λ, in defaults a year.

        Returns:
            The density at each.
        """

        def at(x: Array) -> Array:
            logs = xlogy(self.shapes - 1, self.rate * x) - self.rate * x - gammaln(self.shapes)
            return jnp.where(x < 0, 0.0, self.rate * self.weights @ jnp.exp(logs))

        return jnp.vectorize(at)(jnp.asarray(intensity, dtype=float))


class FilteredIntensity(Readable):
    """What the default times say of the intensity at `until`.

    Attributes:
        mean: In defaults a year.
        std: Its standard deviation.
        log_likelihood: The log density of the default times, with no other default up to `until`.
        model: The model that was filtered.
        until: The time of the filter, in years.
        status: A `cdopricer.Status` code. The figures are NaN unless it is zero.
    """

    mean: Float[Array, "*time"]
    std: Float[Array, "*time"]
    log_likelihood: Float[Array, "*time"]
    model: CIRIntensity
    until: Float[Array, "*time"]
    _times: Float[Array, " default"]
    """Padding is held as -1 here."""
    status: Int[Array, ""] = status_field()

    def survival(self, horizon: Any) -> Float[Array, "..."]:
        """With filtered information: the chance of no further default within `horizon`.

        Args:
            horizon: In years from `until`, in any shape.

        Returns:
            A probability for each horizon.
        """
        return _filtered_survival(self, checked(horizon, "horizon", 0))

    def mixture(self) -> GammaMixture:
        """The whole law. It is such a mixture only while speed · level / volatility² stays the same.

        Returns:
            The gamma laws and their weights.
        """
        return _mixture(self)

    def _seen(self, until: Array) -> Array:
        return jnp.where((self._times >= 0) & (self._times <= until), self._times, jnp.inf)


def _default_times(value: Any) -> Array:
    """Concrete padding is checked as if it were zero, and then put back."""
    if is_concrete(value):
        try:
            padding = np.isposinf(np.asarray(value, dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"default_times must be a list of numbers, not {value!r}") from None
        finite = checked(np.where(padding, 0.0, value), "default_times", 0)
        times = constant(np.where(padding, np.inf, np.asarray(finite)))
    else:
        times = checked(value, "default_times")
    if times.ndim != 1:
        raise InputError(f"default_times must be a list of numbers, but has shape {times.shape}")
    return times


def _each(function: Any, *arrays: Array) -> Array:
    """One element after another, since each holds a whole recursion in memory."""
    shape = jnp.broadcast_shapes(*(array.shape for array in arrays))
    results = lax.map(lambda x: function(*x), [jnp.broadcast_to(a, shape).ravel() for a in arrays])
    return results.reshape(shape + results.shape[1:])


def _ordered(model: CIRIntensity) -> Check:
    rising = jnp.diff(model.changes, prepend=0.0) > 0
    return Check(rising, "changes must be positive and increase", Status.INVALID_MODEL)


@guarded
def _filter(
    model: CIRIntensity, times: Array, until: Array, strict: bool
) -> tuple[FilteredIntensity, list[Check]]:
    times = jnp.sort(times)
    logs = _each(lambda t: kernels.log_moments(*model._pieces(), times, t), until)
    mean, half_square = (jnp.exp(logs[..., k] - logs[..., 0]) for k in (1, 2))
    std = jnp.sqrt(jnp.maximum(2 * half_square - mean**2, 1e-300))
    timely = (times >= 0) & (jnp.isinf(times) | (times <= (until if strict else jnp.inf)))
    checks = [_ordered(model), Check(timely.all() & (until >= 0).all(), "a time is out of range")]
    held = jnp.where(jnp.isinf(times), -1.0, times)
    return FilteredIntensity(mean, std, logs[..., 0], model, until, held), checks


@guarded
def _informed_survival(
    model: CIRIntensity, intensity: Array, horizon: Array, start: Array
) -> tuple[Array, list[Check]]:
    def at(intensity: Array, horizon: Array) -> Array:
        level, slope, _ = kernels.survival_exponents(model._pieces()[0], start, start + horizon)
        return jnp.exp(level - slope * intensity)

    valid = (intensity >= 0).all() & (horizon >= 0).all() & (start >= 0)
    return _each(at, intensity, horizon), [_ordered(model), Check(valid, "an argument is negative")]


@guarded
def _filtered_survival(now: FilteredIntensity, horizon: Array) -> tuple[Array, list[Check]]:
    def at(until: Array, log_likelihood: Array, horizon: Array) -> Array:
        longer = kernels.log_moments(*now.model._pieces(), now._seen(until), until + horizon)[0]
        return jnp.exp(longer - log_likelihood)

    return _each(at, now.until, now.log_likelihood, horizon), [Check(horizon >= 0, "horizon is negative")]


@guarded
def _mixture(now: FilteredIntensity) -> tuple[GammaMixture, list[Check]]:
    if now.until.ndim:
        raise InputError("a mixture is for one time: use `filter`, not `history`")
    pieces, prior_rate = now.model._pieces()
    weights, rate = kernels.gamma_mixture(pieces, prior_rate, now._seen(now.until), now.until)
    same = (jnp.abs(pieces.shape[1:] / pieces.shape[0] - 1) < 1e-12) | (pieces.changes >= now.until)
    message = "the law is not a finite gamma mixture once speed * level / volatility² has changed"
    mixture = GammaMixture(weights, pieces.shape[0] + jnp.arange(len(weights)), rate)
    return mixture, [Check(same, message, Status.INVALID_MODEL)]


@guarded
def _simulate(
    model: CIRIntensity, key: PRNGKeyArray, until: Array, steps: int, slots: int
) -> tuple[CIRPath, list[Check]]:
    pieces, prior_rate = model._pieces()
    grid, length = until * jnp.linspace(0, 1, steps + 1), until / steps
    speed, variance, shape = pieces.at(grid[1:] - length / 2)
    # The prior is drawn as one more step, from nothing.
    scales = jnp.append(1 / prior_rate, -variance * jnp.expm1(-speed * length) / (2 * speed))
    shapes, decays = jnp.append(pieces.shape[0], shape), jnp.append(0.0, jnp.exp(-speed * length))

    def step(intensity: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        keys, scale, shape, decay = inputs
        mixing = jax.random.poisson(keys[0], decay * intensity / scale)
        return (new := scale * jax.random.gamma(keys[1], shape + mixing)), new

    path_key, default_key = jax.random.split(key)
    _, path = lax.scan(
        step, jnp.zeros(()), (jax.random.split(path_key, (steps + 1, 2)), scales, shapes, decays)
    )
    hazard = jnp.append(0.0, jnp.cumsum(length * (path[1:] + path[:-1]) / 2))
    levels = jnp.cumsum(jax.random.exponential(default_key, (slots + 1,)))
    times = jnp.where(levels <= hazard[-1], jnp.interp(levels, hazard, grid), -1.0)
    room = Check(times[-1] < 0, f"the path has more than {slots} defaults: raise slots")
    return CIRPath(grid, path, times[:-1]), [_ordered(model), room]


def _trim(path: CIRPath) -> CIRPath:
    return path._replace(default_times=jnp.where(path.default_times < 0, jnp.inf, path.default_times))
