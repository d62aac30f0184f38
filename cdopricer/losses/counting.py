"""Expected payoffs of the number of defaults, and their partials in each name's probability.

A payoff is given on the counts 0, 1, ... and is zero beyond them, so only that part of the
distribution is built.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from cdopricer.numerics.loops import once, prefetching_scan

# Names enter the recursion four at a time, which saves three passes over the distribution in four.
_GROUP = 4
_LONGEST_UNROLLED = 64
_LARGEST_HALF = 257


def _slide(signal: Array, kernel: Array) -> Array:
    """out[j] = Σₖ kernel[k] signal[j + k] along the first axis, wherever the kernel fits."""
    size = len(signal) - len(kernel) + 1
    if len(kernel) > _LONGEST_UNROLLED:
        return jnp.stack([jnp.sum(kernel * signal[j : j + len(kernel)], axis=0) for j in range(size)])
    return sum(
        (kernel[k : k + 1] * signal[k : k + size] for k in range(1, len(kernel))), kernel[:1] * signal[:size]
    )


def _pad(array: Array, before: int, after: int) -> Array:
    return jnp.pad(array, [(before, after)] + [(0, 0)] * (array.ndim - 1))


def _convolve(padded: Array, kernel: Array) -> Array:
    """With a signal that starts after `_GROUP` zeros, cut to that signal's length."""
    size = len(padded) - _GROUP
    terms = (kernel[k : k + 1] * padded[_GROUP - k : _GROUP - k + size] for k in range(1, _GROUP + 1))
    return sum(terms, kernel[:1] * padded[_GROUP:])


def _in_steps(probabilities: Float[Array, "node name"]) -> Float[Array, "step member 2 node"]:
    """Each step of a loop takes two groups."""
    nodes, names = probabilities.shape
    return _pad(probabilities.T, 0, -names % (2 * _GROUP)).reshape(-1, _GROUP, 2, nodes)


