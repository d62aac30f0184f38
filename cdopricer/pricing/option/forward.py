"""The index as it will be delivered at an option's expiry. Every amount is as of that settlement."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.market.discount import DiscountCurve
from cdopricer.market.isda import cds_legs
from cdopricer.market.schedule import Schedule
from cdopricer.numerics import piecewise
from cdopricer.numerics.shapes import with_fields

# An annuity is smooth in h / (h + _SCALE). Chebyshev's points in that give upfronts to 1e-9.
_SCALE, _HIGHEST_HAZARD, _POINTS = 2.0, 50.0, 32
_PLACES = (1 - np.cos(np.linspace(0, np.pi, _POINTS))) / 2 * _HIGHEST_HAZARD / (_HIGHEST_HAZARD + _SCALE)
_HAZARDS = _SCALE * _PLACES / (1 - _PLACES)
_WEIGHTS = (-1.0) ** np.arange(_POINTS) * np.pad(np.ones(_POINTS - 2), 1, constant_values=0.5)


class FlatAnnuities(NamedTuple):
    """The annuity at the flat hazard that reprices a spread, tabulated so that no spread needs a search."""

    intensities: Float[Array, " point"]
    """Par spreads over the loss given default, which do not depend on the recovery."""
    annuities: Float[Array, " point"]

    def upfront(self, spread: Array, coupon: Array, recovery: Array) -> Array:
        """Of each quoted spread, by barycentric interpolation. It is flat beyond the table."""
        intensity = jnp.minimum(spread / (1 - recovery), self.intensities[-1] * (1 - 1e-3))
        gaps = jnp.add.outer(_squeezed(intensity), -_squeezed(self.intensities))
        inverse = 1 / jnp.where(jnp.abs(gaps) < 1e-13, 1e-13, gaps)
        annuity = (inverse @ (_WEIGHTS * self.annuities)) / (inverse @ _WEIGHTS)
        return (intensity * (1 - recovery) - coupon) * annuity


def _squeezed(intensity: Array) -> Array:
    return intensity / (intensity + _SCALE)


class Delivery(NamedTuple):
    """What depends on the curves, and on an option's dates alone."""

    defaults: Float[Array, " name"]
    """The value of one unit paid at each name's default, before the expiry or after it."""
    annuities: Float[Array, " name"]
    """Clean, and knocked out by a default before the expiry."""
    flat: FlatAnnuities
    discount: Float[Array, ""]
    """From that settlement to today."""


def delivery(
    expiry: Float[Array, ""],
    schedule: Schedule,
    times: Float[Array, " pillar"],
    hazards: Float[Array, "name pillar"],
    discount: DiscountCurve,
) -> Delivery:
    """`schedule` counts from the `expiry`, and the curves from today."""
    dated = ("starts", "ends", "payments", "settlement")
    moved = with_fields(schedule, **{name: getattr(schedule, name) + expiry for name in dated})
    # With no hazard before the expiry, the legs are those of a name that has survived to it.
    rows = jnp.concatenate([hazards, np.tile(_HAZARDS[:, None], (1, len(times)))])
    pillars = jnp.concatenate([expiry[None], jnp.maximum(times, expiry)])
    default, annuity = cds_legs(moved, pillars, jnp.pad(rows, ((0, 0), (1, 0))), discount)
    survival, names = jnp.exp(-piecewise.integrate(times, hazards, expiry)), len(hazards)
    flat = FlatAnnuities(default[names:] / annuity[names:], annuity[names:])
    return Delivery(
        1 - survival * (1 - default[:names]), survival * annuity[:names], flat, discount(moved.settlement)
    )


class ForwardIndex(NamedTuple):
    """The first three are per unit of surviving notional, and the rest per unit of the original."""

    protection: Any
    """With the losses before the expiry."""
    annuity: Any
    recovery: Any
    """The survivors' mean, at which quoted spreads become upfronts."""
    factor: Any
    realised_loss: Any


def name_terms(delivered: Delivery, recovery: Any) -> tuple[Any, Any, Any]:
    """Each name's protection, annuity and recovery, whose weighted means are the index's."""
    return (1 - recovery) * delivered.defaults, delivered.annuities, recovery


def forward_index(
    delivered: Delivery, weights: Any, recovery: Any, seasoning: tuple[Any, Any]
) -> ForwardIndex:
    protection, annuity, mean = (weights @ term for term in name_terms(delivered, recovery))
    return ForwardIndex(protection, annuity, mean, *seasoning)
