import datetime as dt

import numpy as np
import openpyxl
import pytest

import calibration
import cdopricer as cp

POOL = "name,3Y,5Y,recovery\nSociété,10.5,1200.25,0.4\nB,20,30,0.25\n"


def read(reader, tmp_path, text, encoding="utf-8"):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return reader(tmp_path / "table.csv")


def assert_is_the_pool(pool):
    assert (pool.names, pool.tenors) == (("Société", "B"), ("3Y", "5Y"))
    np.testing.assert_allclose(pool.spreads, [[0.00105, 0.120025], [0.002, 0.003]])
    np.testing.assert_allclose(pool.recovery, [0.4, 0.25])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        POOL,
        POOL.replace(",", "\t").replace("\n", "\r\n"),
        POOL.replace(",", ";").replace(".", ","),
        "Spreads, in bp\n\nTicker, 5 Yr ,36 Mo,Recovery Rate,Note,\n"
        'Société,"1,200.25",10.5bp,40%,x,\n\nB,30,20,25%,,\n',
    ],
)
def test_a_pool_reads_the_same_however_it_is_saved(tmp_path, text, encoding):
    assert_is_the_pool(read(cp.read_pool, tmp_path, text, encoding))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["name", "3Y", "5Y", "recovery"], ["Société", 10.5, 1200.25, 0.4], ["B", 20, 30, 0.25]):
        book.active.append(row)
    book.save(tmp_path / "pool.xlsx")
    assert_is_the_pool(cp.read_pool(tmp_path / "pool.xlsx"))


def test_a_blank_tenor_is_skipped_with_a_notice(tmp_path, caplog):
    pool = read(cp.read_pool, tmp_path, POOL.replace("10.5", "#N/A"))
    assert np.isnan(pool.spreads).tolist() == [[True, False], [False, False]]
    assert "Société has no 3Y spread" in caplog.text


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (cp.read_pool, "", "is empty"),
        (cp.read_pool, "name,5Y\n", "no rows"),
        (cp.read_pool, "name,sector\nA,x\n", "no spread column"),
        (cp.read_pool, POOL.replace("B,", "Société,"), "row 3, column name: Société appears twice"),
        (
            cp.read_pool,
            POOL.replace("0.25\n", "1\n").replace("1201", "1200"),
            "row 3, column recovery: must be below 1",
        ),
        (cp.read_pool, POOL.replace("20,30", "-20,30"), "row 3, column 3Y: must be at least 0"),
        (cp.read_pool, POOL.replace("1200", "1,200"), "row 2: has 5 cells"),
        (cp.read_curve, "date,discount_factor\n03/04/2007,0.9\n", "could be 2007-03-04 or 2007-04-03"),
        (cp.read_curve, "tenor,par_rate_pct,instrument\n1Y,3,future\n", "must be deposit or swap or ois"),
        (
            cp.read_trades,
            "id,attach_pct,detach_pct,maturity,running_bp,notional,side\na,7,3,5Y,1,1,buy\n",
            "row 2.*7-3%",
        ),
    ],
)
def test_errors_name_the_place_and_the_cause(tmp_path, reader, text, message):
    with pytest.raises(cp.InputError, match=f"table.csv.*{message}"):
        read(reader, tmp_path, text)


def test_curve_tables(tmp_path):
    date = dt.date(2021, 1, 4)
    factors = read(
        cp.read_curve, tmp_path, "date,discount_factor\n2023-01-04,0.9\n2021-01-04,1\n4 Jan 2022,0.96\n"
    )
    np.testing.assert_allclose(factors.on(date)(np.array([1.0, 2.0])), [0.96, 0.9])
    par = read(cp.read_curve, tmp_path, "tenor,par_rate_pct,instrument\n6M,2,deposit\n").on(date)
    assert par(2 / 365) / par(183 / 365) == pytest.approx(1 + 0.02 * 181 / 360)


def test_prices_bids_and_quoted_as(tmp_path):
    text = (
        "date,index,maturity,attach_pct,detach_pct,price,running_bp,index_spread_bp,quoted_as,bid,offer\n"
        "2025-03-28,HY,5Y,0,15,108,500,350,,-8.5,-7.5\n2025-03-28,HY,5Y,15,25,100,500,350,,,\n"
        "2025-03-28,HY,5Y,25,35,99,120,350,spread,118,122\n"
    )
    (quotes,) = read(calibration.read_quotes, tmp_path, text)
    assert [(q.by_upfront, q.market) for q in quotes.tranches] == [(True, -8), (True, 0), (False, 120)]
    assert (quotes.tranches[0].bid, quotes.tranches[2].offer) == pytest.approx((-0.085, 0.0122))
    assert quotes.tranches[0].maturity == dt.date(2030, 6, 20)
