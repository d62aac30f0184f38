"""Surfaces, arbitrage, mappings, seasoned pools, stochastic recovery and forward starts."""

import dataclasses
import datetime as dt

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from desk import CDX, ITRAXX, KREKEL_CASE, TRADES, TWO_YEARS, krekel_legs
from scipy import interpolate, optimize, stats
from scipy.special import ndtr, ndtri
from support import (
    DATE,
    FLAT,
    FULL,
    HAZARDS,
    MIXED,
    STRIKES,
    approx,
    central_difference,
    enumerate_defaults,
    enumerated_legs,
    normal_grid,
    pool_of,
    quarterly_legs,
    run,
    run_json,
    spread_hazards,
    structure,
    tranche_payoffs,
)

import calibration
import cdopricer as cp
from cdopricer.pricing.skew.mapping import MAPPINGS

SKEW = cp.BaseCorrelation(STRIKES[1:], [0.14, 0.26, 0.34, 0.45, 0.69])
HEADER = "date,index,maturity,attach_pct,detach_pct,upfront_pct,running_bp,index_spread_bp,rate_pct"


def test_splines_equal_scipy_and_extrapolate_as_stated():
    x, y = STRIKES[1:], np.array([0.1, 0.4, 0.42, 0.43, 0.7])
    inside, spline = np.linspace(0.03, 0.3, 55), interpolate.CubicSpline(x, y, bc_type="natural")
    cubic = cp.BaseCorrelation(x, y, interpolation="cubic", extrapolation="linear")
    np.testing.assert_allclose(cubic.correlation(inside), spline(inside), atol=1e-14)
    assert cubic.correlation([0.02, 0.0, 1.0]) == approx([0.1 - 0.01 * spline(0.03, 1), 0, 1])
    monotone = cp.BaseCorrelation(x, y, interpolation="monotone")
    middle = np.linspace(0.07, 0.15, 17)
    np.testing.assert_allclose(monotone.correlation(middle), interpolate.pchip(x, y)(middle), atol=1e-14)
    assert np.diff(monotone.correlation(inside)).min() >= 0 > np.diff(spline(inside)).min()
    assert monotone.correlation([0.0, 1.0]) == approx([0.1, 0.7])


@pytest.mark.parametrize("interpolation", ["linear", "cubic", "monotone"])
def test_a_surface_reprices_every_maturity(interpolation):
    # The second set's maturities have different strikes.
    for quotes in CDX, dataclasses.replace(CDX, tranches=CDX.tranches[:-2]):
        fit = calibration.calibrate(quotes, interpolation=interpolation)
        assert np.abs(fit.residuals).max() < 1e-8
        assert fit.model.correlations.shape == (3, 5)


def test_half_percent_slices_on_a_skew_are_flagged(caplog):
    pool, slices = pool_of(spread_hazards(median=0.004)), structure(np.linspace(0, 0.12, 25))
    skew = cp.BaseCorrelation([0.03, 0.07, 0.1], [0.14, 0.34, 0.38])
    legs = cp.price(slices, pool, cp.DiscountCurve.flat(0), skew)
    flags, losses = np.asarray(legs.arbitrage), np.asarray(legs.protection)
    assert (losses < -1e-5).any()
    assert (flags[losses < -1e-5] & cp.Arbitrage.NEGATIVE).all()
    rising = 1 + np.flatnonzero(np.diff(losses) > 1e-5)
    assert len(rising)
    assert (flags[rising] & cp.Arbitrage.RISES_WITH_STRIKE).all()
    assert "arbitrage in the base correlations" in caplog.text
    lone = cp.Tranche(0.005 * rising[0], 0.005 * (rising[0] + 1), slices.schedule)
    assert cp.Arbitrage.RISES_WITH_STRIKE in cp.find_arbitrage(lone, pool, skew)

    caplog.clear()
    flat = cp.BaseCorrelation([0.1], [0.3])
    assert not cp.price(slices, pool, FLAT, flat).arbitrage.any()
    assert not cp.find_arbitrage(lone, pool, flat)
    assert not caplog.text


