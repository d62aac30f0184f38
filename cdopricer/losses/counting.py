"""Expected payoffs of the number of defaults, and their partials in each name's probability.

A payoff is given on the counts 0, 1, ... and is zero beyond them, so only that part of the
distribution is built.
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.numerics.loops import prefetching_scan

# Names enter the recursion eight at a time, which saves seven passes over the distribution in eight.
_LEVELS = 3
GROUP = 2**_LEVELS
_LONGEST_UNROLLED = 64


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


def _convolve(signal: Array, kernel: Array, size: int) -> Array:
    """The first `size` terms of the convolution."""
    padded = _pad(signal, len(kernel) - 1, size - len(signal))
    last = len(kernel) - 1
    terms = (kernel[k : k + 1] * padded[last - k : last - k + size] for k in range(1, len(kernel)))
    return sum(terms, kernel[:1] * padded[last:])


def _halves(laws: Float[Array, "count node group"]) -> tuple[Array, Array]:
    """Two halves to pair off. Of an odd number they share one, which the second replaces by no names."""
    groups = laws.shape[2]
    half = (groups + 1) // 2
    shared = np.arange(half)[None, None, :] < groups % 2
    no_defaults = (np.arange(len(laws)) == 0)[:, None, None].astype(float)
    return laws[:, :, :half], jnp.where(shared, no_defaults, laws[:, :, groups - half :])


def group_tree(probabilities: Float[Array, "node name"]) -> list[Float[Array, "count node group"]]:
    """Default-count distributions of single names, pairs, fours and eights."""
    # A selection, since XLA would not vectorise a stack.
    levels = [jnp.where(np.arange(2)[:, None, None] == 0, 1 - probabilities[None], probabilities[None])]
    for _ in range(_LEVELS):
        left, right = _halves(levels[-1])
        levels.append(_convolve(left, right, 2 * len(left) - 1))
    return levels


def _build(groups: Float[Array, "group count node"], size: int, keep: bool) -> tuple[Array, Array]:
    """The distribution after all groups, and if `keep`, the one before each."""
    empty = jnp.zeros((size, groups.shape[-1])).at[0].set(1.0)
    return prefetching_scan(
        lambda law, group: (_convolve(law, group, size), law if keep else None), empty, groups
    )


def grouped_value(groups: Float[Array, "count node group"], payoff: Float[Array, " grid"]) -> Array:
    return payoff @ _build(jnp.moveaxis(groups, 2, 0), len(payoff), keep=False)[0]


def grouped_sweep(
    groups: Float[Array, "count node group"], payoff: Float[Array, " grid"]
) -> tuple[Float[Array, " node"], Float[Array, "count node group"]]:
    """The expected payoff, and that given each count of defaults in each group."""
    groups = jnp.moveaxis(groups, 2, 0)
    law, before = _build(groups, len(payoff), keep=True)

    def step(value: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        group, earlier = row
        padded = _pad(value, 0, GROUP)
        return _slide(padded, group), _slide(padded, earlier)

    final = jnp.broadcast_to(payoff[:, None], law.shape)
    _, given = prefetching_scan(step, final, (groups, before), reverse=True)
    return payoff @ law, jnp.moveaxis(given, 0, 2)


def name_partials(
    levels: list[Float[Array, "count node group"]], given: Float[Array, "count node group"]
) -> Float[Array, "node name"]:
    """From the payoff given each group's count, down the tree to each name's partial."""
    # Differencing first leaves one count fewer to carry at every level.
    given = given[1:] - given[:-1]
    for level in reversed(levels[:-1]):
        left, right = _halves(level)
        given = jnp.concatenate(
            [_slide(given, right), _slide(given, left)[:, :, level.shape[2] % 2 :]], axis=2
        )
    return given[0]


def binomial_law(trials: int, probability: Float[Array, " node"], size: int) -> Float[Array, "grid node"]:
    """The probabilities of 0 to `size` - 1 successes."""
    counts = np.arange(min(size, trials + 1))
    ways = [math.lgamma(trials + 1) - math.lgamma(k + 1) - math.lgamma(trials - k + 1) for k in counts]
    safe = (jnp.where(probability < 0, 0.0, probability) * (1 - 2.0**-50) + 1e-60)[None, :]
    logs = counts[:, None] * jnp.log(safe) + (trials - counts)[:, None] * jnp.log1p(-safe)
    return _pad(jnp.exp(np.array(ways)[:, None] + logs), 0, size - len(counts))


def binomial_sweep(
    trials: int, probability: Float[Array, " node"], payoff: Float[Array, " grid"]
) -> tuple[Float[Array, " node"], Float[Array, " node"]]:
    """The expected payoff of identical names, and its partial in any one name's probability."""
    others = binomial_law(trials - 1, probability, len(payoff))
    partial = jnp.diff(payoff, append=0.0) @ others
    return payoff @ others + probability * partial, partial
