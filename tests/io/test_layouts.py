"""Tables as people have them. Nothing here prices a tranche."""

import datetime as dt

import numpy as np
import pytest
from support import ROOT, approx
from table_files import save_book, save_text, workbook

import calibration
import cdopricer as cp

pytestmark = pytest.mark.quick

CASES = ROOT / "tests" / "cases"
DAY = dt.date(2026, 2, 10)
CLEAN = (CASES / "wide-quotes" / "clean.csv").read_text()
TRADES = "id,tranche,maturity,running_bp,notional,side"
TRADE = "a,3-7%,5Y,100,10mm,buy"
LOANS = "exposure,pd,lgd"


@pytest.fixture
def table(tmp_path):
    return lambda *lines: save_text(tmp_path, "\n".join(lines) + "\n")


def clean_quotes(name="clean.csv", folder="wide-quotes"):
    return calibration.read_quotes(CASES / folder / name)


def test_a_column_a_tranche(caplog):
    found = calibration.read_quotes(CASES / "wide-quotes" / "quotes.csv", coupon=0.01, index="TEST")
    assert found == clean_quotes()
    assert "these columns are not used: 0-3, 3-7" in caplog.text
    with pytest.raises(cp.InputError, match=r"column 0-3 upfront: .*--coupon"):
        calibration.read_quotes(CASES / "wide-quotes" / "quotes.csv")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "Equity_0_3_Upfront,Mezz_3_7_Upfront,Mezz_7_10_Spread,Senior_10_15_Spread,"
            "SS_15_100_Spread,Coupon (bp)",
            "32,6.5,130,66,24.5,100",
        ),
        (
            "15-100%,10-15%,7-10%,3-7% coupon,3-7% (%),0-3% price,0-3% running",
            "24.5,66,130,100,6.5,68,100",
        ),
        ("0-3,3-7,7-10 bid,7-10 ask,10-15,15-100,coupon_bp", "32%,6.5%,129,131,66,24.5,100"),
    ],
)
def test_other_sheets_with_a_column_a_tranche(table, header, row):
    (found,) = calibration.read_quotes(table(f"Tenor,0-100,{header}", f"5Y,61,{row}"), date=DAY)
    (clean,) = clean_quotes()
    assert (found.date, found.index, found.index_quotes) == (DAY, "Index", clean.index_quotes)
    assert found.terms == approx(clean.terms)
    assert [q.label for q in found.tranches] == [q.label for q in clean.tranches]


def test_an_upfront_under_a_bare_tranche_is_not_taken_for_a_spread(table):
    path = table("Date,Tenor,Index Mid,0-3,3-6", "2006-11-01,5Y,24,11.75,54.6")
    with pytest.raises(cp.InputError, match="--column '0-3% upfront=0-3'"):
        calibration.read_quotes(path)
    (found,) = calibration.read_quotes(path, coupon=0.05, columns={"0-3% upfront": "0-3"})
    assert found.terms == approx([[0.1175, 0], [0.05, 0.00546], [1, 0]])


def test_quotes_with_no_date_index_or_coupon(table):
    path = table("maturity,tranche,upfront_pct,Level", "5Y,0-3%,32,61", "5Y,3-7%,0,61")
    for given, remedy in (
        ({}, "--date"),
        ({"date": DAY}, "--coupon"),
        ({"date": DAY, "coupon": 0.01}, "--column index_spread_bp="),
        ({"date": DAY, "columns": {"index_spread_bp": "Mid"}}, "has the header 'Mid'"),
    ):
        with pytest.raises(cp.InputError, match=remedy):
            calibration.read_quotes(path, **given)
    given = {"date": DAY, "index": "IG", "coupon": 0.01, "columns": {"index_spread_bp": "level"}}
    (found,) = calibration.read_quotes(path, **given)
    assert (found.label, found.index_quotes[0].spread) == ("IG 2026-02-10", 0.0061)
    assert found.terms == approx([[0.32, 0], [0.01, 0.01], [1, 1]])


@pytest.mark.parametrize(
    ("header", "cell", "coupon", "expected"),
    [
        ("index_price", "107.2", None, 0.05),
        ("index_price", "107.2", 0.03, 0.03),
        ("Index Upfront (%),index_coupon_bp", "-7.2,300", 0.05, 0.03),
    ],
)
def test_an_index_quoted_as_a_price_or_an_upfront(table, header, cell, coupon, expected):
    text = (CASES / "hy-index-price" / "quotes.csv").read_text()
    (found,) = calibration.read_quotes(
        table(text.replace("index_price", header).replace("107.2", cell)), coupon=coupon
    )
    assert (found.index_quotes[0].upfront, found.index_quotes[0].coupon) == approx((-0.072, expected))


