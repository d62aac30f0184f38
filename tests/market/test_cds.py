import csv
import datetime as dt

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from support import DATE, approx, central_difference, shared_file
from test_schedule import to_ql

import cdopricer as cp

pytestmark = pytest.mark.quick

TENORS = ["3Y", "5Y", "7Y", "10Y"]
FLAT = cp.DiscountCurve.flat(0.03)


def par_spreads(curves, date, tenors, recovery, discount):
    schedules = [cp.Schedule.standard(date, tenor, roll="single-name") for tenor in tenors]
    return np.array(
        [cp.price(cp.CDS(s), cp.Pool(curves, recovery), discount).par_spread for s in schedules]
    ).T


def markit_errors():
    """Ours less Markit's, on 10 million."""
    rates = list(csv.DictReader(shared_file("isda-rate-curves.csv").read_text().splitlines()))
    errors = {"USD": [], "EUR": []}
    for row in csv.DictReader(shared_file("isda-upfronts.csv").read_text().splitlines()):
        date, currency = dt.date.fromisoformat(row["trade_date"]), row["currency"]
        tenors, values, kinds = zip(
            *((r["tenor"], float(r["rate"]), r["instrument"]) for r in rates if r["currency"] == currency),
            strict=True,
        )
        discount = cp.DiscountCurve.bootstrap(
            date, tenors, values, kinds, swap_frequency=2 if currency == "USD" else 1
        )
        swap = cp.CDS(
            cp.Schedule.standard(date, dt.date.fromisoformat(row["maturity"])), float(row["coupon"])
        )
        legs = cp.convert_quote(swap, float(row["recovery"]), discount, spread=float(row["quoted_spread"]))
        ours = {
            "clean_upfront_buyer_pays": legs.upfront,
            "buyer_npv_with_accrual_rebate": legs.upfront * discount(swap.schedule.settlement),
            "accrual_rebate": legs.accrued,
        }[row["quantity"]]
        errors[currency].append(1e7 * (float(ours) - float(row["value"]) / float(row["notional"])))
    return errors


def test_upfronts_equal_markit():
    errors = markit_errors()
    assert len(errors["USD"]) == 20
    assert np.abs(errors["USD"] + errors["EUR"]).max() < 1


def quantlib_error(seed):
    rng = np.random.default_rng(seed)
    date = np.busday_offset(np.datetime64("2008-01-01") + rng.integers(6500), 0, roll="forward").item()
    today = to_ql(date)
    ql.Settings.instance().evaluationDate = today
    rate_days, hazard_days = (np.cumsum(rng.integers(100, 1400, size)) for size in (6, 4))
    # QuantLib stops integrating at the last pillar, so the curves must outlast the swap.
    rate_days[-1] += 4000
    zeros, hazards = rng.uniform(0, 0.05) + rng.uniform(-0.01, 0.01, 6), np.exp(rng.uniform(-7, -1, 4))
    recovery, coupon = rng.uniform(0.1, 0.7), rng.choice([0.01, 0.05])
    end = cp.standard_maturity(date, str(rng.choice(["1Y", "3Y", "5Y", "10Y"])))

    def pillars(days):
        return [today, *(today + int(day) for day in days)]

    yields = ql.DiscountCurve(pillars(rate_days), [1, *np.exp(-zeros * rate_days / 365)], ql.Actual365Fixed())
    credit = ql.HazardRateCurve(pillars(hazard_days), [hazards[0], *hazards], ql.Actual365Fixed())
    yields.enableExtrapolation()
    credit.enableExtrapolation()
    periods = ql.Schedule(
        today,
        to_ql(end),
        ql.Period("3M"),
        ql.WeekendsOnly(),
        ql.Following,
        ql.Unadjusted,
        ql.DateGeneration.CDS,
        False,
    )
    theirs = ql.CreditDefaultSwap(
        ql.Protection.Buyer, 1e7, 0.0, coupon, periods, ql.Following, ql.Actual360(), True, True,
        today, ql.Date(), None, ql.Actual360(True), True, today,
    )  # fmt: skip
    handles = ql.DefaultProbabilityTermStructureHandle(credit), ql.YieldTermStructureHandle(yields)
    theirs.setPricingEngine(ql.IsdaCdsEngine(handles[0], recovery, handles[1]))

    pool = cp.Pool(cp.CreditCurves(hazard_days / 365, hazards[None]), recovery)
    ours = cp.price(
        cp.CDS(cp.Schedule.standard(date, end), coupon), pool, cp.DiscountCurve(rate_days / 365, zeros)
    )
    return 1e7 * (float(ours.upfront[0]) - theirs.fairUpfront())


def test_upfronts_equal_quantlib_over_a_sweep():
    assert max(abs(quantlib_error(seed)) for seed in range(200)) < 0.01


