"""The Greeks, scenarios and explain of CDS, options and fixed recoveries, against pricing them again."""

import dataclasses
import datetime as dt
import functools

import numpy as np
import pytest
from books import BOOK, CURVE, DAY, END, EXPIRY, OPTION, SEVEN, UNMODELLED, fitted, requoted, value
from support import approx, central_difference

import cdopricer as cp
from cdopricer.market.scaling import IndexScaling

ANY_MODEL = cp.Gaussian(0.3)
each_kind = pytest.mark.parametrize("trade", UNMODELLED, ids=lambda trade: trade.id)


def slope(function, step):
    return central_difference(function, 0.0, 1.0, step)


def curvature(function, step):
    at = np.array([function(k * step) for k in (-2, -1, 0, 1, 2)])
    return at @ [-1, 16, -30, 16, -1] / (12 * step**2)


@functools.cache
def moved(market, field, place, shift):
    if field == "rates":
        rates = np.asarray(market.discount.zero_rates) + shift * (
            np.arange(len(market.discount.times)) == place
        )
        return dataclasses.replace(market, discount=cp.DiscountCurve(market.discount.times, rates))
    figures = np.array(market.quotes.spreads if field == "spreads" else market.quotes.by_name(field))
    figures[place] += shift
    return requoted(market, **{field: figures})


def bumped(trade, market, model, field, place):
    return lambda shift: value([trade], moved(market, field, place, shift), model)


def without(market, row, **fields):
    return requoted(market, defaulted=~market.quotes.alive | (np.arange(market.pool.size) == row), **fields)


def payment(trade, size, recovery):
    """On the default of the name B, whose share of the original notional is `size`."""
    if isinstance(trade, cp.OptionTrade) or trade.start:
        return 0.0
    loss = 1 - (recovery if trade.fixed_recovery is None else trade.fixed_recovery)
    return trade.position * loss * (1.0 if isinstance(trade, cp.CDSTrade) else size)


@each_kind
def test_each_greek_equals_a_bump(trade):
    risk, at = cp.trade_risk(trade, SEVEN, ANY_MODEL), functools.partial(bumped, trade, SEVEN, None)
    assert risk.value == approx(value([trade], SEVEN), rel=1e-11)
    found = [*risk.cs01_by_tenor[1], risk.cs01[3], *risk.rate01_by_pillar]
    places = [("spreads", (1, 0)), ("spreads", (1, 1)), ("spreads", 3), ("rates", 0), ("rates", 1)]
    assert found == approx([1e-4 * slope(at(*place), 1e-4) for place in places], rel=1e-6, abs=1e-6)
    assert risk.recovery01[1] == approx(0.01 * slope(at("recovery", 1), 1e-3), rel=1e-6)
    assert risk.gamma[1] == approx(1e-8 * curvature(at("spreads", 1), 1e-4), rel=1e-4)
    jump = value([trade], without(SEVEN, 1)) - risk.value + payment(trade, 2 / 10.1, 0.25)
    assert (risk.jump_to_default[1], risk.jump_to_default[6]) == approx([jump, 0], rel=1e-10)
    pinned = dataclasses.replace(trade, maturity=trade.maturity_on(DAY))
    assert risk.theta == approx(value([pinned], SEVEN.on(DAY + dt.timedelta(1))) - risk.value, rel=1e-8)
    assert risk.correlation01 == 0
    if not isinstance(trade, cp.OptionTrade):
        coupon = (
            0 if trade.start else -np.sign(trade.position) * cp.price_trade(trade, SEVEN).current_notional
        )
        assert (risk.vega, risk.carry) == (None, approx(coupon * trade.coupon / 360))
        return
    vega = slope(lambda h: value([dataclasses.replace(trade, volatility=0.5 + h)], SEVEN), 1e-3)
    assert (risk.vega, risk.carry) == approx([0.01 * vega, 0], rel=1e-7)


