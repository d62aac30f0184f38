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
    """

    times: Float[Array, " pillar"]
    zero_rates: Float[Array, " pillar"]

    def __init__(self, times: Any, zero_rates: Any) -> None:
        self.times = increasing(times, "times")
        self.zero_rates = broadcast(checked(zero_rates, "zero_rates"), self.times.shape, "zero_rates")

    @classmethod
    def flat(cls, rate: ArrayLike) -> Self:
        """One continuously compounded rate, as a decimal."""
        return cls([1.0], checked(rate, "rate"))

    @classmethod
    def from_discount_factors(cls, times: Any, factors: Any) -> Self:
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

        An instrument is a "deposit" (ACT/360), a "swap" (30/360, `swap_frequency` times a year: 2
        for ISDA's USD curve, 1 for EUR) or an "ois" (ACT/360, yearly). All start two business days
        after `date`, and pay on the modified following business day.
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
        """Discount factors."""
        return jnp.exp(-self.integrated_rate(times))