def test_a_blank_upfront_beside_its_coupon_is_a_missing_quote(table):
    rows = [f"2007-01-{day},IG,5Y,0-3%,{upfront},500,24" for day, upfront in ((29, 11), (30, ""), (31, 0))]
    path, faults = table(CLEAN.splitlines()[0], *rows, "2007-01-30,IG,5Y,3-6%,,55,24"), []
    sets = calibration.read_quotes(path, on_error=faults.append)
    assert [[q.market for q in each.tranches] for each in sets] == [[11], [55], [500]]
    assert ["row 3, column upfront_pct: is blank" in str(fault) for fault in faults] == [True]
    with pytest.raises(cp.InputError, match="row 3, column upfront_pct: is blank"):
        calibration.read_quotes(path, date=dt.date(2007, 1, 30))


def test_a_blank_price_among_prices_is_a_missing_quote(table):
    with pytest.raises(cp.InputError, match="row 3, column price: is blank, so 15-25%"):
        calibration.read_quotes(
            table((CASES / "hy-index-price" / "quotes.csv").read_text().replace("99.0", ""))
        )


def test_a_running_coupon_is_a_quote_s_running_spread(table):
    assert (
        calibration.read_quotes(table(CLEAN.replace("running_bp", "Running Coupon (bp)"))) == clean_quotes()
    )


@pytest.mark.parametrize("spoilt", ["0,abc,60", "0,#N/A,60", "0,,60", "0,-5,60"])
def test_a_bad_cell_in_a_history_costs_only_its_quote(table, spoilt):
    faults = []
    rows = "2026-02-11,test,5Y,0-3%,31,100,60", f"2026-02-11,TEST,5Y,3-7%,{spoilt}"
    first, second = calibration.read_quotes(table(CLEAN, *rows), on_error=faults.append)
    assert ([first], second.market_quotes.tolist(), len(faults)) == (clean_quotes(), [31], 1)


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("crossed-quotes", ["crossed", "3-7%", "row 3", "105 bp", "7-10%", "row 4", "130 bp"]),
        ("upfront-and-par-spread", ["3-7%", "6.5% upfront and 245 bp", "unusual coupon"]),
    ],
)
def test_quotes_that_contradict_each_other(caplog, folder, words):
    clean_quotes("clean.csv", folder)
    assert not caplog.text
    clean_quotes("quotes.csv", folder)
    (message,) = caplog.messages
    assert [word for word in words if word not in message] == []


@pytest.mark.parametrize(
    ("reader", "text"),
    [
        (calibration.read_quotes, "\n".join(CLEAN.splitlines()[:2])),
        (cp.read_pool, "name,5Y\nA,20"),
        (cp.read_curve, "tenor,zero_rate_pct\n5Y,3"),
        (cp.read_trades, f"{TRADES}\n{TRADE}"),
        (cp.read_scenarios, "scenario,spread_bp\nup,10"),
        (cp.read_loans, f"{LOANS}\n1,0.02,0.5"),
        (cp.read_defaults, "year,obligors,defaults\n2001,10,1"),
    ],
)
def test_one_notice_lists_every_unused_column(table, caplog, reader, text):
    header, row = text.splitlines()
    reader(table(f"{header},Desk,Empty,,Remark", f"{row},London,,7,late"))
    assert [message.split(": ", 1)[1] for message in caplog.messages] == [
        "these columns are not used: Desk, column " + f"{header.count(',') + 4} (no header), Remark"
    ]


@pytest.mark.parametrize(
    ("reader", "text", "unused"),
    [
        (cp.read_pool, "name,5Y,notional,weight\nA,20,5,1", "weight"),
        (cp.read_curve, "tenor,date,zero_rate_pct\n1Y,2027-01-04,3\n2Y,2028-01-04,3", "date"),
        (cp.read_curve, "tenor,zero_rate_pct,instrument\n1Y,3,swap", "instrument"),
        (cp.read_trades, f"{TRADES},5Y\n{TRADE},3", "5Y"),
    ],
)
def test_a_known_column_that_is_not_used_is_listed_too(table, caplog, reader, text, unused):
    reader(table(text))
    assert [message.rpartition(": ")[2] for message in caplog.messages] == [unused]