def test_an_option_s_index_delta_and_gamma_equal_bumps():
    index = cp.IndexTrade("i", END, 0.01, 1e7)

    def scaled(h, trade):
        scaling = IndexScaling(SEVEN.scaling.times, (1 + h) * SEVEN.scaling.factors)
        return cp.price_trade(trade, dataclasses.replace(SEVEN, scaling=scaling))

    option, spread = (lambda h: scaled(h, OPTION).value), (lambda h: scaled(h, index).par_spread)
    risk = cp.trade_risk(OPTION, SEVEN, ANY_MODEL, index_coupon=0.01)
    assert risk.index_delta == approx(
        slope(option, 0.01) / slope(lambda h: scaled(h, index).value, 0.01), rel=1e-6
    )
    bend = curvature(option, 0.01) - slope(option, 0.01) * curvature(spread, 0.01) / slope(spread, 0.01)
    assert risk.index_gamma == approx(1e-8 * bend / slope(spread, 0.01) ** 2, rel=1e-4)
    assert cp.trade_risk(index, SEVEN, ANY_MODEL, index_coupon=0.01).index_hedge == approx(-1e7)


def test_a_book_is_the_sum_of_its_trades_and_its_cds_hedges_cancel_it():
    # More options of one term than one batch holds.
    options = [dataclasses.replace(OPTION, strike=0.006 + k / 4e3, payer=k % 2 == 0) for k in range(40)]
    risk = cp.trade_risk(UNMODELLED + options, SEVEN, ANY_MODEL)
    parts = [
        cp.trade_risk(some, SEVEN, ANY_MODEL)
        for some in (UNMODELLED[:3], UNMODELLED[3:] + options[:20], options[20:])
    ]
    for key in ("value", "cs01_by_tenor", "gamma", "jump_to_default", "theta", "rate01"):
        assert getattr(risk, key) == approx(sum(getattr(part, key) for part in parts), rel=1e-6)
    assert risk.vega == approx(parts[1].vega + parts[2].vega)
    hedges = []
    for name, size in zip("ABCDEF", risk.hedge_notional, strict=False):
        par = cp.price_trade(cp.CDSTrade("", name, END, 0.0), SEVEN).par_spread
        hedges.append(cp.CDSTrade(name, name, END, par, abs(size), "buy" if size > 0 else "sell"))
    assert cp.trade_risk(hedges, SEVEN, ANY_MODEL).cs01 == approx(-risk.cs01, rel=1e-9)


def test_the_last_name_s_default_and_the_last_day_leave_an_option_its_exercise():
    market = cp.Market(DAY, CURVE, cp.PoolQuotes(("A",), ("3Y", "5Y"), np.array([[0.01, 0.012]])))
    trade = dataclasses.replace(OPTION, expiry=DAY, strike=None, strike_price=1.02)
    risk = cp.trade_risk(trade, market, ANY_MODEL)
    assert risk.value + risk.jump_to_default[0] == approx(1e7 * (0.6 + 0.02) * np.exp(-0.045 * 3 / 365))
    assert (abs(risk.theta) < 0.01 * risk.value, risk.vega) == (True, 0)


def test_a_fixed_recovery_tranche_s_greeks_equal_bumps():
    (market, model), trade = fitted().pricing(), BOOK[1]
    risk, at = cp.trade_risk(trade, market, model), functools.partial(bumped, trade, market, model)
    assert risk.cs01[3] == approx(1e-4 * slope(at("spreads", 3), 1e-5), rel=1e-4)
    assert risk.recovery01[3] == approx(0.01 * slope(at("recovery", 3), 1e-3), rel=1e-4)
    assert risk.jump_to_default[3] == approx(value([trade], without(market, 3), model) - risk.value, rel=1e-4)


def test_scenarios_equal_the_prices_on_the_moved_market():
    shocks = (
        cp.Shock(relative_spread=0.5, rate=0.01, volatility=0.1),
        cp.Shock("b", recovery=-0.1, default=True),
    )
    cases = [
        cp.Scenario("all", shocks),
        cp.Scenario("none", ()),
        cp.Scenario("bad", [cp.Shock(volatility=-0.6)]),
    ]
    found = cp.run_scenarios(UNMODELLED, cases, SEVEN, ANY_MODEL)
    after = without(
        SEVEN,
        1,
        spreads=1.5 * SEVEN.quotes.spreads,
        recovery=SEVEN.quotes.recovery - 0.1 * (np.arange(7) == 1),
    )
    after = dataclasses.replace(after, discount=cp.DiscountCurve(CURVE.times, [0.055, 0.045]))
    for trade, profit in zip(UNMODELLED, found.profit[0], strict=True):
        later = dataclasses.replace(trade, volatility=0.6) if isinstance(trade, cp.OptionTrade) else trade
        change = value([later], after) - value([trade], SEVEN)
        assert profit == approx(change + payment(trade, 2 / 10.1, 0.15), rel=1e-10)
    assert (found.profit[1].tolist(), np.isnan(found.profit[2]).all()) == ([0] * 7, True)
    assert found.errors == {"bad": "trade payer would have a volatility of -10%"}


