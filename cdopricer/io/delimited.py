"""CSV and TSV files: their encoding, their delimiter and their cells."""

import codecs
import collections
import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from cdopricer.io.grid import MOST_COLUMNS, Grid, check_size, tidy
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import warn

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKED = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_LINE_END = re.compile(r"[\r\n]")
_SAMPLE = 50_000
_LAST_LINE = "\uffff"


def read_delimited(path: Path, content: bytes, most_rows: int) -> Grid:
    text = _decode(path, content).rstrip("\x1a\0")
    # A spreadsheet may save a million rows of bare delimiters under the table.
    if end := _LINE_END.search(text, len(text.rstrip(",;\t \r\n"))):
        text = text[: end.start()]
    check_size(path, most_rows, rows=max(text.count("\n"), text.count("\r")))
    if re.match(r"\s*(<[?!a-zA-Z]+[ >]|\[\s*\{|\{\s*\"|%PDF)", text[:100]):
        raise InputError(f"{path}: is a web page or another document, not a table; save it as CSV or xlsx")
    delimiter = max(",;\t|", key=lambda candidate: _agreement(text[:_SAMPLE], candidate))
    check_size(path, most_rows, cells=text.count(delimiter))
    rows: list[list[str]] = []
    try:
        # An unclosed quote would silently swallow the rest of the file, and with it this added line.
        for row in _records(f"{text}\n{_LAST_LINE}", delimiter):
            if any(row[MOST_COLUMNS:]):
                check_size(path, most_rows, columns=len(row))
            rows.append(list(map(tidy, row[:MOST_COLUMNS])))
    except csv.Error as error:
        raise InputError(f"{path}, row {len(rows) + 1}: is not readable: {error}") from None
    if rows.pop() != [_LAST_LINE]:
        raise InputError(f"{path}, row {len(rows) + 1}: has a quotation mark that is never closed")
    return Grid(str(path), rows, delimiter)


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _agreement(text: str, delimiter: str) -> tuple[int, bool, int]:
    """The most rows that a delimiter cuts to one width. A tie goes against the comma, which cells hold."""
    widths = collections.Counter(map(len, itertools.islice(_records(text, delimiter), 200)))
    return max(
        ((n, delimiter != ",", width) for width, n in widths.items() if width > 1), default=(0, False, 0)
    )


def _decode(path: Path, content: bytes) -> str:
    encoding = next((name for name, marks in _MARKED.items() if content.startswith(marks)), "utf-8-sig")
    if encoding == "utf-8-sig" and content[:1000].count(0) > len(content[:1000]) / 5:
        from charset_normalizer import from_bytes

        wide = ["utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]
        # Short text decodes in several of these; the right one shows delimiters.
        matches = from_bytes(content[:_SAMPLE], cp_isolation=wide, threshold=1.0)
        encoding = next((m.encoding for m in matches if re.search(r"[,;\t|]", str(m))), encoding)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
    text = content.decode("cp1252", "replace")
    # Western text has neither long runs of accented letters nor UTF-8's byte pairs.
    if encoding != "utf-8-sig" or re.search(r"[\0\ufffd]|[^\0-\x7f\xa0]{4}|Ã[\xa0-\xbf]", text):
        raise InputError(
            f"{path}, row {line}: is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8 or xlsx"
        )
    warn("%s: is not UTF-8, so is read as Windows-1252", path)
    return text
