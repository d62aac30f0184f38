"""`price` and `risk` on a book with hedges and options, on two indices."""

import csv
import dataclasses

import pytest
from books import BOOK, NAMES, fitted, on_day, other_fit, value
from support import DATA, DATE, approx, run, run_json

import calibration
import cdopricer as cp
from cdopricer.cli.inputs.selection import MAPPING_NAMES

FIRST = [dataclasses.replace(t, index="CDX.NA.IG", currency="USD", upfront=0.01) for t in BOOK]
SECOND = [dataclasses.replace(t, id=f"second {t.id}", index="Second", currency="EUR") for t in BOOK[2:]]
BAD = """\
id,type,index,name,maturity,running_bp,notional,side,expiry,strike_bp,volatility_pct,premium_bp,option_model
name,cds,Second,Nobody,5Y,100,1mm,buy,,,,,
where,index,iTraxx,,5Y,100,1mm,buy,,,,,
expired,payer,Second,,5Y,40,1mm,buy,2006-12-20,35,40,,
no volatility,payer,Second,,5Y,40,1mm,buy,2007-06-20,35,,,
cheap,payer,Second,,5Y,40,1mm,buy,2007-06-20,10,,5,black-spread
"""
CAUSES = [
    "Nobody is not a name",
    "is iTraxx, but",
    "expired on",
    "needs volatility_pct",
    "below the intrinsic",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("book")
    calibration.save_fits(path / "first.json", [fitted()])
    calibration.save_fits(path / "second.json", [other_fit()])
    past = [
        fitted(on_day(-1, 0.98)),
        fitted(dataclasses.replace(on_day(-1, 1.01), index="Second"), other_fit().market.quotes),
    ]
    calibration.save_fits(path / "history.json", [*past, fitted(), other_fit()])
    cp.write_trades(path / "book.csv", FIRST + SECOND)
    cp.write_trades(
        path / "dollars.csv", [dataclasses.replace(t, currency="USD") for t in FIRST[2:] + SECOND]
    )
    (path / "bad.csv").write_text(BAD)
    return path


@pytest.fixture(autouse=True)
def _inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


FITS = "--fit", "first.json", "--fit", "second.json"


def rows(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def test_prices_totals_and_cash_flows_by_currency():
    found = run_json("price", "book.csv", *FITS, "--cash-flows", "flows.csv")
    expected = [value([t], *fitted().pricing()) for t in FIRST] + [
        value([t], other_fit().market) for t in SECOND
    ]
    assert [t["value"] for t in found["trades"]] == approx(expected)
    assert found["trades"][0]["profit"] == approx(expected[0] + 1e5)
    totals = {total["currency"]: total["value"] for total in found["totals"]}
    assert totals == {"USD": approx(sum(expected[:5])), "EUR": approx(sum(expected[5:]))}
    flows = rows("flows.csv")
    assert [
        sum(float(row["value"]) for row in flows if row["trade"] == t.id) for t in FIRST + SECOND
    ] == approx(expected)
    printed = run("price", "book.csv", "--fit", "history.json", "--date", DATE).stdout
    assert all(text in printed for text in ("payer 35 bp", "Profit", f"{totals['EUR']:,.0f}"))


@pytest.mark.parametrize("command", [["price"], ["risk", "--book"]])
def test_bad_rows_fail_by_themselves(command):
    found = run_json(*command, "book.csv", "bad.csv", *FITS, status=1)
    failed = [trade["error"] for trade in found["trades"] if trade["value"] is None]
    assert [cause in error for cause, error in zip(CAUSES, failed, strict=True)] == [True] * 5
    totals = found.get("totals") or found["books"]
    assert totals[1]["value"] == approx(value(SECOND, other_fit().market))


def test_risk_by_currency_with_everything(folder):
    options = "--scenarios", DATA / "scenarios.csv", "--since-date", "2007-01-30", "--history", "history.json"
    arguments = "risk", "book.csv", "--fit", "history.json", "--date", DATE, *options, "--level", 50
    found = run_json(*arguments, "--hedge-trades", "hedges.csv", "--csv", "risk.csv")
    books = calibration.book_risk(FIRST + SECOND, [fitted(), other_fit()])
    assert found["book"]["value"] is None
    assert {b["currency"]: [b["cs01"], b["vega"]] for b in found["books"]} == {
        code: approx([book.cs01.sum(), book.vega]) for code, book in books.items()
    }
    assert [trade["id"] for trade in found["trades"] if "vega" in trade] == ["payer", "second payer"]
    scenario = found["scenarios"][-1]
    assert scenario["totals"][1] == {
        "currency": "EUR",
        "profit": approx(sum(scenario["trades"][t.id] for t in SECOND)),
    }
    assert [row["after"] for row in found["explain"]] == approx([trade["value"] for trade in found["trades"]])
    past = calibration.historical_risk(SECOND, other_fit(), calibration.load_fits("history.json"), 0.5)["EUR"]
    assert found["historical"][1]["value_at_risk"] == approx(past.value_at_risk)
    assert {row["currency"] for row in rows("risk.csv") if row["measure"] == "value_at_risk"} == {
        "USD",
        "EUR",
    }

    hedged = run_json("risk", "book.csv", "hedges.csv", *FITS, "--hedge", "--book")
    for before, after in zip(found["books"], hedged["books"], strict=True):
        naked, left = (max(abs(row["quote01"]) for row in book["hedges"]) for book in (before, after))
        assert left < 1e-9 * naked


def test_one_currency_is_netted_by_name_in_the_tables_and_the_report(folder):
    found = run_json("risk", "dollars.csv", *FITS, "--hedge")
    first, second = ({row["name"]: row["cs01"] for row in part["names"]} for part in found["indices"])
    expected = {name: approx(first.get(name, 0) + second.get(name, 0)) for name in first | second}
    assert {row["name"]: row["cs01"] for row in found["book"]["names"]} == expected
    assert (len(expected), found["book"]["index_hedge"]) == (190, None)
    options = "--hedge", "--history", "history.json", "--report", "report.html"
    printed, page = run("risk", "dollars.csv", *FITS, *options).stdout, (folder / "report.html").read_text()
    for text in "Risk in USD", "Hedges, Second", "Vega", "Expected shortfall", NAMES.names[3]:
        assert (text in printed, text in page) == (True, True)


def test_a_bespoke_s_hedges_stay_on_the_index(folder):
    wider = {
        tenor: (2e4 * column).tolist() for tenor, column in zip(NAMES.tenors, NAMES.spreads.T, strict=True)
    }
    cp.write_csv("pool.csv", {"name": [f"Wide {k}" for k in range(125)]} | wider)
    cp.write_trades("bespoke.csv", [BOOK[0], *BOOK[2:4]])
    hedge = dataclasses.replace(BOOK[0], id="hedge", on_index=True)
    cp.write_trades("hedge.csv", [hedge])
    found = run_json(
        "price", "bespoke.csv", "hedge.csv", *FITS[:2], "--pool", "pool.csv", "--mapping", "same-detachment"
    )
    on_index = [value([trade], *fitted().pricing()) for trade in (*BOOK[2:4], hedge)]
    assert [trade["value"] for trade in found["trades"][1:]] == approx(on_index)
    assert found["trades"][0]["value"] < on_index[-1] - 1e5


def test_mappings_have_two_names_each():
    pairs = [
        ("same-detachment", "dd"),
        ("scaled-detachment", "dp"),
        ("expected-loss-share", "lp"),
        ("probability-matching", "pm"),
    ]
    kinds = [cp.SameDetachment, cp.ScaledDetachment, cp.ExpectedLossShare, cp.ProbabilityMatching]
    assert [{type(MAPPING_NAMES[name]) for name in pair} for pair in pairs] == [{kind} for kind in kinds]


def test_a_calendar_applies_to_the_trades_that_give_none():
    found = run_json("price", "dollars.csv", *FITS, "--calendar", "Tokyo")["trades"][0]["value"]
    tokyo, plain = (
        value([dataclasses.replace(BOOK[2], calendar=c)], fitted().market) for c in ("Tokyo", None)
    )
    assert (found, abs(tokyo - plain) > 0.01) == (approx(tokyo, rel=1e-12), True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["price", "book.csv", "--fit", "history.json"], "choose a fit with --date"),
        (["price", "book.csv", "book.csv", *FITS], "appears twice"),
        (["price", "book.csv", *FITS, "--calendar", "Mars"], "--calendar: there is no calendar"),
        (["price", "book.csv", *FITS, "--cash-flows", "book.csv"], "would overwrite"),
        (["price", "book.csv", *FITS, "--cash-flows", "f.csv", "--engine", "monte-carlo"], "by date"),
        (["risk", "book.csv", *FITS, "--history", "first.json"], "the history has"),
        (["risk", "book.csv", *FITS, "--history", "history.json", "--level", 0.99], "in per cent"),
    ],
)
def test_bad_options_are_refused(arguments, cause):
    result = run(*arguments)
    assert (result.exit_code, cause in result.stderr) == (2, True)
