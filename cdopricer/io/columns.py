"""Readings and checks that take several cells together, and that more than one table needs."""

import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from cdopricer.io import cells
from cdopricer.io.rows import Row
from cdopricer.market.names import name_key
from cdopricer.numerics.checks import InputError

STRIKES = ("attach_pct or tranche", "detach_pct or tranche")
SMALLEST_SPREAD_BP = 1.0
# Super-senior tranches have traded under a basis point.
SMALLEST_RUNNING_BP = 0.25
SMALLEST_RATE_PCT = 0.1
_CURRENCIES = {"$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY", "EURO": "EUR"}
_DAY_AND_MONTH = re.compile(r"\d\d?[-. ]+[A-Za-z]{3}|[A-Za-z]{3}[-. ]+\d\d?")


def twice(row: Row, column: str, what: object, first: Row) -> InputError:
    return row.error(column, f"{what} appears twice, first in {first.line}")


def distinct(rows: Sequence[Row], column: str, key: Callable[[str], str] = name_key) -> tuple[str, ...]:
    """A column's labels, of which no two may differ in letter case or spacing alone."""
    seen: dict[str, Row] = {}
    for row in rows:
        if (first := seen.setdefault(key(row.text(column)), row)) is not row:
            raise twice(row, column, row.text(column), first)
    return tuple(row.values[column] for row in rows)


def grouped(rows: Sequence[Row], column: str) -> dict[str, list[Row]]:
    """The rows of each label, whatever its letter case and spacing, under its first spelling."""
    groups: dict[str, list[Row]] = {}
    spellings: dict[str, str] = {}
    for row in rows:
        label = row.text(column)
        groups.setdefault(spellings.setdefault(name_key(label), label), []).append(row)
    return groups


def index_labels(rows: Sequence[Row]) -> list[str]:
    """The indices that rows name. A column of row numbers, which is often headed index, names none."""
    labels = dict.fromkeys(row.values["index"] for row in rows if row.has("index"))
    numbered = 1 < len(labels) == len({row.place for row in rows}) and all(map(str.isdigit, labels))
    return [] if numbered else list(labels)


def shared(rows: Sequence[Row], column: str, read: Callable[[Row], Any], default: Any = None) -> Any:
    """The value that these rows share, of which some may leave it blank."""
    if not (given := [row for row in rows if row.has(column)]):
        for row in rows:
            if row.filled(column):
                row.notice(column, f"{row.values[column]} is taken as a blank", f"blank {column}")
        return default
    value = read(given[0])
    for row in given[1:]:
        if read(row) != value:
            raise row.error(column, f"is {row.text(column)}, but {given[0].text(column)} in an earlier row")
    return value


def amount(row: Row, column: str) -> float:
    """A size such as 0.8%, 10mm or $10,000,000."""
    text, multiple, _ = cells.split_amount(row.text(column))
    figure, unit = row.figure(column, text)
    return figure * multiple / cells.SCALES[unit or row.source.headers[column].unit or ""]


def size(row: Row, column: str) -> float:
    if not 0 < (value := amount(row, column)) < 1e30:
        raise row.error(column, f"must be positive and below 1e30, but is {row.text(column)}")
    return value


def currency_code(text: str) -> str:
    code = name_key(text).upper()
    return _CURRENCIES.get(code, code)


def currency(row: Row, column: str) -> tuple[str, str] | None:
    """The currency of the amount in `column`, if the row gives one, and the column that gives it."""
    beside = cells.split_amount(row.values.get(column, "")[:100])[2]
    written = {column: beside, "currency": row.text("currency") if row.has("currency") else None}
    codes = {key: code for key, text in written.items() if text and (code := currency_code(text))}
    # Many dollars share one sign.
    if len(set(codes.values())) > 1 and beside not in ("$", "¥"):
        raise row.error("currency", f"is {written['currency']}, but the amount is in {beside}")
    return next(((code, key) for key, code in reversed(codes.items())), None)


