"""Whatever is written is read back, however it is saved; and whatever else is refused with a message."""

import csv
import datetime as dt
import itertools
import unicodedata

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import DATA
from table_files import save_book, save_rows, save_text, workbook

import calibration
import cdopricer as cp
from cdopricer.io import cells

pytestmark = pytest.mark.quick

seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
few = settings(seeded, max_examples=40)

DAYS = st.dates(dt.date(1990, 1, 1), dt.date(2060, 12, 31))
# Two decimals: three could be taken for thousands, which has its own tests.
SPREADS = st.integers(100, 999_999).map(lambda cents: cents / 100)
STRIKES = st.lists(st.integers(0, 200).map(lambda half: half / 2), min_size=2, max_size=5, unique=True).map(
    sorted
)
NAMES = st.lists(
    st.lists(st.sampled_from([*"aX0&.,;'\"|-(", "ét", "ün", " b"]), max_size=6).map(
        lambda x: "".join(["N", *x])
    ),
    min_size=1,
    max_size=5,
    unique_by=str.casefold,
)
SPELLINGS = {
    "name": ["Ticker", "Company", "Reference Entity"],
    "recovery": ["Recovery Rate", "RecoveryRate"],
    "6M": ["6 Mo", "0.5Y"],
    "5Y": ["5 Yr", "60M", "5Y Spread (bp)", "Spread5y"],
    "10Y": ["10-year", "CDS 10Y"],
    "attach_pct": ["Attachment (%)", "Attach %"],
    "detach_pct": ["Detachment Point (%)"],
    "running_bp": ["Running Spread (bps)", "Running [bp]"],
    "maturity": ["Maturity Date"],
    "date": ["Trade Date", "As of"],
    "id": ["Trade ID"],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


def saved(draw, folder, header, rows):
    """The table in some format, with some spelling, order and clutter."""
    case = draw(st.sampled_from([str, str.upper, str.lower, " {} ".format]))
    header = [case(draw(st.sampled_from([c, c.replace("_", " "), *SPELLINGS.get(c, [])]))) for c in header]
    order = draw(st.permutations(range(len(header))))
    header, *rows = ([row[k] for k in order] for row in (header, *rows))
    for title, text in draw(st.lists(st.sampled_from([("Remark", "1,5; or 2.5"), ("", None)]), max_size=2)):
        header, rows = [*header, title], [[*row, text] for row in rows]
    rows.insert(draw(st.integers(0, len(rows))), draw(st.sampled_from([[], [None] * len(header)])))
    rows = [*draw(st.sampled_from([[], [["Marks, London close"], []], [["Run", "17:00"]]])), header, *rows]
    delimiter = draw(st.sampled_from([",", ";", "\t", None]))
    if delimiter is None:
        return save_book(folder, workbook(rows))
    mark = draw(st.sampled_from(".,"))
    rows = [[str(x).replace(".", mark) if isinstance(x, float) else x for x in row] for row in rows]
    return save_rows(
        folder,
        rows,
        delimiter,
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )


@settings(seeded, max_examples=80)
@given(st.data(), NAMES, st.booleans())
def test_a_pool_comes_back(folder, data, names, long):
    tenors = ("6M", "5Y", "10Y")
    spreads = [data.draw(st.tuples(SPREADS, SPREADS, SPREADS)) for _ in names]
    recoveries = [data.draw(st.integers(0, 99)) / 100 for _ in names]
    header = ["name", "recovery", *(["tenor", "spread_bp"] if long else tenors)]
    rows = [
        [name, recovery, *rest]
        for name, recovery, curve in zip(names, recoveries, spreads, strict=True)
        for rest in (data.draw(st.permutations(list(zip(tenors, curve, strict=True)))) if long else [curve])
    ]
    pool = cp.read_pool(saved(data.draw, folder, header, rows))
    assert (pool.names, pool.tenors, pool.recovery.tolist()) == (tuple(names), tenors, recoveries)
    np.testing.assert_array_equal(pool.spreads, np.array(spreads) / 1e4)


@few
@given(st.data(), DAYS, STRIKES, SPREADS, st.booleans())
def test_quotes_come_back(folder, data, day, strikes, index, as_one):
    maturity = day + dt.timedelta(days=1800)
    terms = [
        (attach, detach, data.draw(st.integers(-5000, 9000)) / 100, data.draw(SPREADS))
        for attach, detach in itertools.pairwise(strikes)
    ]
    header = ["date", "index", "maturity", "index_spread_bp", "upfront_pct", "running_bp"]
    header += ["tranche"] if as_one else ["attach_pct", "detach_pct"]
    rows = [
        [day, "IG", maturity, index, upfront, running, *([f"{a:g}-{d:g}%"] if as_one else [a, d])]
        for a, d, upfront, running in terms
    ]
    tranches = [
        calibration.TrancheQuote(maturity, a / 100, d / 100, u / 100, r / 1e4) for a, d, u, r in terms
    ]
    expected = calibration.QuoteSet(
        day, "IG", tuple(tranches), (calibration.IndexQuote(maturity, index / 1e4),)
    )
    assert calibration.read_quotes(saved(data.draw, folder, header, rows)) == [expected]


@few
@given(st.data(), NAMES)
def test_trades_come_back(folder, data, ids):
    terms = st.tuples(
        STRIKES, DAYS | st.just("7Y"), SPREADS, st.integers(1, 10**10), st.sampled_from(["buy", "sell"])
    )
    rows = [[name, *strikes[:2], *rest] for name in ids for strikes, *rest in [data.draw(terms)]]
    header = ["id", "attach_pct", "detach_pct", "maturity", "running_bp", "notional", "side"]
    expected = [cp.Trade(i, a / 100, d / 100, end, r / 1e4, n, side) for i, a, d, end, r, n, side in rows]
    assert cp.read_trades(saved(data.draw, folder, header, rows)) == expected


@few
@given(st.data(), st.dictionaries(DAYS, st.integers(-100, 2000), min_size=1, max_size=5))
def test_a_curve_comes_back(folder, data, points):
    rows = [[day, rate / 100] for day, rate in points.items()]
    curve = cp.read_curve(saved(data.draw, folder, ["date", "zero_rate_pct"], rows))
    assert (curve.maturities, curve.values) == (tuple(points), tuple(rate / 100 for _, rate in rows))


@few
@given(st.data(), NAMES)
def test_scenarios_come_back(folder, data, names):
    rows = [["stress", name, data.draw(SPREADS), data.draw(st.booleans())] for name in names]
    shocks = tuple(cp.Shock(name, move / 1e4, default=default) for _, name, move, default in rows)
    path = saved(data.draw, folder, ["scenario", "name", "spread_bp", "default"], rows)
    assert cp.read_scenarios(path) == [cp.Scenario("stress", shocks)]


@seeded
@given(
    st.integers(-(10**12), 10**12),
    st.sampled_from([".", ".,", ". ", ".'", ",", ",.", ", "]),
    st.sampled_from([("", None), ("%", "%"), (" %", "%"), ("bp", "bp"), (" BPS", "bp")]),
    st.sampled_from(["-{}", "\u2212{}", "({})"]),
)
def test_a_number_comes_back(cents, marks, unit, negative):
    text = f"{abs(cents) / 100:,.2f}".translate({ord("."): marks[0], ord(","): marks[1:]}) + unit[0]
    text = negative.format(text) if cents < 0 else text
    assert cells.split_number(text, marks[0]) == (cents / 100, unit[1])
    assert cells.mark_shown(text.replace("\u2212", "-")) == marks[0]


@seeded
@given(DAYS)
def test_a_date_comes_back_in_every_spelling(day):
    for layout in (
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%Y-%m-%dT17:00:00Z", "%Y-%m-%d 00:00:00"),
        *("%d %b %Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%A, %d %B %Y", "%Y-%b-%d", "%b %d, %Y 5:00 PM"),
    ):
        assert cells.parse_date(day.strftime(layout)) == day
    assert cells.serial_date(str(36526 + (day - dt.date(2000, 1, 1)).days)) == day


@seeded
@given(DAYS, st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m/%d/%y", "%d/%m/%y", "%y/%m/%d"]))
def test_a_date_in_figures_is_right_or_refused(day, layout):
    text = day.strftime(layout)
    assert day in cells.date_readings(text).values()
    if "%Y" in layout and (day.day > 12 or day.day == day.month):
        assert cells.parse_date(text) == day
    elif day.day <= 12 and day.day != day.month and not layout.startswith("%y"):
        with pytest.raises(cp.InputError, match=f"could be .*{day}"):
            cells.parse_date(text)


SAMPLES = [
    (calibration.read_quotes, (DATA / "quotes.csv").read_text()),
    (cp.read_pool, (DATA / "illustrative-pool.csv").read_text()),
    (cp.read_pool, "name,tenor,spread,weight,defaulted\nA,3Y,20,1,no\nA,5Y,30,1,no\nB,5Y,40,2,no"),
    (cp.read_curve, "tenor,par_rate_pct,instrument,frequency\n6M,2,deposit,\n2Y,3,swap,2\n5Y,4,swap,2"),
    (cp.read_trades, (DATA / "trades.csv").read_text()),
    (cp.read_scenarios, (DATA / "scenarios.csv").read_text()),
]
ODD = [
    "",
    "-",
    "#N/A",
    "1e999",
    "1e308",
    "-1",
    "0",
    "9999-12-31",
    "0001-01-01",
    "Mon 03/04/2007",
    "99999Y",
    "5Y",
]
ODD += ["0-3%", "1,185", '"', "(", "%", "bp", "name", "Total", "true", "39113", "9" * 5000, "1" * 400 + "Y"]


def assert_read_or_named(reader, path):
    try:
        outcome = reader(path)
    except cp.InputError as error:
        outcome = str(error)
        assert outcome.startswith(str(path))
        assert len(outcome) < 1000
        assert not any(unicodedata.category(character) == "Cc" for character in outcome)
    assert outcome


@settings(seeded, max_examples=250)
@given(st.data(), st.sampled_from(SAMPLES))
def test_a_spoilt_table_is_read_or_refused_by_name(folder, data, sample):
    reader, text = sample
    rows = [line.split(",") for line in text.splitlines()[:4]]
    for _ in range(data.draw(st.integers(1, 2))):
        row = data.draw(st.sampled_from(rows[::-1]))
        row[data.draw(st.integers(0, len(row) - 1))] = data.draw(st.sampled_from(ODD) | st.text(max_size=6))
    assert_read_or_named(reader, save_text(folder, "\n".join(map(",".join, rows))))


@seeded
@given(st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", b"name,5Y\n"]), st.binary(max_size=60))
def test_any_bytes_are_read_or_refused_by_name(folder, start, rest):
    (path := folder / "bytes").write_bytes(start + rest)
    assert_read_or_named(cp.read_pool, path)
