"""Node placement for one factor, in whose normal score every default probability falls.

Where the conditional loss is surely above or surely below the focus, the payoff is linear in the
default probabilities, so each of those two regions collapses to one node. The rest go in the
window between them, however narrow a high correlation or a heavy tail makes it.
"""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from cdopricer.copulas.base import Nodes
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.copulas.nodes.panels import tilt_to_marginals
from cdopricer.numerics.compiler import fusion_barrier
from cdopricer.numerics.loops import without_derivative
from cdopricer.numerics.quadrature import SCORE_LIMIT, hermite, normal_interval, normal_tails
from cdopricer.numerics.roots import find_root

Conditional = Callable[[Float[Array, " node"]], Float[Array, "node name"]]
Inverse = Callable[[Float[Array, "2"]], Float[Array, "2"]]
"""Roughly, the scores at which the pool has these mean default probabilities. It only speeds up a search."""

_SIDES = np.array([-1.0, 1.0])
# So few nodes serve normal tails only, where no name steps from survival to default between two of
# them. Looking for such steps would cost a third of the price.
_SMOOTH = 16


class _Window(eqx.Module):
    """A rule whose marginals are still to be restored. The variances say how far off each is likely to be."""

    inside: Float[Array, "row name"]
    weights: Float[Array, " row"]
    tails: Float[Array, "2 name"]
    masses: Float[Array, "2"]
    marginals: Float[Array, " name"]
    tail_error_variances: Float[Array, "2 name"]
    error_variance: Float[Array, " name"]
    spare: int = eqx.field(static=True)


def place_nodes(
    conditional: Conditional,
    marginals: Float[Array, " name"],
    focus: Focus,
    count: int,
    inverse: Inverse | None = None,
) -> Nodes:
    """`count` nodes for default probabilities `conditional(score)`, which must not rise with the score."""
    nodes = _restored(_window(conditional, focus, count, inverse), marginals)
    return nodes if count > _SMOOTH else _tilted(nodes, marginals)


def place_on_lines(
    conditional: Callable[[Array, Array], Array],
    marginals: Float[Array, " name"],
    focus: Focus,
    count: int,
    lines: int,
) -> Nodes:
    """For two scores: `count` nodes along the first, at `lines` Gauss-Hermite values of the second."""
    offsets, masses = map(jnp.asarray, hermite(lines))
    windows = jax.vmap(lambda offset: _window(lambda z: conditional(z, offset), focus, count))(offsets)
    errors = masses[:, None] * windows.error_variance
    missing = (marginals - masses @ windows.marginals) / (masses @ errors)
    nodes = jax.vmap(_restored)(windows, windows.marginals + errors * missing[None, :])
    return _tilted(nodes.mixed(masses), marginals)


def _tilted(nodes: Nodes, marginals: Float[Array, " name"]) -> Nodes:
    return Nodes(tilt_to_marginals(*nodes, marginals), nodes.weights)


def _edges(
    conditional: Conditional, focus: Focus, count: int, inverse: Inverse | None
) -> tuple[Array, Array, Array]:
    """The window's ends, the probabilities there, and how fast their log odds change."""
    # More nodes also widen the window, so that the rule converges to the exact integral.
    reach = min(3.6 + count / 40 if count < 64 else math.sqrt(count), focus.most_headroom) * _SIDES
    guess, slope = jnp.array([-3.0, 0.0]), jnp.asarray(5.0)
    still, held = without_derivative(conditional, guess), lax.stop_gradient(focus)
    if inverse is not None:
        guess = without_derivative(inverse, guess)(held.rough_probabilities(reach))
        slope = 2 * reach[1] / (jnp.abs(guess[1] - guess[0]) + 1e-3)
    # A gradient may leave the window still only if the rule has converged. On 16 nodes it would be 2e-5 off.
    moving, aim = (still, held) if focus.smooth and count > _SMOOTH else (conditional, focus)
    edges = find_root(
        lambda score: aim.headroom(moving(score)) - reach,
        -SCORE_LIMIT,
        SCORE_LIMIT,
        guess,
        slope=slope,
        residual=1e-2,
    ).value
    edges = jnp.stack([edges[0], jnp.max(edges)])
    at_edges, slopes = jax.jvp(still, (lax.stop_gradient(edges),), (jnp.ones(2),))
    return edges, at_edges, slopes @ held.amounts / ((at_edges * (1 - at_edges) + 1e-9) @ held.amounts)


