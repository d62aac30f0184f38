"""Each name's curve under two small moves of its quotes, from which its gamma follows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from cdopricer.market.credit import CreditCurves
from cdopricer.market.pool import Pool
from cdopricer.market.snapshot import Market

GAMMA_STEP = 2e-3
"""Gammas are second differences at this relative step, which leaves an error near 1e-6."""


class NameBumps(NamedTuple):
    hazards: Float[np.ndarray, "2 name pillar"]
    step: Float[np.ndarray, " name"]
    one_sided: Bool[np.ndarray, " name"]
    """A curve with a zero hazard cannot be moved down, so its second move is twice its first."""
    scaled: list[CreditCurves]
    own: list[CreditCurves]
    """The two moves' curves with no padding, after and before the scaling to the index."""

    @classmethod
    def of(cls, market: Market, compiled: Callable[[Pool], Pool]) -> "NameBumps":
        """`compiled` pads a pool as the pricer takes it."""
        builder, names = market.builder, len(market.quotes.names)
        spreads, quoted = np.asarray(builder.quotes.spreads), np.asarray(builder.quotes.quoted)
        smallest = np.min(spreads, axis=1, where=quoted, initial=np.inf, keepdims=True)
        step = np.where(smallest > 0, GAMMA_STEP * smallest, 1e-7)
        blocked: Any = np.asarray(builder.requoted(spreads - step).failures).any(axis=1, keepdims=True)
        moved = [builder.requoted(spreads + shift) for shift in (step, np.where(blocked, 2 * step, -step))]
        scaled = [market.trimmed(builder.scale(curves)) for curves in moved]
        hazards = [compiled(market.pool.with_curves(curves)).curves.hazards for curves in scaled]
        own = [market.trimmed(curves) for curves in moved]
        return cls(np.array(hazards), step[:names, 0], blocked[:names, 0], scaled, own)

    def gamma(self, first: np.ndarray, second: np.ndarray) -> Float[np.ndarray, " name"]:
        """From the changes in value under the two moves."""
        return np.where(self.one_sided, second - 2 * first, first + second) / self.step**2