def test_a_loss_that_falls_with_time_is_flagged():
    pool, model = pool_of(spread_hazards(median=0.004)), cp.BaseCorrelation([0.03, 0.07], [0.1, 0.5])
    half, whole = (
        cp.price(cp.Tranche(0.03, 0.07, cp.Schedule.regular(t)), pool, cp.DiscountCurve.flat(0), model)
        for t in (0.5, 1.0)
    )
    assert whole.protection < half.protection
    assert cp.Arbitrage.FALLS_WITH_TIME in cp.Arbitrage(int(whole.arbitrage))


def binomial_invariant(name, names, hazard, years, correlation, strike):
    scores, weights = normal_grid()
    p, counts = -np.expm1(-hazard * years), np.arange(names + 1)
    given = ndtr((ndtri(p) - np.sqrt(correlation) * scores) / np.sqrt(1 - correlation))
    law, losses = (
        stats.binom.pmf(counts[:, None], names, np.maximum(given, 1e-100)) @ weights,
        0.6 * counts / names,
    )
    return {
        "dd": strike,
        "dp": strike / (0.6 * p),
        "lp": law @ np.minimum(losses, strike) / (0.6 * p),
        "pm": np.interp(strike, losses + 0.3 / names, np.cumsum(law)),
    }[name]


@pytest.mark.parametrize("name", MAPPINGS)
def test_mapped_strikes_equal_scipy_and_a_pool_maps_onto_itself(name):
    index, bespoke = pool_of(np.full(125, 0.005)), pool_of(np.full(80, 0.012))
    model = cp.MappedCorrelation(SKEW, index, MAPPINGS[name], 5.0)
    expected = [
        optimize.brentq(
            lambda k, strike=strike, c=c: (
                binomial_invariant(name, 80, 0.012, 7, c, k)
                - binomial_invariant(name, 125, 0.005, 5, c, strike)
            ),
            1e-3,
            2,
        )
        for strike, c in zip(STRIKES[1:], SKEW.correlations.tolist(), strict=True)
    ]
    np.testing.assert_allclose(model.onto(bespoke, 7.0).strikes, expected, rtol=1e-4)
    np.testing.assert_allclose(model.onto(index, 5.0).strikes, STRIKES[1:], rtol=1e-10)
    mapped, plain = (cp.price(structure(0.9 * STRIKES), index, FLAT, m).upfront for m in (model, SKEW))
    np.testing.assert_allclose(mapped, plain, atol=1e-10)


@pytest.mark.parametrize("name", ["dp", "pm"])
def test_a_mapping_is_differentiable_through_its_root(name):
    @jax.jit
    @jax.value_and_grad
    def strikes(x):
        index, bespoke = (cp.Pool(cp.CreditCurves.flat(jnp.full(100, h)), identical=True) for h in x[:2])
        skew = cp.BaseCorrelation([0.04, 0.1], x[2:])
        return cp.MappedCorrelation(skew, index, MAPPINGS[name]).onto(bespoke, 5.0).strikes.sum()

    x = np.array([0.005, 0.011, 0.2, 0.35])
    expected = [central_difference(lambda x: strikes(x)[0], x, e * x, 1e-4) for e in np.eye(4)]
    np.testing.assert_allclose(strikes(x)[1] * x, expected, rtol=1e-5, atol=1e-10)


def test_out_of_sample_errors_follow_their_formulas():
    fit = calibration.calibrate(
        dataclasses.replace(CDX, tranches=CDX.tranches[:5], index_quotes=CDX.index_quotes[:1])
    )
    assert calibration.out_of_sample(fit, fit.quotes).quote_error < 1e-9
    found, market = calibration.out_of_sample(fit, ITRAXX, mapping=cp.SameDetachment()), ITRAXX.market()
    legs = cp.price(ITRAXX.structure(ITRAXX.tranches[0].maturity), market.pool, market.discount, fit.model)
    quoted = np.append(100 * legs.upfront[0], 1e4 * legs.par_spread[1:]) / [10.34, 41.59, 11.95, 5.6, 2.0]
    assert found.quote_error == approx(np.sqrt(np.mean((quoted - 1) ** 2)))
    assert found.value_error == approx(100 * np.sqrt(np.mean((legs.upfront - np.eye(5)[0] * 0.1034) ** 2)))


