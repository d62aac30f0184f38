"""Pools in which all but a few names lose the same amount, as real indices do.

The common names are counted, and every set of defaults among the odd ones is listed, so this is exact.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from cdopricer.losses.kernels import counting
from cdopricer.numerics.checks import array_module

MOST_ODD = 8
# Common amounts that differ by more than this fraction are no longer counted at all.
NEARLY_EQUAL = 5e-4

# Each set of four names, as marks. The odd names are two such halves.
_SETS = (np.arange(16)[:, None] >> np.arange(4)[None, :]) & 1


def common_amount(amounts: Any, present: Any) -> tuple[Any, Any]:
    """The amount that most `present` names share, and the relative range of all but the `MOST_ODD` oddest."""
    xp = array_module(amounts, present)
    amounts, count = xp.asarray(amounts), xp.sum(xp.asarray(present) > 0)
    ordered = xp.sort(xp.where(xp.asarray(present) > 0, amounts, xp.max(amounts)))
    first = xp.minimum(np.arange(MOST_ODD + 1), count - 1)
    low, high = ordered[first], ordered[xp.minimum(first + xp.maximum(count - MOST_ODD - 1, 0), count - 1)]
    ranges = (high - low) / (high + 1e-300)
    best = xp.argmin(ranges)
    return (low[best] + high[best]) / 2, ranges[best]


class OddNames(NamedTuple):
    places: Int[Array, " odd"]
    sums: Float[Array, " set"]
    """The loss on each set of odd names."""
    scales: Float[Array, " name"]
    """On each name's probability, to keep its expected loss at the common amount. Zero for odd names."""
    amount: Float[Array, ""]
    range: Float[Array, ""]

    @classmethod
    def of(cls, amounts: Float[Array, " name"], present: Float[Array, " name"]) -> "OddNames":
        spare = (0, max(MOST_ODD - len(amounts), 0))
        amounts, present = jnp.pad(jax.lax.stop_gradient(amounts), spare), jnp.pad(present, spare)
        amount, spread = common_amount(amounts, present)
        places = jnp.argsort(jnp.where(present > 0, -jnp.abs(amounts - amount), 1.0))[:MOST_ODD]
        first, second = amounts[places].reshape(2, 4) @ _SETS.T.astype(float)
        scales = jnp.where((present > 0) & (amount > 0), amounts / jnp.where(amount > 0, amount, 1.0), 0.0)
        return cls(
            places, (first[:, None] + second[None, :]).ravel(), scales.at[places].set(0.0), amount, spread
        )

    @property
    def share(self) -> Float[Array, ""]:
        """From one, where the common amounts are equal, smoothly to zero where they are far from it."""
        t = jnp.clip((self.range - 1e-12) / NEARLY_EQUAL, 0, 1)
        return 1 - t * t * (3 - 2 * t)

    def defaults_to(self, loss: Float[Array, ""]) -> Float[Array, ""]:
        return loss / (self.amount + 1e-30)

    def losses(self, size: int) -> Float[Array, "set count"]:
        return self.sums[:, None] + self.amount * np.arange(size)[None, :]

    def _split(self, probabilities: Float[Array, "node name"]) -> tuple[Array, Array]:
        """Those of the common names, and of the odd ones."""
        padded = jnp.pad(probabilities, ((0, 0), (0, len(self.scales) - probabilities.shape[1])))
        return padded * self.scales[None, :], padded[:, self.places]

    def expect(
        self,
        payoff: Callable[[Array], Array],
        probabilities: Float[Array, "node name"],
        on_counts: Callable[[Callable[[int], Any]], Any],
        sweep: bool,
    ) -> tuple[Array, Array | None]:
        """The expected `payoff` of the loss, and if `sweep`, its partials. `on_counts` chooses the size."""
        common, odd = self._split(probabilities)
        names = counting.Names(common)
        chances, pull_back = jax.vjp(_set_chances, odd)

        def on_grid(size: int) -> tuple[Array, ...]:
            table = payoff(self.losses(size))
            # Given the node, the odd names only change the payoff of each count.
            by_count = (chances @ table).T
            if not sweep:
                return (jnp.sum(by_count * names.law(size), axis=0),)
            law, gains = names.sweep(by_count)
            return jnp.sum(by_count * law, axis=0), gains, law.T @ table.T

        value, *slopes = on_counts(on_grid)
        if not sweep:
            return value, None
        partials = (
            (names.partials(slopes[0]) * self.scales[None, :]).at[:, self.places].set(pull_back(slopes[1])[0])
        )
        return value, partials[:, : probabilities.shape[1]]

    def mixed_law(
        self, probabilities: Float[Array, "node name"], weights: Float[Array, " node"], size: int
    ) -> Float[Array, "set count"]:
        """The probability of each of `losses`, averaged over the nodes."""
        common, odd = self._split(probabilities)
        return (weights[:, None] * _set_chances(odd)).T @ counting.Names(common).reversible_law(size).T


def _set_chances(odd: Float[Array, "node odd"]) -> Float[Array, "node set"]:
    halves = odd.reshape(-1, 2, 4)
    one, two, three, four = (
        (1 - marks)[None, None, :] + (2 * marks - 1)[None, None, :] * halves[:, :, k, None]
        for k, marks in enumerate(_SETS.T.astype(float))
    )
    chances = one * two * three * four
    return (chances[:, 0, :, None] * chances[:, 1, None, :]).reshape(len(odd), -1)
