import dataclasses
import datetime as dt
import functools

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.scipy.special import ndtr, ndtri
from scipy import optimize, stats
from support import DATA, approx, compilations, run, run_json, slow_but

import calibration
import cdopricer as cp
from calibration.search.coordinates import Coordinates
from calibration.tranches.models import STARTS, parameters_of

SETS = calibration.read_quotes(DATA / "quotes.csv")
EARLY, CDX, HULL, _, RECENT = SETS
# What an independent SciPy fit reached, in 2006 and in 2025.
BEST_SSE = {
    "gaussian": (1.384, 0.922),
    "double-t": (0.0491, 0.0115),
    "nig": (0.0814, 0.0060),
    "mixture": (0.0138, 0.0003),
    "rfl": (0.0455, 0.0024),
    "implied": (0.0031, 0.0002),
}


def quoted_by(model, quotes=EARLY):
    """Generated quotes: those that `model` gives."""
    values = quotes.model_quotes(quotes.market(), model)
    tranches = (
        dataclasses.replace(q, **{"upfront" if q.by_upfront else "running": float(value / q.scale)})
        for q, value in zip(quotes.tranches, values, strict=True)
    )
    return dataclasses.replace(quotes, tranches=tuple(tranches))


@pytest.mark.optimised
@pytest.mark.parametrize("name", slow_but(BEST_SSE, "gaussian", "mixture", "implied"))
def test_real_quotes_fit_as_well_as_an_independent_search(name):
    for quotes, best in zip((EARLY, RECENT), BEST_SSE[name], strict=True):
        assert calibration.calibrate(quotes, name).sse <= 1.05 * best + 0.001


KNOWN = {
    "gaussian": cp.Gaussian(0.37),
    "clayton": cp.Clayton(0.3),
    "double-t": cp.DoubleT(0.35, 2.5, 7.0),
    "nig": cp.NIG(0.25, 1.1, -0.6),
    "mixture": cp.GaussianMixture([0.05, 0.35, 0.8], [0.5, 0.35, 0.15]),
    "rfl": cp.RandomFactorLoading(0.35, 0.5, -2.0, 3.0),
}


@pytest.mark.parametrize("name", slow_but(KNOWN, "gaussian", "clayton", "mixture"))
def test_known_parameters_are_recovered(name):
    result = calibration.fit(STARTS[name](), quoted_by(KNOWN[name]))
    assert result.sse < 1e-10
    for key, value in parameters_of(KNOWN[name]).items():
        assert getattr(result.model, key) == approx(value, rel=1e-3)


def test_weights_and_standard_errors_equal_scipy():
    market, sizes = EARLY.market(), np.array([quote.market for quote in EARLY.tranches])
    halves = np.array([0.125, 0.125, 0.5, 0.5, 0.5])
    two_way = [
        dataclasses.replace(q, bid=(q.market - half) / q.scale, offer=(q.market + half) / q.scale)
        for q, half in zip(EARLY.tranches, halves, strict=True)
    ]
    quotes = dataclasses.replace(EARLY, tranches=tuple(two_way))
    for weights, sigma in (("1/Q^2", sizes), ("1/Q", np.sqrt(sizes)), ("bid-offer", halves)):
        ours = calibration.fit(cp.Gaussian(0.1), quotes, weights=weights, starts=1)
        (best,), covariance = optimize.curve_fit(
            lambda _, c: quotes.model_quotes(market, cp.Gaussian(c)),
            sizes,
            sizes,
            [0.1],
            sigma,
            weights == "bid-offer",
            bounds=(0, 1),
        )
        assert ours.model.correlation == approx(best, rel=1e-3)
        assert ours.diagnostics.standard_errors["correlation"] == approx(np.sqrt(covariance[0, 0]), rel=1e-2)
        assert ours.sse == approx(np.sum((ours.residuals / sizes) ** 2))
    with pytest.raises(cp.InputError, match="need a bid"):
        calibration.fit(cp.Gaussian(0.1), EARLY, weights="bid-offer")


def test_bounds_and_unidentified_parameters_are_reported_and_a_seed_repeats():
    result, again = (calibration.fit(STARTS["mixture"](), EARLY, starts=3, seed=5) for _ in range(2))
    assert result.summary() == again.summary()
    assert result.diagnostics.at_bound == ["correlations[2]"]
    assert result.diagnostics.standard_errors["correlations"][2] is None
    assert result.diagnostics.unidentified == []
    flat = calibration.fit(
        cp.GaussianMixture([0.3] * 3, [0.3, 0.3, 0.4]), quoted_by(cp.Gaussian(0.3)), starts=1
    )
    assert "weights[0]" in flat.diagnostics.unidentified
    assert "not identified" in flat.message


