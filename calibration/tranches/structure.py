"""Quoted tranches as padded arrays, which is how the solvers take them."""

from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

import cdopricer as cp
from calibration.quotes.quote_set import QuoteSet
from cdopricer.market.schedule import stack_schedules
from cdopricer.numerics.checks import array_module, on_host
from cdopricer.numerics.shapes import padded_size, with_fields
from cdopricer.pricing.tranche.structure import SMALLEST_STRUCTURE


class QuotedStructure(eqx.Module):
    """Each tranche is fair at its `upfront` and its coupon. Several maturities make a first axis.

    The padding is the whole index at no weight, which costs nothing to price.
    """

    tranche: cp.Tranche
    upfront: Float[Array, "*maturity tranche"]
    by_spread: Float[Array, "*maturity tranche"]
    """One where the coupon is the quote, and zero where the upfront is."""
    weights: Float[Array, "*maturity tranche"]
    """Of the squared errors."""

    @classmethod
    def stacked(cls, rows: Sequence[tuple[Any, ...]]) -> Self:
        """From each maturity's fields, unpadded."""
        width, xp = (
            padded_size(max(row[0].attach.size for row in rows), SMALLEST_STRUCTURE),
            array_module(rows),
        )

        def padded(columns: Sequence[Any], fill: float = 0.0) -> Any:
            flat = [on_host(x).ravel().astype(float) for x in columns]
            return xp.stack([xp.pad(x, (0, width - len(x)), constant_values=fill) for x in flat])

        tranches, *others = zip(*rows, strict=True)
        terms = {key: padded([getattr(t, key) for t in tranches], key == "detach") for key in _TERMS}
        schedules = stack_schedules([tranche.schedule for tranche in tranches])
        return cls(with_fields(tranches[0], schedule=schedules, **terms), *map(padded, others))

    @classmethod
    def of(cls, quotes: QuoteSet, weights: Any = 1.0) -> Self:
        """`weights` are for errors in the market's units, in the order of `quotes.tranches`."""
        weighted = dict(zip(quotes.tranches, np.broadcast_to(weights, len(quotes.tranches)), strict=True))
        return cls.stacked(
            [
                (
                    quotes.structure(maturity),
                    *np.transpose([(q.upfront, not q.by_upfront, weighted[q] * q.scale**2) for q in group]),
                )
                for maturity, group in quotes.by_maturity.items()
            ]
        )

    def maturity(self, place: int) -> Self:
        return jax.tree.map(lambda x: on_host(x)[place], self)

    def errors(self, protection: Array, annuity: Array) -> Array:
        """Model less quote, from legs per unit of current notional."""
        value = protection - self.tranche.coupon * annuity - self.upfront
        return value / jnp.where(self.by_spread > 0, annuity, 1.0)


_TERMS = "attach", "detach", "coupon"


def places(quotes: QuoteSet) -> tuple[Int[np.ndarray, " quote"], Int[np.ndarray, " quote"]]:
    """The maturity and the entry at which each of `quotes.tranches` stands in its `QuotedStructure`."""
    found = {q: (m, k) for m, group in enumerate(quotes.by_maturity.values()) for k, q in enumerate(group)}
    rows, entries = np.transpose([found[quote] for quote in quotes.tranches])
    return rows, entries


def model_quotes(quotes: QuoteSet, residuals: Float[Any, "maturity tranche"]) -> Float[Any, " quote"]:
    """In the market's units."""
    return quotes.market_quotes + np.array([q.scale for q in quotes.tranches]) * residuals[places(quotes)]
