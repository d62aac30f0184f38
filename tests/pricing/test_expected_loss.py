"""Base correlation with expected losses interpolated between its pillars."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
import pytest
from desk import CDX
from support import DATA, FLAT, STRIKES, approx, structure

import calibration
import cdopricer as cp
from cdopricer.pricing.skew.expected_loss import LEAST_STRIKE, PillarLosses


@functools.cache
def fit():
    pool = cp.read_pool(DATA / "illustrative-pool.csv")
    return calibration.calibrate(CDX, pool=pool, interpolation="expected-loss")


def spreads(strikes, tenor="7Y", model=None):
    market, own = fit().pricing()
    tranches = structure(strikes, cp.Schedule.standard(CDX.date, tenor))
    return np.asarray(cp.price(tranches, market.pool, market.discount, model or own).par_spread)


@pytest.mark.quick
def test_the_interpolant_follows_a_known_concave_curve_and_survives_bad_pillars():
    knots, strikes = np.array([LEAST_STRIKE, 0.03, 0.07, 0.1, 0.15, 0.3, 0.6]), np.linspace(0, 1, 401)

    def through(knots, losses):
        return np.asarray(PillarLosses(*map(jnp.asarray, (knots, losses[:, None]))).at(strikes))[:, 0]

    def curve(k):
        return 0.03 * (1 - 1 / (1 + np.minimum(k, 0.6) / 0.03))

    found = through(knots, curve(knots))
    straight = np.interp(strikes, knots, curve(knots))
    assert np.abs(found - curve(strikes)).max() < np.abs(straight - curve(strikes)).max() / 5
    assert (np.diff(found).min() >= 0, np.diff(found, 2).max() < 1e-15) == (True, True)
    # Pillars that are used up, beyond the largest loss, or convex are still passed through.
    knots, losses = (
        np.array([LEAST_STRIKE, -0.02, 0.05, 0.1, 0.7, 0.6]),
        np.array([5e-6, 0, 0.01, 0.025, 0.03, 0.03]),
    )
    assert through(knots, losses)[[0, 20, 40, 240, 400]] == approx([0, 0.01, 0.025, 0.03, 0.03], abs=1e-15)


def test_quotes_reprice_and_slices_fall_where_linear_correlations_do_not(caplog):
    assert CDX.model_quotes(*fit().pricing()) == approx(CDX.market_quotes, rel=1e-10)
    for tenor in "5Y", "7Y", "10Y":
        # At the first dates these pillars are not concave at 30%, so no interpolation can be.
        for bottoms in range(0, 30, 6), (30, 60, 94):
            slices = np.concatenate([spreads(np.arange(k, k + 7) / 100, tenor) for k in bottoms])
            assert (slices.min() > 0, np.diff(slices).max() < 0) == (True, True)
    # One correlation has no arbitrage at the pillars, and so has none between them, in strike or in time.
    market, flat = fit().market, cp.BaseCorrelation(STRIKES[1:], [0.3] * 5, interpolation="expected-loss")
    for k in range(0, 40, 5):
        assert not cp.price(structure(np.arange(k, k + 7) / 100), market.pool, FLAT, flat).arbitrage.any()
    assert not caplog.records

    linear = dataclasses.replace(fit().model, interpolation="linear")
    assert spreads([0, 0.3, 1]) == approx(spreads([0, 0.3, 1], model=linear), rel=1e-10)
    strikes = [0.14, 0.15, 0.16]
    (below, above), (_, again), free = (
        spreads(strikes, model=linear),
        spreads(strikes, model=linear),
        spreads(strikes),
    )
    (warning,) = caplog.messages
    assert below < above == again
    assert f"15-16% pays {1e4 * above:.1f} bp" in warning
    assert f'interpolation="expected-loss" it pays {1e4 * free[1]:.1f} bp' in warning


def test_greeks_between_the_pillars_equal_revaluation():
    (market, model), trade = fit().pricing(), cp.Trade("t", 0.02, 0.085, "5Y", 0.01, 1e7)
    names, one = market.quotes, np.eye(125)[5]

    def worth(model=model, **changes):
        pool = dataclasses.replace(market, quotes=dataclasses.replace(names, **changes)).pool
        legs = cp.price(trade.contract(market.date), pool, market.discount, model)
        return 1e7 * float(legs.factor * legs.upfront)

    risk = cp.trade_risk(trade, market, model)
    down, up = (worth(spreads=names.spreads + h * one[:, None]) for h in (-2e-5, 2e-5))
    assert risk.cs01[5] == approx((up - down) / 0.4, rel=1e-4)
    assert risk.gamma[5] == approx((up + down - 2 * worth()) / 0.04, rel=1e-2)
    down, up = (worth(dataclasses.replace(model, correlations=model.correlations + h)) for h in (-1e-4, 1e-4))
    assert risk.correlation01 == approx(50 * (up - down), rel=1e-4)
    # A default now moves the pillars with the strikes, as it does for a seasoned pool.
    assert risk.jump_to_default[5] == approx(worth(defaulted=one > 0) - worth(), rel=1e-3)
