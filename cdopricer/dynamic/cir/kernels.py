"""The filter's recursions. Each costs O(n) a default, in logarithms, and subtracts nothing.

Carrying the gamma mixture's weights from one default to the next thins them binomially, at O(n²) a
default. So the generating function is expanded about a point that moves with the flow of (2.16). Time
then only rescales its coefficients, and a default mixes each with its two neighbours.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

_LOG_ZERO = -1e12
_TINY = 1e-60


class Pieces(NamedTuple):
    speed: Float[Array, " piece"]
    variance: Float[Array, " piece"]
    shape: Float[Array, " piece"]
    """2 speed level / volatility², the paper's 2θ."""
    changes: Float[Array, " piece-1"]

    def edges(self, start: Array, end: Array) -> Float[Array, " piece+1"]:
        return jnp.concatenate([start[None], _between(self.changes, start, end), end[None]])

    def at(self, times: Array) -> tuple[Array, Array, Array]:
        """The speed, variance and shape in force just before each time."""
        index = jnp.sum(times[..., None] > jnp.expand_dims(self.changes, range(times.ndim)), axis=-1)
        return self.speed[index], self.variance[index], self.shape[index]


class Flow(NamedTuple):
    """E[exp(-∫λ - (u - s) λₜ)] = exp(shape · log_level - (tilt - r s / (1 - d s)) λ₀) / (1 - d s)^shape."""

    log_level: Array
    tilt: Array
    d: Array
    log_r: Array


def _between(x: Array, low: Array, high: Array) -> Array:
    # Unlike `clip`, this does not halve the derivative at a tie.
    return jnp.where(x > high, high, jnp.where(x > low, x, low))


def flow(speed: Array, variance: Array, time: Array, u: Array) -> Flow:
    """(2.16), arranged so that neither a long time nor a small volatility loses digits."""
    root = jnp.sqrt(speed**2 + 2 * variance)
    gap = 2 * variance / (root + speed)
    spent = -jnp.expm1(-root * time) / (2 * root)
    growth = spent * (variance * u - gap)
    return Flow(
        -gap * time / 2 - jnp.log1p(growth),
        (u * (jnp.exp(-root * time) + spent * gap) + 2 * spent) / (1 + growth),
        variance * spent / (1 + growth),
        -root * time - 2 * jnp.log1p(growth),
    )


def survival_exponents(pieces: Pieces, start: Array, end: Array) -> tuple[Array, Array, Array]:
    """The constant and the slope of (2.4), and the slope that holds from the end of each piece."""

    def back(tilt: Array, piece: tuple[Array, ...]) -> tuple[Array, Any]:
        speed, variance, shape, length = piece
        step = flow(speed, variance, length, tilt)
        return step.tilt, (shape * step.log_level, tilt)

    lengths = jnp.diff(pieces.edges(start, end))
    tilt, (levels, tilts) = lax.scan(back, jnp.zeros(()), (*pieces[:3], lengths), reverse=True)
    return jnp.sum(levels), tilt, tilts


def _log_sum(terms: Array) -> Array:
    top = lax.stop_gradient(jnp.max(terms, axis=0))
    return top + jnp.log(jnp.sum(jnp.exp(terms - top[None]), axis=0))


def _pass_events(
    logs: Array, shape: Array, log_scales: Array, log_up: Array, log_down: Array, defaults: Array
) -> Array:
    """At each event, rescales coefficient k by the k-th power of its scale, then applies any default."""
    k = jnp.arange(len(logs), dtype=float)
    stay, up, down = jnp.log(shape + 2 * k), jnp.log(shape + k), jnp.log(k + 1)
    pad = jnp.full(1, _LOG_ZERO)

    def step(logs: Array, event: tuple[Array, ...]) -> tuple[Array, None]:
        log_scale, rise, fall, is_default = event
        logs = logs + k * log_scale
        terms = [
            logs + stay + (rise + fall) / 2,
            jnp.concatenate([pad, (logs + up)[:-1]]) + rise,
            jnp.concatenate([logs[1:], pad]) + down + fall,
        ]
        return jnp.where(is_default, _log_sum(jnp.stack(terms)), logs), None

    return lax.scan(step, logs, (log_scales, log_up, log_down, defaults))[0]


