import datetime as dt
import re

import numpy as np
import pytest
from support import ROOT
from table_files import save_text

import calibration
import cdopricer as cp
from cdopricer.io.table import read_table

pytestmark = pytest.mark.quick

POOL = "name,3Y,5Y,recovery\nSociété,10.5,1200.25,0.4\nB,20,30,0.25\n"
QUOTES = (
    "date,index,maturity,attach_pct,detach_pct,upfront_pct,running_bp,index_spread_bp\n"
    "2007-01-31,IG,2011-12-20,0,3,11.75,500,24\n2007-01-31,IG,2011-12-20,3,6,0,54.5,24\n"
)
TRADES = "id,tranche,maturity,running_bp,notional,side\na,3-7%,5Y,100,10000000,buy\n"
LONG = "name,tenor,spread_bp,recovery\nA,3Y,20,0.4\nA,5Y,30,0.4\n"


def read(reader, tmp_path, text, encoding="utf-8"):
    return reader(save_text(tmp_path, text, encoding))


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
        "name;3Y;5Y;Recovery (%)\nSociété;10,5;1.200,25;40\nB;20;30;25\n;;;\n",
        "name,3Y,5Y,recovery\n,bp,%,%\nSociété,10.5,12.0025,40\nB,20,0.3,25\n",
        "Sector,Company,Name,3Y (decimal),5Y,recovery,x,x\n"
        "z,S,Société,0.00105,1 200.25,.4\nz,C,B,2e-3,30,.25\n",
        POOL.replace("\nB", "\n,-,-,-\nB"),
        POOL + "Total,30.5,1230.25,\nSource: dealers' runs\n",
        "Ticker,Term,Par Spread,Recovery\n"
        "Société,5 Yr,1200.25,40%\nB,3Y,20,0.25\nSociété,3Y,10.5,\nB,5Y,30,.25\n",
    ],
)
def test_a_pool_reads_the_same_however_it_is_saved(tmp_path, text, encoding):
    assert_is_the_pool(read(cp.read_pool, tmp_path, text, encoding))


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
            POOL.replace("0.25\n", "1\n"),
            "row 3, column recovery: must be below 1",
        ),
        (cp.read_pool, POOL.replace("20,30", "-20,30"), "row 3, column 3Y: must be at least 0"),
        (cp.read_pool, POOL.replace("1200", "1,200"), "row 2: has 5 cells"),
        (
            cp.read_pool,
            "name,5Y\nAcme,20\nACME,30\n",
            "row 3, column name: ACME appears twice, first in row 2",
        ),
        (cp.read_pool, "Ticker,5Y\n#N/A,20\n", "row 2, column Ticker: is #N/A"),
        (cp.read_pool, "name,5Y,60M\nA,20,20\n", "row 1: has the column 5Y twice"),
        (cp.read_pool, "name,5Y,recovery\nA,20,1\n", "row 2, column recovery: .*could be 1% or 100%"),
        (cp.read_pool, "name,5Y,Recovery %\nA,20,0.4\n", "column Recovery %: 0.4 looks like a decimal"),
        (cp.read_pool, "name,5Y,recovery\nA,20,\n", "row 2, column recovery: is blank"),
        (cp.read_pool, "name,5Y\nA,0.0024\nB,0.011\n", "row 2, column 5Y: 0.0024 looks like a decimal"),
        (cp.read_pool, "name,5Y\nA,0.24\nB,0.6\nC,1.5\n", "row 2, column 5Y: 0.24 looks like a decimal"),
        (cp.read_pool, "name\t5Y\nA\t1,185\n", "row 2, column 5Y: 1,185 could have decimals or thousands"),
        (cp.read_pool, "name;5Y\nA;1.185\n", "row 2, column 5Y: 1.185 could have decimals or thousands"),
        (cp.read_pool, "name;5Y\nA;1,5\nB;2,5\nC;3.5\n", "row 4, column 5Y: .*with a decimal comma"),
        (cp.read_pool, "name,5Y\nA,12 5\n", "row 2, column 5Y: '12 5' is not a number"),
        (cp.read_pool, '5Y,name\n20,"A\n30,B\n', "row 2: has a quotation mark that is never closed"),
        (cp.read_pool, "name,5Y\nA,#N/A\n", "row 2: A has no spread"),
        (cp.read_pool, "name,5Y,notional\nA,20,$5m\nB,20,€5m\n", "row 3, column notional: is in €"),
        (cp.read_pool, "name,5Y,defaulted\nA,,true\n", "row 2, column recovery: A has defaulted"),
        (cp.read_pool, LONG + "A,60M,31,0.4\n", "row 4, column tenor: A at 5Y appears twice, first in row 3"),
        (cp.read_pool, LONG + "A,7Y,40,0.3\n", "row 4, column recovery: is 0.3, but 0.4 in an earlier row"),
        (cp.read_pool, LONG + "a,5Y,40,0.4\n", "row 4, column tenor: a at 5Y appears twice"),
        (cp.read_pool, LONG + "A,7,40,0.4\n", "row 4, column tenor: '7' is not a date .* nor a tenor"),
        (cp.read_pool, LONG + "A,2030-06-20,40,0.4\n", "column tenor: holds both tenors and dates"),
        (
            calibration.read_quotes,
            QUOTES.replace(",24", ",0.0024"),
            "row 2, column index_spread_bp: .*decimal",
        ),
        (
            calibration.read_quotes,
            QUOTES.replace(",500", ",0.05").replace("54.5", "0.00545"),
            "row 2, column running_bp: 0.05 looks like a decimal",
        ),
        (
            calibration.read_quotes,
            QUOTES.replace(",3,6,", ",0.03,0.06,").replace(",0,3,", ",0,0.03,"),
            "row 2, column detach_pct: 0.03 looks like a decimal",
        ),
        (
            calibration.read_quotes,
            QUOTES.replace("upfront_pct", "Upfront").replace("11.75", "0.1175"),
            "row 2, column Upfront: 0.1175 needs its unit",
        ),
        (calibration.read_quotes, QUOTES.replace("11.75", "#N/A"), "row 2, column upfront_pct: is #N/A"),
        (calibration.read_quotes, QUOTES.replace("3,6", "0,3"), "row 3: .*quoted twice, first in row 2"),
        (
            calibration.read_quotes,
            "date,index,maturity,tranche,price,running_bp,index_spread_bp,bid,offer\n"
            "2025-03-28,HY,5Y,0-15%,108,500,350,107.5,108.5\n",
            "row 2, column bid: 107.5 is far from the quote",
        ),
        (
            cp.read_trades,
            TRADES.replace("3-7%", "Equity"),
            "column tranche: 'Equity' is not a pair of strikes",
        ),
        (cp.read_trades, TRADES.replace("3-7%", "07-Mar"), "column tranche: .*may have made a date of it"),
        (cp.read_trades, TRADES.replace("3-7%", "0.03-0.07"), "column tranche: .*looks like decimals"),
        (cp.read_trades, TRADES.replace("3-7%", "30-110%"), "column tranche: .*not 30-110%"),
        (
            cp.read_trades,
            TRADES.replace("buy", "Long"),
            "column side: Long could be of protection or of risk",
        ),
        (cp.read_trades, TRADES.replace(",100,", ",0.01,"), "column running_bp: 0.01 looks like a decimal"),
        (cp.read_trades, "start," + TRADES.replace("\na", "\n#N/A,a"), "row 2, column start: is #N/A"),
        (
            cp.read_trades,
            "attach_pct,detach_pct," + TRADES.replace("\na", "\n3,6,a"),
            "row 2, column tranche: 3-7% disagrees",
        ),
        (cp.read_scenarios, "scenario,Spread\nup,50\n", "spread needs its unit"),
        (cp.read_scenarios, "scenario,spread_bp\nup,50%\n", "row 2, column spread_bp: .*added or relative"),
        (cp.read_scenarios, "scenario,name,spread_bp\nup,#N/A,50\n", "row 2, column name: is #N/A"),
        (cp.read_curve, "tenor,rate\n1Y,3\n", "could be zero or par rates"),
        (cp.read_curve, "tenor,zero_rate_pct\n1Y,3\n12M,3\n", "row 3, column tenor: 1Y appears twice"),
        (
            cp.read_curve,
            "date,discount_factor\n13/01/2007,1\n01/14/2007,1\n03/04/2007,0.9\n",
            "row 4, column date: '03/04/2007' could be",
        ),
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
    assert read(cp.read_curve, tmp_path, "Term,DF\nO/N,0.9999\n1Y6M,0.9\n").maturities == ("1D", "18M")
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


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        (QUOTES, None),
        (QUOTES.replace("2011-12-20", "5 yr").replace("2007-01-31", "31st Jan. 2007"), None),
        (
            QUOTES.replace("attach_pct,detach_pct", "Tranche")
            .replace(",0,3,", ",0-3%,")
            .replace("3,6", "3-6"),
            None,
        ),
        (QUOTES.replace("running_bp", "Running (%)").replace("500", "5").replace("54.5", "54.5bp"), None),
        (QUOTES.replace("_pct", "_pct (%)").replace("_bp", "Bps"), None),
        (
            QUOTES.replace("2007-01-31", "39113"),
            "column date: 39113 is read as a spreadsheet's number for 2007",
        ),
        (QUOTES.replace("_pct", "").replace("_bp", ""), "column upfront: the header gives no unit"),
    ],
)
def test_quotes_as_vendors_write_them(tmp_path, caplog, text, notice):
    (found,) = read(calibration.read_quotes, tmp_path, text)
    end = dt.date(2011, 12, 20)
    assert (found.date, found.index_quotes) == (dt.date(2007, 1, 31), (calibration.IndexQuote(end, 0.0024),))
    assert found.tranches == (
        calibration.TrancheQuote(end, 0, 0.03, 0.1175, 0.05),
        calibration.TrancheQuote(end, 0.03, 0.06, 0, 0.00545),
    )
    assert notice in caplog.text if notice else not caplog.text


