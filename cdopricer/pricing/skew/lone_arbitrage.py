"""Arbitrage around one tranche, which its price alone cannot show."""

import numpy as np

from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.price import DEFAULT_ENGINE, price_quietly
from cdopricer.pricing.skew.arbitrage import Arbitrage


def find_arbitrage(
    tranche: Tranche, pool: Pool, model: AbstractModel, engine: AbstractEngine = DEFAULT_ENGINE
) -> Arbitrage:
    """What is impossible in one tranche's expected losses: alone, in halves, and beside its neighbours.

    `price` sees only the tranches that it is given, so it cannot tell that a lone one is out of order.

    Args:
        tranche: A single tranche.
        pool: Its names.
        model: Base correlations, or a mapping of them. A copula has no arbitrage.
        engine: The numerical method.

    Returns:
        The flags of every fault found, or `Arbitrage.NONE`.
    """
    if tranche.attach.ndim:
        raise InputError("find_arbitrage takes one tranche; for a structure, read `price(...).arbitrage`")
    attach, detach = float(tranche.attach), float(tranche.detach)
    middle, half = (attach + detach) / 2, (detach - attach) / 2
    # Each lies above the one before, so the losses must fall along them.
    slices = [
        (attach - half, attach),
        (attach, middle),
        (attach, detach),
        (middle, detach),
        (detach, detach + half),
    ]
    strikes = np.array([(a, d) for a, d in np.clip(slices, 0, 1) if a < d]).T
    structure = with_fields(tranche, attach=strikes[0], detach=strikes[1], coupon=np.zeros(strikes.shape[1]))
    flags = np.array(price_quietly(structure, pool, DiscountCurve.flat(0.0), model, engine).arbitrage)
    flags[(strikes[0] >= detach) | (strikes[1] <= attach)] &= Arbitrage.RISES_WITH_STRIKE
    return Arbitrage(int(np.bitwise_or.reduce(flags)))
