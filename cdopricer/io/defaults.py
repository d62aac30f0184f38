"""The table of yearly obligor and default counts."""

import dataclasses
import logging
import re

import numpy as np
from jaxtyping import Float

from cdopricer.io.table import FilePath, Row, read_table
from cdopricer.numerics.checks import InputError

_LOG = logging.getLogger("cdopricer")
_ALIASES = {"issuers": "obligors", "firms": "obligors", "grade": "rating", "ratings": "rating"}
_LARGEST_COUNT = 1e9
_LONGEST_SPAN = 1000


@dataclasses.dataclass(frozen=True)
class DefaultHistory:
    """Consecutive years. One that the table leaves out has no obligors, which the filter takes as a gap."""

    years: tuple[int, ...]
    ratings: tuple[str, ...]
    """In the order of the table. One without that column has the single rating "all"."""
    obligors: Float[np.ndarray, "year rating"]
    defaults: Float[np.ndarray, "year rating"]

    def only(self, ratings: list[str]) -> "DefaultHistory":
        for rating in ratings:
            if rating not in self.ratings:
                raise InputError(f"there is no rating {rating!r}; the table has {', '.join(self.ratings)}")
        kept = [k for k, rating in enumerate(self.ratings) if rating in ratings]
        names = tuple(self.ratings[k] for k in kept)
        return DefaultHistory(self.years, names, self.obligors[:, kept], self.defaults[:, kept])


def _count(row: Row, column: str) -> float:
    text, value = row.text(column), row.number(column, 0, _LARGEST_COUNT)
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text) and value < 1000:
        raise row.error(column, f"{text} is ambiguous: write the count with no separator")
    if not value.is_integer() or re.search(r"%|bp", text.lower()):
        raise row.error(column, f"must be a whole number, but is {text}")
    return value


def read_defaults(path: FilePath) -> DefaultHistory:
    """A row a `year`, or a `year` and `rating`: the `obligors` at its start, and their `defaults`."""
    table = read_table(path, ["year", "obligors", "defaults"], _ALIASES)
    cells: dict[tuple[int, str], tuple[float, float]] = {}
    spellings: dict[str, str] = {}
    for row in table.rows:
        year, rating = row.whole("year", 9999), row.text("rating") if "rating" in table.columns else "all"
        if spellings.setdefault(rating.lower(), rating) != rating:
            raise row.error(
                "rating", f"{rating} is spelled {spellings[rating.lower()]} above: use one spelling"
            )
        if (year, rating) in cells:
            raise row.error("year", f"{year} appears twice" + (f" for {rating}" if row.has("rating") else ""))
        obligors, defaults = cells[year, rating] = _count(row, "obligors"), _count(row, "defaults")
        if defaults > obligors:
            raise row.error("defaults", f"{defaults:.0f} is more than the {obligors:.0f} obligors")
    first, last = min(cells)[0], max(cells)[0]
    if last - first >= _LONGEST_SPAN:
        raise InputError(f"{path}: the years run from {first} to {last}, which is more than {_LONGEST_SPAN}")
    years, ratings = tuple(range(first, last + 1)), tuple(spellings.values())
    for rating in ratings:
        if gaps := [str(year) for year in years if (year, rating) not in cells]:
            listed = ", ".join(gaps[:5]) + (f" and {len(gaps) - 5} more" if len(gaps) > 5 else "")
            whose = f"{rating} has" if "rating" in table.columns else "has"
            _LOG.warning("%s: %s no row for %s, which count as unobserved", path, whose, listed)
    counts = np.array([[cells.get((year, rating), (0.0, 0.0)) for rating in ratings] for year in years])
    return DefaultHistory(years, ratings, counts[..., 0], counts[..., 1])