def test_ois_curve_equals_quantlib():
    date, tenors = dt.date(2025, 2, 10), ["1M", "6M", "1Y", "18M", "2Y", "5Y", "10Y"]
    rates = [0.043, 0.0425, 0.042, 0.041, 0.0405, 0.04, 0.041]
    ql.Settings.instance().evaluationDate = to_ql(date)
    index = ql.OvernightIndex("overnight", 0, ql.USDCurrency(), ql.WeekendsOnly(), ql.Actual360())
    helpers = [ql.OISRateHelper(2, ql.Period(t), r, index) for t, r in zip(tenors, rates, strict=True)]
    theirs = ql.PiecewiseLogLinearDiscount(to_ql(date), helpers, ql.Actual365Fixed())
    times = np.linspace(0, 10, 41)
    ours = cp.DiscountCurve.bootstrap(date, tenors, rates)
    np.testing.assert_allclose(ours(times), [theirs.discount(t) for t in times], rtol=1e-10)


def test_discount_bootstrap_is_differentiable():
    def factor(rates):
        return cp.DiscountCurve.bootstrap(DATE, ["6M", "2Y", "5Y"], rates, ["deposit", "swap", "swap"])(4.0)

    rates, direction = np.array([0.02, 0.03, 0.035]), np.array([1.0, -0.5, 2.0])
    expected = central_difference(factor, rates, direction, 1e-4)
    assert jax.jit(jax.grad(factor))(rates) @ direction == approx(expected, rel=1e-8)


def test_discount_factors_are_log_linear():
    curve = cp.DiscountCurve.from_discount_factors([1, 3], [0.9, 0.7])
    np.testing.assert_allclose(curve(np.array([0, 1, 2, 3, 5])), [1, 0.9, np.sqrt(0.63), 0.7, 0.49 / 0.9])


def test_bootstrap_reprices_from_zero_to_distress():
    spreads = np.array([[0, 0, 0, 0], [5, 9, 12, 15], [8000] * 4, [900, 800, 750, 700]]) / 1e4
    curves = cp.CreditCurves.bootstrap(DATE, TENORS, spreads, 0.4, FLAT)
    np.testing.assert_allclose(par_spreads(curves, DATE, TENORS, 0.4, FLAT), spreads, atol=1e-13)
    assert curves.hazards[2, 0] > 1


def test_a_steep_distressed_curve_names_the_pillar_that_cannot_be_met():
    date, tenors, discount = dt.date(2019, 3, 22), ["6M", "1Y", "2Y", "3Y"], cp.DiscountCurve.flat(0.01)
    spreads = np.array([[0.1214, 0.1769, 0.2471, 0.2816]])
    curves = cp.CreditCurves.bootstrap(date, tenors, spreads, 0.6, discount)
    np.testing.assert_allclose(par_spreads(curves, date, tenors, 0.6, discount), spreads, atol=1e-12)
    with pytest.raises(cp.NoSolutionError, match=r"3Y.*higher than any hazard"):
        cp.CreditCurves.bootstrap(date, tenors, spreads * [1, 1, 1, 1.3], 0.6, discount)


def test_an_inverted_curve_raises_or_carries_a_status():
    spreads = np.array([[10, 20, 30, 40]] * 3 + [[500, 100, 100, 100]]) / 1e4
    with pytest.raises(cp.NoSolutionError, match=r"Delta, 5Y.*negative hazard"):
        cp.CreditCurves.bootstrap(DATE, TENORS, spreads, 0.4, FLAT, names=["A", "B", "C", "Delta"])
    curves = jax.jit(lambda s: cp.CreditCurves.bootstrap(DATE, TENORS, s, 0.4, FLAT))(spreads)
    assert curves.status.tolist() == [0, 0, 0, cp.Status.NEGATIVE_HAZARD]
    with pytest.raises(cp.InputError, match="negative"):
        cp.price(cp.IndexCDS(cp.Schedule.regular(5.0)), cp.Pool(curves), FLAT)


def test_an_unquoted_tenor_is_skipped():
    spreads = (
        np.array([[np.nan, 20, 30, 40], [10, np.nan, 30, 40], [10, 20, 30, np.nan], [10, 20, 30, 40]]) / 1e4
    )
    quoted = ~np.isnan(spreads)
    curves = cp.CreditCurves.bootstrap(DATE, TENORS, spreads, 0.4, FLAT, quoted=quoted)
    np.testing.assert_allclose(
        par_spreads(curves, DATE, TENORS, 0.4, FLAT)[quoted], spreads[quoted], atol=1e-13
    )
    assert (curves.hazards[[0, 1, 2], [0, 1, 3]] == curves.hazards[[0, 1, 2], [1, 2, 2]]).all()


def test_recovery_risk_includes_the_bootstrap():
    def hazard(recovery):
        return cp.CreditCurves.bootstrap(DATE, ["5Y"], [[0.01]], recovery, FLAT).hazards[0, 0]

    assert hazard(0.6) / hazard(0.2) == approx(2, rel=1e-3)
    assert jax.jit(jax.grad(hazard))(0.4) == approx(central_difference(hazard, 0.4, 1, 1e-3), rel=1e-7)


