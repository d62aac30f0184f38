"""A table's rows, whose errors name the file, the row and the column."""

import contextlib
import dataclasses
import datetime as dt
import math
import re
from collections.abc import Iterator, Mapping, Sequence

from cdopricer.io import cells
from cdopricer.io.headers import Header
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import warn

_LONGEST_CELL = 300
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_FAULT = re.compile(r"#(N/A.*|NAME\?|[A-Z/0]+!)")
_FLAGS = dict.fromkeys(["true", "t", "yes", "y", "1", "1.0"], True)
_FLAGS |= dict.fromkeys(["false", "f", "no", "n", "0", "0.0", *cells.DASHES], False)
# A column whose header gives no unit is in the market's if some figure is too large for any other.
_CLEARLY_IN = {"%": 1.0, "bp": 10.0}


@dataclasses.dataclass(eq=False)
class Source:
    """What a table's rows share: the headers, and what the other rows show about a doubtful cell."""

    headers: Mapping[str, Header]
    records: Sequence[Mapping[str, str]]
    mark: str
    mark_is_assumed: bool
    counts_from_1904: bool
    noticed: set[str] = dataclasses.field(default_factory=set)
    used: set[str] = dataclasses.field(default_factory=set)
    """The labels of the headers whose cells have been read."""
    _orders: dict[str, set[str]] = dataclasses.field(default_factory=dict)
    _largest: dict[str, float] = dataclasses.field(default_factory=dict)

    def date_orders(self, column: str) -> set[str]:
        """The orders of day, month and year that fit all of a column's dates that end in their year."""
        if column not in self._orders:
            texts = {record.get(column, "")[:_LONGEST_CELL] for record in self.records}
            fits = [set(cells.date_readings(text)) for text in texts]
            self._orders[column] = set.intersection(
                *(fit for fit in fits if fit & {"day first", "month first"})
            )
        return self._orders[column]

    def largest(self, column: str) -> float:
        """The size of the column's largest figure without a unit."""
        if column not in self._largest:
            sizes = [0.0]
            for record in self.records:
                with contextlib.suppress(InputError):
                    figure, unit = cells.split_number(record.get(column, "")[:_LONGEST_CELL], self.mark)
                    sizes.append(0.0 if unit else abs(figure))
            self._largest[column] = max(sizes)
        return self._largest[column]