def _pair(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The probabilities of no, one and two defaults."""
    return (1 - first) * (1 - second), first * (1 - second) + second * (1 - first), first * second


@jax.jit
def _group_laws(members: Float[Array, "member group node"]) -> Float[Array, "group count node"]:
    (a0, a1, a2), (b0, b1, b2) = _pair(members[0], members[1]), _pair(members[2], members[3])
    return jnp.stack(
        [a0 * b0, a0 * b1 + a1 * b0, a0 * b2 + a1 * b1 + a2 * b0, a1 * b2 + a2 * b1, a2 * b2], axis=1
    )


_Buffers = tuple[Array, Array]
"""The values so far and a spare, with zeros at one end. Taking turns spares a copy to pad them."""


def _no_default(size: int, nodes: int) -> _Buffers:
    zeros = jnp.zeros((_GROUP + size, nodes))
    return zeros.at[_GROUP].set(1.0), zeros


def _add_names(laws: _Buffers, members: Float[Array, "member 2 node"]) -> _Buffers:
    for group in _group_laws(members):
        laws = lax.dynamic_update_slice_in_dim(laws[1], _convolve(laws[0], group), _GROUP, 0), laws[0]
    return laws


@jax.jit(static_argnames="size")
def count_law(
    probabilities: Float[Array, "node name"], size: int | None = None
) -> Float[Array, "count node"]:
    """The distribution of the number of defaults: whole, or on its first `size` points."""
    start = _no_default(size or probabilities.shape[1] + 1, len(probabilities))
    (law, _), _ = prefetching_scan(lambda *x: (_add_names(*x), None), start, _in_steps(probabilities))
    return law[_GROUP:]


def _reversible_law(probabilities: Float[Array, "node name"], size: int) -> Float[Array, "count node"]:
    """`count_law` without its buffers, which reverse mode would copy at every step."""
    groups = jax.vmap(_group_laws)(_in_steps(probabilities)).reshape(-1, _GROUP + 1, len(probabilities))
    start = _no_default(size, len(probabilities))[0][_GROUP:]
    return prefetching_scan(lambda law, group: (_convolve(_pad(law, _GROUP, 0), group), None), start, groups)[
        0
    ]


def mixed_count_law(
    probabilities: Float[Array, "node name"], weights: Float[Array, " node"], size: int
) -> Float[Array, " count"]:
    """`count_law`, averaged over the nodes."""
    half, odd = divmod(probabilities.shape[1], 2)
    if odd or half >= min(size, _LARGEST_HALF):
        return _reversible_law(probabilities, size) @ weights
    # Each half of the names needs half the grid, and one matrix product joins them at all nodes.
    halves = jnp.concatenate(jnp.split(probabilities, 2, axis=1))
    first, second = jnp.split(_reversible_law(halves, half + 1), 2, axis=1)
    pairs = jnp.pad((first * weights[None, :]) @ second.T, ((0, 0), (0, half + 1)))
    # Read in rows one shorter, each row moves one place along, so the columns hold equal totals.
    return pairs.ravel()[: -half - 1].reshape(half + 1, -1).sum(axis=0)[:size]


@jax.jit
def count_sweep(
    probabilities: Float[Array, "node name"], payoff: Float[Array, " grid"]
) -> tuple[Float[Array, " node"], Float[Array, "node name"]]:
    """The expected payoff, and its partial in each name's probability."""
    steps, (nodes, names), size = _in_steps(probabilities), probabilities.shape, len(payoff)

    def forward(
        state: tuple[_Buffers, Array], row: tuple[Array, Array]
    ) -> tuple[tuple[_Buffers, Array], None]:
        # Kept in the carry: under `vmap`, a scan's own outputs would be transposed whole.
        (laws, kept), (members, step) = state, row
        return (
            _add_names(laws, members),
            lax.dynamic_update_index_in_dim(kept, laws[0][_GROUP:], step, 0),
        ), None

    def backward(changes: _Buffers, row: tuple[Array, Array]) -> tuple[_Buffers, Array]:
        members, earlier = row
        partials = _partials(members, once(_slide(changes[0][:-1], earlier)))
        for group in _group_laws(members):
            moved = _slide(changes[0][: size + _GROUP], group)
            changes = lax.dynamic_update_slice_in_dim(changes[1], moved, 0, 0), changes[0]
        return changes, partials

    start = _no_default(size, nodes), jnp.zeros((len(steps), size, nodes))
    ((law, _), kept), _ = prefetching_scan(forward, start, (steps, jnp.arange(len(steps))))
    final = _pad(jnp.broadcast_to(jnp.diff(payoff, append=0.0)[:, None], (size, nodes)), 0, 2 * _GROUP)
    _, partials = prefetching_scan(backward, (final, jnp.zeros_like(final)), (steps, kept), reverse=True)
    return payoff @ law[_GROUP:], partials.reshape(-1, nodes)[:names].T


@jax.jit
def _partials(
    members: Float[Array, "member 2 node"], changes: Float[Array, "count node"]
) -> Float[Array, "member 2 node"]:
    """From what one more default adds at each count in a step: its mean over a name's companions."""
    first, second = _group_laws(members)
    by_group, partials = jnp.stack([_slide(changes, second), _slide(changes, first)]), []
    for member in range(_GROUP):
        partner, others = members[member ^ 1], _pair(members[member ^ 2], members[member ^ 3])
        alone, beside = (sum(others[k] * by_group[:, k + shift] for k in range(3)) for shift in (0, 1))
        partials.append((1 - partner) * alone + partner * beside)
    return jnp.stack(partials)


def binomial_law(trials: Array, probability: Float[Array, " node"], size: int) -> Float[Array, "grid node"]:
    """The probabilities of 0 to `size` - 1 successes."""
    counts = np.arange(size, dtype=float)
    failures = jnp.maximum(lax.stop_gradient(trials) - counts, 0.0)
    ways = lax.lgamma(counts + failures + 1) - lax.lgamma(counts + 1) - lax.lgamma(failures + 1)
    safe = (jnp.where(probability < 0, 0.0, probability) * (1 - 2.0**-50) + 1e-60)[None, :]
    logs = counts[:, None] * jnp.log(safe) + failures[:, None] * jnp.log1p(-safe)
    return jnp.exp(jnp.where(counts <= trials, ways, -np.inf)[:, None] + logs)


@jax.jit
def binomial_sweep(
    trials: Array, probability: Float[Array, " node"], payoff: Float[Array, " grid"]
) -> tuple[Float[Array, " node"], Float[Array, " node"]]:
    """The expected payoff of identical names, and its partial in any one name's probability."""
    others = binomial_law(trials - 1, probability, len(payoff))
    partial = jnp.diff(payoff, append=0.0) @ others
    return payoff @ others + probability * partial, partial
