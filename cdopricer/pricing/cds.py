"""CDS legs by the ISDA standard model, and conversion between its quotes."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.contracts.cds import CDS, IndexCDS
from cdopricer.market.credit import MAX_HAZARD, CreditCurves, hazard_failure
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.isda import cds_legs
from cdopricer.market.pool import Pool
from cdopricer.market.scaling import index_legs
from cdopricer.market.schedule import Schedule
from cdopricer.numerics.checks import (
    NoSolutionError,
    Status,
    broadcast,
    checked,
    on_host,
    require,
)
from cdopricer.numerics.programs import brief_program, program
from cdopricer.numerics.roots import find_root
from cdopricer.numerics.shapes import extended, padded_size
from cdopricer.pricing.legs import Legs, make_legs
from cdopricer.pricing.tranche.legs import market_status


@program
def swap_legs(contract: CDS | IndexCDS, pool: Pool, discount: DiscountCurve) -> Legs:
    if isinstance(contract, IndexCDS):
        protection, annuity = index_legs(contract.schedule, pool, discount)
        factor = pool.seasoning()[0]
    else:
        default, annuity = cds_legs(contract.schedule, pool.curves.times, pool.curves.hazards, discount)
        protection, factor = (1 - pool.recovery) * default, pool.alive
    coupon = broadcast(contract.coupon, protection.shape, "coupon")
    return make_legs(protection, annuity, coupon, contract.schedule, market_status(pool, discount), factor)


def padded_curves(curves: CreditCurves) -> tuple[Any, Any]:
    """The pillars and hazards, in one of a few shapes."""
    pillars = padded_size(len(curves.times))
    hazards = extended(extended(curves.hazards, pillars, axis=1), padded_size(curves.size))
    return extended(curves.times, pillars), hazards


def name_legs(schedule: Schedule, curves: CreditCurves, discount: DiscountCurve) -> Float[Any, "2 name"]:
    """Each name's value of one unit paid at default, and its clean annuity."""
    return on_host(_name_legs(schedule, *padded_curves(curves), discount))[:, : curves.size]


@brief_program
def _name_legs(schedule: Schedule, times: Array, hazards: Array, discount: DiscountCurve) -> Array:
    return jnp.stack(cds_legs(schedule, times, hazards, discount))


def convert_quote(
    contract: CDS | IndexCDS,
    recovery: Any,
    discount: DiscountCurve,
    *,
    spread: Any = None,
    upfront: Any = None,
    price: Any = None,
) -> Legs:
    """Turns one quote of a CDS into the others, through the flat hazard that reprices it.

    Give exactly one of `spread`, `upfront` and `price`. Quotes, recoveries and coupons may be arrays.

    Args:
        contract: Its schedule and coupon.
        recovery: The one that the quote assumes, as a decimal.
        discount: The discount curve.
        spread: A quoted spread, as a decimal.
        upfront: A clean upfront, as a fraction of the notional.
        price: In points: 100 less the upfront.

    Returns:
        The legs at that hazard. Their `par_spread` is the quoted spread, beside their `upfront` and `price`.

    Raises:
        NoSolutionError: For a quote that no hazard meets.
    """
    if sum(quote is not None for quote in (spread, upfront, price)) != 1:
        raise TypeError("give exactly one of spread, upfront and price")
    if spread is not None:
        running, cash = checked(spread, "spread", 0, ends="[)"), jnp.zeros(())
    elif upfront is not None:
        running, cash = contract.coupon, checked(upfront, "upfront")
    else:
        running, cash = contract.coupon, 1 - checked(price, "price") / 100
    recovery = checked(recovery, "recovery", 0, 1, ends="[)")
    legs = _flat_legs(
        contract.schedule, discount, *jnp.broadcast_arrays(contract.coupon, recovery, running, cash)
    )
    too_low = "the upfront is below that of a name that cannot default"
    too_high = "the quote is higher than any hazard can meet at this recovery"
    require(
        lambda status: status != Status.NEGATIVE_HAZARD, legs.status, message=too_low, error=NoSolutionError
    )
    require(np.logical_not, legs.status, message=too_high, error=NoSolutionError)
    return legs


@program
def _flat_legs(
    schedule: Schedule, discount: DiscountCurve, coupon: Array, recovery: Array, running: Array, cash: Array
) -> Legs:
    def legs(hazard: Float[Array, "*quote"]) -> tuple[Array, Array]:
        default, annuity = cds_legs(schedule, jnp.ones(1), hazard.reshape(-1, 1), discount)
        return (1 - recovery) * default.reshape(hazard.shape), annuity.reshape(hazard.shape)

    def value(hazard: Array) -> Array:
        protection, annuity = legs(hazard)
        return protection - running * annuity - cash

    root = find_root(
        value, -1e-3, MAX_HAZARD, running / (1 - recovery), slope=(1 - recovery) * schedule.maturity
    )
    return make_legs(*legs(root.value), coupon, schedule, hazard_failure(root).astype(int))