def test_one_default_moves_the_strikes():
    hazards, strikes = spread_hazards(100, 0.04), np.array([0, 0.15, 0.25, 0.35, 1])
    first = np.arange(100) == 0
    seasoned = cp.Pool(cp.CreditCurves.flat(hazards), np.where(first, 0.3, 0.4), defaulted=first)
    moved = np.array([0, 14.444444, 24.545455, 34.646465, 100]) / 100
    correlations = [0.4, 0.5, 0.65]
    ours = cp.price(structure(strikes), seasoned, FLAT, cp.BaseCorrelation(strikes[1:4], correlations))
    fresh = cp.price(
        structure(moved), pool_of(hazards[1:]), FLAT, cp.BaseCorrelation(moved[1:4], correlations)
    )
    np.testing.assert_allclose(ours.upfront, fresh.upfront, atol=1e-7)
    np.testing.assert_allclose(ours.factor, [14.3 / 15, 1, 1, 64.7 / 65])
    survivors = cp.Pool(cp.CreditCurves.flat(hazards[1:]), factor=0.99, realised_loss=0.007)
    same = cp.price(structure(strikes), survivors, FLAT, cp.BaseCorrelation(strikes[1:4], correlations))
    np.testing.assert_allclose(same.upfront, ours.upfront, atol=1e-12)
    anew = cp.Pool(seasoned.curves, seasoned.recovery, defaulted=first)
    traced = jax.jit(
        lambda c: cp.price(structure(strikes), anew, FLAT, cp.BaseCorrelation(strikes[1:4], c)).upfront
    )
    np.testing.assert_allclose(traced(np.array(correlations)), ours.upfront, atol=1e-12)


def test_a_seasoned_structure_equals_enumeration_and_adds_up_to_the_index():
    pool = cp.Pool(pool_of(HAZARDS).curves, *MIXED, defaulted=np.arange(7) == 3)
    legs = cp.price(structure(FULL, TWO_YEARS), pool, FLAT, cp.Gaussian(0.3))
    protection, annuity, _ = enumerated_legs(HAZARDS, *MIXED, 0.3, FULL, defaulted=3)
    np.testing.assert_allclose(legs.factor * legs.protection, protection, atol=1e-10)
    np.testing.assert_allclose(legs.factor * legs.annuity, annuity, atol=1e-10)
    assert (legs.factor[0], legs.par_spread[0]) == (0, 0)

    schedule, pool = cp.Schedule.standard(DATE, "5Y"), pool.with_curves(pool_of(HAZARDS / 5).curves)
    legs, index = (
        cp.price(structure(FULL, schedule), pool, FLAT, cp.Gaussian(0.3)),
        cp.price(cp.IndexCDS(schedule), pool, FLAT),
    )
    widths = np.diff(FULL) * legs.factor / index.factor
    assert widths @ legs.protection == approx(index.protection, rel=2e-5)
    assert widths @ legs.annuity == approx(index.annuity, rel=2e-4)


def test_high_yield_price_quotes_on_a_seasoned_index(tmp_path):
    # Invented quotes.
    rows = [
        f"2025-02-10,HY,5Y,{a},{d},{p},500,320,500,4,0.3,100,0.99,0.7"
        for a, d, p in ((0, 15, 70), (15, 25, 108))
    ]
    columns = (
        "price,running_bp,index_spread_bp,index_coupon_bp,rate_pct,recovery,names,factor,realised_loss_pct"
    )
    quotes, trades, fit = (tmp_path / name for name in ("q.csv", "t.csv", "fit.json"))
    quotes.write_text("\n".join([f"date,index,maturity,attach_pct,detach_pct,{columns}", *rows]))
    (result,) = run_json("calibrate", quotes, "--out", fit)["fits"]
    assert [t["market"] for t in result["tranches"]] == [30, -8]
    trades.write_text(f"{TRADES}\na,0,15,5Y,500,15e6,buy\nb,15,25,5Y,500,1e7,buy\ngone,0,0.5,5Y,500,1e7,buy")
    equity, mezzanine, gone = run_json("price", trades, "--fit", fit)["trades"]
    assert [equity["value"], mezzanine["value"]] == approx([0.3 * 14.3e6, -8e5])
    assert (gone["value"], gone["par_spread_bp"], gone["current_notional"]) == (0, None, 0)

    (pool := tmp_path / "pool.csv").write_text(
        "name,5Y,recovery,defaulted\nGone,,0.3,true\n" + "".join(f"N{k},320,0.3,false\n" for k in range(99))
    )
    (listed,) = run_json("calibrate", quotes, "--pool", pool)["fits"]
    assert listed["parameters"]["correlations"] == approx(result["parameters"]["correlations"], abs=1e-8)
    pool.write_text(pool.read_text().replace("Gone,,0.3", "Gone,,0.1"))
    refused = run("calibrate", quotes, "--pool", pool)
    assert (refused.exit_code, "contradict" in refused.stderr) == (2, True)