def _window(conditional: Conditional, focus: Focus, count: int, inverse: Inverse | None = None) -> _Window:
    edges, at_edges, rates = _edges(conditional, focus, count, inverse)
    masses, tails, errors = _tails(conditional, edges, at_edges, rates, count)

    # Spare rows at each end take the tails below. XLA would not vectorise a concatenation.
    spare = 2 if count > _SMOOTH else 1
    scores, weights = (jnp.pad(x, spare) for x in normal_interval(edges[0], edges[1], count - 2, rates[0]))
    inside = conditional(fusion_barrier(scores))

    mass, within = jnp.sum(weights), weights @ inside
    window_error = 1e-4 * mass * (at_edges[0] - at_edges[1])
    if count > _SMOOTH:
        window_error += 3e-2 * jnp.abs(weights @ inside**2 - within**2 / (mass + 1e-30))
    total = errors[0] ** 2 + errors[1] ** 2 + window_error**2 + 1e-80
    return _Window(inside, weights, tails, masses, within + masses @ tails, errors**2, total, spare)


def _restored(window: _Window, marginals: Float[Array, " name"]) -> Nodes:
    inside, masses = window.inside, window.masses
    # What the rule misses of a name's marginal belongs to the region that was hardest to
    # integrate for that name. Its own threshold may lie far out in one tail, but never in both.
    missing = (marginals - window.marginals) / window.error_variance
    tails = window.tails + window.tail_error_variances / masses[:, None] * missing[None, :]
    tails = fusion_barrier(jnp.where(tails < 0, 0.0, jnp.where(tails > 1, 1.0, tails)))

    row, spare = np.arange(len(inside))[:, None], window.spare
    probabilities = jnp.where(
        row < spare, tails[:1], jnp.where(row >= len(inside) - spare, tails[1:], inside)
    )
    weights = jnp.concatenate([masses[:1], window.weights[spare:-spare], masses[1:]])
    # Where names step between nodes, a tilt would have no room to move them.
    return Nodes(keep_marginals(probabilities, weights, marginals) if spare > 1 else probabilities, weights)


def _tails(
    conditional: Conditional, edges: Array, at_edges: Array, rates: Array, count: int
) -> tuple[Float[Array, "2"], Float[Array, "2 name"], Float[Array, "2 name"]]:
    """Each tail's mass, each name's mean probability in it, and the likely error in their product."""
    points = count // 2 if count <= _SMOOTH else min(count // 2 + 2, count // 4 + 10)
    scores, shares, masses = normal_tails(_SIDES * edges, rates, points)
    values = jax.vmap(conditional)(fusion_barrier(_SIDES[:, None] * jnp.minimum(scores, SCORE_LIMIT)))
    means = jnp.einsum("sj,sjn->sn", shares, values)
    # Large if a name's threshold lies in this tail, where the few nodes cannot resolve it.
    roughness = (jnp.einsum("sj,sjn->sn", shares, values**2) - means**2) ** 2 if count > _SMOOTH else 0.0
    # The part that varies: survival in the bad tail, and default in the good one.
    size = means + shares[:, :1] * at_edges
    size = jnp.where(_SIDES[:, None] < 0, 1 + shares[:, :1] - size, size)
    return masses, means, masses[:, None] * (roughness + 1e-3 * size)


@jax.jit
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
    fraction = fusion_barrier(jnp.where(fraction > 1, 1.0, jnp.where(fraction < -1e-3, 0.0, fraction)))[
        None, :
    ]
    neighbour = jnp.where(missing[None, :] >= 0, probabilities[:-2], probabilities[2:])
    return probabilities[1:-1] + fraction * (neighbour - probabilities[1:-1])
