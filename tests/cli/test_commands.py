import json
import os
import subprocess
import sys

import numpy as np
import pytest
from support import DATA, ROOT, approx, run, run_json, shared_file

import calibration
import cdopricer as cp

QUOTES = DATA / "quotes.csv"
HEADER, *ROWS = QUOTES.read_text().splitlines()
ITRAXX = "\n".join([HEADER, *ROWS[:5]]) + "\n"
TRADES = "id,attach_pct,detach_pct,maturity,running_bp,notional,side\n"


@pytest.fixture(scope="module")
def fit_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("fits") / "fit.json"
    return path, run_json("calibrate", QUOTES, "--out", path)["fits"]


def correlations(fits, date, index):
    (fit,) = (fit for fit in fits if (fit["date"], fit["index"]) == (date, index))
    return np.array([tranche["base_correlation"] for tranche in fit["tranches"]])


def worst_error_bp(fits):
    tranches = [t for fit in fits for t in fit["tranches"] if t["detach_pct"] < 100]
    return max(abs(t["model"] - t["market"]) * (100 if t["unit"] == "upfront_pct" else 1) for t in tranches)


@pytest.mark.quick
def test_every_published_quote_set_reprices(fit_file):
    assert [fit["status"] for fit in fit_file[1]] == ["ok"] * 5
    assert worst_error_bp(fit_file[1]) < 1e-6


@pytest.mark.quick
def test_published_base_correlations(fit_file):
    fits = fit_file[1]
    np.testing.assert_allclose(
        correlations(fits, "2006-11-01", "iTraxx Europe"),
        [0.1737, 0.2675, 0.3451, 0.4122, 0.5830],
        atol=0.003,
    )
    np.testing.assert_allclose(
        correlations(fits, "2007-01-31", "CDX.NA.IG")[10:],
        [0.1028, 0.1565, 0.2324, 0.3366, 0.5945],
        atol=0.005,
    )
    # Hull takes exactly five years, which gives about 0.3 points more than the dated schedule.
    hull = np.array([0.177, 0.284, 0.365, 0.432, 0.605])
    np.testing.assert_allclose(correlations(fits, "2007-01-31", "iTraxx Europe"), hull - 0.003, atol=0.002)


def test_a_top_tranche_reports_its_residual(fit_file):
    fit = fit_file[1][-1]
    assert fit["tranches"][-1]["base_correlation"] is None
    assert f"{fit['tranches'][-1]['model'] - 27.44:.6g} bp" in fit["message"]


def test_index_deltas(fit_file):
    trades = run_json("risk", "--fit", fit_file[0], "--date", "2006-11-01")["trades"]
    np.testing.assert_allclose([t["index_delta"] for t in trades], [25.2, 4.66, 1.41, 0.66, 0.32], rtol=0.03)
    assert len(trades[0]["names"]) == 125
    assert "25.15" in run("risk", "--fit", fit_file[0], "--date", "2006-11-01").stdout


def test_trades_price_from_the_file_and_a_matured_one_does_not_stop_the_rest(fit_file, tmp_path):
    trades = tmp_path / "trades.csv"
    trades.write_text(
        TRADES
        + "[red]a,0,3,5Y,500,1e7,buy\nb,0,3,2011-12-20,500,1e7,sell\n"
        + "c,3,6,5Y,54.625,1e7,buy\nold,0,3,2005-06-20,500,1,buy\n"
    )
    arguments = "price", trades, "--fit", fit_file[0], "--date", "2006-11-01"
    bought, sold, par, old = run_json(*arguments, status=1)["trades"]
    assert [bought["value"], sold["value"], par["value"]] == approx([1_175_000, -1_175_000, 0], abs=1e-3)
    assert sold["accrued"] == approx(1e7 * 0.05 * 43 / 360)
    assert par["par_spread_bp"] == approx(54.625)
    assert old["value"] is None
    assert "[red]a" in run(*arguments).stdout


def test_an_ambiguous_fit_lists_the_choices(fit_file):
    result = run("risk", "--fit", fit_file[0], "--date", "2007-01-31")
    assert result.exit_code == 2
    assert "CDX.NA.IG 2007-01-31" in result.stderr
    assert "iTraxx Europe 2007-01-31" in result.stderr


def test_the_real_pool_calibrates():
    pool = shared_file("cdx-ig7-constituents.csv")
    assert (
        worst_error_bp(run_json("calibrate", QUOTES, "--index", "CDX.NA.IG", "--pool", pool)["fits"]) < 1e-6
    )


def test_a_curve_file_and_the_rate_option_win_over_the_column(tmp_path):
    (tmp_path / "q.csv").write_text(ITRAXX)
    (tmp_path / "c.csv").write_text("tenor,zero_rate_pct\n1Y,1.0\n")
    column, rate, curve = (
        correlations(
            run_json("calibrate", tmp_path / "q.csv", *option)["fits"], "2006-11-01", "iTraxx Europe"
        )
        for option in ([], ["--rate", 1], ["--curve", tmp_path / "c.csv"])
    )
    np.testing.assert_allclose(curve, rate)
    assert np.abs(rate - column).max() > 1e-3