def refuse_mixed_currencies(rows: Sequence[Row], column: str) -> None:
    """The amounts in `column` are to be added up."""
    first = None
    for row in rows:
        if (found := currency(row, column)) and (first := first or found[0]) != found[0]:
            shown = (
                row.values["currency"]
                if found[1] == "currency"
                else cells.split_amount(row.values[column])[2]
            )
            raise row.error(
                found[1],
                f"is in {shown}, but an earlier row is in {first}, and the amounts cannot be added:"
                " convert them to one currency",
            )


def strikes(row: Row) -> tuple[float, float]:
    """From `attach_pct` and `detach_pct`, or else from a `tranche` such as 0-3%."""
    written = cells.split_strikes(row.peek("tranche")[:100])
    named = written and (written[0] / 100, written[1] / 100)
    if row.has("attach_pct") or row.has("detach_pct") or "tranche" not in row.values:
        column, pair = "detach_pct", (row.number("attach_pct", 0, 1), row.number("detach_pct", 0, 1))
        if named and max(abs(a - b) for a, b in zip(named, pair, strict=True)) > 1e-9:
            raise row.error("tranche", f"{row.text('tranche')} disagrees with the attachment and detachment")
    elif named:
        column, pair = "tranche", named
        if "%" not in row.text(column) and _are_decimals([100 * strike for strike in pair]):
            raise row.error(column, f"{row.text(column)} looks like decimals: write percentages, as in 3-7%")
    else:
        text = row.text("tranche")
        dated = cells.date_readings(text) or cells.serial_date(text) or _DAY_AND_MONTH.fullmatch(text)
        hint = "; a spreadsheet may have made a date of it" if dated else ""
        raise row.error("tranche", f"{text!r} is not a pair of strikes such as 3-7%{hint}")
    if not pair[0] < pair[1] <= 1:
        raise row.error(
            column, f"a tranche needs 0 <= attach < detach <= 100%, not {100 * pair[0]:g}-{100 * pair[1]:g}%"
        )
    return pair


def _are_decimals(percents: Sequence[float]) -> bool:
    """Tranchelets are cut at half a percent or more."""
    return max(percents) <= 1 and any(0 < strike < 0.5 for strike in percents)


def _bare(rows: Iterable[Row], columns: Sequence[str]) -> list[tuple[float, Row, str]]:
    """The sizes of the figures that rely on their column's usual unit, other than zeros."""
    found = []
    for row in rows:
        for column in columns:
            if row.has(column):
                stated = row.source.headers[column].unit
                usual = "%" if column.endswith("_pct") or column == "price" else "bp"
                figure, own = row.figure(column)
                if figure and own is None and stated in (None, usual):
                    found.append((abs(figure), row, column))
    return found


def refuse_decimal_strikes(rows: Sequence[Row]) -> None:
    found = _bare(rows, ["attach_pct", "detach_pct"])
    if found and _are_decimals([size for size, _, _ in found]):
        _, row, column = found[0]
        raise row.error(column, _doubt(row, column, "%"))


def refuse_decimal_spreads(rows: Sequence[Row], columns: Sequence[str], smallest: float) -> None:
    """An error if most of these spreads are under `smallest` bp."""
    found = _bare(rows, columns)
    if found and statistics.median_high(size for size, _, _ in found) < smallest:
        _, row, column = next(item for item in found if item[0] < smallest)
        raise row.error(column, _doubt(row, column, "bp"))


def notice_decimals(rows: Sequence[Row], columns: Sequence[str], smallest: float, unit: str) -> None:
    """A notice if all these figures are under `smallest`, which is unusual but happens."""
    found = _bare(rows, columns)
    if found and max(size for size, _, _ in found) < smallest:
        _, row, column = found[0]
        text = row.text(column)
        meant = row.figure(column)[0] * cells.SCALES[unit]
        row.notice(
            column,
            f"{text} is read as {text}{unit}, though it looks like a decimal. If {meant:g}{unit} is meant,"
            f" multiply the column by {cells.SCALES[unit]:,.0f}, or end its header in (decimal)",
            f"size of {column}",
        )


def _doubt(row: Row, column: str, unit: str) -> str:
    text = row.text(column)
    return (
        f"{text} looks like a decimal, but the column is in {unit}. Convert it, or end the header in"
        f" (decimal); if {text}{unit} is meant, write that"
    )