@pytest.mark.parametrize("tranche", ["3%-7%", "3 \u2013 7 %", "3 to 7", "Mezz (3-7%)", "[3.0-7.0]", "3/7"])
@pytest.mark.parametrize("notional", ["10mm", '"$10,000,000"', "10M USD", "1e7"])
def test_strikes_and_amounts(tmp_path, tranche, notional):
    text = TRADES.replace("3-7%", tranche).replace("10000000", notional).replace("buy", "Sell Protection")
    assert read(cp.read_trades, tmp_path, text) == [cp.Trade("a", 0.03, 0.07, "5Y", 0.01, 1e7, "sell")]


def test_forward_starts_and_baskets(tmp_path):
    text = (
        "Trade ID,Tranche,Rank,Last Rank,Tenor,Coupon (bp),Notional,Buy/Sell,Start Date,Reset\n"
        "a,0-0.25%,,,5Y,0.1bp,5,B,20-Jun-08,Yes\nb,Basket,2,3,5Y,100,5,S,,\n"
    )
    assert read(cp.read_trades, tmp_path, text) == [
        cp.Trade("a", 0, 0.0025, "5Y", 1e-5, 5, "buy", start=dt.date(2008, 6, 20), reset=True),
        cp.BasketTrade("b", 2, 3, "5Y", 0.01, 5, "sell"),
    ]


