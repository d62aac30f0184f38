"""Where each year's and rating's figure stands in a table of defaults, in any of its layouts."""

import re
from typing import NamedTuple

from cdopricer.io.headers import Header, snake, split_unit
from cdopricer.io.table import FilePath, Row, Table
from cdopricer.numerics.checks import InputError

_GRADE = r"(?:a{1,3}|b{1,3}|c{1,3}|baa|ba|caa|ca)[1-3+\-\u2212\u2013]?"
_GROUP = r"ig|sg|hy|(?:investment|inv|speculative|spec)[-. ]*grade|high[- ]yield|all(?: rated| ratings)?"
_UNIT = r"[ _]*[(\[]?(?:in )?(?:%|pct|percent|bps?|decimal)[)\]]?"
_HEADER = re.compile(
    rf"(?:(?P<rating>{_GRADE}(?: ?[-/\u2013] ?{_GRADE})?)|(?P<group>{_GROUP})"
    rf"|(?P<year>(?:19|20)\d\d))(?:{_UNIT})?",
    re.IGNORECASE,
)


class Entry(NamedTuple):
    row: Row
    year: int
    rating: str
    column: str


def rating_or_year(text: str) -> Header | None:
    """A header such as BBB-, Caa-C (%), Investment grade or 1998."""
    if not (parts := _HEADER.fullmatch(text)) or not (kind := parts.lastgroup):
        return None
    return Header(f"{kind} {parts[kind]}", text, split_unit(snake(text))[1], family=True)


def entries(path: FilePath, table: Table) -> list[Entry]:
    """One for each figure. A blank in a table with a column a rating or a year is a gap."""

    def headed(kind: str) -> dict[str, str]:
        return {c: c.partition(" ")[2] for c in table.columns if c.startswith(f"{kind} ")}

    single = next((column for column in ("defaults", "default_rate") if column in table.columns), None)
    # A group such as Investment grade counts the obligors of its ratings again.
    ratings, years = headed("rating") or headed("group"), headed("year")
    if "year" in table.columns and single:
        return [
            Entry(
                row,
                row.whole("year", 9999),
                row.text("rating") if "rating" in table.columns else "all",
                single,
            )
            for row in table.rows
        ]
    if "year" in table.columns and ratings:
        found = [
            Entry(r, r.whole("year", 9999), label, c) for c, label in ratings.items() for r in table.rows
        ]
    elif "rating" in table.columns and years:
        found = [Entry(r, int(year), r.text("rating"), c) for r in table.rows for c, year in years.items()]
    else:
        absent = "defaults" if "year" in table.columns else "year"
        raise InputError(
            f"{path}: has no column {absent}. If it has another header, add --column {absent}=HEADER"
        )
    if not (found := [entry for entry in found if entry.row.has(entry.column)]):
        raise InputError(f"{path}: has no default rates")
    return found
