"""The exact filter and smoother, by the trapezoid rule on a grid that each period places for itself.

The rule converges geometrically for such smooth integrands. All laws here are log-concave, so a
search finds their mass whether nobody defaults or a million obligors pin the factor down.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.nn import logsumexp
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from cdopricer.dynamic.cohort.chain import Chain, Moments, Posterior, log_binomial_coefficients
from cdopricer.dynamic.guards import Check
from cdopricer.dynamic.windows import window
from cdopricer.numerics.checks import Status
from cdopricer.numerics.special import normal_cdf

POINTS = 256
WIDEST_STEP = 1.1
"""In deviations of a normal integrand. The trapezoid rule's error is then 2·10⁻⁷."""

_REACH = 1e4


class Sweep(NamedTuple):
    nodes: Float[Array, "period node"]
    log_weights: Float[Array, "period node"]
    log_predictive: Float[Array, "period node"]
    log_evidence: Float[Array, " period"]


def _likeliest_path(chain: Chain, obligors: Array, defaults: Array) -> Float[Array, " period"]:
    """Newton's method on the joint density, whose Hessian is tridiagonal."""
    drift, persistence, deviation = chain.steps(len(obligors))
    precision = deviation**-2
    below = -persistence * precision
    above, from_next = jnp.roll(below, -1), jnp.roll(persistence**2 * precision, -1)

    def scores(path: Array) -> Array:
        return jax.vmap(jax.grad(chain.log_likelihood))(path, (obligors, defaults))

    def newton(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        path, _, count = state
        score, curvature = jax.jvp(scores, (path,), (jnp.ones_like(path),))
        pull = (path - drift - persistence * jnp.roll(path, 1)) * precision
        ascent = score - pull + jnp.roll(persistence * pull, -1)
        step = lax.linalg.tridiagonal_solve(below, precision + from_next - curvature, above, ascent[:, None])
        return path + step[:, 0], jnp.max(jnp.abs(step)), count + 1

    start = jnp.zeros(len(obligors)), jnp.array(jnp.inf), jnp.array(0)
    return lax.while_loop(lambda state: (state[1] > 1e-6) & (state[2] < 100), newton, start)[0]


def _log_kernel(factor: Array, previous: Array, step: tuple[Array, ...]) -> Float[Array, "node previous"]:
    drift, persistence, deviation = step
    return norm.logpdf(factor[:, None], drift + persistence * previous[None, :], deviation)


def _log_densities(
    chain: Chain, last: tuple[Array, Array], step: tuple[Array, ...], row: tuple[Array, Array], factor: Array
) -> tuple[Array, Array]:
    """The predictive density of the factor, and the period's likelihood."""
    predictive = logsumexp(_log_kernel(factor, last[0], step) + last[1][None, :], axis=1)
    return predictive, chain.log_likelihood(factor, row)


def sweep(chain: Chain, obligors: Array, defaults: Array, points: int) -> Sweep:
    """The forward pass over counts [period, rating]."""

    def advance(last: tuple[Array, Array], inputs: tuple) -> tuple[tuple[Array, Array], Sweep]:
        step, row, likeliest = inputs
        densities = functools.partial(_log_densities, *lax.stop_gradient((chain, last, step, row)))
        # More points both widen the grid and refine it.
        low, high, peak = window(lambda factor: jnp.add(*densities(factor)), _REACH, points / 4)
        # Later periods can pull the mass far into this one's tail, so the grid reaches there too.
        low, high = low + jnp.minimum(likeliest - peak, 0), high + jnp.maximum(likeliest - peak, 0)
        nodes = jnp.linspace(low, high, points)
        predictive, likelihood = jax.checkpoint(_log_densities)(chain, last, step, row, nodes)
        total = logsumexp(predictive + likelihood)
        log_weights = predictive + likelihood - total
        return (nodes, log_weights), Sweep(
            nodes, log_weights, predictive, total + jnp.log((high - low) / (points - 1))
        )

    path = _likeliest_path(*lax.stop_gradient((chain, obligors, defaults)))
    start = jnp.zeros(points), jnp.full(points, -jnp.log(points), dtype=float)
    return lax.scan(advance, start, (chain.steps(len(obligors)), (obligors, defaults), path))[1]


def log_likelihood(chain: Chain, obligors: Array, defaults: Array, points: int) -> Float[Array, ""]:
    """Alone, and unchecked, for a search."""
    evidence = sweep(chain, obligors, defaults, points).log_evidence
    return jnp.sum(evidence) + log_binomial_coefficients(obligors, defaults)


def _smooth(chain: Chain, forward: Sweep) -> Float[Array, "period 2 node"]:
    """Each period's weights given all the periods, and given those up to the next."""

    @jax.checkpoint
    def back(later: Array, inputs: tuple[Sweep, Sweep]) -> tuple[Array, Array]:
        now, then = inputs
        kernel = _log_kernel(then.nodes, now.nodes, (chain.drift, chain.persistence, chain.deviation))
        reverse = jnp.exp(kernel + now.log_weights[None, :] - then.log_predictive[:, None])
        weights = jnp.stack([later, jnp.exp(then.log_weights)]) @ reverse
        return weights[0], weights

    last = jnp.exp(forward.log_weights[-1])
    pairs = jax.tree.map(lambda x: x[:-1], forward), jax.tree.map(lambda x: x[1:], forward)
    _, weights = lax.scan(back, last, pairs, reverse=True)
    return jnp.concatenate([weights, jnp.stack([last, last])[None]])


def _moments(chain: Chain, nodes: Array, weights: Array) -> Moments:
    values = jnp.concatenate([normal_cdf(chain.scores(nodes)), nodes[..., None]], axis=-1)
    mean = jnp.einsum("tn,tnr->tr", weights, values)
    std = jnp.sqrt(jnp.einsum("tn,tnr->tr", weights, (values - mean[:, None]) ** 2) + 1e-300)
    return Moments(mean[:, :-1], std[:, :-1], mean[:, -1], std[:, -1])


def exact_posterior(
    chain: Chain, obligors: Array, defaults: Array, points: int
) -> tuple[Posterior, list[Check]]:
    forward = sweep(chain, obligors, defaults, points)
    nodes, weights, smoothed = forward.nodes, jnp.exp(forward.log_weights), _smooth(chain, forward)
    every = jnp.concatenate([weights[:, None], smoothed], axis=1)
    covered = jnp.maximum(every[..., 0], every[..., -1]) < 1e-8
    # Even and odd nodes make two rules of twice the step, whose error is the root of this rule's or more.
    resolved = jnp.abs(jnp.sum(every[..., ::2], axis=-1) - 0.5) < 5e-4
    overlapping = (nodes[:, 1] - nodes[:, 0]) * jnp.abs(chain.persistence) < WIDEST_STEP * chain.deviation
    shape = (len(chain.slope), points)
    posterior = Posterior(
        _moments(chain, nodes, weights),
        _moments(chain, nodes, smoothed[:, 0]),
        jnp.sum(forward.log_evidence) + log_binomial_coefficients(obligors, defaults),
        jnp.broadcast_to(nodes[-1], shape),
        jnp.broadcast_to(weights[-1], shape),
    )
    message = f"{points} nodes do not resolve the factor's law in period {{}}: raise points"
    return posterior, [Check((covered & resolved).all(axis=1) & overlapping, message, Status.INVALID_MODEL)]
