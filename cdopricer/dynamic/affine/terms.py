"""The state, the discount factor, and the results of the affine model."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Inexact, Int

from cdopricer.copulas.parameters import Parameter, parameter
from cdopricer.dynamic import guards
from cdopricer.dynamic.guards import Check, guarded
from cdopricer.numerics.checks import checked, constant
from cdopricer.numerics.display import Readable


class AffineState(guards.AbstractParametric):
    """Where the affine model stands today.

    Args:
        factors: The value of each component, in the model's order.
        counts: This period's defaults in each segment.
    """

    factors: Parameter = parameter(guards.NON_NEGATIVE, vector=True, default=0.0)
    counts: Parameter = parameter(guards.NON_NEGATIVE, vector=True, default=0.0)


class AffineDiscount(guards.AbstractParametric):
    """m = exp(constant + factors · F₊₁ + surprise · n₊₁), as in (3.1). One number stands for all.

    Args:
        constant: δ₀, for one period.
        factors: δ_F, per unit of each component.
        surprise: δ_S, per default in each segment. A positive one makes protection dearer.
        is_projected: Whether it stands for its expectation before each period's counts. `projected` sets it.
    """

    constant: Parameter = parameter(guards.REAL, default=0.0)
    factors: Parameter = parameter(guards.REAL, vector=True, default=0.0)
    surprise: Parameter = parameter(guards.REAL, vector=True, default=0.0)
    is_projected: Any = eqx.field(default=False, kw_only=True, converter=lambda flag: constant(bool(flag)))

    def projected(self) -> "AffineDiscount":
        """The standard approach's discount factor (3.4), which prices no surprise.

        Returns:
            This one's expectation before each period's counts.
        """
        return AffineDiscount(self.constant, self.factors, self.surprise, is_projected=True)


class ShortRate(NamedTuple):
    """The riskless rate for one period is constant + factors · F + counts · n.

    Attributes:
        constant: In decimals a period, continuously compounded.
        factors: Per unit of each component.
        counts: Per default in each segment.
    """

    constant: Float[Array, ""]
    factors: Float[Array, " factor"]
    counts: Float[Array, " segment"]


class AffinePath(NamedTuple):
    """A simulated path of the affine model.

    Attributes:
        factors: As [period, component].
        counts: Defaults, as [period, segment].
    """

    factors: Float[Array, "period factor"]
    counts: Float[Array, "period segment"]


class TermStructure(Readable):
    """Prices for horizons of 1, 2, … periods. Defaults are those of one living name in each segment.

    Attributes:
        bond: The price of one unit at the horizon.
        default_price: That of one unit at the horizon if the name has defaulted by then, as [period,
            segment].
        default_probability: The historical one.
        protection: The price of one unit at the end of the period of default, if that is by the horizon.
        exceeds_one: Where the probability or the forward price is above one, since Poisson counts have no
            cap.
        status: A `cdopricer.Status` code. The figures are NaN unless it is zero.
    """

    bond: Float[Array, " period"]
    default_price: Float[Array, "period segment"]
    default_probability: Float[Array, "period segment"]
    protection: Float[Array, "period segment"]
    exceeds_one: Bool[Array, "period segment"]
    status: Int[Array, ""] = guards.status_field()

    @property
    def forward_cds(self) -> Float[Array, "period segment"]:
        """The default price over the bond's: the paper's CDS price."""
        return self.default_price / self.bond[..., None]

    @property
    def defaultable_bond(self) -> Float[Array, "period segment"]:
        """With no recovery."""
        return self.bond[..., None] - self.default_price

    def par_spread(self, recovery: Any = 0.4) -> Float[Array, "period segment"]:
        """A running CDS's premium a period, paid at the end of each period that the name survives.

        Args:
            recovery: The fraction recovered on default.

        Returns:
            Decimals a period, as [period, segment].
        """
        loss = 1 - guards.scalar(recovery, "recovery", 0, 1)
        return loss * self.protection / jnp.cumsum(self.defaultable_bond, axis=-2)


class CountPrice(Readable):
    """A payoff's price for horizons of 1, 2, … periods, and its forward price.

    Attributes:
        value: Today's price, with the horizons on a first axis.
        forward: That over the riskless bond's.
        exceeds_one: Where a joint default's forward price is above one.
        status: A `cdopricer.Status` code. The figures are NaN unless it is zero.
    """

    value: Inexact[Array, "period ..."]
    forward: Inexact[Array, "period ..."]
    exceeds_one: Bool[Array, "period ..."]
    status: Int[Array, ""] = guards.status_field()


class PriceSplit(Readable):
    """The three parts of (2.12), for horizons of 1, 2, … periods.

    Attributes:
        standard: The price under the projected discount factor.
        causality: What is added because past counts cause the factors. It is zero if they do not.
        surprise: What is added because the counts are themselves priced.
        exceeds_one: Where a joint default's forward price is above one.
        status: A `cdopricer.Status` code. The figures are NaN unless it is zero.
    """

    standard: Inexact[Array, "period ..."]
    causality: Inexact[Array, "period ..."]
    surprise: Inexact[Array, "period ..."]
    exceeds_one: Bool[Array, "period ..."]
    status: Int[Array, ""] = guards.status_field()

    @property
    def price(self) -> Inexact[Array, "period ..."]:
        """The sum of the three parts."""
        return self.standard + self.causality + self.surprise


def risk_neutral_intensity(intensity: Any, surprise: Any) -> Float[Array, "..."]:
    """Proposition 2: -log of a name's risk-neutral chance to survive a period, given the historical one's.

    Args:
        intensity: -log of the historical chance to survive the period.
        surprise: δ_S, per default.

    Returns:
        The risk-neutral intensity for the period. For a small one it is about intensity · exp(δ_S).
    """
    return _risk_neutral(checked(intensity, "intensity", 0), checked(surprise, "surprise"))


@guarded
def _risk_neutral(intensity: Array, surprise: Array) -> tuple[Array, list[Check]]:
    intensity, surprise = jnp.broadcast_arrays(intensity, surprise)
    value = intensity + jnp.log1p(-jnp.expm1(-intensity) * jnp.expm1(surprise))
    return value, [Check(intensity >= 0, "intensity is negative")]