@dataclasses.dataclass(frozen=True, slots=True)
class Row:
    place: str
    values: Mapping[str, str]
    source: Source

    @property
    def line(self) -> str:
        """Its place without the file, as in "row 3"."""
        return self.place.rpartition(", ")[2]

    def has(self, column: str) -> bool:
        """Whether the cell holds a value: not a blank, a dash or a mark such as #N/A."""
        return not cells.is_missing(self.values.get(column, ""))

    def filled(self, column: str) -> bool:
        """As `has`, but true of #N/A: a failed look-up must not pass for a blank that means something."""
        return self.values.get(column, "") not in cells.DASHES

    def where(self, column: str) -> str:
        header = self.source.headers.get(column)
        return f"{self.place}, column {header.label if header else column}"

    def error(self, column: str, message: str) -> InputError:
        return InputError(f"{self.where(column)}: {message}")

    def notice(self, column: str, message: str, topic: str) -> None:
        """Logged once a table for each `topic`."""
        if topic not in self.source.noticed:
            self.source.noticed.add(topic)
            warn("%s: %s", self.where(column), message)

    def peek(self, column: str) -> str:
        """The cell as it stands, or a blank. Its column counts as used."""
        if header := self.source.headers.get(column):
            self.source.used.add(header.label)
        return self.values.get(column, "")

    def text(self, column: str) -> str:
        if not (text := self.peek(column)):
            raise self.error(column, "is blank")
        if len(text) > _LONGEST_CELL:
            raise self.error(column, f"is longer than the limit of {_LONGEST_CELL} characters")
        if _CONTROL.search(text):
            raise self.error(column, f"holds a control character: {text!r}")
        if text == "#UNCALCULATED!":
            raise self.error(column, "is a formula with no saved value; open the workbook and save it again")
        if text[0] == "#" and _FAULT.fullmatch(text):
            raise self.error(column, f"is {text}, a spreadsheet's error, where a value is needed")
        return text

    def choice(self, column: str, options: Sequence[str], spellings: Mapping[str, str] | None = None) -> str:
        word = self.text(column).lower()
        if (word := (spellings or {}).get(word, word)) not in options:
            raise self.error(column, f"must be {' or '.join(options)}, not {self.text(column)!r}")
        return word

    def flag(self, column: str) -> bool:
        """False if blank."""
        if (word := self.peek(column).lower()) not in _FLAGS:
            raise self.error(column, f"must be true or false, not {self.text(column)!r}")
        return _FLAGS[word]

    def figure(self, column: str, text: str | None = None) -> tuple[float, str | None]:
        """The number as it is written in the cell, or in this part of it, and any unit beside it."""
        text, source = text or self.text(column), self.source
        if source.mark_is_assumed and (mark := cells.doubtful_mark(text)):
            if mark != source.mark:
                raise self.error(
                    column,
                    f"{text} could have decimals or thousands after its {mark!r}, and no other number shows"
                    " which; drop the separator, or add a zero after the decimals",
                )
            self.notice(column, f"the {mark!r} in {text} is read as a decimal mark", "mark")
        try:
            return cells.split_number(text, source.mark)
        except InputError as error:
            raise self.error(column, str(error)) from None

    def number(self, column: str, low: float = -math.inf, high: float = math.inf, unit: str = "") -> float:
        """As a decimal, in [low, high]. The unit is the cell's, else the header's, else `unit`."""
        figure, own = self.figure(column)
        if (stated := own or self.source.headers[column].unit) is not None:
            unit = stated
        elif figure and column.endswith(("_pct", "_bp")):
            unit = self._market_unit(column)
        if not low <= (value := figure / cells.SCALES[unit]) <= high:
            side, limit = ("least", low) if value < low else ("most", high)
            raise self.error(
                column, f"must be at {side} {limit * cells.SCALES[unit]:g}, but is {self.text(column)}"
            )
        return value

    def _market_unit(self, column: str) -> str:
        unit = "%" if column.endswith("_pct") else "bp"
        if self.source.largest(column) <= _CLEARLY_IN[unit]:
            raise self.error(
                column, f"{self.text(column)} needs its unit: add (%), (bp) or (decimal) to the header"
            )
        self.notice(column, f"the header gives no unit, so the column is read in {unit}", f"unit of {column}")
        return unit

    def whole(self, column: str, high: float = math.inf) -> int:
        if not (value := self.number(column, 1, high)).is_integer():
            raise self.error(column, f"must be a whole number, but is {self.text(column)}")
        return int(value)

    def optional(self, column: str, low: float = -math.inf, high: float = math.inf) -> float | None:
        return self.number(column, low, high) if self.has(column) else None

    def recovery(self, column: str = "recovery") -> float:
        value, text = self.number(column, 0), self.text(column)
        figure, own = self.figure(column)
        if value >= 1:
            cause = ", which could be 1% or 100%" if figure == 1 else ""
            raise self.error(column, f"must be below 1, as in 0.4 or 40%, but is {text}{cause}")
        if own is None and value < figure <= 1:
            raise self.error(column, f"{text} looks like a decimal, but the header says percent")
        return value

    def date(self, column: str) -> dt.date:
        text = self.text(column)
        if serial := cells.serial_date(text):
            if self.source.counts_from_1904:
                raise self.error(column, f"{text} could count from 1900 or 1904: format the cell as a date")
            self.notice(column, f"{text} is read as a spreadsheet's number for {serial}", f"days of {column}")
            return serial
        readings = cells.date_readings(text)
        if len(set(readings.values())) > 1 and len(orders := self.source.date_orders(column)) == 1:
            (order,) = orders
            self.notice(column, f"{text} is read {order}, as the other dates must be", f"order of {column}")
            return readings[order]
        with located(self.where(column)):
            return cells.parse_date(text)

    def maturity(self, column: str = "maturity") -> dt.date | str:
        if tenor := cells.tenor_label(text := self.text(column)):
            return tenor
        if not cells.date_readings(text) and not cells.serial_date(text):
            raise self.error(column, f"{text!r} is not a date such as 2011-12-20, nor a tenor such as 5Y")
        return self.date(column)


@contextlib.contextmanager
def located(place: object) -> Iterator[None]:
    """Puts `place` before the message of any input error."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