@pytest.mark.parametrize("header", ["OIS Mid", "OIS_Rate", "SOFR OIS (%)", "€STR", "USD SOFR Swap Rate"])
def test_overnight_rates_are_par_rates(table, caplog, header):
    clean = cp.read_curve(path := CASES / "curve-headers" / "clean-curve.csv")
    found = cp.read_curve(table(path.read_text().replace("par_rate_pct", header)))
    assert (found.kind, found.values, found.instruments) == (clean.kind, clean.values, ("ois",) * 3)
    assert f"{header} is read as par rates" in caplog.text


def test_a_bare_yield_needs_its_kind():
    with pytest.raises(cp.InputError, match="--column 'par_rate_pct=Yield'"):
        cp.read_curve(path := CASES / "curve-headers" / "curve3.csv")
    assert cp.read_curve(path, columns={"zero_rate_pct": "Yield"}).values == approx([0.036, 0.034, 0.037])


def test_decimal_rates_get_a_remedy_that_works(caplog):
    cp.read_curve(path := CASES / "decimal-rates" / "curve.csv")
    assert "If 3.6% is meant, multiply the column by 100, or end its header in (decimal)" in caplog.text
    assert cp.read_curve(path, columns={"par_rate (decimal)": "par_rate_pct"}).values == (0.036, 0.034, 0.037)


def test_each_date_takes_its_own_rows(table, caplog):
    path = table("As of,name,5Y", "2026-02-09,A,20", "2026-02-09,B,x", "2026-02-10,b,30", "2026-02-10,A,40")
    assert cp.read_pool(path, date=DAY).spreads.tolist() == [[0.003], [0.004]]
    assert not caplog.text
    assert cp.read_pool(path, date=dt.date(2026, 2, 12)).names == ("b", "A")
    assert "no rows for 2026-02-12, so those of 2026-02-10 are used" in caplog.text
    for date, message in ((None, "choose one with --date"), (dt.date(2026, 1, 1), "begins on 2026-02-09")):
        with pytest.raises(cp.InputError, match=message):
            cp.read_pool(path, date=date)
    curve = cp.read_curve(
        table("Date,tenor,zero_rate_pct", "2026-02-09,5Y,3", "2026-02-10,5Y,4", "2026-02-11,5Y,x")
    )
    assert [curve.on(DAY - dt.timedelta(days=k)).zero_rates.tolist() for k in (0, 1)] == [[0.04], [0.03]]
    with pytest.raises(cp.InputError, match="row 4"):
        curve.on(dt.date(2026, 2, 11))


@pytest.mark.parametrize(
    ("header", "kind", "values"),
    [
        ("1 Mo,1 Yr,5Y", "par_rate_pct", "0.9,3.1,3.5"),
        ("SOFR 1M (%),USD OIS 1Y (%),5Y SOFR swap (bp)", "par_rate_pct", "0.9,3.1,350"),
        ("Zero_1M,12M zero rate,zero 5 yr", "zero_rate_pct", "0.9,3.1,3.5"),
        ("DF 1M,DF 1Y,DF 5Y", "discount_factor", "0.9,3.1,3.5"),
    ],
)
def test_a_curve_with_a_column_a_tenor(table, caplog, header, kind, values):
    long = cp.read_curve(table(f"tenor,{kind}", "1M,0.9", "1Y,3.1", "5Y,3.5")).on(DAY)
    wide = cp.read_curve(table(f"Date,{header},Desk", f"{DAY},{values},a", "2026-02-11,1,oops,2,b"))
    assert wide.on(DAY).zero_rates == approx(long.zero_rates, rel=1e-14)
    assert "these columns are not used: Desk" in caplog.text
    assert ("read as par rates" in caplog.text) == (kind == "par_rate_pct")
    with pytest.raises(cp.InputError, match=r"row 3, column .*(1Y|12M).*oops"):
        wide.on(dt.date(2026, 2, 11))
    with pytest.raises(cp.InputError, match="has both zero 1Y and DF 2Y"):
        cp.read_curve(table("date,zero 1Y,DF 2Y", f"{DAY},3,0.9"))


def test_a_date_of_each_name_s_own_does_not_split_the_pool(table):
    assert cp.read_pool(table("date,name,5Y", "2026-02-09,A,20", "2026-02-10,B,30"), date=DAY).names == (
        "A",
        "B",
    )


