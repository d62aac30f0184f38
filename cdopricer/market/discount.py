"""The discount curve."""

import datetime as dt
from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from cdopricer.market import dates
from cdopricer.market.dates import Holidays
from cdopricer.market.rates import fixed_legs, solve_zero_rates
from cdopricer.numerics import piecewise
from cdopricer.numerics.checks import (
    InputError,
    NoSolutionError,
    broadcast,
    checked,
    increasing,
    require,
)
from cdopricer.numerics.display import Readable


class DiscountCurve(Readable):
    """Continuously compounded zero rates at pillars in years (ACT/365F).

    Forward rates are flat between pillars, and the last one continues beyond the curve.

    Args:
        times: The pillars, in years, increasing.
        zero_rates: One a pillar, in decimals a year.

    Example:
        >>> round(float(cp.DiscountCurve([1.0, 5.0], [0.02, 0.03])(5.0)), 6)  # exp(-0.15)
        0.860708
    """

    times: Float[Array, " pillar"]
    zero_rates: Float[Array, " pillar"]

    def __init__(self, times: Any, zero_rates: Any) -> None:
        self.times = increasing(times, "times")
        self.zero_rates = broadcast(checked(zero_rates, "zero_rates"), self.times.shape, "zero_rates")

    @classmethod
    def flat(cls, rate: ArrayLike) -> Self:
        """One rate for all maturities.

        Args:
            rate: Continuously compounded, in decimals a year.

        Returns:
            A curve with one pillar.
        """
        return cls([1.0], checked(rate, "rate"))

    @classmethod
    def from_discount_factors(cls, times: Any, factors: Any) -> Self:
        """The curve through some discount factors, log-linear between them.

        Args:
            times: In years, increasing.
            factors: Today's value of one unit at each time.

        Returns:
            A curve with those pillars.
        """
        times = increasing(times, "times")
        factors = broadcast(checked(factors, "factors", 0, ends="()"), times.shape, "factors")
        return cls(times, -jnp.log(factors) / times)

    @classmethod
    def bootstrap(
        cls,
        date: dt.date,
        maturities: Sequence[dt.date | str],
        rates: Any,
        instruments: str | Sequence[str] = "ois",
        *,
        swap_frequency: int = 2,
        holidays: Holidays = (),
    ) -> Self:
        """The curve that reprices par `rates`, differentiable in them.

        All instruments start two business days after `date`, and pay on the modified following business day.

        Args:
            date: The trade date.
            maturities: Tenors such as "6M", or dates, in order.
            rates: One a maturity, in decimals a year.
            instruments: One for all, or one a maturity: a "deposit" (ACT/360), a "swap" (30/360) or an "ois"
                (ACT/360, yearly).
            swap_frequency: A swap's fixed payments a year: 2 for ISDA's USD curve, and 1 for EUR.
            holidays: Dates that are not business days, beside weekends.

        Returns:
            A curve with a pillar at each maturity.
        """
        kinds = [instruments] * len(maturities) if isinstance(instruments, str) else instruments
        rates = checked(rates, "rates")
        if not maturities or rates.shape != (len(maturities),) or len(kinds) != len(maturities):
            raise InputError("maturities, rates and instruments must be lists of one length")
        legs = fixed_legs(dates.as_date(date, "date"), maturities, kinds, swap_frequency, holidays)
        times = legs.payments[:, -1]
        for k in np.flatnonzero(np.diff(times) <= 0).tolist():
            raise InputError(f"maturities must increase, but {maturities[k + 1]} follows {maturities[k]}")
        zero_rates = solve_zero_rates(legs, rates)
        require(
            np.isfinite,
            zero_rates,
            message=lambda k: f"no discount factor reprices the {maturities[k]} {kinds[k]}",
            error=NoSolutionError,
        )
        return cls(times, zero_rates)

    def integrated_rate(self, times: ArrayLike) -> Float[Array, "..."]:
        """Minus the logarithm of the discount factor."""
        widths = jnp.diff(self.times, prepend=0.0)
        forwards = jnp.diff(self.zero_rates * self.times, prepend=0.0) / widths
        return piecewise.integrate(self.times, forwards, jnp.asarray(times))

    def __call__(self, times: ArrayLike) -> Float[Array, "..."]:
        """Discount factors.

        Args:
            times: In years, in any shape.

        Returns:
            Today's value of one unit at each time.
        """
        return jnp.exp(-self.integrated_rate(times))
