"""Files as grids of text, and writing without loss."""

import codecs
import csv
import datetime as dt
import io
import logging
import os
import shutil
import uuid
from pathlib import Path

from cdopricer.numerics.checks import InputError

MAX_BYTES = 100_000_000
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_BYTES // 10**6} MB")
    return content


def read_grid(path: Path) -> tuple[list[list[str]], str | None]:
    """The cells of a CSV, a TSV or a workbook's first sheet, and the delimiter if there is one."""
    content = read_bytes(path)
    if content.startswith(_WORKBOOK_MARKS):
        return _workbook_cells(path, content), None
    text = _decode(path, content)
    try:
        head = text[:20_000]
        delimiter = max(",;\t|", key=lambda d: _agreement(head, d))
        return list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)), delimiter
    except csv.Error as error:
        raise InputError(f"{path}: is not a readable table: {error}") from None


def _agreement(text: str, delimiter: str) -> int:
    """How well a delimiter cuts the text: rows of one width, times their delimiters."""
    widths = [
        len(row) for row in csv.reader(io.StringIO(text, newline=""), delimiter=delimiter) if len(row) > 1
    ]
    if not widths:
        return 0
    common = max(set(widths), key=lambda width: (widths.count(width), width))
    return 1000 * widths.count(common) + common


def _decode(path: Path, content: bytes) -> str:
    marked = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if b"\0" in content[:1000] and not marked:
        from charset_normalizer import from_bytes

        match = from_bytes(content, cp_isolation=["utf_16_le", "utf_16_be", "utf_32"]).best()
        if match is not None:
            return str(match)
    else:
        for encoding in ["utf-16"] if marked else ["utf-8-sig", "cp1252"]:
            try:
                text = content.decode(encoding)
            except UnicodeDecodeError:
                continue
            if encoding == "cp1252":
                logging.getLogger("cdopricer").warning("%s: is not UTF-8, so is read as Windows-1252", path)
            return text
    raise InputError(f"{path}: is not text in UTF-8, UTF-16 or Windows-1252, nor a workbook")


def _workbook_cells(path: Path, content: bytes) -> list[list[str]]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        sheet = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_index(0)
        rows = sheet.to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(f"{path}: is not a readable workbook: {error}") from None

    def text(cell: object) -> str:
        if isinstance(cell, dt.date):
            return cell.isoformat()[:10]
        return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)

    return [[text(cell) for cell in row] for row in rows]


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replaces `path` in one step, so that a failure leaves any old file whole."""
    target = path.resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot be written: it is not a regular file")
        with scratch.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if scratch.exists():
            scratch.unlink()