def test_a_long_pool_with_gaps_weights_and_a_default(tmp_path, caplog):
    text = (
        "name,maturity,spread_bp,recovery,weight,defaulted\nA,2012-06-20,30,0.4,50%,\nA,2010-06-20,20,,,\n"
        "B,2012-06-20,40,0.4,25%,no\nGone,,,0.1,25%,yes\n"
    )
    pool = read(cp.read_pool, tmp_path, text)
    assert pool.tenors == (dt.date(2010, 6, 20), dt.date(2012, 6, 20))
    np.testing.assert_array_equal(pool.spreads, [[0.002, 0.003], [np.nan, 0.004], [np.nan, np.nan]])
    assert (pool.notional.tolist(), pool.alive.tolist()) == ([0.5, 0.25, 0.25], [True, True, False])
    assert [message.split(": ")[1] for message in caplog.messages] == [
        "B has no 2010-06-20 spread; that tenor is skipped"
    ]


@pytest.mark.parametrize(
    ("text", "spreads", "notice"),
    [
        ("name,5Y\nA,20\nB,30\nTotal,12\n", [20, 30, 12], None),
        ("name,5Y\nA,20\nB,30\nTotal,50\n", [20, 30], "row 4: is skipped, as a summary"),
        ("name,5Y\nA,0.5bp\n", [0.5], None),
        ("name,5Y\nA,20\nB,0.003\nC,30\n", [20, 0.003, 30], "row 3, column 5Y: 0.003 is read as 0.003bp"),
        ("name,3Y,5Y\nA,,20\nB,#N/A,30\n", [20, 30], "no name has a 3Y spread"),
        ('name,5Y\nA,"1,185"\n', [1185], None),
        ("name\t5Y\nA\t1,185\nB\t2.5\n", [1185, 2.5], None),
        ("name\t5Y\nA\t1,185\nB\t2,5\n", [1.185, 2.5], None),
        ("name;5Y\nA;1,185\n", [1.185], "row 2, column 5Y: the ',' in 1,185 is read as a decimal mark"),
        ("name,5Y,LGD\nA,20,0.7\n", [20], "LGD is ignored, so recovery is 0.4"),
        ("name,5Y,Recovry\nA,20,0.2\n", [20], "'Recovry' is ignored; is it recovery?"),
        ("name,5Y,recovery,RR\nA,20,0.2,0.3\n", [20], "the column RR is ignored, since there is recovery"),
    ],
)
def test_a_doubtful_reading_gets_one_notice(tmp_path, caplog, text, spreads, notice):
    np.testing.assert_allclose(1e4 * read(cp.read_pool, tmp_path, text).spreads[:, 0], spreads)
    assert [notice in message for message in caplog.messages] == ([True] if notice else [])


