"""Risk figures that come from a full revaluation, against doing just that."""

import dataclasses
import datetime as dt
import functools

import numpy as np
import pytest
from desk import CDX, TRADES
from scipy.special import ndtr, ndtri
from support import DATE, approx, normal_grid, optimised, run, run_json
from test_risk import NAMES, value

import calibration
import cdopricer as cp

pytestmark = pytest.mark.optimised

QUOTES = dataclasses.replace(CDX, tranches=CDX.tranches[:5], index_quotes=CDX.index_quotes[:1])
END, TOMORROW = QUOTES.tranches[0].maturity, DATE + dt.timedelta(1)
EQUITY = cp.Trade("e", 0, 0.03, END, 0.05, 1e7, "sell")
SENIOR = cp.Trade("s", 0.07, 0.1, END, 0.00123, 1e7)


@functools.cache
@optimised()
def fitted(names=NAMES, quotes=QUOTES):
    return calibration.calibrate(quotes, pool=names)


def test_a_point_more_recovery_is_shown_beside_the_derivative():
    fit = fitted(dataclasses.replace(NAMES, recovery=0.4))
    risk, more = calibration.fit_risk(SENIOR, fit), dataclasses.replace(NAMES, recovery=0.41)
    moved = value(dataclasses.replace(fit.market, quotes=more), fit.model, SENIOR) - risk.value
    assert risk.recovery01_revalued == approx(moved, rel=1e-6)
    assert (risk.recovery01.sum(), risk.recovery01_revalued) == approx([409, -249], abs=1)


def test_a_recovery_that_cannot_rise_costs_only_its_own_figure(caplog):
    names = dataclasses.replace(
        NAMES, recovery=np.append(0.995, NAMES.recovery[1:]), spreads=NAMES.spreads / 10
    )
    risk = cp.trade_risk(SENIOR, dataclasses.replace(fitted().market, quotes=names), fitted().model)
    assert (risk.recovery01_revalued, np.isfinite(risk.cs01).all()) == (None, True)
    assert "recovery01_revalued is left out" in caplog.text


def test_remapped_scenarios_and_jumps_equal_the_price_on_the_moved_pool():
    fit, gone = fitted(), np.arange(125) == 16
    pools = (
        dataclasses.replace(NAMES, spreads=NAMES.spreads + 1e-3),
        dataclasses.replace(NAMES, defaulted=gone),
    )
    shocks = cp.Shock(spread=1e-3), cp.Shock(NAMES.names[16].upper(), default=True)
    scenarios = [cp.Scenario(str(k), [shock]) for k, shock in enumerate(shocks)]
    found = cp.run_scenarios([EQUITY, SENIOR], scenarios, *fit.pricing(), correlations="remapped").profit
    for profits, trade, paid in zip(found.T, (EQUITY, SENIOR), (-1e7 * 0.75 / 125 / 0.03, 0), strict=True):
        wider, default = (value(*fit.pricing(pool), trade) - value(*fit.pricing(), trade) for pool in pools)
        assert profits == approx([wider, default + paid], rel=1e-7)
    held, remapped = (calibration.fit_risk(SENIOR, fit, correlations=c) for c in ("held", "remapped"))
    assert remapped.jump_to_default[16] == approx(default, rel=1e-7)
    assert remapped.jump_to_default[16] != approx(held.jump_to_default[16], rel=0.05)
    later = cp.MappedCorrelation(fit.model, fit.market.pool, maturity=(END - DATE).days / 365)
    assert remapped.theta == approx(value(fit.market.on(TOMORROW), later, SENIOR) - held.value, rel=1e-6)


def test_recalibrated_theta_holds_the_quotes():
    other = dataclasses.replace(EQUITY, attach=0.02, detach=0.05)
    tomorrow = fitted(NAMES, dataclasses.replace(QUOTES, date=TOMORROW))
    quoted, bespoke = (
        calibration.fit_risk(t, fitted(), correlations="recalibrated") for t in (EQUITY, other)
    )
    assert (quoted.theta, quoted.recovery01_revalued) == approx([0, 0], abs=1e-3)
    assert calibration.fit_risk(EQUITY, fitted()).theta > 500
    assert bespoke.theta == approx(value(*tomorrow.pricing(), other) - bespoke.value, rel=1e-6)


