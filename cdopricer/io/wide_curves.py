"""A curve table with a row a date and a column a tenor."""

import dataclasses
import re

from cdopricer.io.cells import tenor_label
from cdopricer.io.headers import Header, snake, split_unit
from cdopricer.io.table import Row, Table
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import warn

_OVERNIGHT = r"(ois|sofr|estr|ester|str|eonia|sonia|tonar?|saron|corra|fed_?funds)"
_BESIDE = r"(usd|eur|gbp|jpy|chf|cad|par|swaps?|mid|rates?|quote|last|px|close|fixed)"
OIS = re.compile(rf"({_BESIDE}_?)*{_OVERNIGHT}(_?({_OVERNIGHT}|{_BESIDE}))*")
_KINDS = {
    "par_rate_pct": OIS,
    "zero_rate_pct": re.compile(rf"({_OVERNIGHT}_)?(zero|spot)(_rates?)?"),
    "discount_factor": re.compile(rf"({_OVERNIGHT}_)?(df|discount(_factors?)?)"),
}
_TENOR = re.compile(r"(?<![a-z\d])\d+_?[dwmy][a-z]*(?![a-z\d])")


def tenor_and_kind(text: str) -> Header | None:
    """A header such as "SOFR 5Y" or "5Y zero (%)"."""
    stem, unit = split_unit(snake(text))
    if not (found := _TENOR.search(stem)) or not (tenor := tenor_label(found[0].replace("_", ""))):
        return None
    rest = "_".join(filter(None, _TENOR.sub("", stem, count=1).split("_")))
    kinds = [kind for kind, words in _KINDS.items() if words.fullmatch(rest)]
    return Header(f"{tenor} {kinds[0]}", text, unit, family=True) if kinds else None


def tenor_columns(table: Table) -> list[str]:
    return [column for column in table.columns if tenor_label(column.partition(" ")[0])]


def as_points(table: Table) -> tuple[str, list[Row]]:
    """What the values are, and a row for each, with its `tenor`. Errors still name the file's own cell."""
    columns, source = tenor_columns(table), table.rows[0].source
    by_kind = {column.partition(" ")[2]: table.headers[column].label for column in columns}
    if len(by_kind) > 1:
        raise InputError(f"{table.place}: has both {' and '.join(by_kind.values())}; keep one kind of rate")
    ((kind, label),) = by_kind.items()
    if kind in ("", "par_rate_pct"):
        warn(
            "%s: the columns such as %s are read as par rates of overnight swaps; for zero rates, head them"
            " 'zero 1Y' and so on",
            *(table.place, label),
        )
        kind = "par_rate_pct"
    records = {
        column: [{**row.values, "tenor": column.split()[0], kind: row.values[column]} for row in table.rows]
        for column in columns
    }
    # All the figures together show their unit, where the short rates alone might not.
    shared = dataclasses.replace(source, records=[x for listed in records.values() for x in listed])
    rows = []
    for column, listed in records.items():
        header = table.headers[column]
        source.used.add(header.label)
        own = dataclasses.replace(shared, headers={**source.headers, "tenor": header, kind: header})
        rows += [Row(row.place, record, own) for row, record in zip(table.rows, listed, strict=True)]
    return kind, rows
