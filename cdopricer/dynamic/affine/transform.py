"""The price of exp(u · N) at every horizon, by the recursion of Proposition 8 and Appendix 3."""

import enum
import itertools
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Inexact, Int

from cdopricer.dynamic.affine.factors import AbstractAffineFactor


class Pairing(enum.IntEnum):
    """How the counts in the discount factor relate to those in the payoff."""

    TRUE = 0
    """They are the same counts: Π(g)."""
    STANDARD = 1
    """The discount factor is projected on what is known before each period's counts (2.9)."""
    EXPECTED_PAYOFF = 2
    """The payoff is projected on the factors' whole path, so that its counts are a copy given that path."""


class Carry(NamedTuple):
    """The exponents on the factors, on the discount factor's counts, on the payoff's, and the constant."""

    factors: Inexact[Array, " factor"]
    discounted: Inexact[Array, " segment"]
    paid: Inexact[Array, " segment"]
    constant: Inexact[Array, ""]


class Transform(eqx.Module):
    """A model, a state and a discount factor, as bare arrays."""

    blocks: tuple[AbstractAffineFactor, ...]
    loadings: Float[Array, "segment factor"]
    contagion: Float[Array, "segment segment"]
    baseline: Float[Array, " segment"]
    factors: Float[Array, " factor"]
    counts: Float[Array, " segment"]
    constant: Float[Array, ""]
    factor_premia: Float[Array, " factor"]
    surprise: Float[Array, " segment"]
    pairing: Int[Array, ""]
    periods: int = eqx.field(static=True)

    @property
    def revealed(self) -> bool:
        return any(part.records_counts for block in self.blocks for part in block.parts())

    def step(self, carry: Carry, u: Array, is_last: Array) -> tuple[Carry, tuple[Array, Array]]:
        """One period earlier; with the room left in the domain, and the factors' exponent on the counts."""
        copied = self.pairing == Pairing.EXPECTED_PAYOFF
        # A path that records the counts leaves only the last period's unknown.
        same = (self.pairing == Pairing.TRUE) | (copied & self.revealed & ~is_last)
        apart = copied & (not self.revealed)
        own, paid = self.surprise + carry.discounted, u + carry.paid
        # E[exp(w n)] = exp(intensity · (exp(w) - 1)).
        first, second = jnp.expm1(own * ~same), jnp.expm1(paid + own * same)
        v = self.factor_premia + carry.factors + (first + second) @ self.loadings
        ends = np.cumsum([block.size for block in self.blocks], dtype=int)
        parts = [
            block.exponents(v[end - block.size : end]) for block, end in zip(self.blocks, ends, strict=True)
        ]
        feedback = 0 * u + sum(part.counts for part in parts)
        earlier = Carry(
            jnp.concatenate([v[:0], *(part.factors for part in parts)]),
            (first * apart) @ self.contagion,
            (first * ~apart + second) @ self.contagion + feedback,
            carry.constant
            + self.constant
            + (first + second) @ self.baseline
            + sum(p.constant for p in parts),
        )
        return earlier, (jnp.array([1.0, *(part.room for part in parts)]), feedback)

    def _start(self, last: Array) -> Carry:
        return Carry(jnp.zeros(len(self.factors), last.dtype), 0 * last, last, 0 * last[0])

    def _price(self, carry: Carry) -> Array:
        return jnp.exp(
            carry.factors @ self.factors + (carry.discounted + carry.paid) @ self.counts + carry.constant
        )

    def exponents(self, u: Array, last: Array | None = None) -> tuple[Carry, tuple[Array, Array]]:
        """At each horizon. `last` is a further exponent on the counts of the horizon's own period."""

        def back(carry: Carry, is_last: Array) -> tuple[Carry, tuple[Carry, tuple[Array, Array]]]:
            result = self.step(carry, u, is_last)
            return result[0], result

        return lax.scan(back, self._start(0 * u if last is None else last), jnp.arange(self.periods) == 0)[1]

    def __call__(self, u: Array, last: Array | None = None) -> Inexact[Array, " period"]:
        return jax.vmap(self._price)(self.exponents(u, last)[0])

    def exists(self, u: Float[Array, " segment"]) -> Bool[Array, " period"]:
        """Whether the transform is finite at a real u, and so at any complex one with that real part."""
        carry, (room, _) = self.exponents(u)
        return (room > 0).all(axis=1) & jnp.isfinite(jax.vmap(self._price)(carry))

    def derivative(self, orders: tuple[int, ...]) -> Float[Array, " period"]:
        """Of the price of Π vᴺ at v = 1, `orders[j]` times in segment j's v (Corollary 3).

        Taylor-mode differentiation costs the square of the order, where nesting would be exponential.
        It follows one direction at a time; averaging over roots of unity picks out the mixed term.
        """
        involved = sorted((j for j, order in enumerate(orders) if order), key=orders.__getitem__)
        roots = [np.exp(2j * np.pi * np.arange(orders[j] + 1) / (orders[j] + 1)) for j in involved[1:]]
        choices = np.array(list(itertools.product([1.0], *roots)))
        directions = np.zeros((len(choices), len(orders)), choices.dtype)
        directions[:, involved] = choices
        terms = jax.vmap(lambda direction: self._taylor(direction, sum(orders)))(directions)
        picked = jnp.real(np.prod(choices, axis=1) @ terms) / len(choices)
        return picked * (math.prod(map(math.factorial, orders)) / math.factorial(sum(orders)))

    def _taylor(self, direction: Array, order: int) -> Inexact[Array, " period"]:
        """The derivative of that order in t, where v = 1 + t · direction."""
        # JAX has Taylor series only as an experiment, so nothing else is made to depend on it.
        from jax.experimental.jet import jet

        zero = 0 * direction
        u, u_series = jet(jnp.log, (1 + zero,), ([direction] + [zero] * (order - 1),))

        def back(state: tuple[Carry, list[list[Array]]], is_last: Array) -> tuple[tuple[Carry, list], Array]:
            def advance(u: Array, *carry: Array) -> list[Array]:
                earlier = self.step(Carry(*carry), u, is_last)[0]
                return [*earlier, self._price(earlier)]

            values, series = jet(advance, (u, *state[0]), (u_series, *state[1]))
            return (Carry(*values[:-1]), [list(terms) for terms in series[:-1]]), series[-1][-1]

        start = self._start(zero)
        return lax.scan(back, (start, [[x] * order for x in start]), jnp.arange(self.periods) == 0)[1]
