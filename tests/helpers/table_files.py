"""Writes tables in the formats that the readers take."""

import csv
import io

import openpyxl


def save_text(folder, text, encoding="utf-8"):
    (path := folder / "table.csv").write_bytes(text.encode(encoding))
    return path


def save_rows(folder, rows, delimiter=",", encoding="utf-8", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **dialect).writerows(rows)
    return save_text(folder, text.getvalue(), encoding)


def workbook(rows, formats=None):
    """`formats` are number formats by cell, as in {"B2": "0%"}."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, code in (formats or {}).items():
        book.active[cell].number_format = code
    return book


def save_book(folder, book):
    book.save(path := folder / "table.xlsx")
    return path
