"""Tables with a date column, which hold one snapshot for each date."""

import datetime as dt
from collections.abc import Callable, Collection, Hashable, Sequence

from cdopricer.io.rows import Row
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import warn


def by_date(
    rows: Sequence[Row], column: str, item: Callable[[Row], Hashable]
) -> dict[dt.date | None, list[Row]]:
    """The rows of each date. They are all under None if the column does not date the whole table.

    Where no `item` recurs and the dates differ, they are each item's own, such as that of its last quote.
    """
    texts = {row.values[column] for row in rows if row.has(column)}
    if not texts or (len(texts) > 1 and len(set(map(item, rows))) == len(rows)):
        return {None: list(rows)}
    if len(texts) == 1:
        try:
            return {next(row for row in rows if row.has(column)).date(column): list(rows)}
        except InputError:
            # Nothing depends on a lone date, so one that cannot be read is only listed as unused.
            rows[0].source.used.discard(rows[0].source.headers[column].label)
            return {None: list(rows)}
    groups: dict[dt.date | None, list[Row]] = {}
    for row in rows:
        groups.setdefault(row.date(column), []).append(row)
    return groups


def choose_date(source: object, known: Collection[dt.date | None], date: dt.date | None) -> dt.date | None:
    """The snapshot for `date`: its own, or with a notice the table's only one or the last before it."""
    days = sorted(day for day in known if day is not None)
    if not days or date in days:
        return date if days else None
    if date is None:
        if len(days) > 1:
            raise InputError(
                f"{source}: holds {len(days)} dates, from {days[0]} to {days[-1]}: choose one with --date"
            )
        return days[0]
    earlier = [day for day in days if day < date]
    if not earlier and len(days) > 1:
        raise InputError(
            f"{source}: has no rows for {date} or before, and begins on {days[0]}: add that date"
        )
    chosen = (earlier or days)[-1]
    warn(
        "%s: has no rows for %s, so those of %s are used; add that date's rows if the figures have moved",
        *(source, date, chosen),
    )
    return chosen
