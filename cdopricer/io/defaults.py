"""The table of yearly obligor and default counts, or of default rates."""

import dataclasses
import re
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from cdopricer.io.default_rates import Entry, entries, rating_or_year
from cdopricer.io.table import FAMILY, ColumnNames, FilePath, Row, read_table
from cdopricer.market.names import name_key
from cdopricer.market.ownership import copy_inputs
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import warn

_ALIASES = {"issuers": "obligors", "firms": "obligors", "grade": "rating", "ratings": "rating"}
_LARGEST_COUNT = 1e9
_LONGEST_SPAN = 1000


@dataclasses.dataclass(frozen=True)
class DefaultHistory:
    """Consecutive years. One that the table leaves out has no obligors, which the filter takes as a gap.

    Attributes:
        years: Calendar years.
        obligors: How many there were at the start of each year, as [year, rating].
        defaults: How many of them defaulted in it.
    """

    years: tuple[int, ...]
    ratings: tuple[str, ...]
    """In the order of the table. One without that column has the single rating "all"."""
    obligors: Float[np.ndarray, "year rating"]
    defaults: Float[np.ndarray, "year rating"]

    def __post_init__(self) -> None:
        copy_inputs(self)

    def only(self, ratings: list[str]) -> "DefaultHistory":
        for rating in ratings:
            if name_key(rating) not in map(name_key, self.ratings):
                raise InputError(f"there is no rating {rating!r}; the table has {', '.join(self.ratings)}")
        kept = [k for k, rating in enumerate(self.ratings) if name_key(rating) in map(name_key, ratings)]
        names = tuple(self.ratings[k] for k in kept)
        return DefaultHistory(self.years, names, self.obligors[:, kept], self.defaults[:, kept])


def _count(row: Row, column: str) -> float:
    text, value = row.text(column), row.number(column, 0, _LARGEST_COUNT)
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text) and value < 1000:
        raise row.error(column, f"{text} is ambiguous: write the count with no separator")
    if not value.is_integer() or re.search(r"%|bp", text.lower()):
        raise row.error(column, f"must be a whole number, but is {text}")
    return value


def _from_rates(path: FilePath, found: list[Entry], obligors: int | None) -> Iterator[tuple[float, float]]:
    """The obligors of each entry, and the whole number of defaults nearest to its rate."""
    bare = [
        e for e in found if e.row.figure(e.column)[1] is None and e.row.source.headers[e.column].unit is None
    ]
    if largest := max((e.row.figure(e.column)[0] for e in bare), default=0.0):
        if largest <= 1:
            raise InputError(
                f"{path}: default rates of at most {largest:g} could be percentages or decimals: end each"
                " header in (%) or (decimal)"
            )
        warn("%s: the headers give no unit, so the default rates are read in %%", path)
    worst = 0.0
    for entry in found:
        row, rate = entry.row, entry.row.number(entry.column, 0, 1, unit="%")
        if row.has("obligors") and entry.column == "default_rate":
            size = _count(row, "obligors")
        elif obligors is None:
            raise InputError(
                f"{path}: holds default rates, which need the size of a cohort: add --obligors N"
            )
        else:
            size = obligors
        worst = max(worst, abs(round(rate * size) / size - rate) if size else 0.0)
        yield size, round(rate * size)
    if worst > 1e-9:
        warn("%s: rates are rounded to whole defaults, by up to %.2g points", path, 100 * worst)


def read_defaults(
    path: FilePath, *, obligors: int | None = None, columns: ColumnNames = None
) -> DefaultHistory:
    """Reads a row a `year`, or a `year` and `rating`: the `obligors` at its start, and their `defaults`.

    Or default rates, in a column `default_rate`, a column a rating or a column a year.

    Args:
        path: A CSV, TSV or xlsx file.
        obligors: The size of each cohort that gives none.
        columns: The file's own header for any of our columns.

    Returns:
        The `years` and `ratings`, and the counts `obligors` and `defaults` as [year, rating].
    """
    table = read_table(
        path,
        ["year or rating", f"defaults or default_rate or {FAMILY}"],
        _ALIASES,
        optional=["obligors"],
        family=rating_or_year,
        columns=columns,
    )
    found = entries(path, table)
    if "defaults" not in table.columns:
        figures = list(_from_rates(path, found, obligors))
    elif "obligors" in table.columns:
        figures = [(_count(e.row, "obligors"), _count(e.row, "defaults")) for e in found]
    elif obligors is not None:
        figures = [(obligors, _count(e.row, "defaults")) for e in found]
    else:
        raise InputError(f"{path}: has no column obligors. Add --obligors N, or --column obligors=HEADER")
    cells: dict[tuple[int, str], tuple[float, float]] = {}
    spellings: dict[str, str] = {}
    for (row, year, label, column), (size, defaults) in zip(found, figures, strict=True):
        rating = spellings.setdefault(name_key(label), label)
        if (year, rating) in cells:
            where = "year" if "year" in table.columns else column
            raise row.error(where, f"{year} appears twice" + ("" if rating == "all" else f" for {rating}"))
        if defaults > size:
            raise row.error("defaults", f"{defaults:.0f} is more than the {size:.0f} obligors")
        cells[year, rating] = float(size), float(defaults)
    table.notice_unused()
    first, last = min(cells)[0], max(cells)[0]
    if last - first >= _LONGEST_SPAN:
        raise InputError(f"{path}: the years run from {first} to {last}, which is more than {_LONGEST_SPAN}")
    years, ratings = tuple(range(first, last + 1)), tuple(spellings.values())
    for rating in ratings:
        if gaps := [str(year) for year in years if (year, rating) not in cells]:
            listed = ", ".join(gaps[:5]) + (f" and {len(gaps) - 5} more" if len(gaps) > 5 else "")
            whose = f"{rating} has" if rating != "all" else "has"
            warn("%s: %s no row for %s, which count as unobserved", path, whose, listed)
    counts = np.array([[cells.get((year, rating), (0.0, 0.0)) for rating in ratings] for year in years])
    return DefaultHistory(years, ratings, counts[..., 0], counts[..., 1])
