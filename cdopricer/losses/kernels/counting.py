"""Expected payoffs of the number of defaults, and their partials in each name's probability.

A payoff is given on the counts 0, 1, ... and is zero beyond them, so only that part of the
distribution is built.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from cdopricer.numerics.compiler import fusion_barrier, prefetching_scan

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


def _in_groups(probabilities: Float[Array, "node name"]) -> Float[Array, "member group node"]:
    """An even number of groups, since each step of a loop takes two."""
    nodes, names = probabilities.shape
    return _pad(probabilities.T, 0, -names % (2 * _GROUP)).reshape(_GROUP, -1, nodes)


def _pair(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The probabilities of no, one and two defaults."""
    return (1 - first) * (1 - second), first * (1 - second) + second * (1 - first), first * second


def _group_laws(members: Float[Array, "member group node"]) -> Float[Array, "step 2 count node"]:
    (a0, a1, a2), (b0, b1, b2) = _pair(members[0], members[1]), _pair(members[2], members[3])
    laws = [a0 * b0, a0 * b1 + a1 * b0, a0 * b2 + a1 * b1 + a2 * b0, a1 * b2 + a2 * b1, a2 * b2]
    return jnp.stack(laws, axis=1).reshape(-1, 2, _GROUP + 1, members.shape[-1])


_Buffers = tuple[Array, Array]
"""The values so far and a spare, with zeros at one end. Taking turns spares a copy to pad them."""


def _no_default(size: int, nodes: int) -> _Buffers:
    zeros = jnp.zeros((_GROUP + size, nodes))
    return zeros.at[_GROUP].set(1.0), zeros


def _add_names(laws: _Buffers, groups: Float[Array, "2 count node"]) -> _Buffers:
    for group in groups:
        laws = lax.dynamic_update_slice_in_dim(laws[1], _convolve(laws[0], group), _GROUP, 0), laws[0]
    return laws


class Names:
    """Independent names in groups of four. What does not depend on the grid's size is compiled once."""

    def __init__(self, probabilities: Float[Array, "node name"]) -> None:
        self._nodes, self._count = probabilities.shape
        self._members = _in_groups(probabilities)
        self._groups = _group_laws(self._members)

    def law(self, size: int) -> Float[Array, "count node"]:
        """The distribution of the number of defaults, on its first `size` points."""
        start = _no_default(size, self._nodes)
        return prefetching_scan(lambda *x: (_add_names(*x), None), start, self._groups)[0][0][_GROUP:]

    def reversible_law(self, size: int) -> Float[Array, "count node"]:
        """`law` without its buffers, which reverse mode would copy at every step."""
        start, groups = (
            _no_default(size, self._nodes)[0][_GROUP:],
            self._groups.reshape(-1, _GROUP + 1, self._nodes),
        )
        return prefetching_scan(
            lambda law, group: (_convolve(_pad(law, _GROUP, 0), group), None), start, groups
        )[0]

    def sweep(self, payoff: Float[Array, "count #node"]) -> tuple[Float[Array, "count node"], Array]:
        """The `law`, and for `partials`, what one more default adds given the count within each step."""
        size, steps = len(payoff), len(self._groups)

        def forward(state: tuple[_Buffers, Array], row: tuple[Array, Array]) -> tuple[Any, None]:
            # Kept in the carry: under `vmap`, a scan's own outputs would be transposed whole.
            (laws, kept), (groups, step) = state, row
            return (
                _add_names(laws, groups),
                lax.dynamic_update_index_in_dim(kept, laws[0][_GROUP:], step, 0),
            ), None

        def backward(changes: _Buffers, row: tuple[Array, Array]) -> tuple[_Buffers, Array]:
            groups, earlier = row
            gains = fusion_barrier(_slide(changes[0][:-1], earlier))
            for group in groups:
                moved = _slide(changes[0][: size + _GROUP], group)
                changes = lax.dynamic_update_slice_in_dim(changes[1], moved, 0, 0), changes[0]
            return changes, gains

        start = _no_default(size, self._nodes), jnp.zeros((steps, size, self._nodes))
        ((law, _), kept), _ = prefetching_scan(forward, start, (self._groups, jnp.arange(steps)))
        final = _pad(
            jnp.broadcast_to(jnp.diff(payoff, axis=0, append=0.0), (size, self._nodes)), 0, 2 * _GROUP
        )
        _, gains = prefetching_scan(
            backward, (final, jnp.zeros_like(final)), (self._groups, kept), reverse=True
        )
        return law[_GROUP:], gains

    def partials(self, gains: Float[Array, "step count node"]) -> Float[Array, "node name"]:
        """The expected payoff's partial in each name's probability: its mean gain over its companions."""
        gains, others = gains.swapaxes(0, 1)[:, :, None], jnp.moveaxis(self._groups[:, ::-1], 2, 0)
        by_group, members = (
            fusion_barrier(_slide(gains, others)).reshape(_GROUP, -1, self._nodes),
            self._members,
        )
        partials = []
        for member in range(_GROUP):
            partner, rest = members[member ^ 1], _pair(members[member ^ 2], members[member ^ 3])
            alone, beside = (sum(rest[k] * by_group[k + shift] for k in range(3)) for shift in (0, 1))
            partials.append((1 - partner) * alone + partner * beside)
        return jnp.concatenate(partials)[: self._count].T


def mixed_count_law(
    probabilities: Float[Array, "node name"], weights: Float[Array, " node"], size: int
) -> Float[Array, " count"]:
    """`Names.law`, averaged over the nodes."""
    half, odd = divmod(probabilities.shape[1], 2)
    if odd or half >= min(size, _LARGEST_HALF):
        return Names(probabilities).reversible_law(size) @ weights
    # Each half of the names needs half the grid, and one matrix product joins them at all nodes.
    halves = jnp.concatenate(jnp.split(probabilities, 2, axis=1))
    first, second = jnp.split(Names(halves).reversible_law(half + 1), 2, axis=1)
    pairs = jnp.pad((first * weights[None, :]) @ second.T, ((0, 0), (0, half + 1)))
    # Read in rows one shorter, each row moves one place along, so the columns hold equal totals.
    return pairs.ravel()[: -half - 1].reshape(half + 1, -1).sum(axis=0)[:size]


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