def test_tranches_take_rate_shocks_and_keep_their_fixed_recovery():
    market, model = fitted().pricing()
    shocks = [cp.Shock(rate=-0.02), cp.Shock(market.quotes.names[3], default=True)]
    (found,) = cp.run_scenarios(BOOK[:2], [cp.Scenario("s", shocks)], market, model).profit
    after = dataclasses.replace(without(market, 3), discount=cp.DiscountCurve.flat(0.03))
    assert found == approx([value([t], after, model) - value([t], market, model) for t in BOOK[:2]], rel=1e-8)


@each_kind
def test_explain_finds_each_cause_and_pays_the_default(trade):
    day, trade = DAY + dt.timedelta(9), dataclasses.replace(trade, maturity=trade.maturity_on(DAY))
    steps = [SEVEN, SEVEN.on(day)]
    steps.append(dataclasses.replace(steps[-1], discount=cp.DiscountCurve(CURVE.times, [0.05, 0.04])))
    steps.append(without(steps[-1], 1))
    steps.append(requoted(steps[-1], spreads=1.2 * SEVEN.quotes.spreads))
    found = cp.explain(trade, (SEVEN, ANY_MODEL), (steps[-1], ANY_MODEL))
    changes = np.diff([value([trade], market) for market in steps])
    assert [found.time, found.rates, found.defaults, found.spreads] == approx(changes, abs=1e-6)
    assert found.payments == approx(payment(trade, 2 / 10.1, 0.25))
    assert found.total == approx(
        changes.sum() + found.payments + 9 * cp.trade_risk(trade, SEVEN, ANY_MODEL).carry
    )


def test_a_trade_dealt_in_between_earns_from_its_upfront_and_its_own_date():
    day = DAY + dt.timedelta(9)
    later = without(SEVEN.on(day), 1, default_dates=[None, DAY + dt.timedelta(2), *[None] * 5])
    terms = {"upfront": 0.01, "trade_date": DAY + dt.timedelta(4), "traded_seasoning": (8 / 10.1, 0.15)}
    trade = cp.IndexTrade("i", END, 0.01, 1e7, **terms)
    found = cp.explain(trade, (SEVEN, ANY_MODEL), (later, ANY_MODEL))
    assert (found.payments, found.carry) == approx([0, -1e7 * 10 / 10.1 * 0.01 * 5 / 360])
    assert found.total - found.carry == approx(value([trade], later) - 1e5 * 8 / 10.1)


def test_an_option_that_expired_in_between_is_exercised(caplog):
    day = EXPIRY + dt.timedelta(2)
    later = requoted(SEVEN.on(day), spreads=2 * SEVEN.quotes.spreads)
    found = cp.explain(OPTION, (SEVEN, ANY_MODEL), (later, ANY_MODEL))
    assert found.after == approx(value([dataclasses.replace(OPTION, expiry=day)], later))
    assert (found.after > 1e5, "is taken to be exercised" in caplog.text) == (True, True)


def test_one_market_does_not_add_currencies_or_mix_indices():
    trades = [
        dataclasses.replace(t, currency=code) for t, code in zip(UNMODELLED, ("USD", "EUR"), strict=False)
    ]
    with pytest.raises(cp.InputError, match="EUR and USD, which cannot be added"):
        cp.trade_risk(trades, SEVEN, ANY_MODEL)
    case = cp.Scenario("s", [cp.Shock(spread=0.01, index=index) for index in ("CDX", "iTraxx")])
    with pytest.raises(cp.InputError, match="CDX and iTraxx, but there is one market"):
        cp.run_scenarios(trades, [case], SEVEN, ANY_MODEL)
