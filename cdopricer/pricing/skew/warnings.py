"""What an arbitrage in the base correlations does to a price, where that is enough to matter."""

from typing import Any, NamedTuple

import numpy as np

from cdopricer.contracts.tranche import Tranche
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.skew.arbitrage import Arbitrage
from cdopricer.pricing.skew.base_correlation import EXPECTED_LOSS, BaseCorrelation
from cdopricer.pricing.tranche.structure import structure_legs

# An effect on a par spread is material above both of these: in bp, and as a share of the spread.
_LEAST_BP, _LEAST_SHARE = 0.5, 0.01


class MaterialArbitrage(NamedTuple):
    label: str
    fault: Arbitrage
    spread_bp: float
    free_bp: float
    """Under expected-loss interpolation. If that too is negative, the fault is in the pillars."""

    @property
    def size_bp(self) -> float:
        return abs(self.spread_bp - max(self.free_bp, 0.0))

    def describe(self, interpolation: str, model: str) -> str:
        """The arguments say how the reader asks for expected-loss interpolation, and for the free model."""
        start, size = (
            f"{self.label} pays {self.spread_bp:.1f} bp, but {self.fault.describe()}.",
            f"{self.size_bp:.1f} bp",
        )
        if self.free_bp < 0:
            return f"{start} The pillars themselves hold that arbitrage, of {size} or more: use {model}"
        return f"{start} With {interpolation} it pays {self.free_bp:.1f} bp, a change of {size}"


def on_pillars(tranche: Tranche, skew: BaseCorrelation) -> np.ndarray:
    """Whether each tranche's price is the same under every interpolation."""
    known = np.concatenate([[0.0], np.asarray(skew.strikes), [1.0]])
    ends = np.stack([np.ravel(tranche.attach), np.ravel(tranche.detach)])
    return (np.abs(ends[..., None] - known).min(axis=-1) < 1e-12).all(axis=0)


def material_arbitrages(
    tranche: Tranche,
    faults: Any,
    spreads: Any,
    pool: Pool,
    discount: DiscountCurve,
    skew: BaseCorrelation,
    engine: AbstractNodeEngine,
) -> list[MaterialArbitrage]:
    """Of concrete tranches with these `Arbitrage` flags and par spreads, the largest first."""
    faults, free = np.ravel(faults), (spreads := 1e4 * np.ravel(spreads))
    if skew.interpolation != EXPECTED_LOSS and faults[~on_pillars(tranche, skew)].any():
        concave = with_fields(skew, interpolation=EXPECTED_LOSS, extrapolation="flat")
        free = 1e4 * np.ravel(structure_legs(tranche, pool, discount, concave, engine, True).par_spread)
    ends = zip(100 * np.ravel(tranche.attach), 100 * np.ravel(tranche.detach), strict=True)
    found = [
        MaterialArbitrage(f"{attach:g}-{detach:g}%", Arbitrage(int(fault)), float(spread), float(other))
        for (attach, detach), fault, spread, other in zip(ends, faults, spreads, free, strict=True)
        if fault
    ]
    material = [x for x in found if x.size_bp > max(_LEAST_BP, _LEAST_SHARE * abs(x.spread_bp))]
    return sorted(material, key=lambda x: -x.size_bp)
