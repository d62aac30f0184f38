"""The one notice of a table's unused columns."""

import difflib
from collections.abc import Mapping, Sequence

from cdopricer.io.headers import Header, split_unit
from cdopricer.numerics.record import warn

_MOST_LISTED = 60


def notice_unused(
    place: str,
    unused: Sequence[Header],
    kept: Mapping[str, Header],
    absent: Sequence[str],
    hints: Sequence[str],
) -> None:
    """Lists the `unused` headers, and any `absent` column that one of them may stand for."""
    if not unused:
        return
    labels = list(dict.fromkeys(header.label for header in unused))
    more = f" and {len(labels) - _MOST_LISTED} more" if len(labels) > _MOST_LISTED else ""
    parts = [f"these columns are not used: {', '.join(labels[:_MOST_LISTED])}{more}", *hints]
    stems = {split_unit(column)[0]: column for column in absent}
    for header in unused[:_MOST_LISTED]:
        if (rival := kept.get(header.column, header)).label != header.label:
            parts.append(f"the column {header.label} is ignored, since there is {rival.label}")
            continue
        # A misspelt optional column would otherwise leave its default in force.
        name = split_unit(header.column)[0]
        within = [stem for stem in stems if name.startswith(f"{stem}_") or name.endswith(f"_{stem}")]
        for stem in within[:1] or difflib.get_close_matches(name, stems, 1, 0.85):
            column = stems[stem]
            parts.append(
                f"{header.label!r} is ignored; is it {column}? Then add --column '{column}={header.label}'"
            )
    warn("%s: %s", place, "; ".join(parts))
