"""Arbitrage warnings, price bounds and the arbitrage-free model, from the command line."""

import json

import pytest
from support import DATA, approx, pool_of, run, run_json

import calibration
import cdopricer as cp

QUOTES = DATA / "quotes.csv", "--date", "2007-01-31", "--index", "iTraxx Europe"


@pytest.fixture
def trades(tmp_path):
    rows = ["quoted,3-6%,5Y,41.59,10mm,buy", "thin,21-22%,5Y,100,10mm,buy", "next,22-23%,5Y,100,10mm,buy"]
    (tmp_path / "t.csv").write_text("\n".join(["id,tranche,maturity,running_bp,notional,side", *rows]))
    return tmp_path / "t.csv"


def test_one_warning_gives_the_price_that_its_advice_leads_to(trades, tmp_path):
    def priced(*options):
        assert run("calibrate", *QUOTES, *options, "--out", tmp_path / "fit.json").exit_code == 0
        result = run("price", trades, "--fit", tmp_path / "fit.json", "--json")
        return json.loads(result.stdout)["trades"], result.stderr

    (linear, warned), (free, quiet) = priced(), priced("--interpolation", "expected-loss")
    assert (warned.count("warning:"), "quoted:" in warned, quiet) == (1, False, "")
    assert ["arbitrage" in trade for trade in linear + free] == [False, True, True, False, False, False]
    before, after = linear[2]["par_spread_bp"], free[2]["par_spread_bp"]
    assert f"next: 22-23% pays {before:.1f} bp" in warned
    assert f"expected-loss` it pays {after:.1f} bp, a change of {before - after:.1f} bp" in warned

    quoted, thin, above = run_json("price", trades, "--fit", tmp_path / "fit.json", "--bounds")["trades"]
    # Only at the quote's own coupon do the bounds close. At another, the annuity is still open.
    assert quoted["upfront_bounds_pct"] == approx([quoted["upfront_pct"]] * 2, abs=0.003)
    # Under any model, a slice of 12-22% at its top costs less than the whole, and more than one with no risk.
    (fit,) = calibration.load_fits(tmp_path / "fit.json")
    schedule = cp.Schedule.standard(fit.quotes.date, "5Y")
    riskless = cp.price(cp.CDS(schedule, 0.01), pool_of([0.0]), fit.market.discount).upfront[0]
    whole = calibration.upfront_bounds(cp.Tranche(0.12, 0.22, schedule, 0.01), fit)
    assert 100 * riskless < thin["upfront_bounds_pct"][0] < thin["upfront_bounds_pct"][1] < 100 * whole[1]
    assert linear[2]["upfront_pct"] > above["upfront_bounds_pct"][1]


@pytest.mark.slow
@pytest.mark.optimised
def test_the_free_model_serves_every_command(trades, tmp_path):
    fit, report, flows = (tmp_path / name for name in ("fit.json", "report.html", "flows.csv"))
    fitted = run("calibrate", *QUOTES, "--model", "arbitrage-free", "--out", fit, "--report", report)
    assert (fitted.exit_code, "What the quotes allow" in report.read_text()) == (0, True)
    prices = run_json("price", trades, "--fit", fit, "--cash-flows", flows)["trades"]
    assert prices[0]["par_spread_bp"] == approx(41.59, rel=1e-3)
    assert sum(row["value"] for row in prices[1]["cash_flows"]) == approx(prices[1]["value"], rel=1e-10)
    for bounded in run_json("price", trades, "--fit", fit, "--bounds")["trades"]:
        assert bounded["upfront_bounds_pct"][0] < bounded["upfront_pct"] < bounded["upfront_bounds_pct"][1]
    bespoke = run_json("price", trades, "--fit", fit, "--pool", DATA / "illustrative-pool.csv")["trades"]
    assert bespoke[0]["par_spread_bp"] > bespoke[1]["par_spread_bp"] >= bespoke[2]["par_spread_bp"] > 0

    (tmp_path / "s.csv").write_text("scenario,spread_bp\nwider,0.01\n")
    options = "--hedge", "--scenarios", tmp_path / "s.csv"
    risk = run_json("risk", trades, "--fit", fit, *options)
    quoted = risk["trades"][0]
    assert quoted["hedges"][1]["notional"] == approx(-1e7, rel=0.02)
    assert risk["scenarios"][0]["trades"]["quoted"] == approx(0.01 * quoted["cs01"], rel=0.01)
    recalibrated = run_json("risk", trades, "--fit", fit, "--correlations", "recalibrated")["trades"][0]
    assert abs(recalibrated["cs01"]) < 0.02 * quoted["cs01"]
    assert run_json("loss", DATA / "illustrative-loans.csv", "--fit", fit)["levels"][0]["value_at_risk"] > 0
    assert run("calibrate", *QUOTES, "--model", "arbitrage-free", "--recovery", "krekel").exit_code == 2
