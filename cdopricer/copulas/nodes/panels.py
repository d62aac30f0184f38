"""Node placement for a factor in which the loss need not be monotone.

Gauss-Legendre panels are spread evenly along a measure of effort, which grows with the factor's
mass and with every move of the conditional loss near the strike.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.copulas.nodes.focus import Focus
from cdopricer.numerics.compiler import fusion_barrier
from cdopricer.numerics.quadrature import SCORE_LIMIT, normal_panels
from cdopricer.numerics.special import normal_pdf, normal_quantile

_PER_PANEL = 6

Summary = Callable[[Float[Array, " point"]], tuple[Float[Array, " point"], Float[Array, " point"]]]
"""At each score, the probit of the pool's mean default probability, and how much other factors blur it."""


def pilot_scores(
    steps: Float[Array, "step 2"], count: int = 129
) -> tuple[Float[Array, " point"], Float[Array, " point"]]:
    """Scores that resolve the density and each step (a place and a steepness), with the effort so far."""
    even = np.linspace(-1, 1, count)
    scores = [jnp.asarray(SCORE_LIMIT * even)]
    for place, steepness in steps:
        scores.append(place + jnp.sinh(even[::2] * jnp.arcsinh(2 * steepness)) / steepness)
    pilot = jnp.sort(jnp.clip(jnp.concatenate(scores), -SCORE_LIMIT, SCORE_LIMIT))
    effort = 3.5 * jnp.tanh(pilot / 3.5)
    for place, steepness in steps:
        # A step far out in a tail, or a gentle one, needs no nodes of its own.
        worth = 0.7 * jnp.exp(-(place**2) / 40)
        effort += worth * (
            jnp.arcsinh(steepness * (pilot - place))
            - jnp.arcsinh(steepness / (1 + steepness) * (pilot - place))
        )
    return pilot, effort


@jax.jit(static_argnames="count")
def spread_panels(
    pilot: Array, effort: Array, count: int
) -> tuple[Float[Array, " node"], Float[Array, " node"]]:
    """About `count` nodes and their weights, in panels of equal effort."""
    panels = -(-count // _PER_PANEL)
    targets = effort[0] + (effort[-1] - effort[0]) * np.arange(1, panels) / panels
    limit = jnp.full(1, SCORE_LIMIT)
    return normal_panels(jnp.concatenate([-limit, jnp.interp(targets, effort, pilot), limit]), _PER_PANEL)


def place_panels(
    summary: Summary, steps: Float[Array, "step 2"], focus: Focus, count: int
) -> tuple[Array, Array]:
    pilot, effort = pilot_scores(steps)
    probit, blur = summary(pilot)
    total = focus.copies * jnp.sum(focus.amounts)
    low, high = (jnp.clip(x / total, 0.5 / focus.size, 1 - 0.5 / focus.size) for x in (focus.low, focus.high))
    ends = normal_quantile(jnp.stack([low, high]))
    binomial = (
        jnp.sqrt(high * (1 - high) * jnp.sum(focus.amounts**2) * focus.copies) / total / normal_pdf(ends[1])
    )
    width = jnp.sqrt((2 * binomial) ** 2 + (2 * blur) ** 2 + ((ends[1] - ends[0]) / 2) ** 2)
    # Far from the strike the payoff is linear, and further moves cost nothing.
    bends = jnp.arcsinh(6 * jnp.tanh((probit - jnp.mean(ends)) / 6) / width)
    moves = jnp.sqrt(jnp.diff(bends) ** 2 + 1e-12) * jnp.exp(-(pilot[1:] ** 2) / 40)
    return spread_panels(pilot, effort + 1.5 * jnp.pad(jnp.cumsum(moves), (1, 0)), count)


def pool_moments(thresholds: Float[Array, " name"], focus: Focus) -> tuple[Array, Array]:
    """The loss-weighted mean and variance of the names' thresholds."""
    shares = focus.amounts / jnp.sum(focus.amounts)
    mean = shares @ thresholds
    return mean, shares @ (thresholds - mean) ** 2


@jax.jit
def tilt_to_marginals(
    probabilities: Float[Array, "node name"], weights: Float[Array, " node"], marginals: Float[Array, " name"]
) -> Float[Array, "node name"]:
    """Conditional probabilities, with each name's log odds nudged so that they average to its marginal."""
    room = probabilities * (1 - probabilities)
    tilt = (marginals - weights @ probabilities) / (weights @ room + 1e-60)
    return probabilities + fusion_barrier(jnp.clip(tilt, -1.0, 1.0))[None, :] * room
