"""Node placement for one factor, in whose normal score every default probability falls.

Where the conditional loss is surely above or surely below the focus, the payoff is linear in the
default probabilities, so each of those two regions collapses to one node. The rest go in the
window between them, however narrow a high correlation or a heavy tail makes it.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.copulas.base import Nodes
from cdopricer.copulas.focus import Focus
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.quadrature import SCORE_LIMIT, normal_interval, normal_tails
from cdopricer.numerics.roots import find_root

Conditional = Callable[[Float[Array, " node"]], Float[Array, "node name"]]


_SIDES = np.array([-1.0, 1.0])


def node_count(points: int | None, focus: Focus, usual: int = 16) -> int:
    """`points` if given. Small pools get more than usual: they are cheap, and their windows wide."""
    if points is not None and points < 8:
        raise InputError(f"points must be at least 8, but is {points}")
    return points or (max(usual, 64) if focus.size <= 40 else usual)


def place_nodes(
    conditional: Conditional, marginals: Float[Array, " name"], focus: Focus, count: int
) -> Nodes:
    """`count` nodes for default probabilities `conditional(score)`, which must not rise with the score."""
    # More nodes also widen the window, so that the rule converges to the exact integral.
    reach = min(math.sqrt(count), 8.0) * _SIDES
    edges = find_root(
        lambda score: focus.headroom(conditional(score)) - reach,
        -SCORE_LIMIT,
        SCORE_LIMIT,
        jnp.array([-3.0, 0.0]),
        slope=5.0,
        residual=1e-2,
    ).value
    edges = jnp.stack([edges[0], jnp.max(edges)])
    scores, weights = normal_interval(edges[0], edges[1], count - 2)

    at_edges, slopes = jax.jvp(conditional, (edges,), (jnp.ones(2),))
    rates = slopes @ focus.amounts / ((at_edges * (1 - at_edges) + 1e-9) @ focus.amounts)
    tail_scores, shares, masses = normal_tails(_SIDES * edges, rates, count // 2 + 2)
    tail_scores = _SIDES[:, None] * jnp.minimum(tail_scores, SCORE_LIMIT)
    tails = jnp.einsum("sj,sjn->sn", shares, jax.vmap(conditional)(tail_scores))
    # Two spare rows at each end take the tails below. XLA would not vectorise a concatenation.
    inside = conditional(jnp.pad(scores, 2))
    weights = jnp.pad(weights, 2)

    # What the rule misses of a name's marginal belongs to the region that was hardest to
    # integrate for that name. Its own threshold may lie far out in one tail, but never in both.
    small = jnp.where(_SIDES[:, None] < 0, 1 + shares[:, :1], 0.0)
    doubts = masses[:, None] * (tails + shares[:, :1] * at_edges - small)
    window_doubt = 1e-2 * jnp.sum(weights) * (at_edges[0] - at_edges[1])
    missing = marginals - weights @ inside - masses @ tails
    total = doubts[0] ** 2 + doubts[1] ** 2 + window_doubt**2 + 1e-80
    tails += doubts**2 / masses[:, None] * (missing / total)[None, :]
    tails = jnp.where(tails < 0, 0.0, jnp.where(tails > 1, 1.0, tails))

    row = np.arange(count + 2)[:, None]
    probabilities = jnp.where(row < 2, tails[:1], jnp.where(row >= count, tails[1:], inside))
    weights = jnp.concatenate([masses[:1], weights[2:-2], masses[1:]])
    return Nodes(keep_marginals(probabilities, weights, marginals), weights)


def keep_marginals(
    probabilities: Float[Array, "node+2 name"],
    weights: Float[Array, " node"],
    marginals: Float[Array, " name"],
) -> Float[Array, "node name"]:
    """Conditional probabilities on ordered nodes, nudged so that they average to the marginals.

    Each name moves part of the way towards its value at the neighbouring node. To first order that
    is a shift of its threshold, and it cannot leave [0, 1]. The first and last rows serve only as
    neighbours.
    """
    worse, centre, better = (jnp.pad(weights, (k, 2 - k)) for k in range(3))
    mean, up, down = jnp.stack([centre, worse - centre, better - centre]) @ probabilities
    missing = marginals - mean
    room = jnp.where(missing >= 0, up, down)
    usable = jnp.abs(room) > 1e-60
    fraction = jnp.where(usable, missing, 0.0) / jnp.where(usable, room, 1.0)
    fraction = jnp.where(fraction > 1, 1.0, jnp.where(fraction < -1e-3, 0.0, fraction))[None, :]
    neighbour = jnp.where(missing[None, :] >= 0, probabilities[:-2], probabilities[2:])
    return probabilities[1:-1] + fraction * (neighbour - probabilities[1:-1])