def test_derivatives_where_rate_and_hazard_cancel():
    def upfront(x):
        swap = cp.IndexCDS(cp.Schedule.standard(DATE, "5Y"), 0.01)
        return cp.price(swap, cp.Pool(cp.CreditCurves.flat(x[1])), cp.DiscountCurve.flat(x[0])).upfront

    x, gradient = np.array([-0.005, 0.005]), jax.jit(jax.grad(upfront))
    np.testing.assert_allclose(
        gradient(x), [central_difference(upfront, x, e, 1e-4) for e in np.eye(2)], rtol=1e-8
    )
    expected = [central_difference(gradient, x, e, 1e-4) for e in np.eye(2)]
    np.testing.assert_allclose(jax.jit(jax.hessian(upfront))(x), expected, rtol=1e-8)


def test_quotes_convert_both_ways():
    swap, spreads = cp.CDS(cp.Schedule.standard(DATE, "5Y"), 0.05), np.array([0.01, 0.05, 0.2])
    legs = cp.convert_quote(swap, 0.3, FLAT, spread=spreads)
    assert legs.upfront[0] < 0 < legs.upfront[2]
    assert legs.upfront[1] == approx(0, abs=1e-14)
    np.testing.assert_allclose(cp.convert_quote(swap, 0.3, FLAT, upfront=legs.upfront).par_spread, spreads)
    np.testing.assert_allclose(cp.convert_quote(swap, 0.3, FLAT, price=[108.0] * 3).upfront, -0.08)
    with pytest.raises(cp.NoSolutionError, match="cannot default"):
        cp.convert_quote(swap, 0.3, FLAT, price=[140.0] * 3)
    with pytest.raises(cp.NoSolutionError, match="higher than any hazard"):
        cp.convert_quote(swap, 0.3, FLAT, upfront=[0.8] * 3)


def test_an_index_of_identical_names_is_the_single_name():
    schedule, pool = cp.Schedule.standard(DATE, "5Y"), cp.Pool(cp.CreditCurves.flat(jnp.full(125, 0.01)))
    index, single = (cp.price(kind(schedule, 0.01), pool, FLAT) for kind in (cp.IndexCDS, cp.CDS))
    np.testing.assert_allclose(single.upfront, index.upfront, rtol=1e-13)


def test_a_scaled_pool_reprices_its_index():
    spreads = np.outer([1, 2, 5, 9], [10, 20, 30, 35]) / 1e4
    recovery = np.array([0.4, 0.2, 0.35, 0.5])
    pool = cp.Pool(cp.CreditCurves.bootstrap(DATE, TENORS, spreads, recovery, FLAT), recovery, [1, 2, 3, 1])
    scaled = cp.scale_to_index(pool, DATE, ["5Y", "10Y"], [0.007, 0.015], FLAT)
    for tenor, spread in (("5Y", 0.007), ("10Y", 0.015)):
        legs = cp.price(cp.IndexCDS(cp.Schedule.standard(DATE, tenor)), scaled, FLAT)
        assert legs.par_spread == approx(spread, abs=1e-14)
    with pytest.raises(cp.NoSolutionError, match="10Y needs a negative hazard"):
        cp.scale_to_index(pool, DATE, ["5Y", "10Y"], [0.02, 0.002], FLAT)


@pytest.mark.parametrize("side", [1, -1], ids=["buy", "sell"])
@pytest.mark.parametrize("spread", [0.004, 0.03])
def test_a_trade_booked_at_its_own_upfront_is_worth_zero(side, spread):
    swap = cp.CDS(cp.Schedule.standard(DATE, "5Y", roll="single-name"), 0.01)
    paid = cp.convert_quote(swap, 0.4, FLAT, spread=spread).upfront
    pool = cp.Pool(cp.CreditCurves.bootstrap(DATE, ["5Y"], [[spread]], 0.4, FLAT))
    assert np.sign(paid) == np.sign(spread - 0.01)
    assert side * 1e7 * (cp.price(swap, pool, FLAT).upfront[0] - paid) == approx(0, abs=1e-6)


def test_the_order_of_dates_and_compilation_change_no_number():
    def upfront(date, spreads):
        pool = cp.Pool(cp.CreditCurves.bootstrap(date, TENORS, spreads, 0.4, FLAT))
        return cp.price(cp.IndexCDS(cp.Schedule.standard(date, "5Y"), 0.01), pool, FLAT).upfront

    spreads, days = np.array([[0.004, 0.006, 0.008, 0.009]]), [dt.date(2013, 7, 9), dt.date(2012, 2, 6)]
    cold = [upfront(day, spreads) for day in days]
    warm = [upfront(day, spreads) for day in days[::-1]][::-1]
    assert cold == warm
    assert cold[0] != cold[1]
    np.testing.assert_allclose(
        [jax.jit(upfront, static_argnums=0)(d, spreads) for d in days], cold, rtol=1e-12
    )
