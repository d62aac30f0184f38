import dataclasses
import datetime as dt

import numpy as np
import pytest
from support import DATE, approx, central_difference, enumerated_legs, structure
from test_tranche import FLAT, FULL, HAZARDS, MIXED, pool_of

import calibration
import cdopricer as cp
from cdopricer.risk.jumps import tranche_jumps


@pytest.mark.parametrize(
    ("hazards", "terms", "identical"),
    [(HAZARDS, MIXED, False), (np.full(7, 0.1), (np.full(7, 0.4), np.ones(7)), True)],
)
def test_jumps_equal_enumeration_with_that_name_defaulted(hazards, terms, identical):
    pool = cp.Pool(pool_of(hazards).curves, *terms, identical=identical)
    jumps = tranche_jumps(
        structure(FULL, cp.Schedule.regular(2.0)), pool, FLAT, cp.Gaussian(0.3), cp.Recursion()
    )

    def value(name):
        protection, annuity, payment = enumerated_legs(hazards, *terms, 0.3, FULL, defaulted=name)
        return payment + protection - 0.01 * annuity

    np.testing.assert_allclose(jumps.T, [value(name) - value(None) for name in range(7)], atol=1e-9)


def test_greeks_equal_bumps():
    spreads = np.outer(np.linspace(0.002, 0.03, 10), [0.7, 1.0])
    names = cp.PoolQuotes(tuple("ABCDEFGHIJ"), ("3Y", "5Y"), spreads)
    end = dt.date(2011, 12, 20)
    tranche = calibration.TrancheQuote(end, 0, 0.1, 0.2, 0.05)
    market = calibration.QuoteSet(
        DATE, "test", (tranche,), (calibration.IndexQuote(end, 0.012),), 0.03
    ).market(names)
    trade = cp.Trade("t", 0.05, 0.2, end, 0.02, 1e7, "sell")

    def value(pool=market.pool, shift=0.0):
        model = cp.BaseCorrelation([0.1, 0.3], np.array([0.2, 0.4]) + shift)
        return -1e7 * cp.price(trade.contract(DATE), pool, market.discount, model).upfront

    def requoted(spreads):
        return value(dataclasses.replace(market, quotes=dataclasses.replace(names, spreads=spreads)).pool)

    def scaled(factor):
        return cp.Pool(
            cp.CreditCurves(
                market.pool.curves.times + 1e-12 * np.arange(3), factor * market.pool.curves.hazards
            )
        )

    def index(factor):
        return cp.price(
            cp.IndexCDS(cp.Schedule.standard(DATE, end), 0.012), scaled(factor), market.discount
        ).upfront

    risk = cp.trade_risk(trade, market, cp.BaseCorrelation([0.1, 0.3], [0.2, 0.4]))
    assert risk.value == approx(value(), rel=1e-12)
    for name, tenor in ((0, 0), (6, 1)):
        direction = np.outer(np.eye(10)[name], np.eye(2)[tenor])
        expected = 1e-4 * central_difference(requoted, spreads, direction, 1e-5)
        assert risk.cs01_by_tenor[name, tenor] == approx(expected, rel=1e-6)
    assert risk.correlation01 == approx(
        0.01 * central_difference(lambda s: value(shift=s), 0, 1, 1e-3), rel=1e-6
    )
    moves = (
        central_difference(lambda f: value(scaled(f)) / -1e7, 1, 1, 1e-3),
        central_difference(index, 1, 1, 1e-3),
    )
    assert risk.index_delta == approx(moves[0] / moves[1], rel=1e-6)
