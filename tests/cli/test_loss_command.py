import numpy as np
import pandas as pd
import pytest
from loan_book import HAZARDS, LEVELS, NOTIONAL, enumerated, tail_measures
from support import DATA, DATE, ROOT, approx, run, run_json

import cdopricer as cp
from cdopricer.market.loans import basel_correlation

OPTIONS = ("--correlation", 0.3, "--level", 90, "--level", 0.99, "--level", 99.9)


def write(path, *lines):
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.fixture
def book(tmp_path):
    rows = zip("ABCDEFGH", 1000 * NOTIONAL, -np.expm1(-HAZARDS / 2), strict=True)
    return write(tmp_path / "book.csv", "name,exposure,pd,lgd", *(f"{n},{x},{p},60%" for n, x, p in rows))


def test_a_loan_book_gives_the_enumerated_figures(book):
    parts, chances = enumerated()
    at_risk, shortfall, contributions = (26_000 * x for x in tail_measures(parts, chances))
    found = run_json("loss", book, "--horizon", 2, *OPTIONS, "--csv", book.with_name("out.csv"))
    assert found["expected_loss"] == approx(26_000 * chances @ parts.sum(axis=1), rel=1e-10)
    assert [row["level_pct"] for row in found["levels"]] == approx(100 * LEVELS)
    assert [row["value_at_risk"] for row in found["levels"]] == approx(at_risk, rel=1e-10)
    assert [row["expected_shortfall"] for row in found["levels"]] == approx(shortfall, rel=1e-10)
    order = np.argsort(-contributions[-1])
    assert [row["name"] for row in found["names"]] == ["ABCDEFGH"[k] for k in order]
    assert [row["contribution"] for row in found["names"]] == approx(contributions[-1][order], rel=1e-8)
    assert pd.read_csv(book.with_name("out.csv")).contribution.sum() == approx(shortfall[-1], rel=1e-10)


def test_the_tables_and_the_plot_show_the_same_var(book, tmp_path):
    at_risk = tail_measures(*enumerated())[0][-1]
    result = run("loss", book, "--horizon", 2, *OPTIONS, "--top", 2, "--plot", tmp_path / "loss.svg")
    assert ["VaR", "at", "99.9%", f"{26_000 * at_risk:,.2f}", f"{100 * at_risk:.3f}"] in [
        line.split() for line in result.stdout.splitlines()
    ]
    assert sum(line[:2] in [f"{name} " for name in "ABCDEFGH"] for line in result.stdout.splitlines()) == 2
    assert f"VaR at 99.9%: {100 * at_risk:.2f}%" in (tmp_path / "loss.svg").read_text()


def test_a_fit_gives_the_copula(book):
    fit = ROOT / "tests" / "samples" / "fit-version-1.json"
    found = run_json("loss", book, "--horizon", 2, "--fit", fit, "--model", "gaussian")
    assert found["parameters"] == {"correlation": approx(0.14929374)}
    shortfall = tail_measures(*enumerated(correlation=0.14929374))[1][-1]
    assert found["levels"][-1]["expected_shortfall_pct"] == approx(100 * shortfall)


def test_spreads_are_bootstrapped(tmp_path):
    rows = zip("ABCDEFGH", 6000 * HAZARDS, NOTIONAL, strict=True)
    pool = write(tmp_path / "pool.csv", "ticker,5Y,notional", *(f"{n},{s},{x}" for n, s, x in rows))
    found = run_json("loss", pool, "--date", DATE, "--rate", 0, *OPTIONS)
    # Without interest, a spread is the hazard times the loss, but for its day count.
    assert found["expected_loss"] == approx(0.6 * NOTIONAL @ -np.expm1(-HAZARDS * 365 / 360), rel=2e-3)


def test_basel_correlations_give_the_published_risk_weight():
    # The Basel II framework's illustration for corporates: PD 1%, LGD 45% and 2.5 years weigh 92.32%.
    chances = np.full(250, 0.01)
    pool = cp.LoanBook(tuple(map(str, range(250))), np.ones(250), chances, np.full(250, 0.45)).pool
    at_risk = cp.large_pool_value_at_risk(pool, cp.Gaussian(basel_correlation(chances)[0]), 1.0, LEVELS)[-1]
    maturity = 1 / (1 - 1.5 * (0.11852 - 0.05478 * np.log(0.01)) ** 2)
    assert 12.5 * (at_risk - 0.0045) * maturity == approx(0.9232, abs=5e-5)


def test_the_reader_takes_a_spreadsheets_export(tmp_path, caplog):
    lines = ["Loans at year end", "EAD;PD (%);Recovery;Correlation", "1.200,50;0,5;0,4;12%", "0;1;0,4;0,1"]
    loans = cp.read_loans(write(tmp_path / "book.csv", *lines, "300;100;1;0,2"))
    assert loans.names == ("row 3", "row 5")
    columns = [loans.exposure, loans.pd, loans.lgd, loans.correlation]
    assert np.array(columns) == approx([[1200.5, 300], [0.005, 1], [0.6, 0], [0.12, 0.2]])
    assert "without exposure are left out: 1" in caplog.text
    assert loans.pool.curves.hazards[1, 0] > 30
    assert len(cp.read_loans(DATA / "illustrative-loans.csv").names) == 200


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["exposure,pd,lgd", "1,0.01,45"], "row 2, column lgd: must be at most 1, as in 0.45 or 45%"),
        (["exposure,pd,lgd", "-1,0.01,0.4"], "row 2, column exposure: must be at least 0"),
        (["exposure,pd,lgd", "1,,0.4"], "row 2, column pd: is blank"),
        (["exposure,pd,lgd", "0,0.01,0.4"], "no loan with an exposure"),
        (["name,exposure,pd", "A,1,0.01"], "has no column lgd"),
        (["exposure,pd,pd_pct,lgd", "1,0.01,1,0.4"], "has both pd and pd_pct"),
        (["exposure,pd,lgd,lgd_deviation", "1,0.01,0.1,0.35"], "row 2: lgd_deviation must be"),
        (["name,exposure,pd,lgd", "A,1,0.01,0.4", "Total,1,0.01,0.4"], "row 3: is a total"),
        (["name,exposure,5Y", "A,1,100"], "call the exposure column notional"),
    ],
)
def test_a_bad_table_names_its_cause(tmp_path, lines, cause):
    result = run("loss", write(tmp_path / "book.csv", *lines))
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--level 100", "--level must be below 100%"),
        ("--horizon 0", "--horizon must be above 0"),
        ("--correlation 30", "correlation must be in [0, 1]"),
        ("--model clayton", "NAME=VALUE: theta"),
        ("--model base-correlation", "--model must be one of"),
        ("--parameter theta", "--parameter must be like"),
        ("--correlation 0.2 --parameter correlation=0.3", "given twice"),
        ("--fit fit.json --correlation 0.2", "--fit gives the model's parameters"),
        ("--plot loss.txt", "must end in .png"),
    ],
)
def test_a_bad_option_names_its_cause(book, options, cause):
    result = run("loss", book, *options.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
