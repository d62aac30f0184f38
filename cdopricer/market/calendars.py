"""Holiday calendars by name, from the `holidays` package."""

import datetime as dt
import functools
import re

from cdopricer.numerics.checks import InputError

_YEARS = range(1990, 2101)
# The centres of standard CDS, by their city, their FpML code and their currency.
_CENTRES = {
    spelling: code
    for code, spellings in (
        ("USNY", "NEWYORK NY NYC NYB USD"),
        ("GB-ENG", "LONDON LON LDN LNB GBLO GBP GB UK"),
        ("XECB", "TARGET TARGET2 T2 TGT EUTA EUR"),
        ("JP", "TOKYO TKY TKB JPTO JPY"),
    )
    for spelling in spellings.split()
}
_NO_HOLIDAYS = ("WEEKENDS", "WEEKENDSONLY", "NONE")


@functools.lru_cache(maxsize=64)
def holiday_calendar(name: str) -> frozenset[dt.date]:
    """The holidays of a financial centre from 1990 to 2100, for any argument `holidays`.

    Args:
        name: "New York", "London", "TARGET" or "Tokyo"; or a market or a country of the `holidays` package,
            such as "NYSE", "CH" or "CA-ON". Join several with "+". "weekends" has no holidays.

    Returns:
        The days on which any of the centres is closed, other than for the weekend.
    """
    parts = re.split(r"[+,;&/]|\band\b", str(name), flags=re.IGNORECASE)
    return frozenset().union(*(_one_calendar(part.strip()) for part in parts))


@functools.cache
def _one_calendar(name: str) -> frozenset[dt.date]:
    key = "".join(name.upper().split())
    if key in _NO_HOLIDAYS:
        return frozenset()
    # Here, so that a run on weekends alone does not wait for the import.
    import holidays

    code, _, region = _CENTRES.get(key, key).partition("-")
    if code in (markets := holidays.list_supported_financial()) and region in ("", *markets[code]):
        days = holidays.financial_holidays(code, region or None, _YEARS)
    elif code in (countries := holidays.list_supported_countries()) and region in ("", *countries[code]):
        # Banks close on some days that are not public holidays.
        known = holidays.country_holidays(code).supported_categories
        kinds = [kind for kind in ("public", "bank") if kind in known]
        days = holidays.country_holidays(code, region or None, _YEARS, categories=kinds)
    else:
        raise InputError(
            f"there is no calendar {name!r}: give New York, London, TARGET, Tokyo, a market such as NYSE or a"
            " country such as CH, or several joined by +"
        )
    return frozenset(day for day in days if day.weekday() < 5)