def test_a_quoted_index_spread_is_repriced_as_an_upfront():
    given = calibration.read_quotes(QUOTES)[1]
    index = tuple(calibration.IndexQuote(q.maturity, q.spread, 0.01) for q in given.index_quotes)
    market = calibration.QuoteSet(given.date, given.index, given.tranches, index, 0.05).market()
    for quote in index:
        swap = cp.IndexCDS(cp.Schedule.standard(given.date, quote.maturity), 0.01)
        expected = cp.convert_quote(swap, 0.4, market.discount, spread=quote.spread).upfront
        assert cp.price(swap, market.pool, market.discount).upfront == approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("quotes", "pool", "status", "words"),
    [
        (ITRAXX.replace("running_bp", "coupon"), None, 2, ["q.csv", "no column running_bp"]),
        (ITRAXX.replace(",6,9,", ",7,9,"), None, 2, ["q.csv", "7-9%", "gap from 6% to 7%"]),
        (ITRAXX.replace("54.625", "abc"), None, 2, ["q.csv, row 3, column running_bp", "not a number"]),
        (ITRAXX.replace("54.625", "5000"), None, 1, ["q.csv", "3-6%", "no base correlation reaches 5000 bp"]),
        (ITRAXX.replace(",3.8", ","), None, 2, ["q.csv", "no rate"]),
        (
            ITRAXX.replace("12,22,0,2.5", "12,60,0,2.5") + ROWS[0].replace("0,3,11.75,500", "60,100,0,20"),
            None,
            1,
            ["60-100%", "cannot be met"],
        ),
        (ITRAXX, "name,3Y,5Y\nGood,10,20\nBad,900,100\n", 2, ["p.csv", "Bad, 5Y", "negative hazard"]),
    ],
)
def test_bad_input_gets_one_message_and_leaves_the_output_whole(tmp_path, quotes, pool, status, words):
    (tmp_path / "q.csv").write_text(quotes)
    (tmp_path / "p.csv").write_text(pool or "")
    (out := tmp_path / "fit.json").write_text("precious")
    result = run(
        "calibrate", tmp_path / "q.csv", "--out", out, *(["--pool", tmp_path / "p.csv"] if pool else [])
    )
    assert result.exit_code == status
    (message,) = (line for line in result.stderr.splitlines() if not line.startswith("warning: "))
    assert [word for word in words if word not in message] == []
    assert out.read_text() == "precious"


def test_a_failed_set_does_not_stop_the_rest_and_cannot_price(tmp_path):
    (tmp_path / "q.csv").write_text(ITRAXX.replace("11.75", "90") + "\n".join(ROWS[20:25]))
    fits = run_json("calibrate", tmp_path / "q.csv", "--out", tmp_path / "fit.json", status=1)["fits"]
    assert [fit["status"] for fit in fits] == ["failed", "ok"]
    result = run("risk", "--fit", tmp_path / "fit.json", "--date", "2006-11-01")
    assert (result.exit_code, "failed" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("{", "not valid JSON"),
        ("[]", "not a fit file"),
        ('{"format": "cdopricer-fit", "version": 99}', "version 99"),
        ('{"format": "cdopricer-fit", "version": 1, "fits": [{}]}', "damaged"),
    ],
)
def test_a_bad_fit_file_is_named(tmp_path, content, cause):
    (tmp_path / "fit.json").write_text(content)
    result = run("risk", "--fit", tmp_path / "fit.json")
    assert (result.exit_code, cause in result.stderr) == (2, True)


@pytest.mark.parametrize(
    "sample", sorted((ROOT / "tests" / "samples").glob("fit-*.json")), ids=lambda p: p.name
)
def test_saved_fit_files_open_whole_and_reprice(sample, tmp_path):
    fits = calibration.load_fits(sample)
    calibration.save_fits(tmp_path / "again.json", fits)
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(sample.read_text())
    for fit in fits:
        np.testing.assert_allclose(
            fit.quotes.model_quotes(fit.market, fit.model, fit.engine), fit.model_quotes, rtol=1e-4
        )


def test_the_installed_command_prints_only_json_and_keeps_what_it_compiles(tmp_path):
    command = [sys.executable, "-m", "cdopricer.cli", "calibrate", QUOTES, "--date", "2009-01-30", "--json"]
    environment = dict(
        os.environ,
        JAX_COMPILATION_CACHE_DIR=str(tmp_path),
        JAX_LOG_COMPILES="1",
        XLA_FLAGS="",
        JAX_DISABLE_MOST_OPTIMIZATIONS="1",
    )

    def calibrate():
        result = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
        assert worst_error_bp(json.loads(result.stdout)["fits"]) < 1e-6
        return result.stdout, "kept_program" in result.stderr

    # The second run compiles no pricer; the third finds its programs damaged, and mends them.
    printed, compiled = calibrate()
    assert (compiled, calibrate()) == (True, (printed, False))
    assert [path.name for path in tmp_path.iterdir()] == ["programs"]
    for kept in (tmp_path / "programs").iterdir():
        kept.write_bytes(kept.read_bytes()[:1000])
    assert [calibrate(), calibrate()] == [(printed, True), (printed, False)]
