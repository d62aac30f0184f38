"""A bad item costs only itself, and nothing is ignored in silence."""

import dataclasses
import datetime as dt
import json

import jax.numpy as jnp
import numpy as np
import pytest
from support import DATA, ROOT, approx, run, run_json

import calibration
import cdopricer as cp
from calibration.quotes.consistency import warn_of_contradictions
from calibration.search.coordinates import Coordinates
from calibration.search.least_squares import Run
from calibration.tranches.diagnostics import diagnose

CASES = ROOT / "tests" / "cases"
DAY = dt.date(2026, 2, 10)
CLEAN = [0.5014, 0.5984, 0.6499, 0.7324]
QUOTES = CASES / "wide-quotes" / "clean.csv"
TRADES = "id,tranche,maturity,running_bp,notional,side"


def write(path, *lines):
    path.write_text("\n".join(lines) + "\n")
    return path


def calibrate(quotes, *options, status=0):
    """The fits, and what was printed beside them."""
    result = run("calibrate", quotes, *([] if "--curve" in options else ["--rate", 3.4]), *options, "--json")
    assert result.exit_code == status, result.stderr
    return json.loads(result.stdout)["fits"], result.stderr


def skew(fit):
    return [t["base_correlation"] for t in fit["tranches"] if t["detach_pct"] < 100]


def lacking(text, *words):
    return [word for word in words if word not in text]


@pytest.fixture(scope="module")
def fit_file(tmp_path_factory):
    calibrate(QUOTES, "--out", path := tmp_path_factory.mktemp("fit") / "fit.json")
    return path


def test_clean_quotes_get_no_word_and_a_wide_sheet_gives_the_same(caplog):
    (fit,), printed = calibrate(QUOTES)
    assert (skew(fit), printed, caplog.text) == (approx(CLEAN, abs=5e-5), "", "")
    (wide,), _ = calibrate(CASES / "wide-quotes" / "quotes.csv", "--coupon", 100)
    assert skew(wide) == skew(fit)


def test_published_quotes_contradict_nothing(caplog):
    sets = calibration.read_quotes(DATA / "quotes.csv")
    warn_of_contradictions((each, None, None) for each in sets)
    assert not caplog.text


def test_a_structure_that_misses_its_index(caplog):
    calibrate(CASES / "upfront-and-par-spread" / "quotes.csv")
    assert not lacking(caplog.text, "add up to an index spread of about 67", "the index is at 61 bp")


def test_a_blank_quote_costs_only_what_rests_on_it(tmp_path):
    folder = CASES / "blank-quote-in-history"
    fits, printed = calibrate(folder / "quotes.csv", status=1)
    rest = [line for line in (folder / "clean.csv").read_text().splitlines() if "15-100%,0,24," not in line]
    assert list(map(skew, fits)) == list(map(skew, calibrate(write(tmp_path / "q.csv", *rest))[0]))
    assert [len(skew(fit)) for fit in fits] == [4, 2]
    assert not lacking(printed, "row 9, column running_bp", "row 10", "15-100%", "gap from 7% to 15%")
    assert calibrate(folder / "quotes.csv", "--date", DAY)[1] == ""


def test_a_bad_maturity_costs_only_itself(tmp_path):
    (fit,), printed = calibrate(CASES / "one-bad-maturity" / "quotes.csv", "--out", tmp_path / "f", status=1)
    assert skew(fit) == approx(CLEAN, abs=5e-5)
    assert not lacking(printed, "Check the index level", "15 bp", "2026-12-20 is left out")
    trades = write(tmp_path / "t.csv", TRADES, "long,0-3%,5Y,100,100,buy", "short,0-3%,1Y,100,100,buy")
    result = run("price", trades, "--fit", tmp_path / "f", "--json")
    assert (result.exit_code, json.loads(result.stdout)["trades"][0]["value"]) == (0, approx(32))
    assert result.stderr.endswith("other maturities or strikes than their own: short\n")
    assert calibration.load_fits(tmp_path / "f")[0].left_out == tuple(fit["left_out"])


