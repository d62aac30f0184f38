"""The result of a pricing, and the legs of a contract given its expected losses."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from cdopricer.market.discount import DiscountCurve
from cdopricer.market.schedule import Schedule
from cdopricer.numerics.checks import InputError, Status, first_failure
from cdopricer.numerics.display import described
from cdopricer.numerics.programs import brief_program

_SHOWN = ("par_spread", "upfront", "protection", "annuity", "coupon", "accrued", "factor")


class StandardErrors(NamedTuple):
    """The standard errors of simulated legs, each in the unit of its figure.

    Attributes:
        protection: Per unit of current notional.
        annuity: In years.
        par_spread: In decimals a year.
        upfront: Per unit of current notional.
    """

    protection: Float[Array, "*contract"]
    annuity: Float[Array, "*contract"]
    par_spread: Float[Array, "*contract"]
    upfront: Float[Array, "*contract"]


class Legs(eqx.Module):
    """Clean values to the protection buyer, per unit of current notional, as of cash settlement.

    Each array has the shape of the contract's strikes, ranks or names.

    Attributes:
        protection: The value of the payments on default.
        annuity: The value of a running coupon of 1 (that is, 10,000 bp), net of the accrued.
        coupon: The contract's running coupon, in decimals a year.
        accrued: The coupon accrued to step-in. The buyer pays the upfront less this.
        status: A `Status` code. The legs are NaN unless it is zero.
        factor: The current notional over the original, after past defaults. At zero, the legs are zero too.
        arbitrage: `Arbitrage` flags, which only base correlation raises.
        covariance: Of the protection and the annuity, if they were simulated.
    """

    protection: Float[Array, "*contract"]
    annuity: Float[Array, "*contract"]
    coupon: Float[Array, "*contract"]
    accrued: Float[Array, "*contract"]
    status: Int[Array, "*contract"]
    factor: Float[Array, "*contract"]
    arbitrage: Int[Array, "*contract"]
    covariance: Float[Array, "*contract 2 2"] | None = None

    def __repr__(self) -> str:
        return described(self, {key: getattr(self, key) for key in _SHOWN[:4]})

    def columns(self) -> dict[str, list[float]]:
        """The figures as a table.

        Returns:
            Columns by name, with a row a contract, as `pandas.DataFrame` takes them.
        """
        return {key: np.ravel(getattr(self, key)).tolist() for key in _SHOWN}

    @property
    def standard_error(self) -> "StandardErrors":
        """Those of `protection`, `annuity`, `par_spread` and `upfront`, under `MonteCarlo`."""
        if self.covariance is None:
            raise InputError("only the MonteCarlo engine gives standard errors")
        v = self.covariance

        def net_of(coupon: Array) -> Array:
            return jnp.sqrt(
                jnp.maximum(v[..., 0, 0] - 2 * coupon * v[..., 0, 1] + coupon**2 * v[..., 1, 1], 0.0)
            )

        legs = jnp.sqrt(v[..., 0, 0]), jnp.sqrt(v[..., 1, 1])
        return StandardErrors(
            *legs, _per_annuity(net_of(self.par_spread), self.annuity, self.factor), net_of(self.coupon)
        )

    @property
    def par_spread(self) -> Float[Array, "*contract"]:
        """The running coupon, in decimals a year, at which the upfront is zero."""
        return _per_annuity(self.protection, self.annuity, self.factor)

    @property
    def upfront(self) -> Float[Array, "*contract"]:
        """What the buyer pays, beside the running coupon, for the contract to be fair."""
        return self.protection - self.coupon * self.annuity

    @property
    def price(self) -> Float[Array, "*contract"]:
        """As a bond is quoted: 100 less the upfront in points."""
        return 100 * (1 - self.upfront)


@brief_program
def _per_annuity(value: Array, annuity: Array, factor: Array) -> Array:
    return value / jnp.where(factor == 0, 1.0, annuity)


def make_legs(
    protection: Array,
    annuity: Array,
    coupon: Array,
    schedule: Schedule,
    status: Array,
    factor: ArrayLike = 1.0,
    covariance: Array | None = None,
) -> Legs:
    finite = jnp.isfinite(protection) & jnp.isfinite(annuity) & jnp.isfinite(coupon)
    status = first_failure((status == 0, status), (finite, Status.NOT_FINITE))
    coupon, factor = (jnp.broadcast_to(jnp.asarray(x, float), protection.shape) for x in (coupon, factor))
    # A product, so that the gradient of a failed price is not a plausible zero.
    scale = jnp.where(status == 0, factor > 0, jnp.nan)
    accrued, flags = coupon * schedule.accrued * (factor > 0), jnp.zeros(protection.shape, dtype=int)
    return Legs(protection * scale, annuity * scale, coupon, accrued, status, factor, flags, covariance)


def default_discounts(schedule: Schedule, discount: DiscountCurve) -> Float[Array, " period"]:
    """From the middle of each period to cash settlement; zero for padding."""
    return _discounts(schedule, discount)[0]


def _discounts(schedule: Schedule, discount: DiscountCurve) -> tuple[Array, Array]:
    """`default_discounts`, and those from each payment. One call of the curve compiles less than three."""
    factors = discount(jnp.concatenate([schedule.middles, schedule.payments, schedule.settlement[None]]))
    at_default, at_payment = jnp.split(factors[:-1] / factors[-1], 2)
    return jnp.where(schedule.live, at_default, 0.0), at_payment


def period_legs(
    schedule: Schedule,
    discount: DiscountCurve,
    paid: Float[Array, "*contract period+1"],
    outstanding: Float[Array, "*contract period+1"],
) -> tuple[Float[Array, "*contract"], Float[Array, "*contract"]]:
    """Protection and clean annuity from expected cumulative payments and outstanding notional.

    Both are given today and at each coupon date. Protection is discounted from mid-period, and
    premium accrues on the period's average notional (Leijdekker's 4.1 and 4.2).
    """
    at_default, at_payment = _discounts(schedule, discount)
    # What has accrued already did so on today's notional, and is refunded at settlement.
    to_come = schedule.accruals.at[0].add(-schedule.accrued)
    average = (outstanding[..., 1:] + outstanding[..., :-1]) / 2
    annuity = average @ (to_come * at_payment) + outstanding[..., 0] * schedule.accrued * (at_payment[0] - 1)
    return jnp.diff(paid) @ at_default, annuity
