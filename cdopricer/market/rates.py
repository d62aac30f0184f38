"""Deposits and swaps, and the zero rates that reprice them."""

import datetime as dt
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from cdopricer.market import dates
from cdopricer.market.dates import Holidays
from cdopricer.numerics import piecewise
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.programs import program
from cdopricer.numerics.roots import find_root

INSTRUMENTS = ("deposit", "swap", "ois")


class FixedLegs(NamedTuple):
    """With one curve, each instrument is a bond worth par at spot. Rows are padded with zero accruals."""

    spot: float
    payments: Float[np.ndarray, "instrument payment"]
    accruals: Float[np.ndarray, "instrument payment"]


def _thirty_360(start: dt.date, end: dt.date) -> float:
    first = min(start.day, 30)
    last = min(end.day, 30) if first == 30 else end.day
    return end.year - start.year + (end.month - start.month) / 12 + (last - first) / 360


def _coupon_dates(spot: dt.date, maturity: dt.date | str, months: int) -> list[dt.date]:
    """Unadjusted, counted back from maturity so that any stub comes first."""
    if isinstance(maturity, str):
        total = dates.parse_tenor(maturity)[0]
        earlier = [dates.add_months(spot, m) for m in range(total - months, 0, -months)]
        return [*reversed(earlier), dates.add_tenor(spot, maturity)]
    coupons = [dates.as_date(maturity, "maturity")]
    # A week's grace, since a quoted maturity has usually been moved off a weekend.
    while (day := dates.add_months(coupons[-1], -months * len(coupons))) > spot + 7 * dates.DAY:
        coupons.insert(0, day)
    return coupons


def fixed_legs(
    date: dt.date,
    maturities: Sequence[dt.date | str],
    instruments: Sequence[str],
    swap_frequency: int,
    holidays: Holidays,
) -> FixedLegs:
    if swap_frequency not in (1, 2, 4):
        raise InputError(f"swap_frequency must be 1, 2 or 4 payments a year, not {swap_frequency!r}")
    spot = dates.add_business_days(date, 2, holidays)
    rows = []
    for maturity, instrument in zip(maturities, instruments, strict=True):
        if instrument not in INSTRUMENTS:
            raise InputError(f"instrument must be one of {', '.join(INSTRUMENTS)}, not {instrument!r}")
        coupons = _coupon_dates(spot, maturity, 12 // swap_frequency if instrument == "swap" else 12)
        paid = [dates.modified_following(day, holidays) for day in coupons]
        paid = paid[-1:] if instrument == "deposit" else paid
        if paid[-1] <= spot:
            raise InputError(f"the {instrument} to {maturity} ends on or before the spot date {spot}")
        periods = zip([spot, *paid], paid, strict=False)
        accruals = [_thirty_360(a, b) if instrument == "swap" else (b - a).days / 360 for a, b in periods]
        rows.append(([dates.years_between(date, day) for day in paid], accruals))
    size = max(len(times) for times, _ in rows)
    return FixedLegs(
        dates.years_between(date, spot),
        np.array([np.pad(times, (0, size - len(times)), mode="edge") for times, _ in rows]),
        np.array([np.pad(accruals, (0, size - len(accruals))) for _, accruals in rows]),
    )


@program
def solve_zero_rates(legs: FixedLegs, rates: Float[Array, " instrument"]) -> Float[Array, " instrument"]:
    """The zero rate at each instrument's end; NaN from the first that no forward rate reprices."""
    pillars = jnp.asarray(legs.payments[:, -1])

    def solve(forwards: Array, row: tuple[Any, ...]) -> tuple[Array, None]:
        index, rate, payments, accruals = row

        def extended(forward: Array) -> Array:
            return jnp.where(jnp.arange(len(rates)) >= index, forward, forwards)

        def shortfall(forward: Array) -> Array:
            factors = jnp.exp(
                -piecewise.integrate(pillars, extended(forward), jnp.append(payments, legs.spot))
            )
            return factors[-1] - factors[-2] - rate * accruals @ factors[:-1]

        root = find_root(shortfall, -1.0, 5.0, rate)
        return extended(jnp.where(root.side == 0, root.value, jnp.nan)), None

    rows = (jnp.arange(len(rates)), rates, legs.payments, legs.accruals)
    forwards, _ = lax.scan(solve, jnp.zeros_like(rates), rows)
    return jnp.cumsum(forwards * jnp.diff(pillars, prepend=0.0)) / pillars
