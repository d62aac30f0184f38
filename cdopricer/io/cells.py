"""Numbers, tenors and dates as people write them. Nothing ambiguous is guessed."""

import contextlib
import datetime as dt
import functools
import math
import re
from collections.abc import Iterable, Mapping

from cdopricer.market import dates
from cdopricer.numerics.checks import InputError

SCALES = {"%": 1e2, "bp": 1e4, "": 1.0}
DASHES = {"", "-", "--", "\u2013", "\u2014"}
_MISSING = DASHES | {"n/a", "na", "n.a.", "#na", "nan", "nat", "null", "none", "<na>"}
_UNIT = r"%|bps?|pct|pts?"
_TYPESET = str.maketrans("\u2212\u2013\u2019\uff0e\uff0c\uff05\uff0d", "--'.,%-")
_FIGURE = re.compile(rf"'?(?P<open>\()?(?P<body>.*?) ?(?P<unit>{_UNIT})?(?(open)\) ?(?P<after>{_UNIT})?)")
_PLAIN = {mark: re.compile(rf"[+-]?(\d+(\{mark}\d*)?|\{mark}\d+)(e[+-]?\d+)?") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} '])\d{{3}}(\1\d{{3}})*(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}
_EITHER_MARK = re.compile(r"\D*[1-9]\d{0,2}([.,])\d{3}\D*")
_AMOUNT = re.compile(r"([$€£¥]|[A-Z]{3})? ?(.*?) ?((?i:k|m|mm|mn|bn))? ?([$€£¥]|[A-Z]{3})?")
_MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "bn": 1e9}
_STRIKE = r"(\d+(?:[.,]\d+)?) ?%?"
_STRIKES = re.compile(rf"[a-z :(\[']*{_STRIKE} ?(?:[-/\u2013\u2014]|to) ?{_STRIKE}[a-z ()\]]*")

_TIME = re.compile(r"[t ]\d{1,2}:\d{2}(:\d{2}(\.\d+)?)?( ?[ap]m)? ?(z|utc|gmt|[+-]\d{2}:?\d{2})?$")
_ORNAMENTS = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|(?<=sep)t\b")
_ORDERS = {"year first": "{} %m %d", "day first": "%d %m {}", "month first": "%m %d {}"}
_NAMED_MONTHS = ("%d {} %Y", "{} %d %Y", "%Y {} %d", "%d {} %y", "{} %d %y")
# Day numbers from 1954 to 2119. A smaller number is more likely a year or a term.
_SERIALS = range(20_000, 80_000)


def is_missing(text: str) -> bool:
    return (word := text.lower()) in _MISSING or word.startswith("#n/a")


def split_number(text: str, mark: str) -> tuple[float, str | None]:
    """The figure in a cell with this decimal `mark`, and its unit, "%" or "bp", if it states one."""
    if _PLAIN[mark].fullmatch(text):
        body, unit, sign = text, None, 1
    else:
        parts = _FIGURE.fullmatch(text.lower().translate(_TYPESET))
        body, word = (parts["body"], parts["unit"] or parts["after"]) if parts else ("", None)
        unit, sign = word and ("bp" if word.startswith("bp") else "%"), -1 if parts and parts["open"] else 1
        if grouped := _GROUPED[mark].fullmatch(body):
            body = body.replace(grouped[1], "")
        if not _PLAIN[mark].fullmatch(body) or (sign < 0 and body[0] in "+-"):
            other = mark_shown(text) not in (None, mark)
            hint = f" with a decimal {'comma' if mark == ',' else 'point'}, as the table has" if other else ""
            raise InputError(f"{text!r} is not a number{hint}")
    if not math.isfinite(value := float(body.replace(mark, "."))):
        raise InputError(f"{text!r} is too large")
    return sign * value, unit


def split_amount(text: str) -> tuple[str, float, str | None]:
    """An amount such as "$10mm" as its figure, its multiple and its currency."""
    parts = _AMOUNT.fullmatch(text)
    if not parts or not parts[2]:
        return text, 1.0, None
    return parts[2], _MULTIPLES[(parts[3] or "").lower()], parts[1] or parts[4]