def test_an_index_spread_that_cannot_be_met_costs_only_its_maturity(tmp_path):
    quotes = write(tmp_path / "q.csv", QUOTES.read_text(), "2026-02-10,TEST,7Y,0-3%,40,100,6.1")
    (fit,), printed = calibrate(quotes, status=1)
    assert skew(fit) == approx(CLEAN, abs=5e-5)
    assert not lacking(printed, "6.1 bp", "negative hazard", "2032-12-20 is left out")


def test_a_date_with_no_rate_or_with_a_gap_costs_only_itself(tmp_path):
    header, *rows = QUOTES.read_text().splitlines()
    lines = [f"{row},3.4" for row in rows] + [f"{row.replace('-10,', '-11,')}," for row in rows]
    quotes = write(tmp_path / "q.csv", f"{header},rate_pct", *lines, "2026-02-12,TEST,5Y,3-7%,6.5,100,61,3.4")
    fits = run_json("calibrate", quotes, status=1)["fits"]
    assert [fit["status"] for fit in fits] == ["ok", "failed", "failed"]
    assert ("no rate" in fits[1]["message"], "gap from 0% to 3%" in fits[2]["message"]) == (True, True)


def test_a_name_s_bad_pillar_costs_only_itself(tmp_path, caplog):
    folder = CASES / "negative-hazard-name"
    (fit,), _ = calibrate(folder / "quotes.csv", "--pool", folder / "pool.csv", "--out", tmp_path / "f")
    assert not lacking(caplog.text, "10Y", "negative hazard", "not needed")
    spreads = calibration.load_fits(tmp_path / "f")[0].market.quotes.spreads
    assert np.isnan(spreads).sum(axis=0).tolist() == [0, 0, 1]
    assert [t["model"] for t in fit["tranches"][:4]] == approx([32, 6.5, 130, 66])
    needed = write(tmp_path / "p.csv", (folder / "pool.csv").read_text().replace("N1,40,60", "N1,40,6"))
    (fit,), printed = calibrate(folder / "quotes.csv", "--pool", needed, status=1)
    assert (fit["status"], lacking(printed, "N1, 5Y", "6 bp", "left out")) == ("ok", [])


def test_a_pool_of_another_size_or_date(caplog):
    folder = CASES / "short-pool"
    (fit,), _ = calibrate(folder / "quotes.csv", "--pool", folder / "full-pool.csv")
    assert (skew(fit)[0], caplog.text) == (approx(0.5157, abs=5e-5), "")
    (quotes,) = calibration.read_quotes(folder / "quotes.csv")
    warn_of_contradictions([(quotes, cp.read_pool(folder / "pool.csv"), cp.DiscountCurve.flat(0.034))])
    assert ["has 20 surviving names, but TEST is taken to have 125" in m for m in caplog.messages] == [True]
    folder = CASES / "pool-other-date"
    calibrate(folder / "quotes.csv", "--pool", folder / "pool.csv", "--curve", folder / "curve.csv")
    for name in ("pool", "curve"):
        assert f"{name}.csv: has no rows for 2026-02-10, so those of 2025-03-03 are used" in caplog.text


def test_a_pool_of_two_indices_gives_each_its_own(tmp_path):
    rows = [
        f"{index},{index} {k},{spread}" for index, spread in (("TEST", 60), ("HY", 400)) for k in range(125)
    ]
    (fit,), _ = calibrate(QUOTES, "--pool", write(tmp_path / "p.csv", "index,name,5Y", *rows))
    assert skew(fit) == approx(CLEAN, abs=5e-5)


