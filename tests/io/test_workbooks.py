import datetime as dt
import zipfile

import numpy as np
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from table_files import save_book, workbook

import calibration
import cdopricer as cp

pytestmark = pytest.mark.quick

POOL = [["name", "3Y", "5Y", "recovery"], ["A", 10.5, 1200.25, 0.4], ["B", 20, 30, 0.25]]
HEADER = ["date", "index", "maturity", "tranche", "upfront_pct", "running_bp", "index_spread_bp"]


def quotes(day=dt.datetime(2007, 1, 31, 17, 30), tranche="0-3%", upfront=11.75):
    return [HEADER, [day, "IG", "5Y", tranche, upfront, 500, 24]]


@pytest.mark.parametrize(
    ("value", "code"),
    [
        (11.75, "General"),
        (0.1175, "0%"),
        (0.1175, "0.00%"),
        (0.1175, "0.000%;[Red]-0.000%"),
        (11.75, '0.00"%"'),
        (11.75, r"0.00\%"),
        (11.75, "0.00_%"),
        ("11.75%", "0%"),
        ("11,75", "@"),
    ],
)
def test_a_cell_is_read_as_its_format_shows_it(tmp_path, value, code):
    (found,) = calibration.read_quotes(save_book(tmp_path, workbook(quotes(upfront=value), {"E2": code})))
    assert (found.date, found.tranches[0].upfront) == (dt.date(2007, 1, 31), 0.1175)


def test_formats_follow_their_cells_in_a_table_away_from_the_corner(tmp_path):
    rows = [["Close"], [], *([None] * 27 + row for row in POOL)]
    rows[4][28] = 0.002
    pool = cp.read_pool(save_book(tmp_path, workbook(rows, {"AC5": "0.00%", "AE4": "0%"})))
    np.testing.assert_allclose(pool.spreads, [[0.00105, 0.120025], [0.002, 0.003]])
    np.testing.assert_allclose(pool.recovery, [0.4, 0.25])


def test_numbers_keep_their_value_beside_text_with_decimal_commas(tmp_path):
    pool = cp.read_pool(save_book(tmp_path, workbook([["name", "3Y", "5Y"], ["A", "10,5", 12.125]])))
    np.testing.assert_allclose(pool.spreads, [[0.00105, 0.0012125]])


def test_dates_counted_from_1904(tmp_path):
    book = workbook(quotes())
    book.epoch = CALENDAR_MAC_1904
    assert calibration.read_quotes(save_book(tmp_path, book))[0].date == dt.date(2007, 1, 31)
    book.active["A2"], book.active["A2"].number_format = 39113, "General"
    with pytest.raises(cp.InputError, match="row 2, column date: 39113 could count from 1900 or 1904"):
        calibration.read_quotes(save_book(tmp_path, book))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (quotes(upfront="#N/A"), "upfront_pct: is #N/A"),
        (quotes(upfront="#DIV/0!"), "upfront_pct: is #DIV/0!"),
        (quotes(upfront="=10+1.75"), "upfront_pct: is a formula with no saved value"),
        (quotes(upfront=dt.date(2007, 11, 7)), "upfront_pct: '2007-11-07' is not a number"),
        (quotes(tranche=dt.date(2007, 3, 6)), "tranche: .*a spreadsheet may have made a date of it"),
    ],
)
def test_a_spoilt_cell_is_not_taken_for_a_blank(tmp_path, rows, message):
    with pytest.raises(cp.InputError, match=f"table.xlsx, row 2, column {message}"):
        calibration.read_quotes(save_book(tmp_path, workbook(rows)))


def test_the_first_visible_sheet_with_the_columns_is_read(tmp_path, caplog):
    book = workbook([["End of day marks"]])
    for title, rows in (("Old", POOL[:2]), ("Names", POOL), ("Tranches", quotes())):
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book["Old"].sheet_state = "hidden"
    path = save_book(tmp_path, book)
    assert cp.read_pool(path).names == ("A", "B")
    assert "sheet Names: is read" in caplog.text
    assert calibration.read_quotes(path)[0].index == "IG"


@pytest.mark.parametrize(("cell", "what"), [("XFD2", "columns"), ("A1048576", "rows"), ("ZZ90000", "cells")])
def test_a_stray_far_cell_is_refused_before_the_sheet_is_laid_out(tmp_path, cell, what):
    book = workbook(POOL)
    book.active[cell].number_format = "0%"
    assert cp.read_pool(save_book(tmp_path, book)).names == ("A", "B")
    book.active[cell] = 1
    with pytest.raises(cp.InputError, match=f"more {what} than the limit"):
        cp.read_pool(save_book(tmp_path, book))


def test_a_small_workbook_that_unpacks_to_a_huge_one(tmp_path):
    path = save_book(tmp_path, workbook(POOL))
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/media/image1.bmp", bytes(101_000_000))
    assert path.stat().st_size < 1_000_000
    with pytest.raises(cp.InputError, match="unpacks to more than the limit of 100 MB"):
        cp.read_pool(path)


def test_files_that_only_resemble_a_workbook(tmp_path):
    path = save_book(tmp_path, workbook(POOL))
    for content, message in (
        (path.read_bytes()[:-200], "is not a readable workbook"),
        (b"\xd0\xcf\x11\xe0" + bytes(500), "is an xls workbook, or has a password"),
        (b"<html><table><tr><td>name</td></tr></table></html>", "is a web page"),
    ):
        path.write_bytes(content)
        with pytest.raises(cp.InputError, match=message):
            cp.read_pool(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("pool.csv", "name,5Y\nA,20\n")
    with pytest.raises(cp.InputError, match="is a zip archive but not an xlsx workbook"):
        cp.read_pool(path)