@pytest.mark.parametrize(("other", "month"), [("31/01/2007", 4), ("1/31/2007", 3)])
def test_a_column_s_other_dates_settle_its_order(tmp_path, caplog, other, month):
    text = f"date,discount_factor\n03/04/2007,0.9\n{other},0.95\n2008-01-02,0.8\n2009-01-02,#N/A\n"
    days = (dt.date(2007, month, 7 - month), dt.date(2007, 1, 31), dt.date(2008, 1, 2))
    assert read(cp.read_curve, tmp_path, text).maturities == days
    assert "row 2, column date: 03/04/2007 is read" in caplog.text
    assert "row 5, column discount_factor: has no value, so 2009-01-02 is skipped" in caplog.text


def test_names_that_look_the_same_are_the_same(tmp_path):
    assert_is_the_pool(read(cp.read_pool, tmp_path, POOL.replace("é", "e\u0301").replace("B", "\u200bB\xa0")))


def test_another_code_page_is_not_taken_for_windows_1252(tmp_path):
    with pytest.raises(cp.InputError, match="row 2: is not text in UTF-8"):
        read(cp.read_pool, tmp_path, "name,5Y\n" + "Газпром" + ",200\n", "cp1251")


def test_a_reader_that_lists_no_optional_columns_gets_them_all(tmp_path):
    table = read_table(save_text(tmp_path, "Year,Loan ID,PD (%)\n1990,a,2\n"), ["year"])
    assert (table.columns, table.rows[0].number("pd_pct")) == (("year", "loan_id", "pd_pct"), 0.02)


@pytest.mark.parametrize(
    ("reader", "start", "part", "count", "message"),
    [
        (cp.read_pool, "name,5Y\n", "A,x\n", 3_000_000, "more rows than the limit of 200,000"),
        (cp.read_trades, TRADES, "x\n", 101_000, "more rows than the limit of 100,000"),
        (cp.read_pool, "name,5Y", ",x", 1_000, "more columns than the limit of 1,000"),
        (cp.read_pool, "name,5Y", ",x", 11_000_000, "more cells than the limit"),
        (cp.read_pool, "5Y,name\n20,", "x", 301, "row 2, column name: is longer than the limit"),
        (cp.read_pool, "5Y,name\n20,", "x", 1_000_000, "row 2: is not readable"),
        (calibration.read_quotes, QUOTES, "2007-01-31,IG,x,x,x,x,x,x\n", 999, "more quotes than the limit"),
    ],
    ids=["pool rows", "trade rows", "columns", "cells", "long name", "huge cell", "quote set"],
)
def test_oversized_tables_are_refused_before_their_values_are_read(
    tmp_path, reader, start, part, count, message
):
    with pytest.raises(cp.InputError, match=message):
        read(reader, tmp_path, start + part * count)


def test_too_many_names_or_bytes(tmp_path):
    path = save_text(tmp_path, "name,5Y\n" + "".join(f"{k},x\n" for k in range(100_001)))
    with pytest.raises(cp.InputError, match="has 100,001 names"):
        cp.read_pool(path)
    with path.open("wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(cp.InputError, match="larger than the limit of 100 MB"):
        cp.read_pool(path)


def test_empty_rows_under_a_table_do_not_count(tmp_path):
    assert_is_the_pool(read(cp.read_pool, tmp_path, POOL + ",,,\r\n" * 1_048_000))


def test_the_manual_s_tables_read_without_a_notice(tmp_path, caplog):
    page = (ROOT / "docs" / "files.md").read_text()
    readers = [
        *[calibration.read_quotes] * 2,
        cp.read_pool,
        cp.read_pool,
        cp.read_curve,
        *[cp.read_trades] * 2,
    ]
    texts = re.findall(r"```csv\n(.*?)```", page, re.DOTALL)
    quotes, marks, wide, long, curve, trades, options, scenarios = (
        read(reader, tmp_path, text)
        for reader, text in zip([*readers, cp.read_scenarios], texts, strict=True)
    )
    assert [quote.market for quote in quotes[0].tranches] == [11.75, 54.625]
    assert len(marks) == 1
    np.testing.assert_array_equal(wide.spreads[0], long.spreads[0])
    assert curve.instruments == ("deposit", "swap")
    assert [trade.position for trade in trades + options] == [25e6, 5e6, -115e6, 2e6, 100e6, -25e6]
    assert scenarios[1].shocks == (cp.Shock("Alpha", recovery=-0.2, default=True),)
    assert not caplog.text