def _log_rising(start: Array, length: int) -> Array:
    """log Γ(start + k) / Γ(start), by a sum that stays exact for a huge start."""
    return jnp.concatenate([jnp.zeros(1), jnp.cumsum(jnp.log(start + jnp.arange(length - 1)))])


def log_moments(pieces: Pieces, prior_rate: Array, times: Array, until: Array) -> Float[Array, " 3"]:
    """log E[λ(until)ᵏ / k! · Π λ(times) · exp(-∫λ)] for k = 0, 1, 2. Times after `until` are skipped.

    The intensity is first tilted by the survival still to come. Its moments are then carried, which
    serves even where the shape changes and no finite gamma mixture exists. Each default uses up one.
    """
    length = len(times) + 3
    k = jnp.arange(length)
    log_factorial = _log_rising(jnp.ones(()), length)
    constant, tilt, tilts = survival_exponents(pieces, jnp.zeros(()), until)
    prior = _log_rising(pieces.shape[0], length) - log_factorial - k * jnp.log(prior_rate + tilt)
    owner = jnp.where(times <= until, jnp.sum(times[:, None] > pieces.changes[None, :], axis=1), -1)

    def cross(logs: Array, piece: tuple[Array, ...]) -> tuple[Array, None]:
        speed, variance, shape, start, end, end_tilt, index = piece
        events = jnp.append(_between(times, start, end), end)
        ahead = flow(speed, variance, end - events, end_tilt).tilt
        log_d = jnp.log(flow(speed, variance, events - start, ahead).d + _TINY)
        log_r = flow(speed, variance, jnp.diff(events, prepend=start[None]), ahead).log_r
        mine = jnp.append(owner == index, False)
        logs = _pass_events(logs, shape, log_r, 2 * log_d, jnp.zeros_like(log_d), mine)
        # Back to plain moments, in which the next piece can start with a shape of its own.
        rising = _log_rising(shape, length)
        kernel = jnp.concatenate([(k * log_d[-1] - log_factorial)[::-1], jnp.full(length - 1, _LOG_ZERO)])

        @jax.checkpoint
        def moment(m: Array) -> Array:
            return _log_sum(logs - rising + lax.dynamic_slice(kernel, (length - 1 - m,), (length,)))

        return rising + lax.map(moment, k), None

    edges = pieces.edges(jnp.zeros(()), until)
    logs, _ = lax.scan(cross, prior, (*pieces[:3], edges[:-1], edges[1:], tilts, jnp.arange(len(tilts))))
    return logs[:3] + constant - pieces.shape[0] * jnp.log1p(tilt / prior_rate)


def gamma_mixture(pieces: Pieces, prior_rate: Array, times: Array, until: Array) -> tuple[Array, Array]:
    """The weights of the gammas with shapes `shape + k`, and their common rate. The shape must not change.

    The weights' generating polynomial is expanded about the point that the flow carries to zero at
    `until`, so that its last coefficients are the weights themselves, with no need of (2.40).
    """
    events = jnp.concatenate([times, pieces.changes, until[None]])
    is_default = (jnp.arange(len(events)) < len(times)) & (events <= until)
    order = jnp.argsort(events)
    events, is_default = _between(events[order], jnp.zeros(()), until), is_default[order]
    speed, variance, _ = pieces.at(events)

    def forward(scale: Array, step: Flow) -> tuple[Array, Any]:
        survive = 1 / (1 + scale * step.tilt)
        new = step.d + survive * scale * jnp.exp(step.log_r)
        return new, (survive * step.d / new, jnp.log(survive**2 * scale / new) + step.log_r)

    def backward(centre: Array, line: tuple[Array, Array]) -> tuple[Array, Array]:
        return line[0] + jnp.exp(line[1]) * centre, centre

    steps = flow(speed, variance, jnp.diff(events, prepend=0.0), jnp.zeros(()))
    scale, (offsets, log_slopes) = lax.scan(forward, 1 / prior_rate, steps)
    _, centres = lax.scan(backward, jnp.zeros(()), (offsets, log_slopes), reverse=True)
    start = jnp.full(len(times) + 1, _LOG_ZERO).at[0].set(0.0)
    log_down = 2 * jnp.log(centres + _TINY)
    logs = _pass_events(start, pieces.shape[0], log_slopes, jnp.zeros_like(centres), log_down, is_default)
    return jax.nn.softmax(logs), 1 / scale