def test_every_point_of_a_search_over_loadings_is_a_valid_model():
    start = cp.MultiFactorGaussian([[0.6, 0.2, 0.7], [0.1, 0.9, 0.3]])
    coordinates = Coordinates.of(start, ["loadings[2]"])
    assert coordinates.model(coordinates.point(start)).loadings == approx(start.loadings, rel=1e-12)
    corner = coordinates.model(np.ones(5))
    assert corner.is_valid()
    assert (corner.loadings[0, 2], corner.loadings[1, 0]) == (0.7, 0.99)


class MyCopula(cp.AbstractOneFactor):
    loading: float = cp.parameter(cp.Domain(0.0, 1.0, search=(0.01, 0.99)))
    power: float = cp.parameter(cp.Domain(0.5, 4.0))

    def conditional(self, probabilities, scores):
        weight = self.loading**self.power
        return ndtr((ndtri(probabilities) - weight * scores) / jnp.sqrt(1 - weight**2))


def test_a_users_copula_fits_several_maturities_with_a_parameter_held(tmp_path):
    result = calibration.fit(MyCopula(0.3, 2.0), quoted_by(cp.Gaussian(0.25), CDX), fixed=["power"])
    assert (result.model.loading, result.model.power) == (approx(0.5**0.5, rel=1e-4), 2.0)
    with pytest.raises(cp.InputError, match="model of your own"):
        calibration.save_fits(tmp_path / "fit.json", [result])
    with pytest.raises(cp.InputError, match="has loading, power"):
        calibration.fit(MyCopula(0.3, 2.0), CDX, fixed=["rho"])


