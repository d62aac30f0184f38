"""Trades on their own terms, and their cash flows."""

import dataclasses
import datetime as dt

import numpy as np
import pytest
import QuantLib as ql
from books import BOOK, DAY, END, OPTION, SEVEN, UNMODELLED, fitted, requoted
from support import approx

import cdopricer as cp

CALENDARS = {
    None: ql.WeekendsOnly(),
    "Tokyo": ql.Japan(),
    "New York+London": ql.JointCalendar(ql.UnitedStates(ql.UnitedStates.FederalReserve), ql.UnitedKingdom()),
}


def quantlib_swap(trade, market, curves, row):
    """On the curves of the market, which are not under test."""
    today, calendar = ql.Date.from_date(market.date), CALENDARS[trade.calendar]
    ql.Settings.instance().evaluationDate = today

    def pillars(times):
        # QuantLib stops integrating at the last pillar, so the curves must outlast the swap.
        days = np.append(np.unique(np.round(365 * np.asarray(times))), 9000)
        return [today, *(today + int(day) for day in days)], days / 365

    days, times = pillars(market.discount.times)
    yields = ql.DiscountCurve(days, [1.0, *np.asarray(market.discount(times)).tolist()], ql.Actual365Fixed())
    days, times = pillars(curves.times)
    hazards = np.asarray(curves.hazards)[row, np.searchsorted(np.asarray(curves.times)[:-1], times - 1e-9)]
    credit = ql.HazardRateCurve(days, [hazards[0], *hazards], ql.Actual365Fixed())
    periods = ql.Schedule(
        today, ql.Date.from_date(trade.maturity_on(market.date)), ql.Period("3M"), calendar,
        ql.Following, ql.Unadjusted, ql.DateGeneration.CDS, False,
    )  # fmt: skip
    swap = ql.CreditDefaultSwap(
        ql.Protection.Buyer, trade.notional, 0.0, trade.coupon, periods, ql.Following, ql.Actual360(),
        True, True, today, ql.Date(), None, ql.Actual360(True), True, today,
    )  # fmt: skip
    recovery = market.quotes.recovery[row] if trade.fixed_recovery is None else trade.fixed_recovery
    handles = ql.DefaultProbabilityTermStructureHandle(credit), ql.YieldTermStructureHandle(yields)
    swap.setPricingEngine(ql.IsdaCdsEngine(handles[0], float(recovery), handles[1]))
    return swap


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("date", [DAY, dt.date(2025, 12, 23), dt.date(2026, 4, 30)])
def test_cds_and_index_trades_equal_quantlib(date, calendar):
    market = dataclasses.replace(SEVEN, date=date)
    for fixed in None, 0.1:
        single = cp.CDSTrade("c", "c", "5Y", 0.01, 1e7, calendar=calendar, fixed_recovery=fixed)
        theirs, ours = quantlib_swap(single, market, market.own_curves, 2), cp.price_trade(single, market)
        assert (ours.value, ours.accrued) == approx(
            [1e7 * theirs.fairUpfront(), -theirs.accrualRebate().amount()], abs=0.01
        )
    index = cp.IndexTrade("i", "5Y", 0.01, 1e7, "sell", calendar=calendar)
    names = [quantlib_swap(index, market, market.pool.curves, row).fairUpfront() for row in range(6)]
    sizes = market.quotes.notional / market.quotes.notional.sum()
    assert cp.price_trade(index, market).value == approx(-1e7 * sizes[:6] @ names, abs=0.01)

    flows, coupons = cp.cash_flows(single, market), [ql.as_coupon(c) for c in theirs.coupons()]
    assert flows.payment == (theirs.accrualRebate().date().to_date(), *(c.date().to_date() for c in coupons))
    assert flows.accrual[1:] == approx([c.accrualPeriod() for c in coupons], abs=1e-15)
    to_settlement = float(market.discount((flows.payment[0] - date).days / 365))
    assert flows.protection @ flows.protection_discount_factor == approx(
        theirs.defaultLegNPV() / to_settlement, abs=0.01
    )


def test_a_cds_at_its_own_quote_is_worth_nothing_whatever_the_index_scaling():
    found = cp.price_trade(cp.CDSTrade("c", "B", "5Y", 0.012, 1e7), SEVEN)
    assert (found.value, found.par_spread) == approx([0, 0.012], abs=1e-7)


def test_a_name_that_has_defaulted_or_is_unknown(caplog):
    found = cp.price_trade(cp.CDSTrade("c", "G", "5Y", 0.01, 1e7), SEVEN)
    assert (found.value, found.par_spread, "G has defaulted" in caplog.text) == (0, None, True)
    with pytest.raises(cp.InputError, match="Generated 04 is not a name of the pool; is it Generated"):
        cp.price_trade(cp.CDSTrade("c", "Generated 04", "5Y", 0.01), fitted().market)


