"""Values and slopes of index and single-name CDS, which are sums over names and need no model."""

from collections.abc import Hashable

import numpy as np
from jaxtyping import Float

from cdopricer.market.credit import CreditCurves
from cdopricer.market.quote_slopes import MarketSlopes, QuoteSlopes
from cdopricer.market.snapshot import Market
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.cds import name_legs
from cdopricer.risk.book import Swaps
from cdopricer.risk.bumps import NameBumps

Amounts = Float[np.ndarray, "2 name"]


def scaled_by(curves: CreditCurves, scale: float) -> CreditCurves:
    return with_fields(curves, hazards=scale * np.asarray(curves.hazards))


class SwapValuer:
    """On one market. The names' legs to a maturity are worked out once."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._legs: dict[tuple[Swaps, Hashable], np.ndarray] = {}

    def by_name(self, swaps: Swaps, amounts: Amounts, scale: float = 1.0) -> Float[np.ndarray, " name"]:
        """The value, with all hazards times `scale`."""
        curves = self._market.own_curves if swaps.own else self._market.pool.curves
        return self._values(swaps, amounts, scale, scaled_by(curves, scale))

    def paid(self, swaps: Swaps, amounts: Amounts) -> Float[np.ndarray, " name"]:
        """If a name defaults now. A forward start pays nothing yet."""
        started = np.asarray(swaps.term.schedule.accruals)[0] > 0
        return started * amounts[0] * self._loss(swaps)

    def slopes(
        self, swaps: Swaps, amounts: Amounts, curves: MarketSlopes, bumps: NameBumps
    ) -> tuple[QuoteSlopes, Float[np.ndarray, "3 name"]]:
        """With the changes in value if a name defaults now, or takes either of its bumps."""
        bumped = (
            self._values(swaps, amounts, ("bump", k), moved)
            for k, moved in enumerate(bumps.own if swaps.own else bumps.scaled)
        )
        moves = np.stack([self.paid(swaps, amounts), *bumped]) - self.by_name(swaps, amounts)
        term = swaps.term
        return curves.swaps(term, term.schedule, amounts, swaps.own, term.recovery), moves

    def _loss(self, swaps: Swaps) -> np.ndarray:
        return 1 - np.asarray(
            self._market.pool.recovery if swaps.term.recovery is None else swaps.term.recovery
        )

    def _values(self, swaps: Swaps, amounts: Amounts, label: Hashable, curves: CreditCurves) -> np.ndarray:
        """`label` identifies the move that gave the `curves`."""
        if (swaps, label) not in self._legs:
            self._legs[swaps, label] = name_legs(swaps.term.schedule, curves, self._market.discount)
        default, annuity = self._legs[swaps, label]
        return amounts[0] * self._loss(swaps) * default + amounts[1] * annuity
