"""Numbers and dates as people write them. Nothing ambiguous is guessed."""

import datetime as dt
import math
import re

from cdopricer.market import dates
from cdopricer.numerics.checks import InputError

BLANKS = {"", "-", "#n/a", "n/a", "#n/a n/a", "nan", "null"}
_SCALES = {"%": 1e2, "bp": 1e4, "": 1.0}
_NAMED_MONTHS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%d%b%Y", "%d%b%y")


def parse_number(text: str, unit: str, decimal_comma: bool) -> float:
    """A cell as a decimal. `unit` is its column's, "%", "bp" or ""; one written in the cell wins."""
    body = re.sub(r"[\s']", "", text.lower().replace("\u2212", "-"))
    if match := re.fullmatch(r"(.*?)(%|bp)s?", body):
        body, unit = match[1], match[2]
    if match := re.fullmatch(r"\((.*)\)", body):
        body = f"-{match[1]}"
    group, point = (".", ",") if decimal_comma else (",", ".")
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{point}\d*)?", body):
        body = body.replace(group, "")
    if not re.fullmatch(rf"[+-]?(\d+\{point}?\d*|\{point}\d+)(e[+-]?\d+)?", body):
        raise InputError(f"{text!r} is not a number" + (" with a decimal comma" if decimal_comma else ""))
    value = float(body.replace(point, ".")) / _SCALES[unit]
    if not math.isfinite(value):
        raise InputError(f"{text!r} is too large")
    return value


def shows_decimal_comma(text: str) -> bool:
    """Whether a cell is a number that makes sense only with a decimal comma."""
    number = re.fullmatch(r"[+-]?([\d. ]*\d),(\d+)\s*(%|bps?)?", text)
    return bool(number and (len(number[2]) != 3 or not re.fullmatch(r"[1-9]\d{0,2}", number[1])))


def parse_date(text: str) -> dt.date:
    day = re.sub(r"[T ]\d{1,2}:\d{2}(:\d{2}(\.\d+)?)?( ?[AP]M|Z|[+-]\d{2}:?\d{2})?$", "", text)
    candidates: set[dt.date] = set()
    if re.fullmatch(r"\d{1,2}\.\d{1,2}\.\d{4}", day):
        layouts: tuple[str, ...] = ("%d %m %Y",)
    elif re.fullmatch(r"\d{8}", day):
        layouts = ("%Y%m%d",)
    else:
        layouts = ("%Y %m %d", "%d %m %Y", "%m %d %Y", *_NAMED_MONTHS)
    for layout in layouts:
        try:
            candidates.add(dt.datetime.strptime(re.sub(r"[-/., ]+", " ", day), layout).date())
        except ValueError:
            continue
    if len(candidates) > 1:
        readings = " or ".join(map(str, sorted(candidates)))
        raise InputError(f"{text!r} could be {readings}: write it as YYYY-MM-DD")
    if not candidates:
        raise InputError(f"{text!r} is not a date: write it as YYYY-MM-DD")
    return candidates.pop()


def tenor_label(text: str) -> str | None:
    """The usual spelling of a tenor, such as "5Y" for "5 yr" or "60M"; None if it is not one."""
    try:
        months, days = dates.parse_tenor(text)
    except InputError:
        return None
    return f"{days}D" if days else f"{months}M" if months % 12 else f"{months // 12}Y"


def parse_maturity(text: str) -> dt.date | str:
    return tenor_label(text) or parse_date(text)