@pytest.mark.parametrize("trade", UNMODELLED, ids=lambda trade: trade.id)
def test_a_trade_booked_today_at_its_own_upfront_has_no_profit(trade):
    trade = dataclasses.replace(trade, trade_date=DAY, traded_seasoning=None)
    found = cp.price_trade(trade, SEVEN)
    booked = cp.price_trade(dataclasses.replace(trade, upfront=found.upfront), SEVEN)
    assert (booked.value, booked.profit, abs(found.profit) > 1e3) == (found.value, approx(0, abs=1e-8), True)


def test_an_upfront_is_on_the_notional_of_the_trade_date(caplog):
    def paid(market, day):
        found = cp.price_trade(cp.IndexTrade("i", END, 0.01, 1e7, upfront=0.02, trade_date=day), market)
        return found.value - found.profit

    dated = requoted(SEVEN, default_dates=[None] * 6 + [dt.date(2025, 1, 15)])
    assert [paid(dated, dt.date(2025, 1, day)) for day in (14, 16)] == approx([2e5, 2e5 * 10 / 10.1])
    assert not caplog.text
    assert (paid(SEVEN, dt.date(2025, 1, 16)), "cannot be placed in time" in caplog.text) == (
        approx(2e5),
        True,
    )


def test_an_option_trade_is_its_contract_and_a_premium_gives_its_volatility():
    expected = cp.price_option(OPTION.contract(DAY), SEVEN.pool, SEVEN.discount, cp.Pedersen(0.5)).value
    assert cp.price_trade(OPTION, SEVEN).value == approx(1e7 * expected, rel=1e-11)
    quoted = dataclasses.replace(OPTION, volatility=None, premium=0.02, model="black-spread")
    found = cp.price_trade(quoted, SEVEN)
    again = cp.price_trade(dataclasses.replace(quoted, volatility=found.volatility, premium=None), SEVEN)
    assert (found.value, again.value) == approx([2e5, 2e5], rel=1e-10)


def test_a_fixed_recovery_changes_what_defaults_pay_but_not_their_chances():
    market, model = fitted().pricing()
    # With no recovery, 0-100% pays each default in full.
    whole = cp.price_trade(cp.Trade("t", 0, 1, "5Y", 0.0, fixed_recovery=0.0), market, model)
    assert whole.value == approx(cp.price_trade(cp.Trade("t", 0, 1, "5Y", 0.0), market, model).value / 0.6)
    pool = cp.Pool(market.pool.curves, 0.2)
    expected = cp.price(BOOK[1].contract(market.date), pool, market.discount, model).upfront
    assert cp.price_trade(BOOK[1], market, model).value == approx(2e7 * expected, rel=1e-12)
    # One default in 10.1, at no recovery, has taken 0.99% of the pool.
    left = cp.price_trade(cp.IndexTrade("i", END, 0.01, 10.1, fixed_recovery=0.0), SEVEN).current_notional
    assert left == approx(10)


@pytest.mark.parametrize("trade", UNMODELLED + BOOK[:2], ids=lambda trade: trade.id)
def test_cash_flows_add_up_to_the_value(trade):
    pricing = fitted().pricing() if trade in BOOK else (SEVEN,)
    flows, found = cp.cash_flows(trade, *pricing), cp.price_trade(trade, *pricing)
    assert sum(flows.columns()["value"]) == approx(found.value, rel=1e-11)
    assert flows.outstanding[0] <= found.current_notional * (1 + 1e-12)
    assert flows.protection_discount_factor == approx(flows.discount_factor, rel=0.015)
    if trade in BOOK:
        assert abs(flows.protection.sum()) == approx(trade.notional - flows.outstanding[-1])
    if found.accrued:
        assert flows.premium[0] == approx(-found.accrued)


def test_a_distressed_basket_s_cash_flows_follow_its_first_default():
    spreads, recovery = np.array([[0.5], [0.3], [0.9]]), np.array([0.4, 0.1, 0.3])
    market = cp.Market(DAY, SEVEN.discount, cp.PoolQuotes(tuple("ABC"), ("5Y",), spreads, recovery))
    trade, model = cp.BasketTrade("b", 1, 1, "1Y", 0.05, 1e6), cp.Gaussian(0.0)
    flows, hazards = cp.cash_flows(trade, market, model), np.asarray(market.pool.curves.hazards)[:, 0]
    assert flows.value.sum() == approx(cp.price_trade(trade, market, model).value, rel=1e-11)
    survival = np.exp(-hazards.sum() * np.array([(day - DAY).days for day in flows.end[1:]]) / 365)
    assert flows.outstanding[1:] == approx(1e6 * survival, rel=1e-6)
    paid = hazards @ (1 - recovery) / hazards.sum()
    assert flows.protection[1:] == approx(-1e6 * paid * np.diff(survival, prepend=1), rel=1e-3)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"upfront": 2.5}, "fraction of the notional"),
        ({"fixed_recovery": 40}, "fixed_recovery must be"),
        ({"calendar": "Mars"}, "no calendar"),
        ({"traded_seasoning": (0.99, 0.02)}, "no index has"),
    ],
)
def test_bad_terms_are_refused(terms, cause):
    with pytest.raises(cp.InputError, match=cause):
        cp.IndexTrade("i", "5Y", 0.01, **terms)