def test_a_dated_pool_and_curve_follow_a_history(tmp_path):
    folder = CASES / "dated-pool-and-curve"
    text = (folder / "quotes.csv").read_text()
    quotes = write(tmp_path / "q.csv", text, text.replace("2026-02-10", "2026-02-09"))
    pool = write(tmp_path / "p.csv", (folder / "pool.csv").read_text().replace("-09,N1,45", "-09,N1,99"))
    calibrate(quotes, "--pool", pool, "--curve", folder / "curve.csv", "--out", tmp_path / "f")
    first, second = (fit.market for fit in calibration.load_fits(tmp_path / "f"))
    np.testing.assert_array_equal(second.quotes.spreads, cp.read_pool(folder / "clean-pool.csv").spreads)
    assert first.quotes.spreads[0, 0] == 0.0099
    for market, rates in ((first, [0.037, 0.035]), (second, [0.036, 0.034])):
        own = cp.DiscountCurve.bootstrap(market.date, ("1W", "5Y"), rates, ("ois", "ois"))
        assert market.discount.zero_rates == approx(own.zero_rates, rel=1e-12)


def test_a_curve_s_headers():
    folder = CASES / "curve-headers"
    for options in (["curve1.csv"], ["curve2.csv"], ["curve3.csv", "--column", "par_rate_pct=Yield"]):
        (fit,), _ = calibrate(folder / "quotes.csv", "--curve", folder / options[0], *options[1:])
        assert skew(fit)[0] == approx(0.5009, abs=5e-5)


def test_an_index_price_is_repriced(tmp_path):
    calibrate(CASES / "hy-index-price" / "quotes.csv", "--coupon", 500, "--out", tmp_path / "f")
    (fit,) = calibration.load_fits(tmp_path / "f")
    swap = cp.IndexCDS(cp.Schedule.standard(fit.market.date, dt.date(2030, 12, 20)), 0.05)
    assert cp.price(swap, fit.market.pool, fit.market.discount).upfront == approx(-0.072, abs=1e-10)
    quoted = cp.convert_quote(swap, 0.4, fit.market.discount, spread=fit.quotes.index_quotes[0].spread)
    assert quoted.upfront == approx(-0.072, abs=1e-10)


@pytest.mark.parametrize("kind", ["upfront", "price", "quoted", "long"])
def test_single_names_reprice_their_own_convention(tmp_path, kind):
    discount, coupons = cp.DiscountCurve.flat(0.034), np.array([0.01, 0.05])
    swaps = [cp.CDS(cp.Schedule.standard(DAY, t, roll="single-name"), coupons) for t in ("3Y", "5Y")]
    quoted = np.array([[0.004, 0.06], [0.007, 0.075]])
    upfronts = np.array(
        [cp.convert_quote(s, 0.4, discount, spread=x).upfront for s, x in zip(swaps, quoted, strict=True)]
    )
    a, b = {"price": 100 - 100 * upfronts, "quoted": 1e4 * quoted}.get(kind, 100 * upfronts).T
    lines = [
        f"name,3Y {kind} ({'bp' if kind == 'quoted' else '%'}),{kind} 5Y,coupon_bp",
        f"A,{a[0]},{a[1]},100",
        f"B,{b[0]},{b[1]},",
    ]
    if kind == "long":
        lines = [
            "name,tenor,upfront_pct,Coupon",
            f"A,3Y,{a[0]},100",
            f"A,5Y,{a[1]},100",
            f"B,3Y,{b[0]},500",
            f"B,5Y,{b[1]},500",
        ]
    pool = cp.read_pool(write(tmp_path / "p.csv", *lines), date=DAY, discount=discount, coupon=0.05)
    found = [cp.price(swap, cp.Market(DAY, discount, pool).pool, discount).upfront for swap in swaps]
    assert np.array(found) == approx(upfronts, abs=1e-11)