def test_krekel_recovery_equals_enumeration_and_simulation_and_keeps_expected_losses():
    pool, model = pool_of(*KREKEL_CASE), cp.Gaussian(0.4, recovery=cp.Krekel())
    legs = cp.price(structure(FULL, TWO_YEARS), pool, FLAT, model)
    protection, annuity, _ = krekel_legs(*KREKEL_CASE, 0.4, FULL)
    np.testing.assert_allclose(legs.protection, protection, atol=1e-9)
    np.testing.assert_allclose(legs.annuity, annuity, atol=1e-8)
    fixed = cp.price(cp.Tranche(0, 1, TWO_YEARS), pool, FLAT, cp.Gaussian(0.4))
    assert np.diff(FULL) @ legs.protection == approx(fixed.protection, rel=1e-12)
    simulated = cp.price(
        structure(FULL, TWO_YEARS), pool, FLAT, model, cp.MonteCarlo(jax.random.key(0), 40_000)
    )
    assert (np.abs(simulated.upfront - legs.upfront) < 3.5 * simulated.standard_error.upfront).all()


def test_krekel_quadrature_is_converged_and_stein_is_close():
    pool, tranches = pool_of(spread_hazards(median=0.02)), structure([0, 0.03, 0.07, 0.3, 0.6, 1], TWO_YEARS)
    for correlation in (0.3, 0.9):
        ours, fine, stein = (
            cp.price(
                tranches,
                pool,
                FLAT,
                cp.BaseCorrelation([0.1], [correlation], recovery=cp.Krekel(), points=n),
                e,
            )
            for n, e in ((None, cp.Recursion()), (96, cp.Recursion()), (None, cp.Stein()))
        )
        assert ours.par_spread == approx(fine.par_spread, rel=1e-4, abs=0.02e-4)
        assert stein.par_spread == approx(fine.par_spread, rel=0.01, abs=0.02e-4)


def test_only_stochastic_recovery_reaches_a_super_senior_quote(tmp_path):
    # Invented quotes, in the manner of late 2008.
    rows = [(0, 3, 50, 500), (3, 15, 0, 560), (15, 60, 0, 70), (60, 100, 0, 20)]
    quotes, fit = tmp_path / "q.csv", tmp_path / "fit.json"
    quotes.write_text("\n".join([HEADER, *(f"2008-09-01,X,5Y,{a},{d},{u},{r},148,3" for a, d, u, r in rows)]))
    assert "cannot be met" in run_json("calibrate", quotes, status=1)["fits"][0]["message"]
    (result,) = run_json("calibrate", quotes, "--recovery", "krekel", "--out", fit)["fits"]
    assert [t["model"] for t in result["tranches"][:3]] == approx([50, 560, 70])
    assert result["tranches"][3]["model"] > 1
    assert calibration.load_fits(fit)[0].model.recovery == cp.Krekel()


def test_a_forward_tranche_is_the_difference_of_two_spot_ones():
    pool, model = pool_of(spread_hazards()), cp.BaseCorrelation([0.1], [0.3])
    forward, long, short = (
        cp.price(structure(schedule=s), pool, FLAT, model)
        for s in (cp.Schedule.regular(5.0, start=2.0), cp.Schedule.regular(5.0), TWO_YEARS)
    )
    np.testing.assert_allclose(forward.upfront, long.upfront - short.upfront, atol=1e-12)
    dated = cp.Schedule.standard(DATE, "5Y", start=dt.date(2008, 5, 5))
    assert dated.accrued == 0
    assert dated.accruals.sum() == approx(((dt.date(2011, 12, 21) - dt.date(2008, 5, 5)).days) / 360)
    whole, index = (
        cp.price(cp.Tranche(0, 1, dated), pool, FLAT, model),
        cp.price(cp.IndexCDS(dated), pool, FLAT),
    )
    assert whole.par_spread == approx(index.par_spread, rel=2e-4)


