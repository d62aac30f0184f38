"""Premium schedules, resolved to arrays."""

import datetime as dt
import functools
import math
from collections.abc import Sequence
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cdopricer.market import dates
from cdopricer.market.dates import DAY, Holidays, Roll
from cdopricer.numerics.checks import (
    InputError,
    array_module,
    constant,
    require_float64,
)
from cdopricer.numerics.display import described

# One compiled pricer serves every schedule up to ten years. Padding is skipped at run time.
_PERIOD_BLOCK = 42
_MAX_YEARS = 100


class Schedule(eqx.Module):
    """Coupon periods, as years (ACT/365F) from the trade date. Build one with `standard` or `regular`.

    The arrays are padded at the end with empty periods, so that a new date does not recompile a
    pricer. `live` marks the real ones. A forward `start` is the end of one more empty period, at the front.

    Attributes:
        starts: When accrual starts. The first is usually before the trade date.
        ends: The coupon dates, at which losses are observed. The last is the maturity, unadjusted.
        payments: When each coupon is paid.
        accruals: The fraction of a year's coupon that each period pays.
        accrued: The fraction of a year's coupon refunded to the buyer at settlement.
        settlement: When cash settles.
        day: The length of a day: zero in an idealised schedule.
        accrual_rate: Accrual per year of curve time: 365/360 under ACT/360.
    """

    starts: Float[Array, " period"]
    ends: Float[Array, " period"]
    payments: Float[Array, " period"]
    accruals: Float[Array, " period"]
    accrued: Float[Array, ""]
    settlement: Float[Array, ""]
    day: Float[Array, ""]
    accrual_rate: Float[Array, ""]

    @classmethod
    def regular(cls, maturity: float, frequency: int = 4, *, start: float = 0.0) -> Self:
        """Idealised equal periods back from the maturity: no calendar, accrued or settlement lag.

        Args:
            maturity: In years.
            frequency: Coupons a year.
            start: When protection begins, in years.

        Returns:
            The schedule, with any short period first.
        """
        if not 0 < maturity <= _MAX_YEARS:
            raise InputError(f"maturity must be in (0, {_MAX_YEARS}] years, but is {maturity}")
        if not frequency > 0:
            raise InputError(f"frequency must be positive, but is {frequency}")
        if not 0 <= start < maturity:
            raise InputError(f"start must be from 0 to before the maturity {maturity}, but is {start}")
        count = max(math.ceil((maturity - start) * frequency - 1e-9), 1)
        ends = float(maturity) - np.arange(count)[::-1] / frequency
        starts = np.append(start, ends[:-1])
        return cls._padded(start > 0, starts, ends, ends, ends - starts, 0.0, 0.0, 0.0, 1.0)

    @classmethod
    def standard(
        cls,
        date: dt.date,
        maturity: dt.date | str,
        *,
        start: dt.date | None = None,
        roll: Roll = "index",
        holidays: Holidays = (),
    ) -> Self:
        """The standard CDS schedule.

        Coupons fall on 20 March, June, September and December, moved to the following business
        day, and accrue ACT/360 with the maturity date included. Step-in is one calendar day after
        the trade, and settlement three business days.

        Args:
            date: The trade date.
            maturity: A date, or a tenor such as "5Y".
            start: If after step-in, protection and accrual begin on this day, and nothing has accrued.
            roll: How a tenor rolls, as in `standard_maturity`.
            holidays: Days beside weekends that are not business days, as from `holiday_calendar`.

        Returns:
            The schedule, in years from `date`.
        """
        date = dates.as_date(date, "date")
        end = dates.standard_maturity(date, maturity, roll)
        if not 0 < dates.years_between(date, end) <= _MAX_YEARS:
            raise InputError(f"maturity {end} must be after the trade date {date}, by at most 100 years")
        if start is not None and dates.as_date(start, "start") >= end:
            raise InputError(f"start {start} must be before the maturity {end}")
        require_float64()
        step_in = date + DAY if start is None else max(date + DAY, dates.as_date(start, "start"))
        return cls._dated(date, step_in, end, _as_dates(frozenset(holidays)))

    @classmethod
    @functools.lru_cache(maxsize=1024)
    def _dated(cls, date: dt.date, step_in: dt.date, end: dt.date, holidays: Holidays) -> Self:
        starts: list[dt.date] = []
        quarter = dates.last_quarter_date(end - DAY)
        while not starts or starts[0] > step_in:
            if (start := dates.following(quarter, holidays)) < end:
                starts.insert(0, start)
            quarter = dates.add_months(quarter, -3)
        if forward := step_in > date + DAY:
            starts[0] = step_in

        def times(days: list[dt.date]) -> np.ndarray:
            return np.array([dates.years_between(date, day) for day in days])

        return cls._padded(
            forward,
            times(starts),
            times([*starts[1:], end]),
            times([*starts[1:], dates.following(end, holidays)]),
            np.diff([day.toordinal() for day in [*starts, end + DAY]]) / 360,
            (step_in - starts[0]).days / 360,
            dates.years_between(date, dates.add_business_days(date, 3, holidays)),
            1 / 365,
            365 / 360,
        )

    @classmethod
    def _padded(
        cls,
        forward: bool,
        starts: np.ndarray,
        ends: np.ndarray,
        payments: np.ndarray,
        accruals: np.ndarray,
        accrued: float,
        settlement: float,
        day: float,
        accrual_rate: float,
    ) -> Self:
        require_float64()
        if forward:
            # As for a spot trade, defaults count from the end of the day before accrual starts.
            ends, payments = np.append(starts[0] - day, ends), np.append(starts[0], payments)
            starts = np.append(starts[0], starts)
            accruals = np.append(0.0, accruals)
        padding = (0, -len(ends) % _PERIOD_BLOCK)
        times = [np.pad(x, padding, mode="edge") for x in (starts, ends, payments)]
        return cls(
            *map(constant, (*times, np.pad(accruals, padding), accrued, settlement, day, accrual_rate))
        )

    def __repr__(self) -> str:
        return described(
            self, {"maturity": self.maturity, "periods": self.live.sum(axis=-1), "accrued": self.accrued}
        )

    @staticmethod
    def require(value: object) -> "Schedule":
        """`value`, if it is a schedule. Anything else raises `InputError`."""
        if not isinstance(value, Schedule):
            raise InputError(f"schedule must come from Schedule.standard or Schedule.regular, not {value!r}")
        return value

    @property
    def live(self) -> Bool[Array, " period"]:
        """Which periods are real ones."""
        return self.accruals > 0

    @property
    def start(self) -> Float[Array, ""]:
        """When protection begins: zero, unless the contract starts forward."""
        return jnp.where(self.live[0], 0.0, self.ends[0])

    @property
    def observations(self) -> Float[Array, " period+1"]:
        """Today, then `ends`."""
        return jnp.concatenate([jnp.zeros(1), self.ends])

    @property
    def middles(self) -> Float[Array, " period"]:
        """Halfway through each period's protection, in years."""
        return (self.observations[:-1] + self.ends) / 2

    @property
    def maturity(self) -> Float[Array, ""]:
        """In years."""
        return self.ends[..., -1]

    @property
    def horizon(self) -> Float[Array, ""]:
        """The last time at which a CDS on this schedule depends on survival."""
        return jnp.maximum(self.maturity, self.payments[..., -1] - self.day)


@functools.lru_cache(maxsize=64)
def _as_dates(holidays: frozenset[dt.date]) -> frozenset[dt.date]:
    # Kept, since a calendar has a thousand days and every trade's schedule asks.
    return frozenset(dates.as_date(day, "each holiday, as from holiday_calendar,") for day in holidays)


def stack_schedules(schedules: Sequence[Schedule]) -> Schedule:
    """Several schedules as one with a leading axis, to scan over."""
    xp = array_module(schedules)
    periods = max(schedule.ends.shape[0] for schedule in schedules)

    def extended(schedule: Schedule) -> Schedule:
        padding = (0, periods - schedule.ends.shape[0])
        longer = jax.tree.map(lambda x: xp.pad(x, padding, mode="edge") if x.ndim else x, schedule)
        return eqx.tree_at(lambda s: s.accruals, longer, xp.pad(schedule.accruals, padding))

    stacked = jax.tree.map(lambda *leaves: xp.stack(leaves), *map(extended, schedules))
    return jax.tree.map(constant, stacked)