def split_strikes(text: str) -> tuple[float, float] | None:
    """The two figures of a tranche such as "0-3%"; None if it is not one."""
    parts = _STRIKES.fullmatch(text.lower())
    if not parts or re.search(r"\d ?(bp|y|m\b)", text.lower()):
        return None
    return float(parts[1].replace(",", ".")), float(parts[2].replace(",", "."))


def doubtful_mark(text: str) -> str | None:
    """The separator in a number such as 1,185, which may mark either decimals or thousands."""
    parts = _EITHER_MARK.fullmatch(text)
    return parts[1] if parts else None


def mark_shown(text: str) -> str | None:
    """The decimal mark of a number that makes sense with only one of the two."""
    body = text.strip("+-()%$€£¥ bpsBPS").lower()
    point, comma = (bool(_PLAIN[mark].fullmatch(body) or _GROUPED[mark].fullmatch(body)) for mark in ".,")
    return None if point == comma else "." if point else ","


def usual_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark that most of these cells show, if any does."""
    shown = []
    for text in texts:
        if ("." in text or "," in text) and (mark := mark_shown(text)):
            shown.append(mark)
            if len(shown) == 1000:
                break
    return max(".,", key=shown.count) if shown else None


@functools.lru_cache(maxsize=20_000)
def date_readings(text: str) -> Mapping[str, dt.date]:
    """Every date that a cell could be, by the order of its fields."""
    day = _ORNAMENTS.sub("", _TIME.sub("", text.strip().lower()))
    fields = re.findall(r"\d+|[^\d\-/., ]+", day)
    if re.fullmatch(r"\d{8}", day):
        layouts = {"year first": "%Y%m%d"}
    elif not all(field.isdigit() for field in fields):
        layouts = {form.format(month): form.format(month) for form in _NAMED_MONTHS for month in ("%b", "%B")}
    else:
        year = "%Y" if any(len(field) == 4 for field in fields) else "%y"
        # Nobody writes the month first with dots.
        orders = ["day first"] if re.fullmatch(r"\d\d?\. ?\d\d?\. ?\d{4}", day) else list(_ORDERS)
        layouts = {order: _ORDERS[order].format(year) for order in orders}
    readings = {}
    for order, layout in layouts.items():
        with contextlib.suppress(ValueError):
            readings[order] = dt.datetime.strptime(" ".join(fields), layout).date()
    return readings


def parse_date(text: str) -> dt.date:
    candidates = sorted(set(date_readings(text).values()))
    if len(candidates) > 1:
        raise InputError(f"{text!r} could be {' or '.join(map(str, candidates))}: write it as YYYY-MM-DD")
    if not candidates:
        raise InputError(f"{text!r} is not a date: write it as YYYY-MM-DD")
    return candidates[0]


def serial_date(text: str) -> dt.date | None:
    """The date of a spreadsheet's day number, such as 39113; None if it is not one."""
    parts = re.fullmatch(r"(\d{5})([.,]\d+)?", text)
    if not parts or int(parts[1]) not in _SERIALS:
        return None
    return dt.date(1899, 12, 30) + dt.timedelta(days=int(parts[1]))


@functools.lru_cache(maxsize=1000)
def tenor_label(text: str) -> str | None:
    """The usual spelling of a tenor, such as "5Y" for "5 yr", "5-year" or "60M"; None if it is not one."""
    plain = re.sub(r"(?<=\d)[-_](?=[a-z])|\.$", "", text.lower())
    plain = re.sub(r"(?<=\d),(?=\d\d?\D)", ".", plain)
    if both := re.fullmatch(r"(\d{1,2})y ?(\d{1,2})m", plain):
        plain = f"{12 * int(both[1]) + int(both[2])}m"
    try:
        months, days = dates.parse_tenor(plain)
    except InputError:
        return None
    if months > 1200 or days > 36_525:
        return None
    return f"{days}D" if days else f"{months}M" if months % 12 else f"{months // 12}Y"


def parse_maturity(text: str) -> dt.date | str:
    return tenor_label(text) or parse_date(text)
