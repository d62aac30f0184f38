"""A trade's expected cash flows, period by period."""

import dataclasses
import datetime as dt
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from cdopricer.market import dates
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.schedule import Schedule
from cdopricer.market.snapshot import Market
from cdopricer.numerics.programs import brief_program
from cdopricer.positions.terms import Term


@dataclasses.dataclass(frozen=True, eq=False)
class CashFlows:
    """A row a payment, in currency and to the holder. The rows' `value` adds up to the trade's clean value.

    The first row is the refund of the accrued coupon at cash settlement, if any has accrued. An option has
    one row, for its exercise.

    Attributes:
        start: The day on which accrual starts.
        end: The day on which it ends.
        payment: The day on which the premium is paid.
        accrual: The fraction of a year's coupon that the period pays.
        outstanding: The expected notional at `end`, whatever the side.
        premium: The expected coupon. What accrues up to a default is in it, carried to `payment`.
        discount_factor: From `payment` to cash settlement, or for an option to today.
        protection: The expected payments on the period's defaults, or on an option's exercise.
        protection_discount_factor: The mean one of those payments.
    """

    start: tuple[dt.date, ...]
    end: tuple[dt.date, ...]
    payment: tuple[dt.date, ...]
    accrual: Float[np.ndarray, " row"]
    outstanding: Float[np.ndarray, " row"]
    premium: Float[np.ndarray, " row"]
    discount_factor: Float[np.ndarray, " row"]
    protection: Float[np.ndarray, " row"]
    protection_discount_factor: Float[np.ndarray, " row"]

    @property
    def value(self) -> Float[np.ndarray, " row"]:
        """Each row's premium and protection, discounted."""
        return self.premium * self.discount_factor + self.protection * self.protection_discount_factor

    def columns(self) -> dict[str, list[Any]]:
        """The figures as a table.

        Returns:
            Columns by name, with a row a payment, as `pandas.DataFrame` takes them.
        """
        found = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: np.array(x).tolist() for name, x in (found | {"value": self.value}).items()}

    def __repr__(self) -> str:
        return f"CashFlows({len(self.payment)} rows to {self.payment[-1]}, value {self.value.sum():,.2f})"


def by_period(term: Term, market: Market, size: float, coupon: float, periods: np.ndarray) -> CashFlows:
    """`size` is the current notional, positive to a buyer, and `periods` are a position's."""
    schedule, (left, accruing, lost, discounted) = term.schedule, periods
    factors = np.asarray(settled_discounts(schedule, market.discount))
    # Where nothing is expected to be lost, the factor is that of the payment date.
    mean = np.divide(discounted, lost, out=factors.copy(), where=np.abs(lost) > 1e-300)
    dated = np.array([schedule.starts, schedule.ends, schedule.payments, schedule.accruals])
    amounts = [abs(size) * left, -size * coupon * accruing, factors, size * lost, mean]
    rows = np.vstack([dated, *amounts])[:, dated[3] > 0]
    if accrued := float(schedule.accrued):
        refund = [dated[0, 0], 1 / 365, schedule.settlement, -accrued, abs(size), size * coupon * accrued]
        rows = np.column_stack([np.array([*refund, 1, 0, 1], dtype=float), rows])
    first, last, paid = (tuple(market.date + round(365 * t) * dates.DAY for t in times) for times in rows[:3])
    return CashFlows(first, last, paid, *(rows[3:] + 0.0))


@brief_program
def settled_discounts(schedule: Schedule, discount: DiscountCurve) -> Array:
    return discount(schedule.payments) / discount(schedule.settlement)
