"""The option on a credit index."""

import datetime as dt
from typing import Any

import numpy as np
from jaxtyping import Array, Bool, Float

from cdopricer.market import dates
from cdopricer.market.dates import Holidays
from cdopricer.market.schedule import Schedule
from cdopricer.numerics.checks import InputError, broadcast, checked, constant, require
from cdopricer.numerics.display import Readable

# Any higher, and a price is in points where a fraction is wanted.
_HIGHEST_PRICE = 5.0
_HIGHEST_SPREAD = 5.0


class IndexOption(Readable):
    """A European option to trade the index at its coupon, with no knock-out.

    Exercise also settles every default since the option was traded. The figures, and `payer`, are scalars or
    arrays of one shape.

    Args:
        date: The day of the valuation.
        expiry: The day of exercise, on or after `date`. Cash settles three business days later.
        maturity: The index's maturity: a date, or a tenor such as "5Y" from `date`.
        coupon: The index's running coupon, as a decimal.
        strike: A quoted spread, as a decimal.
        payer: Whether it is the right to buy protection. A receiver is the right to sell it.
        strike_price: In place of `strike`, a price as a fraction of par: 1.06 for 106.
        traded_factor: The factor of the version of the index that was traded, on which the strike is paid.
        traded_loss: That version's realised loss, as a fraction of the original notional.
        holidays: Days beside weekends on which nothing is paid, as from `holiday_calendar`.

    Attributes:
        expiry: In years (ACT/365F) from `date`.
        schedule: That of the standard index traded on the day of exercise, in years from that day.
        strike: The spread, or the price.
        by_price: One where `strike` is a price, and zero where it is a spread.
        payer: One for a payer, and zero for a receiver.
    """

    expiry: Float[Array, ""]
    schedule: Schedule
    coupon: Float[Array, "*option"]
    strike: Float[Array, "*option"]
    by_price: Float[Array, "*option"]
    payer: Float[Array, "*option"]
    traded_factor: Float[Array, "*option"]
    traded_loss: Float[Array, "*option"]

    def __init__(
        self,
        date: dt.date,
        expiry: dt.date,
        maturity: dt.date | str,
        coupon: Any,
        strike: Any = None,
        payer: Any = True,
        *,
        strike_price: Any = None,
        traded_factor: Any = 1.0,
        traded_loss: Any = 0.0,
        holidays: Holidays = (),
    ) -> None:
        date, expiry = dates.as_date(date, "date"), dates.as_date(expiry, "expiry")
        end = dates.standard_maturity(date, maturity)
        if expiry < date:
            raise InputError(f"the option expired on {expiry}, before {date}; if exercised, book the index")
        if end <= expiry:
            raise InputError(f"the index must mature after the option's expiry {expiry}, not on {end}")
        if (strike is None) == (strike_price is None):
            raise InputError("an option needs exactly one of strike, a spread, and strike_price")
        terms = {
            "coupon": checked(coupon, "coupon", 0, 1),
            "strike": checked(strike, "strike", 0, _HIGHEST_SPREAD)
            if strike_price is None
            else checked(strike_price, "strike_price, as a fraction of par,", 0, _HIGHEST_PRICE, ends="(]"),
            "by_price": constant(float(strike is None)),
            "payer": checked(payer, "payer", 0, 1),
            "traded_factor": checked(traded_factor, "traded_factor", 0, 1, ends="(]"),
            "traded_loss": checked(traded_loss, "traded_loss", 0, 1),
        }
        require(lambda payer: payer % 1 == 0, terms["payer"], message="payer must be true or false")
        shape = max((term.shape for term in terms.values()), key=len)
        self.coupon, self.strike, self.by_price, self.payer, self.traded_factor, self.traded_loss = (
            broadcast(term, shape, name) for name, term in terms.items()
        )
        self.expiry = constant(np.float64(dates.years_between(date, expiry)))
        self.schedule = Schedule.standard(expiry, end, holidays=holidays)

    def is_valid(self) -> Bool[Array, "*option"]:
        """Whether the terms, which may have been traced, are in range."""
        return (self.strike >= 0) & (self.coupon >= 0) & (self.traded_factor > 0) & (self.traded_loss >= 0)