def test_an_index_keeps_its_past_defaults_in_any_order_of_names(tmp_path, caplog):
    header, *rows = (DATA / "quotes.csv").read_text().splitlines()[:6]
    quotes = write(
        tmp_path / "q.csv", f"{header},factor,realised_loss_pct", *(f"{row},0.984,0.96" for row in rows)
    )
    header, *names = (DATA / "illustrative-pool.csv").read_text().splitlines()[:124]
    run_json(
        "calibrate", quotes, "--pool", write(tmp_path / "p.csv", header, *names), "--out", tmp_path / "f"
    )
    other = write(tmp_path / "r.csv", header, *(name.upper().replace(" ", "") for name in names[::-1]))
    trades = write(tmp_path / "t.csv", TRADES, "a,0-3%,2011-12-20,500,10mm,buy")
    (trade,) = run_json("price", trades, "--fit", tmp_path / "f", "--pool", other)["trades"]
    assert (trade["value"], "past defaults" in caplog.text) == (approx(799_000, abs=0.5), False)
    (fit,) = calibration.load_fits(tmp_path / "f")
    assert fit.pricing(cp.read_pool(write(other, header, *names[1:])))[0].seasoning is None
    assert "past defaults (a factor of 0.984 and a loss of 0.96%) do not count" in caplog.text


def test_a_default_s_date_is_saved(fit_file, tmp_path):
    (fit,) = calibration.load_fits(fit_file)
    days = (dt.date(2026, 1, 15), *[None] * 124)
    names = dataclasses.replace(fit.market.quotes, defaulted=np.arange(125) == 0, default_dates=days)
    calibration.save_fits(
        tmp_path / "f", [dataclasses.replace(fit, market=dataclasses.replace(fit.market, quotes=names))]
    )
    assert calibration.load_fits(tmp_path / "f")[0].market.quotes.default_dates == days


def test_a_refused_trade_costs_only_itself(fit_file, tmp_path, caplog):
    good = "0-3%,5Y,100,100,buy"
    rows = {
        "other index": f"{good},CDX,USD,",
        "a": f"{good},Test 45,EUR,0",
        "fee": f"{good},Test 45,EUR,2",
        "b": f"{good},,eur,",
        "yen": f"{good},Test 45,JPY,",
        "typo": f"{good.replace('buy', 'by')},Test 45,EUR,",
    }
    trades = write(tmp_path / "t.csv", f"{TRADES},index,currency,fee", *map(",".join, rows.items()))
    found = run_json("price", trades, "--fit", fit_file, status=1)["trades"]
    assert [(t["id"], t["value"]) for t in found] == [(k, approx(32) if k in "ab" else None) for k in rows]
    columns = [t["error"].split("column ")[1].split(":")[0] for t in found if "error" in t]
    assert columns == ["index", "fee", "currency", "side"]
    caplog.clear()
    assert run_json("price", write(trades, f"{TRADES},index", f"a,{good},Main"), "--fit", fit_file)["trades"][
        0
    ]["value"] == approx(32)
    assert "the trades on Main are priced on the fit of TEST" in caplog.text


def test_risk_keeps_a_refused_trade_s_place(fit_file, tmp_path):
    trades = write(tmp_path / "t.csv", f"{TRADES},type", "option,0-3%,5Y,100,100,buy,payer")
    (found,) = run_json("risk", trades, "--fit", fit_file, "--book", status=1)["trades"]
    assert (found["id"], found["value"], "column type" in found["error"]) == ("option", None, True)
    assert run("risk", trades, "--fit", fit_file).exit_code == 1


@pytest.mark.parametrize("option", ["--recovery=krekel", "--engine=large-pool"])
def test_compound_correlations_use_the_fit_s_settings(tmp_path, option):
    quotes = write(tmp_path / "q.csv", *QUOTES.read_text().splitlines()[:2])
    (fit,), _ = calibrate(quotes, "--compound", option, "--csv", tmp_path / "out.csv")
    # An equity's compound correlation is its base correlation.
    assert fit["tranches"][0]["compound_correlations"] == approx(skew(fit), abs=1e-7)
    assert abs(skew(fit)[0] - CLEAN[0]) > 0.005
    assert "compound_correlation_1" in (tmp_path / "out.csv").read_text()


