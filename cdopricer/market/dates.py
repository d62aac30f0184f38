"""Tenors, business days and CDS roll dates. Plain Python: none of this enters compiled code."""

import calendar
import datetime as dt
import re
from collections.abc import Collection
from typing import Literal

from cdopricer.numerics.checks import InputError

Roll = Literal["index", "single-name", "quarterly"]
Holidays = Collection[dt.date]

DAY = dt.timedelta(days=1)
_SINGLE_NAMES_ROLL_TWICE_FROM = dt.date(2015, 12, 21)
_TENOR = re.compile(r"(\d+(?:\.\d+)?)\s*(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)")


def as_date(value: object, name: str) -> dt.date:
    if not isinstance(value, dt.date):
        raise InputError(f"{name} must be a datetime.date, not {value!r}")
    return dt.date(value.year, value.month, value.day)


def parse_tenor(tenor: str) -> tuple[int, int]:
    """A tenor such as "5Y", "6 Mo" or "2W", as months and days."""
    match = _TENOR.fullmatch(str(tenor).strip().lower())
    if match:
        unit = match[2][0]
        size = float(match[1]) * {"d": 1, "w": 7, "m": 1, "y": 12}[unit]
        if size > 0 and size.is_integer():
            return (int(size), 0) if unit in "my" else (0, int(size))
    raise InputError(f"{tenor!r} is not a tenor such as '6M' or '5Y'")


def add_months(date: dt.date, months: int) -> dt.date:
    year, month = divmod(date.year * 12 + date.month - 1 + months, 12)
    if not dt.MINYEAR <= year <= dt.MAXYEAR:
        raise InputError(f"{months} months from {date} is beyond the calendar")
    return dt.date(year, month + 1, min(date.day, calendar.monthrange(year, month + 1)[1]))


def add_tenor(date: dt.date, tenor: str) -> dt.date:
    months, days = parse_tenor(tenor)
    return add_months(date, months) + days * DAY


def years_between(start: dt.date, end: dt.date) -> float:
    """ACT/365F, the time axis of every curve."""
    return (end - start).days / 365


def following(date: dt.date, holidays: Holidays = (), step: int = 1) -> dt.date:
    while date.weekday() >= 5 or date in holidays:
        date += step * DAY
    return date


def modified_following(date: dt.date, holidays: Holidays = ()) -> dt.date:
    moved = following(date, holidays)
    return moved if moved.month == date.month else following(date, holidays, step=-1)


def add_business_days(date: dt.date, days: int, holidays: Holidays = ()) -> dt.date:
    for _ in range(days):
        date = following(date + DAY, holidays)
    return date


def last_quarter_date(date: dt.date) -> dt.date:
    """The latest 20 March, June, September or December on or before `date`."""
    candidate = add_months(date.replace(day=20), -(date.month % 3))
    return candidate if candidate <= date else add_months(candidate, -3)


def standard_maturity(date: dt.date, maturity: dt.date | str, roll: Roll = "index") -> dt.date:
    """The maturity of a standard CDS.

    Args:
        date: The trade date.
        maturity: A tenor such as "5Y", in whole quarters. A date is returned as it is.
        roll: An "index" rolls on 20 March and 20 September. A "single-name" rolled "quarterly" until
            21 December 2015, and as an index does since.

    Returns:
        The maturity, which is never moved to a business day.
    """
    if roll not in ("index", "single-name", "quarterly"):
        raise InputError(f"roll must be 'index', 'single-name' or 'quarterly', not {roll!r}")
    if not isinstance(maturity, str):
        return as_date(maturity, "maturity")
    months, days = parse_tenor(maturity)
    if days or months % 3:
        raise InputError(f"a standard tenor is a whole number of quarters, and {maturity!r} is not")
    quarterly = roll == "quarterly" or (roll == "single-name" and date < _SINGLE_NAMES_ROLL_TWICE_FROM)
    rolled = last_quarter_date(date)
    if not quarterly and rolled.month in (6, 12):
        rolled = add_months(rolled, -3)
    return add_months(rolled, months + 3)