def test_a_reset_counts_only_the_defaults_after_the_start():
    hazards, (scores, weights) = HAZARDS[:5] + 0.01, normal_grid()
    sets, _ = enumerate_defaults(hazards, 0.0)
    payoffs = np.array(tranche_payoffs(0.12 * sets.sum(axis=1), 0.08 * sets.sum(axis=1), FULL))

    def given(time):
        return ndtr((ndtri(-np.expm1(-hazards * time)) - np.sqrt(0.5) * scores[:, None]) / np.sqrt(0.5))

    between = [(given(t) - given(1.0))[:, None, :] for t in 1 + 0.25 * np.arange(9)]
    laws = np.array([weights @ np.where(sets, q, 1 - q).prod(axis=2) for q in between])
    protection, annuity = np.exp(-0.03) * np.array(quarterly_legs(*(payoffs @ laws.T), 0.03))
    tranches = structure(FULL, cp.Schedule.regular(3.0, start=1.0), reset=True)
    legs = cp.price(tranches, pool_of(hazards), FLAT, cp.Gaussian(0.5))
    np.testing.assert_allclose([legs.protection, legs.annuity], [protection, annuity], atol=1e-9)

    # A name that has defaulted before the start is as one that cannot default.
    gone = np.arange(5) == 1
    seasoned, safe = cp.Pool(pool_of(hazards).curves, defaulted=gone), pool_of(hazards * ~gone)
    after, never = (cp.price(tranches, pool, FLAT, cp.Gaussian(0.5)) for pool in (seasoned, safe))
    np.testing.assert_allclose(
        [after.annuity, after.protection, after.factor],
        [never.annuity, never.protection, np.ones(5)],
        atol=1e-9,
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cp.Krekel([0.4, 0.4], [0.5, 0.5]), "different values"),
        (lambda: cp.Krekel([0.6, 0.1], [0.5, 0.6]), "add to 1"),
        (
            lambda: cp.price(
                structure(), pool_of(HAZARDS, 0.8), FLAT, cp.Gaussian(0.3, recovery=cp.Krekel())
            ),
            "no mean",
        ),
        (
            lambda: cp.Pool(pool_of(HAZARDS).curves, factor=0.99, realised_loss=0.02),
            "more than has defaulted",
        ),
        (lambda: cp.Pool(pool_of(HAZARDS).curves, defaulted=True), "every name"),
        (lambda: cp.BaseCorrelation([0.1], [0.3], interpolation="quintic"), "linear or cubic"),
        (lambda: cp.Schedule.regular(2.0, start=2.0), "before the maturity"),
        (lambda: cp.MappedCorrelation(cp.Gaussian(0.3), pool_of(HAZARDS)), "BaseCorrelation"),
    ],
)
def test_bad_input_raises(build, message):
    with pytest.raises(cp.InputError, match=message):
        build()


def test_the_loss_distribution_takes_krekel_recoveries_and_past_defaults():
    hazards, recovery, notional = KREKEL_CASE
    pool = cp.Pool(
        pool_of(np.append(hazards, 9)).curves, [*recovery, 0.05], [*notional, 3], defaulted=np.arange(5) == 4
    )
    losses = cp.loss_distribution(pool, cp.Gaussian(0.4, recovery=cp.Krekel()), 2.0)
    at_risk = float(losses.value_at_risk(0.9))
    (below, beyond), _, _ = krekel_legs(*KREKEL_CASE, 0.4, np.array([0, at_risk, 1]), rate=0.0)
    assert losses.expected_loss == approx(below * at_risk + beyond * (1 - at_risk))
    assert losses.expected_shortfall(0.9) == approx(at_risk + beyond * (1 - at_risk) / 0.1, rel=1e-7)
    assert losses.contributions(0.9)[:4].sum() == approx(losses.expected_shortfall(0.9))