@pytest.mark.parametrize("option", ["--weights 1/Q", "--starts 2", "--seed 1", "--coupon 100"])
def test_an_option_that_has_no_effect_says_so(caplog, option):
    calibrate(QUOTES, *option.split())
    assert [message.split(",")[0] for message in caplog.messages] == [f"{option.split()[0]} has no effect"]


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--coupon=0.01", "in basis points"),
        ("--column=Yield", "OURS=THEIRS"),
        ("--column=names=Count", "'Count'"),
    ],
)
def test_a_bad_option_is_refused(option, cause):
    result = run("calibrate", QUOTES, "--rate", 3.4, option)
    assert (result.exit_code, cause in result.stderr) == (2, True)


def test_an_output_that_cannot_be_written(tmp_path, monkeypatch):
    result = run("calibrate", QUOTES, "--rate", 3.4, "--out", tmp_path / "f", "--report", "/dev/null")
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])

    def full(path, *_):
        raise cp.InputError(f"{path}: cannot be written: No space left on device")

    monkeypatch.setattr("calibration.report.fit_page.write_calibration_report", full)
    fits, printed = calibrate(QUOTES, "--out", tmp_path / "f", "--report", tmp_path / "r.html", status=1)
    assert (len(fits), len(calibration.load_fits(tmp_path / "f")), "No space" in printed) == (1, 1, True)


def test_a_journal_tells_two_functions_apart(tmp_path, monkeypatch):
    def mixture(loading):
        return cp.MeanVarianceMixture(
            lambda v, p: loading * p[0] * v, lambda v, p: jnp.ones_like(v), [0.5], [(0.1, 1.0)]
        )

    calls = []

    def fit(start, quotes, market, **_):
        calls.append(start)
        return calibration.Calibration(quotes, "MeanVarianceMixture", f"fit {len(calls)}")

    monkeypatch.setattr("calibration.history.task.fit", fit)
    given = {"discount": cp.DiscountCurve.flat(0.034), "journal": tmp_path / "journal"}
    found = [
        calibration.calibrate_history(calibration.read_quotes(QUOTES), [mixture(loading)], **given)[0].message
        for loading in (1.0, 2.0, 1.0)
    ]
    assert found == ["fit 1", "fit 2", "fit 1"]


def test_a_bound_that_moves_with_another_parameter_gives_no_standard_error():
    coordinates = Coordinates.of(cp.NIG(0.15, 0.7, -0.3), ())
    jacobian = np.random.default_rng(0).standard_normal((5, 3))
    found = diagnose(
        Run(np.array([0.3, 0.5, 0.0]), np.full(5, 0.1), jacobian, 1, True), coordinates, "1/Q", []
    )
    assert found.at_bound == ["beta"]
    assert [name for name, error in found.standard_errors.items() if error is None] == ["beta"]


def test_one_borrower_s_loans_default_together():
    (found,) = run_json("loss", CASES / "repeated-borrower" / "loans.csv", "--level", 99)["levels"]
    assert (found["value_at_risk"], found["expected_shortfall"]) == approx((300, 304.68), abs=0.005)
    given = run_json("loss", CASES / "loan-headers" / "no-lgd.csv", "--level", 99, "--lgd", "50%")
    assert given["levels"] == [pytest.approx(found)]
    assert run("loss", CASES / "mixed-currency" / "loans.csv").exit_code == 2


def test_default_rates_are_filtered():
    found = run_json("filter", CASES / "default-rates" / "rates.csv", "--obligors", 1000, "--rating", "b")
    assert [(year["obligors"], year["defaults"]) for year in found["years"]] == [
        (1000, 65),
        (1000, 41),
        (1000, 23),
    ]
