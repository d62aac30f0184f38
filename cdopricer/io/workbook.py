"""The sheets of an xlsx workbook, as the text that a CSV file would hold.

Calamine reads the values. It drops what a cell's format and errors say, and lays out a sheet's whole extent
in memory, so the sheet's XML is surveyed first.
"""

import dataclasses
import datetime as dt
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook

from cdopricer.io import cells
from cdopricer.io.files import MAX_BYTES
from cdopricer.io.grid import Grid, check_size, tidy
from cdopricer.numerics.checks import InputError

_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, EOFError, OSError)
_BUILT_IN_PERCENTS = {"9", "10"}
_RANGE = re.compile(r"([A-Z]+)(\d+):([A-Z]+)(\d+)")
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')


@dataclasses.dataclass
class _Survey:
    """Cells by row and column, from zero."""

    percents: set[tuple[int, int]] = dataclasses.field(default_factory=set)
    faults: dict[tuple[int, int], str] = dataclasses.field(default_factory=dict)
    merged: list[tuple[range, range]] = dataclasses.field(default_factory=list)


def read_sheets(path: Path, content: bytes, most_rows: int) -> Iterator[Grid]:
    """The visible sheets, each read only when it is asked for."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES // 10**6} MB")
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{path}: is a zip archive but not an xlsx workbook; save it as xlsx or CSV")
        if part := archive.testzip():
            raise zipfile.BadZipFile(f"{part} is damaged")
        index = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        from_1904 = any(x.get("date1904") in ("1", "true") for x in index.iterfind("{*}workbookPr"))
        sheets, percents = _visible_sheets(archive, index), _percent_styles(archive)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name, part in sheets.items():
            place = f"{path}, sheet {name}" if len(sheets) > 1 else str(path)
            survey = _survey(place, archive.read(part), percents, most_rows)
            rows, mark = _as_text(book.get_sheet_by_name(name).to_python(skip_empty_area=False), survey)
            yield Grid(place, rows, mark=mark, counts_from_1904=from_1904, merged=tuple(survey.merged))
    except InputError:
        raise
    except (*_DAMAGE, KeyError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: is not a readable workbook: {error}") from None


def _visible_sheets(archive: zipfile.ZipFile, index: ElementTree.Element) -> dict[str, str]:
    """Each one's name, and its part of the archive."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {
        link.attrib["Id"]: posixpath.normpath(posixpath.join("/xl", link.attrib["Target"]))[1:]
        for link in links
        if link.attrib["Type"].endswith("/worksheet")
    }
    return {
        sheet.attrib["name"]: parts[link]
        for sheet in index.iterfind("{*}sheets/{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and link in parts and sheet.get("state", "visible") == "visible"
    }


def _percent_styles(archive: zipfile.ZipFile) -> set[str]:
    """The styles that show 0.03 as 3%. A percent sign in quotes is only a label."""
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = _BUILT_IN_PERCENTS | {
        custom.attrib["numFmtId"]
        for custom in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in _LITERALS.sub("", custom.attrib["formatCode"])
    }
    return {
        str(k) for k, xf in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if xf.get("numFmtId") in formats
    }


def _column(letters: str) -> int:
    return sum((ord(x) - 64) * 26**k for k, x in enumerate(letters[::-1])) - 1


def _survey(place: str, sheet: bytes, percents: set[str], most_rows: int) -> _Survey:
    survey, row, width = _Survey(), -1, 0
    columns: dict[str, int] = {}
    for _, element in ElementTree.iterparse(io.BytesIO(sheet)):
        if element.tag.endswith("}mergeCell") and (corners := _RANGE.fullmatch(element.get("ref", ""))):
            left, top, right, bottom = corners.groups()
            survey.merged.append((range(int(top) - 1, int(bottom)), range(_column(left), _column(right) + 1)))
        if not element.tag.endswith("}row"):
            continue
        row, column, space = int(element.get("r", row + 2)) - 1, -1, element.tag[:-3]
        for cell in element:
            letters = cell.get("r", "").rstrip("0123456789")
            if letters not in columns:
                columns[letters] = _column(letters)
            column = columns[letters] if letters else column + 1
            if not len(cell):
                continue
            width, kind = max(width, column + 1), cell.get("t")
            if kind == "e":
                survey.faults[row, column] = cell.findtext(f"{space}v") or "#VALUE!"
            elif kind != "str" and cell[0].tag == f"{space}f" and not cell.findtext(f"{space}v"):
                survey.faults[row, column] = "#UNCALCULATED!"
            elif cell.get("s", "0") in percents:
                survey.percents.add((row, column))
        if any(map(len, element)):
            check_size(place, most_rows, rows=row + 1, columns=width, cells=(row + 1) * width)
        element.clear()
    return survey


def _as_text(values: list[list], survey: _Survey) -> tuple[list[list[str]], str]:
    """The cells, with numbers in the decimal mark of any that were typed as text; and that mark."""
    mark = cells.usual_mark(value for row in values for value in row if isinstance(value, str)) or "."

    def text(value: object, position: tuple[int, int]) -> str:
        if isinstance(value, dt.date):
            return value.isoformat()[:10]
        if isinstance(value, bool) or not isinstance(value, int | float):
            return tidy(str(value))
        # Fifteen digits are all that a spreadsheet keeps.
        figure = f"{100 * value:.15g}%" if position in survey.percents else f"{value:.15g}"
        return figure.replace(".", mark)

    rows = [[text(value, (r, c)) for c, value in enumerate(row)] for r, row in enumerate(values)]
    for (r, c), fault in survey.faults.items():
        rows.extend([""] * len(rows[0]) if rows else [] for _ in range(r + 1 - len(rows)))
        rows[r].extend([""] * (c + 1 - len(rows[r])))
        rows[r][c] = fault
    return rows, mark
