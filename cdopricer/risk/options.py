"""Values and slopes of index options. A name enters them only through its share of the forward index."""

from collections.abc import Hashable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from cdopricer.contracts.option import IndexOption
from cdopricer.market.credit import CreditCurves
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.quote_slopes import MarketSlopes, PoolSlopes, QuoteSlopes
from cdopricer.market.snapshot import Market
from cdopricer.numerics.programs import brief_program
from cdopricer.numerics.shapes import extended
from cdopricer.pricing.cds import padded_curves
from cdopricer.pricing.option.batch import ROWS, OptionBatch, in_rows, index_of
from cdopricer.pricing.option.forward import Delivery, ForwardIndex, delivery, forward_index, name_terms
from cdopricer.pricing.option.models import AbstractOptionModel
from cdopricer.pricing.option.price import option_values
from cdopricer.risk.bumps import NameBumps
from cdopricer.risk.swaps import scaled_by

# One name's bump moves the index too little to stand clear of rounding. So its effect is read from a
# quadratic through larger moves of the protection and the annuity, of this fraction of each.
_STEP = 1e-4
_GRID = np.array([(p, a) for p in (-1, 0, 1) for a in (-1, 0, 1)]).T
# What is left of an index whose every name has defaulted, so that its strike stays finite.
_LAST_FACTOR = 1e-12


class OptionValuer:
    """On one market. The forward to an expiry is worked out once."""

    def __init__(self, market: Market) -> None:
        self._market, self._recovery = market, np.asarray(market.pool.recovery)
        self._deliveries: dict[tuple[Hashable, Hashable], Delivery] = {}

    def values(self, batch: OptionBatch, scale: float = 1.0) -> Float[np.ndarray, " option"]:
        """Per unit of original notional, with all hazards times `scale`."""
        delivered = self._delivered(batch, scale, scaled_by(self._market.pool.curves, scale))
        return np.asarray(batch.values(delivered, index_of(delivered, self._market)).value)[0]

    def after_defaults(self, batch: OptionBatch, defaults: np.ndarray) -> Float[np.ndarray, "case option"]:
        """The `values` if the names marked in each row of `defaults` default now. Only exercise pays."""
        delivered, weights = self._delivered(batch, 1.0, self._market.pool.curves), self._market.weights
        today, gone, left = index_of(delivered, self._market), defaults * weights, ~defaults * weights
        # With no survivor the means no longer matter.
        shares = np.where(left.any(axis=1, keepdims=True), left, weights)
        factor = np.maximum(today.factor * left.sum(axis=1), _LAST_FACTOR)
        seasoning = factor, today.realised_loss + today.factor * gone @ (1 - self._recovery)
        index = forward_index(
            delivered, shares / shares.sum(axis=1, keepdims=True), self._recovery, seasoning
        )
        return np.asarray(batch.values(delivered, index).value)

    def slopes(
        self, batch: OptionBatch, amounts: np.ndarray, curves: MarketSlopes, bumps: NameBumps
    ) -> tuple[QuoteSlopes, Float[np.ndarray, "3 name"], float]:
        """With the changes in value if a name defaults now or takes either of its bumps; and vega."""
        market, names, found = self._market, len(self._recovery), []
        times, hazards = padded_curves(market.pool.curves)
        pool = PoolSlopes(hazards, extended(self._recovery, len(hazards)))
        fixed: Any = (
            times,
            np.pad(market.weights, (0, len(hazards) - names)),
            np.array(market.pool.seasoning()),
        )
        for rows in in_rows(len(amounts)):
            option, model = batch.rows(rows)
            held = amounts[rows] * (rows == rows[0] + np.arange(ROWS))
            found.append(_gradient((pool, market.discount, model), option, held, *fixed))
        by_pool, by_discount, by_model = jax.tree.map(lambda *parts: np.sum(parts, axis=0), *found)
        jumps = self._jumps(batch) @ amounts
        moves = np.stack([jumps, *self._bumped(batch, amounts, bumps)])
        return curves.to_quotes(by_pool, by_discount.zero_rates), moves, float(by_model.volatility.sum())

    def _delivered(self, batch: OptionBatch, label: Hashable, curves: CreditCurves) -> Delivery:
        """`label` identifies the move that gave the `curves`."""
        if (batch.term, label) not in self._deliveries:
            self._deliveries[batch.term, label] = batch.delivered(self._market, curves)
        return self._deliveries[batch.term, label]

    def _jumps(self, batch: OptionBatch) -> Float[np.ndarray, "name option"]:
        """Names that are alike are worked out once, and a few at a time, so that memory stays small."""
        market = self._market
        terms = np.column_stack([market.pool.curves.hazards, self._recovery, market.weights])
        _, kinds, kind_of = np.unique(terms, axis=0, return_index=True, return_inverse=True)
        parts = [
            self.after_defaults(batch, np.equal.outer(kinds[k : k + 4 * ROWS], np.arange(len(terms))))
            for k in range(0, len(kinds), 4 * ROWS)
        ]
        return (np.concatenate(parts)[kind_of] - self.values(batch)) * market.quotes.alive[:, None]

    def _bumped(self, batch: OptionBatch, amounts: np.ndarray, bumps: NameBumps) -> list[np.ndarray]:
        market = self._market
        delivered = self._delivered(batch, 1.0, market.pool.curves)
        today = index_of(delivered, market)
        steps = _STEP * np.array([[max(today.protection, 1e-4)], [today.annuity]])
        protection, annuity = np.array([[today.protection], [today.annuity]]) + steps * _GRID
        around = batch.values(delivered, today._replace(protection=protection, annuity=annuity))
        values = np.asarray(around.value) @ amounts
        coefficients = np.linalg.solve(_powers(_GRID).T, values - values[len(values) // 2])

        def change(label: int, curves: CreditCurves) -> np.ndarray:
            moved = self._delivered(batch, ("bump", label), curves)
            before, after = (np.array(name_terms(x, self._recovery)[:2]) for x in (delivered, moved))
            return coefficients[1:] @ _powers(market.weights * (after - before) / steps)[1:]

        return [change(k, curves) for k, curves in enumerate(bumps.scaled)]


def _powers(points: Float[np.ndarray, "2 point"]) -> Float[np.ndarray, "9 point"]:
    """Those of a quadratic in each of two variables, the constant first."""
    return np.polynomial.polynomial.polyvander2d(points[0], points[1], [2, 2]).T


@brief_program
def _gradient(
    inputs: tuple[PoolSlopes, DiscountCurve, AbstractOptionModel],
    option: IndexOption,
    amounts: Array,
    times: Array,
    weights: Array,
    seasoning: Array,
) -> Any:
    def value(inputs: Any) -> Array:
        pool, discount, model = inputs
        delivered = delivery(option.expiry, option.schedule, times, pool.hazards, discount)
        index: ForwardIndex = forward_index(delivered, weights, pool.recovery, (seasoning[0], seasoning[1]))
        return amounts @ option_values(option, index, delivered.flat, delivered.discount, model).value

    return jax.grad(value)(inputs)