def test_names_match_whatever_their_case_and_spacing(table):
    pool = cp.read_pool(table("name,tenor,spread_bp", "Acme Inc,3Y,20", "B,3Y,9", "ACMEINC,5Y,30", "b,5Y,9"))
    assert (pool.names, pool.spreads[0].tolist()) == (("Acme Inc", "B"), [0.002, 0.003])
    assert pool.positions(["b", "C", " acme  INC"]).tolist() == [1, -1, 0]
    with pytest.raises(cp.InputError, match="AcmeInc appears twice"):
        cp.read_pool(table("name,5Y", "Acme Inc,20", "AcmeInc,30"))


def test_a_default_can_carry_its_date(table):
    path = table("name,5Y,recovery,Default Date", "A,20,0.4,", "B,900,0.1,2026-01-15")
    after, before = (cp.read_pool(path, date=day) for day in (DAY, dt.date(2026, 1, 14)))
    assert (after.alive.tolist(), after.default_dates) == ([True, False], (None, dt.date(2026, 1, 15)))
    assert (before.alive.tolist(), before.default_dates) == ([True, True], None)


def test_merged_cells_hold_in_all_their_rows(tmp_path):
    book = workbook(
        [
            ["Stress"],
            ["scenario", "name", "spread_bp", "recovery_pct"],
            ["s", "A", 50],
            [None, None, None, -10],
        ]
    )
    for cells in ("A1:D1", "A3:A4", "B3:B4"):
        book.active.merge_cells(cells)
    (scenario,) = cp.read_scenarios(save_book(tmp_path, book))
    assert scenario.shocks == (cp.Shock("A", 0.005), cp.Shock("A", recovery=-0.1))
    rows = [
        [*TRADES.split(","), "start"],
        [*TRADE.split(","), dt.date(2027, 3, 20)],
        ["b", *TRADE.split(",")[1:]],
    ]
    (book := workbook(rows)).active.merge_cells("G2:G3")
    assert [trade.start for trade in cp.read_trades(save_book(tmp_path, book))] == [dt.date(2027, 3, 20)] * 2


def test_a_shock_is_limited_by_a_group_but_not_by_a_tenor(table):
    with pytest.raises(cp.InputError, match="column tenor: a shock cannot be limited to 5Y"):
        cp.read_scenarios(table("scenario,spread_bp,tenor", "up,10,5Y"))
    rows = "scenario,spread_bp,Sector,Desk,name", "up,10,Banks,North,", "up,10,All,,", "up,10,Banks,,Alpha"
    (scenario,) = cp.read_scenarios(table(*rows), groups=["desk"])
    assert [shock.where for shock in scenario.shocks] == [{"sector": "Banks", "Desk": "North"}, {}, {}]


@pytest.mark.parametrize(
    ("column", "harmless", "refused"),
    [
        ("Upfront Amount", "0", "-1"),
        ("fee", "-", "$250k"),
        ("recovery", "no", "25%"),
        ("expiry", "", "2026-06-20"),
        ("strike_bp", "", "60"),
        ("type", "Index tranche", "index"),
        ("Product", "Mezz", "payer"),
        ("Payment Frequency", "Quarterly", "Annual"),
    ],
)
def test_a_term_that_is_not_priced_is_refused(table, caplog, column, harmless, refused):
    assert cp.read_trades(table(f"{TRADES},{column}", f"{TRADE},{harmless}"))[0].notional == 1e7
    assert not caplog.text
    with pytest.raises(cp.InputError, match=f"row 2, column {column}: is "):
        cp.read_trades(table(f"{TRADES},{column}", f"{TRADE},{refused}"))


def test_a_tenor_runs_from_the_trade_s_date_and_a_lone_expiry_is_its_maturity(table):
    (trade,) = cp.read_trades(
        table(TRADES.replace("maturity", "Expiry") + ",Trade Date", f"{TRADE},2024-05-02")
    )
    assert trade.maturity == dt.date(2029, 6, 20)


def test_one_borrower_s_loans_are_one(table, caplog):
    found, clean = (cp.read_loans(CASES / "repeated-borrower" / f"{name}.csv") for name in ("loans", "clean"))
    assert np.array([found.exposure, found.pd, found.lgd]) == approx([clean.exposure, clean.pd, clean.lgd])
    mixed = cp.read_loans(
        table(f"Counterparty,{LOANS}", "Acme,100,0.01,0.2", "ACME,300,0.03,0.6", ",5,0.1,1")
    )
    assert (mixed.names, mixed.exposure.tolist()) == (("Acme", "row 4"), [400, 5])
    assert mixed.exposure * mixed.pd * mixed.lgd == approx([0.2 + 5.4, 0.5])
    assert "Acme has 0.01 to 0.03" in caplog.text


