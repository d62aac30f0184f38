"""Expected payoffs of the number of defaults, and their partials in each name's probability.

A payoff is given on the counts 0, 1, ... and is zero beyond them, so only that part of the
distribution is built.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from cdopricer.numerics.loops import prefetching_scan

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


def _convolve(signal: Array, kernel: Array) -> Array:
    """The convolution, cut to the length of the signal."""
    size, last = len(signal), len(kernel) - 1
    padded = _pad(signal, last, 0)
    terms = (kernel[k : k + 1] * padded[last - k : last - k + size] for k in range(1, len(kernel)))
    return sum(terms, kernel[:1] * signal)


def in_groups(probabilities: Float[Array, "node name"]) -> Float[Array, "member group node"]:
    padded = _pad(probabilities.T, 0, -probabilities.shape[1] % _GROUP)
    return padded.reshape(_GROUP, -1, len(probabilities))


def _pair(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The probabilities of no, one and two defaults."""
    return (1 - first) * (1 - second), first * (1 - second) + second * (1 - first), first * second


@jax.jit
def _group_laws(members: Float[Array, "member group node"]) -> Float[Array, "group count node"]:
    (a0, a1, a2), (b0, b1, b2) = _pair(members[0], members[1]), _pair(members[2], members[3])
    return jnp.stack(
        [a0 * b0, a0 * b1 + a1 * b0, a0 * b2 + a1 * b1 + a2 * b0, a1 * b2 + a2 * b1, a2 * b2], axis=1
    )


def _build(groups: Float[Array, "group count node"], size: int, keep: bool) -> tuple[Array, Array]:
    """The distribution after all groups, and if `keep`, the one before each."""
    empty = jnp.zeros((size, groups.shape[-1])).at[0].set(1.0)
    return prefetching_scan(lambda law, group: (_convolve(law, group), law if keep else None), empty, groups)


@jax.jit(static_argnames="size")
def count_law(
    probabilities: Float[Array, "node name"], size: int | None = None
) -> Float[Array, "count node"]:
    """The distribution of the number of defaults: whole, or on its first `size` points."""
    return _build(_group_laws(in_groups(probabilities)), size or probabilities.shape[1] + 1, keep=False)[0]


def mixed_count_law(
    probabilities: Float[Array, "node name"], weights: Float[Array, " node"], size: int
) -> Float[Array, " count"]:
    """`count_law`, averaged over the nodes."""
    half, odd = divmod(probabilities.shape[1], 2)
    if odd or half >= min(size, _LARGEST_HALF):
        return count_law(probabilities, size) @ weights
    # Each half of the names needs half the grid, and one matrix product joins them at all nodes.
    first, second = jnp.split(count_law(jnp.concatenate(jnp.split(probabilities, 2, axis=1))), 2, axis=1)
    pairs = jnp.pad((first * weights[None, :]) @ second.T, ((0, 0), (0, half + 1)))
    # Read in rows one shorter, each row moves one place along, so the columns hold equal totals.
    return pairs.ravel()[: -half - 1].reshape(half + 1, -1).sum(axis=0)[:size]


@jax.jit
def grouped_sweep(
    members: Float[Array, "member group node"], payoff: Float[Array, " grid"]
) -> tuple[Float[Array, " node"], Float[Array, "group count node"]]:
    """The expected payoff, and what one more default adds to it at each count in each group."""
    groups = _group_laws(members)
    law, before = _build(groups, len(payoff), keep=True)

    def step(change: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        group, earlier = row
        padded = _pad(change, 0, _GROUP)
        return _slide(padded, group), _slide(padded[:-1], earlier)

    final = jnp.broadcast_to(jnp.diff(payoff, append=0.0)[:, None], law.shape)
    return payoff @ law, prefetching_scan(step, final, (groups, before), reverse=True)[1]


@jax.jit(static_argnames="names")
def name_partials(
    members: Float[Array, "member group node"], changes: Float[Array, "group count node"], names: int
) -> Float[Array, "node name"]:
    """A name's partial is the change from one more default, averaged over the rest of its group."""
    partials = []
    for member in range(_GROUP):
        partner, others = members[member ^ 1], _pair(members[member ^ 2], members[member ^ 3])
        alone, beside = (sum(others[k] * changes[:, k + shift] for k in range(3)) for shift in (0, 1))
        partials.append((1 - partner) * alone + partner * beside)
    return jnp.concatenate(partials)[:names].T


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
