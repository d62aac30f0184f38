"""Scaling a pool's hazards so that it reprices its index."""

import datetime as dt
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from cdopricer.market.credit import CdsQuotes, CreditCurves, explain_failure, hazard_failure
from cdopricer.market.dates import Holidays
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.isda import cds_legs
from cdopricer.market.pool import Pool
from cdopricer.market.schedule import Schedule
from cdopricer.numerics import piecewise
from cdopricer.numerics.checks import (
    InputError,
    NoSolutionError,
    array_module,
    require,
)
from cdopricer.numerics.programs import brief_program, large_program
from cdopricer.numerics.roots import find_root
from cdopricer.numerics.shapes import padded_size

_MAX_FACTOR = 1e4


class IndexScaling(eqx.Module):
    """Piecewise-flat factors on every name's hazard, one for each quoted index maturity."""

    times: Float[Array, " maturity"]
    factors: Float[Array, "*name maturity"]
    """One set for all names, or a row a name in a pool that follows several indices."""

    @classmethod
    def solve(
        cls, pool: Pool, index: CdsQuotes, discount: DiscountCurve, labels: Sequence[object]
    ) -> tuple[Self, Array]:
        """The factors at which `pool` reprices the `index` quotes, and the search's `Status`."""
        if index.spreads.shape[0] != 1:
            raise InputError(f"index spreads must have shape [maturity], not {index.spreads.shape}")
        times, factors, failures = solve_factors(pool.survivors_only(padded_size(pool.size)), index, discount)
        require(
            np.logical_not,
            failures,
            message=lambda k: (
                f"the index quote of {1e4 * np.asarray(index.spreads)[0, k]:g} bp to {labels[k]}"
                f" {explain_failure(int(np.asarray(failures)[k]))}"
            ),
            error=NoSolutionError,
        )
        xp = array_module(failures)
        return cls(times, factors), xp.asarray(failures)[xp.argmax(xp.asarray(failures) != 0)]

    @brief_program
    def apply(self, curves: CreditCurves, status: Array | float = 0.0, scaled: Any = True) -> CreditCurves:
        """`scaled` says which names the factors apply to."""
        # Pillars that coincide make empty intervals, which are harmless.
        times = jnp.sort(jnp.concatenate([curves.times, self.times]))
        hazards = self.hazards_at(times, curves.times, curves.hazards, scaled)
        failures = piecewise.rate_up_to(curves.times, curves.failures, times)
        return CreditCurves(times, hazards, jnp.where(curves.failures.any(), failures, status))

    def hazards_at(
        self, times: Array, pillars: Array, hazards: Any, scaled: Any
    ) -> Float[Array, "name time"]:
        """The scaled rates that hold just before `times`, from curves with these `pillars`."""
        factors = jnp.atleast_2d(piecewise.rate_up_to(self.times, self.factors, times))
        unscaled = piecewise.rate_up_to(pillars, hazards, times)
        return unscaled * jnp.where(jnp.reshape(scaled, (-1, 1)), factors, 1.0)


def scale_to_index(
    pool: Pool,
    date: dt.date,
    maturities: Sequence[str | dt.date],
    spreads: Any,
    discount: DiscountCurve,
    *,
    upfronts: Any = 0.0,
    holidays: Holidays = (),
) -> Pool:
    """`pool` with its hazards scaled, maturity by maturity, to reprice the index.

    Args:
        pool: The index's names.
        date: The trade date.
        maturities: The index's tenors, such as "5Y", or dates, in order.
        spreads: One a maturity, in decimals: the index's par spreads, or its running coupons beside
            `upfronts`.
        discount: The discount curve.
        upfronts: Clean, paid by the buyer, as fractions of the current notional.
        holidays: Dates that are not business days, beside weekends.

    Returns:
        The same names, every hazard multiplied by one factor for each interval between the maturities.
    """
    index = CdsQuotes(date, maturities, spreads, upfronts, roll="index", holidays=holidays)
    scaling, status = IndexScaling.solve(pool, index, discount, maturities)
    return pool.with_curves(scaling.apply(pool.curves, status))


def index_legs(schedule: Schedule, pool: Pool, discount: DiscountCurve) -> tuple[Array, Array]:
    """Protection and clean annuity of the index: the notional-weighted sums of its names' CDS."""
    default, annuity = cds_legs(schedule, pool.curves.times, pool.curves.hazards, discount)
    return (pool.weights * (1 - pool.recovery)) @ default, pool.weights @ annuity


@large_program
def solve_factors(pool: Pool, index: CdsQuotes, discount: DiscountCurve) -> tuple[Array, Array, Array]:
    times = index.schedules.horizon
    columns = jnp.arange(len(times))

    def solve(factors: Array, row: tuple[Any, ...]) -> tuple[Array, Array]:
        column, schedule, spread, upfront = row

        def value(factor: Array) -> Array:
            scaling = IndexScaling(times, jnp.where(columns >= column, factor, factors))
            protection, annuity = index_legs(schedule, pool.with_curves(scaling.apply(pool.curves)), discount)
            return protection - spread * annuity - upfront

        root = find_root(value, -1e-3, _MAX_FACTOR, jnp.ones(()), slope=(spread + 1e-4) * schedule.maturity)
        return jnp.where(columns >= column, root.value, factors), hazard_failure(root)

    rows = (columns, index.schedules, index.spreads[0], index.upfronts[0])
    factors, failures = lax.scan(solve, jnp.ones_like(times), rows)
    return times, factors * jnp.where(failures.any(), jnp.nan, 1.0), failures