def test_a_loan_book_s_dates_are_not_added_up(table):
    path = table(f"Reporting Date,id,{LOANS}", "2026-01-10,L1,100,0.01,0.2", "2026-02-10,L1,90,0.01,0.2")
    assert cp.read_loans(path, date=DAY).exposure.tolist() == [90]
    with pytest.raises(cp.InputError, match="holds 2 dates"):
        cp.read_loans(path)


@pytest.mark.parametrize(
    ("reader", "text", "column"),
    [
        (cp.read_loans, (CASES / "mixed-currency" / "loans.csv").read_text(), "currency"),
        (cp.read_loans, f"{LOANS}\n€5m,0.1,0.5\n$5m,0.1,0.5", "exposure"),
        (cp.read_pool, "name,5Y,notional,Ccy\nA,20,5,EUR\nB,20,5,USD", "Ccy"),
        (cp.read_trades, f"{TRADES},Ccy\n{TRADE},EUR\nb{TRADE},USD", "Ccy"),
        (cp.read_curve, "currency,tenor,zero_rate_pct\nEUR,1Y,2\nUSD,2Y,4", "currency"),
    ],
)
def test_currencies_are_not_mixed(table, reader, text, column):
    with pytest.raises(cp.InputError, match=f"column {column}: .*EUR"):
        reader(table(text))


def test_loan_headers(table):
    folder = CASES / "loan-headers"
    with pytest.raises(cp.InputError, match="--lgd"):
        cp.read_loans(folder / "no-lgd.csv")
    for found in (
        cp.read_loans(folder / "pd1y.csv"),
        cp.read_loans(folder / "no-lgd.csv", lgd=0.5),
        cp.read_loans(table("EAD,1Y PD (%),LGD", "600,2,", "100,2,0.5"), lgd=0.5),
        cp.read_loans(
            table("Drawn,Score,LGD", "600,2,.5", "100,2,.5"), columns={"exposure": "Drawn", "pd_pct": "Score"}
        ),
    ):
        assert np.array([found.exposure, found.pd, found.lgd]).tolist() == [[600, 100], [0.02] * 2, [0.5] * 2]


def test_default_rates(table):
    path = CASES / "default-rates" / "rates.csv"
    found = cp.read_defaults(path, obligors=1000)
    assert (found.years, found.ratings) == ((2001, 2002, 2003), ("BBB", "BB", "B"))
    assert (found.defaults.tolist(), set(found.obligors.flat)) == (
        [[1, 12, 65], [4, 19, 41], [0, 6, 23]],
        {1000},
    )
    with pytest.raises(cp.InputError, match="--obligors"):
        cp.read_defaults(path)
    with pytest.raises(cp.InputError, match="could be percentages or decimals"):
        cp.read_defaults(table("Year,BB", "2001,0.012"), obligors=1000)
    for text in (
        "Year,B+ (decimal),B- (bp),All\n2001,0.012,650,3",
        "Rating,2001\nB+,1.2%\nB-,6.5%",
        "year,rating,Default Rate (%),issuers\n2001,B+,2.4,500\n2001,B-,6.5,",
    ):
        found = cp.read_defaults(table(text), obligors=1000)
        assert (found.ratings, found.defaults.tolist()) == (("B+", "B-"), [[12, 65]])


def test_a_record_keeps_its_own_copy_of_an_array():
    spreads, recovery, names = np.array([[0.01], [0.02]]), np.array([0.4, 0.3]), ["A", "B"]
    quotes, loans = cp.PoolQuotes(names, ["5Y"], spreads, recovery), cp.LoanBook(names, *[recovery] * 3)
    scaled = np.array([True, False])
    market = cp.Market(DAY, cp.DiscountCurve.flat(0.03), quotes, scaled=scaled)
    spreads *= 2
    recovery[:], scaled[:], names[0] = 0, False, "Z"
    assert (quotes.names, quotes.spreads.tolist(), loans.pd.tolist()) == (
        ("A", "B"),
        [[0.01], [0.02]],
        [0.4, 0.3],
    )
    quotes.recovery[:] = 0
    assert (market.quotes.recovery.tolist(), market.scaled.tolist()) == ([0.4, 0.3], [True, False])
