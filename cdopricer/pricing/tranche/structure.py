"""Tranches padded to a few sizes, so that structures share compiled code."""

import math

import jax

from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import (
    is_concrete,
    on_host,
)
from cdopricer.numerics.shapes import extended, padded_size, with_fields
from cdopricer.pricing.legs import Legs
from cdopricer.pricing.tranche.legs import read_skew, tranche_legs

SMALLEST_STRUCTURE = 6


def padded_structure(tranche: Tranche) -> Tranche:
    """Flat, and filled with repeats of the last tranche, which are free: equal strikes are priced once."""
    size = padded_size(tranche.attach.size, SMALLEST_STRUCTURE)
    terms = {name: getattr(tranche, name) for name in ("attach", "detach", "coupon")}
    return with_fields(tranche, **{k: extended(on_host(x).ravel(), size) for k, x in terms.items()})


def structure_legs(
    tranche: Tranche,
    pool: Pool,
    discount: DiscountCurve,
    model: AbstractModel,
    engine: AbstractNodeEngine,
    in_numpy: bool,
) -> Legs:
    """Results `in_numpy` compile nothing for a new shape."""
    if not is_concrete(tranche, pool, discount, model):
        return tranche_legs(tranche, pool, discount, read_skew(model, tranche), engine)
    padded = padded_structure(tranche)
    legs = tranche_legs(padded, pool, discount, read_skew(model, padded), engine)
    if in_numpy:
        return _trimmed(jax.tree.map(on_host, legs), tranche.attach.shape)
    return _trimmed_on_device(legs, tranche.attach.shape)


def _trimmed(legs: Legs, shape: tuple[int, ...]) -> Legs:
    return jax.tree.map(lambda x: x[: math.prod(shape)].reshape(shape), legs)


_trimmed_on_device = jax.jit(_trimmed, static_argnums=1)