@pytest.mark.parametrize(
    ("day", "paid"), [(dt.date(2007, 3, 1), 1.6e6), (dt.date(2007, 4, 1), 0), (None, 1.6e6)]
)
def test_only_a_default_within_a_trades_life_is_paid(day, paid, caplog):
    market, model = fitted().pricing()
    later, gone = market.on(dt.date(2007, 5, 2)), np.arange(125) == 0
    names = dataclasses.replace(later.quotes, defaulted=gone, default_dates=[day] + [None] * 124)
    trade = cp.Trade("short", 0, 0.03, dt.date(2007, 3, 20), 0.05, 1e7)
    found = cp.explain(trade, (market, model), (dataclasses.replace(later, quotes=names), model))
    assert found.payments == approx(paid)
    assert ("defaults that have no date" in caplog.text) == (day is None)


def test_a_roll_gives_one_maturity_and_a_matured_trade_costs_only_itself(tmp_path):
    fit, trades, day = tmp_path / "fit.json", tmp_path / "trades.csv", dt.date(2007, 3, 22)
    calibration.save_fits(fit, [fitted(), fitted(NAMES, dataclasses.replace(QUOTES, date=day))])
    trades.write_text(f"{TRADES}\nopen,3,7,5Y,100,1e7,sell\nover,0,3,2007-03-20,500,1e7,buy\n")
    arguments = "risk", trades, "--fit", fit, "--date", day, "--book", "--since-date", DATE
    found = run_json(*arguments, status=1)
    assert [(trade["id"], "2007-03-20" in trade["error"]) for trade in found["trades"]] == [("over", True)]
    assert found["explain"][0]["after"] == approx(found["book"]["value"])
    printed = run(*arguments)
    assert ("5Y is taken to mature on 2012-06-20" in printed.stderr, "\nBook " in printed.stdout) == (
        True,
        True,
    )


def first_default(hazard, correlation):
    """The par spread of protection on the first of ten defaults, from survival on a daily grid."""
    times, (scores, weights) = np.linspace(0, 5, 2001), normal_grid()
    given = ndtr(
        (ndtri(-np.expm1(-hazard * times))[:, None] - np.sqrt(correlation) * scores)
        / np.sqrt(1 - correlation)
    )
    alive, middles = (1 - given) ** 10 @ weights, (times[1:] + times[:-1]) / 2
    annuity = (alive[1:] + alive[:-1]) / 2 @ np.exp(-0.03 * np.ceil(4 * middles) / 4) * times[1]
    return -np.diff(alive) @ np.exp(-0.03 * middles) / annuity


def test_a_distressed_pool_is_followed_between_coupon_dates():
    schedule, discount, model = cp.Schedule.regular(5.0), cp.DiscountCurve.flat(0.03), cp.Gaussian(0.3)

    def spread(contract, hazard):
        return cp.price(
            contract, cp.Pool(cp.CreditCurves.flat(np.full(10, hazard))), discount, model
        ).par_spread

    equity = cp.Tranche(0.0, 0.03, schedule)
    for hazard in (0.5 / 0.6, 0.3, 2.0):
        assert spread(equity, hazard) == approx(first_default(hazard, 0.3), rel=0.01)
    assert spread(cp.NthToDefault(1, schedule), 0.8) == approx(0.6 * first_default(0.8, 0.3), rel=0.01)
    # The extra dates come in between hazards of 0.14 and 0.29, with no jump.
    steps = np.diff([spread(equity, hazard) for hazard in np.linspace(0.12, 0.32, 41)])
    assert 0.8 * steps.mean() < steps.min() < steps.max() < 1.3 * steps.mean()