@pytest.mark.parametrize("optimiser", [optax.adam(0.02), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_optax_finds_the_same_optimum(optimiser):
    result = calibration.fit(cp.Gaussian(0.3), EARLY, optimiser=optimiser, starts=1)
    assert result.sse == approx(1.38435, rel=1e-3)


def test_a_search_that_does_not_converge_fails_with_its_reason():
    result = calibration.fit(STARTS["mixture"](), EARLY, starts=1, max_steps=2)
    assert (result.status, result.model, result.sse) == ("failed", None, None)
    assert "did not converge in 2 steps" in result.message


def test_compound_correlations_equal_hull():
    found = calibration.compound_correlations(HULL)
    # As for his base correlations, the dated schedule gives a little less.
    np.testing.assert_allclose([c.roots[0] for c in found], [0.177, 0.078, 0.140, 0.182, 0.233], atol=0.004)


def test_a_mezzanine_quote_just_under_and_just_over_its_highest_spread():
    market, mezzanine = HULL.market(), HULL.tranches[1]

    def only(spread):
        return dataclasses.replace(HULL, tranches=(dataclasses.replace(mezzanine, running=spread / 1e4),))

    peak = optimize.minimize_scalar(
        lambda c: -only(1).model_quotes(market, cp.Gaussian(c))[0], bounds=(0.1, 0.9)
    )
    (under,), (over,) = (
        calibration.compound_correlations(only(-peak.fun + gap), market) for gap in (-1e-3, 1e-3)
    )
    assert under.roots[0] < peak.x < under.roots[1]
    for root in under.roots:
        assert only(1).model_quotes(market, cp.Gaussian(root))[0] == approx(-peak.fun - 1e-3, abs=1e-7)
    assert (over.roots, over.reachable[1]) == ((), approx(-peak.fun, abs=1e-5))
    assert str(over).startswith("none")


@functools.cache
def simulated_history():
    """Eight generated days: a random walk in the index spread and in one Gaussian correlation."""
    rng = np.random.default_rng(0)
    spreads, correlations = (
        0.0024 * np.exp(0.05 * rng.standard_normal(8).cumsum()),
        0.25 + 0.01 * rng.standard_normal(8).cumsum(),
    )
    days = [
        dataclasses.replace(
            EARLY,
            date=EARLY.date + dt.timedelta(k),
            index="Simulated",
            index_quotes=(dataclasses.replace(EARLY.index_quotes[0], spread=float(spread)),),
        )
        for k, spread in enumerate(spreads)
    ]
    return (
        [quoted_by(cp.Gaussian(c), day) for c, day in zip(correlations, days, strict=True)],
        spreads,
        correlations,
    )


def test_a_history_compiles_once_and_gives_its_statistics():
    history, spreads, correlations = simulated_history()
    calibration.calibrate_history(history[:2], ["base-correlation", "gaussian"])
    with compilations() as compiled:
        fits = calibration.calibrate_history(history, ["base-correlation", "gaussian"])
    assert not compiled
    found = calibration.history_statistics(fits)
    summary = found["models"][1]["parameters"]["correlation"]
    assert (summary["mean"], summary["std"]) == pytest.approx((correlations.mean(), correlations.std(ddof=1)))
    equity, senior = "Simulated 5Y 0-3% upfront", "Simulated 5Y 12-22%"
    lines = [stats.linregress(1e4 * spreads, [day.tranches[k].market for day in history]) for k in (0, 4)]
    ours = [
        found["regressions"][equity][key]
        for key in ("slope", "intercept", "slope_error", "intercept_error", "r_squared")
    ]
    assert ours == pytest.approx(
        [lines[0].slope, lines[0].intercept, lines[0].stderr, lines[0].intercept_stderr, lines[0].rvalue ** 2]
    )
    residuals = [
        [day.tranches[k].market for day in history] - line.slope * 1e4 * spreads
        for k, line in zip((0, 4), lines, strict=True)
    ]
    assert found["residual_correlations"][equity][senior] == pytest.approx(np.corrcoef(residuals)[0, 1])
    assert found["base_correlations"]["correlations"][equity][senior] == pytest.approx(1)
    assert found["base_correlations"]["with_residuals"][equity] == pytest.approx(
        np.corrcoef(residuals[0], correlations)[0, 1]
    )


def test_a_history_warm_starts_survives_a_failure_and_resumes(tmp_path, monkeypatch):
    history = list(simulated_history()[0])
    history[1] = dataclasses.replace(
        history[1], index_quotes=(dataclasses.replace(history[1].index_quotes[0], spread=1e5),)
    )
    whole = calibration.calibrate_history(history, ["gaussian"])
    assert [fit.status for fit in whole] == ["ok", "failed", *["ok"] * 6]

    def interrupt(done, total, fit):
        if done == 4:
            raise KeyboardInterrupt

    journal, calls = tmp_path / "journal", []
    with pytest.raises(KeyboardInterrupt):
        calibration.calibrate_history(history, ["gaussian"], journal=journal, progress=interrupt)
    journal.write_text(journal.read_text() + '\n{"inputs": "cut sho')
    monkeypatch.setattr(
        "calibration.history.task.fit", lambda *a, **k: calls.append(a) or calibration.fit(*a, **k)
    )
    resumed = calibration.calibrate_history(history, ["gaussian"], journal=journal)
    assert [fit.summary() for fit in resumed] == [fit.summary() for fit in whole]
    assert [start.correlation for start, *_ in calls] == [fit.model.correlation for fit in whole[3:7]]
    calibration.calibrate_history(history[:1], ["gaussian"], journal=journal, weights="1/Q")
    assert len(calls) == 5


def test_the_command_runs_a_history(tmp_path):
    lines = ["date,index,maturity,attach_pct,detach_pct,upfront_pct,running_bp,index_spread_bp,rate_pct"] + [
        f"{day.date},Simulated,5Y,{100 * q.attach:g},{100 * q.detach:g},"
        f"{100 * q.upfront},{1e4 * q.running},{1e4 * day.index_quotes[0].spread},3.8"
        for day in simulated_history()[0]
        for q in day.tranches
    ]
    (tmp_path / "simulated.csv").write_text("\n".join(lines))
    result = run(
        "calibrate", tmp_path / "simulated.csv", "--model", "gaussian", "--out", tmp_path / "fit.json"
    )
    assert (result.exit_code, "[8/8]" in result.stderr, "regressed on the index" in result.stdout) == (
        0,
        True,
        True,
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fit.json", "simulated.csv"]
    assert run_json("calibrate", tmp_path / "simulated.csv")["statistics"]["models"][0]["dates"] == 8


@pytest.mark.slow
def test_the_command_compares_all_models_and_prices_from_each(tmp_path):
    fit = tmp_path / "fit.json"
    result = run(
        "calibrate",
        DATA / "quotes.csv",
        "--date",
        "2006-11-01",
        "--model",
        "all",
        "--starts",
        1,
        "--compound",
        "--out",
        fit,
    )
    assert result.exit_code == 0
    assert result.stdout.splitlines()[1].split()[4:] == ["base-correlation", *STARTS]
    (tmp_path / "t.csv").write_text(
        "id,attach_pct,detach_pct,maturity,running_bp,notional,side\nm,3,6,5Y,50,1e7,buy\n"
    )
    for saved in calibration.load_fits(fit):
        if saved.name in ("clayton", "mixture", "implied"):
            (trade,) = run_json("price", tmp_path / "t.csv", "--fit", fit, "--model", saved.name)["trades"]
            assert trade["par_spread_bp"] == approx(saved.model_quotes[1], rel=1e-9)
    (risk,) = run_json("risk", tmp_path / "t.csv", "--fit", fit, "--model", "clayton")["trades"]
    assert risk["correlation01"] is None
    assert risk["index_delta"] > 0
