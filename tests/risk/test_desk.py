"""A book on several pools and indices: each trade against its own run, and the whole against their sum."""

import collections
import dataclasses
import datetime as dt
import functools

import numpy as np
import pytest
from bespokes import BESPOKES, FIRST, POOLS, ROWS, SECOND, SECOND_NAMES, SECOND_QUOTES, TRADES, fits, pool
from books import BOOK, FIVE_YEARS, NAMES, QUOTES, fitted, on_day
from support import DATE, compilations

import calibration
import cdopricer as cp

replace = dataclasses.replace


@functools.cache
def desk():
    return calibration.Desk(fits(), POOLS)


def by(columns, key, figure):
    return dict(zip(columns[key], columns[figure], strict=True))


def book_value(made, trades=TRADES):
    prices = made.price(trades)
    assert prices.errors == {}
    return prices.totals[None]["value"]


def test_each_trade_equals_its_own_run_and_the_book_their_sum():
    risk, prices = desk().risk(TRADES), desk().price(TRADES).columns()
    assert prices["id"] == [trade.id for trade in TRADES]
    cs01, jumps = collections.defaultdict(float), collections.defaultdict(float)
    for trade in TRADES:
        own = risk.by_trade[trade.id]
        if trade.id != "m":
            fit, names = fits()[trade.index == SECOND], POOLS.get(trade.pool)
            alone = calibration.fit_risk(trade, fit, pool=names)
            value = cp.price_trade(trade, *fit.pricing(names)).value
            assert by(prices, "id", "value")[trade.id] == pytest.approx(value, rel=1e-12)
            assert own.cs01_by_tenor == pytest.approx(alone.cs01_by_tenor, rel=1e-10, abs=1e-9)
        for name, slope, jump in zip(own.names, own.cs01, own.jump_to_default, strict=True):
            cs01[name] += slope
            jumps[name] += jump
    names = risk.columns(by="name")
    assert by(names, "name", "cs01") == pytest.approx(cs01)
    assert by(names, "name", "jump_to_default") == pytest.approx(jumps)
    for grouping in ("trade", "tenor", "pool", "sector"):
        assert sum(risk.columns(by=grouping)["cs01"]) == pytest.approx(sum(cs01.values()))
    whole = desk().risk(TRADES, by_trade=False).books[None]
    assert whole.cs01 == pytest.approx(risk.books[None].cs01)


def test_netted_risk_is_that_of_moving_a_name_in_every_pool():
    name, risk = NAMES.names[45], desk().risk(TRADES)
    shocks = [cp.Shock(name, 1e-6), cp.Shock(name, -1e-6), cp.Shock(name, default=True)]
    found = desk().scenarios(TRADES, [cp.Scenario(str(k), [x]) for k, x in enumerate(shocks)])
    up, down, default = found.results[None].profit
    assert by(risk.columns(by="name"), "name", "cs01")[name] == pytest.approx(sum(up - down) / 0.02, rel=1e-5)
    owns = map(risk.by_trade.get, found.results[None].trades)
    assert [own.jump_to_default[own.names.index(name)] for own in owns] == pytest.approx(default, rel=1e-4)


def test_a_further_pool_of_similar_size_compiles_nothing():
    made = calibration.Desk(fits(), POOLS | {"new": pool(range(10, 113))})
    made.report(BESPOKES[:1], hedge=True)
    with compilations() as compiled:
        found = made.report([replace(BESPOKES[0], pool="new", detach=0.07)], hedge=True)
    assert found.failures == ()
    assert not compiled


def test_a_pool_of_two_indices_takes_their_correlations_by_share_of_expected_loss():
    trade, names = BESPOKES[2], POOLS["mixed"]
    first = np.array(names.column("index")) == FIRST
    markets = [fit.pricing(names)[0].pool for fit in fits()]
    # Each name is scaled as its own index scales it.
    hazards = np.where(first[:, None], *(np.asarray(x.curves.hazards) for x in markets))
    whole = cp.Pool(cp.CreditCurves(markets[0].curves.times, hazards), 0.4)
    contract = trade.contract(DATE)
    losses = np.asarray(whole.curves.default_probability(contract.schedule.maturity))
    shares = np.array([losses @ first, losses @ ~first]) / losses.sum()
    skews = [fit.pricing(names)[1].onto(whole, contract.schedule.maturity) for fit in fits()]
    strikes = np.array([trade.attach, trade.detach])
    each = np.array([skew.correlation(strikes) for skew in skews])
    assert abs(each[0] - each[1]).min() > 0.01
    legs = cp.price(contract, whole, fits()[0].market.discount, cp.BaseCorrelation(strikes, shares @ each))
    assert book_value(desk(), [trade]) == pytest.approx(trade.position * float(legs.upfront), rel=1e-7)


@pytest.mark.parametrize("place", [0, 1])
def test_a_pool_of_two_indices_has_risk_to_the_quotes_of_each(place):
    quotes, names = [(QUOTES, NAMES), (SECOND_QUOTES, SECOND_NAMES)][place]

    def value(upfront=0.0, spread=0.0):
        equity = replace(quotes.tranches[0], upfront=quotes.tranches[0].upfront + upfront)
        index = replace(quotes.index_quotes[0], spread=quotes.index_quotes[0].spread + spread)
        moved = replace(
            quotes, tranches=(equity, *quotes.tranches[1:]), index_quotes=(index, quotes.index_quotes[1])
        )
        both = fits()
        both[place] = calibration.calibrate(moved, pool=names)
        return book_value(calibration.Desk(both, POOLS), BESPOKES[2:])

    risk = {x.quotes.index: x for x in desk().hedges(BESPOKES[2:]).exact[None]}[quotes.index]
    assert risk.tranche01[0] == pytest.approx((value(1e-5) - value(-1e-5)) / 2e-3, rel=1e-4)
    assert risk.index01[0] == pytest.approx((value(0, 1e-7) - value(0, -1e-7)) / 2e-3, rel=1e-4)


def test_a_bad_label_or_index_fails_its_own_trade_alone():
    stray = replace(POOLS["alpha"], attributes={"index": ["iTraxx Asia"] + [FIRST] * 79})
    made = calibration.Desk(fits(), POOLS | {"stray": stray})
    trades = [
        BESPOKES[0],
        replace(BESPOKES[0], id="unknown", pool="gamma"),
        replace(BESPOKES[0], id="stray", pool="stray"),
        replace(BESPOKES[0], id="matured", maturity=dt.date(2006, 12, 20)),
        cp.CDSTrade("absent", "Nobody", "5Y", 0.01, index=FIRST),
        cp.CDSTrade("present", NAMES.names[0], "5Y", 0.01, index=FIRST),
    ]
    for result in (made.price(trades), made.risk(trades)):
        assert list(result.errors) == ["unknown", "stray", "matured", "absent"]
        assert "gamma, but the pools are alpha, beta, mixed, stray" in result.errors["unknown"]
        assert f"{NAMES.names[0]}, which follows iTraxx Asia, which has no fit" in result.errors["stray"]
        columns = result.columns()
        assert [x is None for x in columns["value"]] == [x is not None for x in columns["error"]]
        assert columns["value"][0] == pytest.approx(book_value(desk(), BESPOKES[:1]))
        assert "iTraxx Asia" in result._repr_html_()
    with pytest.raises(cp.InputError, match="trade unknown: its pool is gamma"):
        made.function(trades)
    with pytest.raises(cp.InputError, match="more than one trade has the id a"):
        made.price(trades[:1] * 2)


def test_pools_that_disagree_on_a_name_get_a_warning_each_time():
    assert not [text for text in desk().price(TRADES).warnings if "disagree" in text]
    spreads = POOLS["beta"].spreads.copy()
    spreads[2] *= 1.05
    made = calibration.Desk(fits(), POOLS | {"beta": replace(POOLS["beta"], spreads=spreads)})
    for _ in range(2):
        (warning,) = (text for text in made.price(BESPOKES).warnings if "disagree" in text)
        assert f"the pool beta disagree on the quotes, recovery or default of {NAMES.names[42]}." in warning


def test_a_trade_carries_its_own_warnings():
    early = replace(TRADES[5], id="early", trade_date=DATE + dt.timedelta(3))
    prices = desk().price([TRADES[5], early])
    assert prices.columns()["warnings"] == ["", prices.warnings[0]]
    assert "valued as if held" in prices.warnings[0]


def test_a_group_of_names_is_grouped_and_shocked_in_every_pool():
    sector = {
        x: y for names in POOLS.values() for x, y in zip(names.names, names.column("sector"), strict=True)
    }
    energy, risk = [name for name in sector if sector[name] == "Energy"], desk().risk(TRADES)
    names, groups = (risk.columns(by=key) for key in ("name", "sector"))
    assert by(groups, "sector", "cs01")["Energy"] == pytest.approx(
        sum(map(by(names, "name", "cs01").get, energy))
    )
    assert by(groups, "sector", "names")["(none)"] == 25
    cases = [
        cp.Scenario("group", [cp.Shock(relative_spread=0.2, where={"SECTOR": "energy"})]),
        cp.Scenario("names", [cp.Shock(name, relative_spread=0.2) for name in energy]),
    ]
    group, listed = desk().scenarios(TRADES, cases).results[None].profit
    assert group == pytest.approx(listed)
    assert np.count_nonzero(group) == len(TRADES)
    with pytest.raises(cp.InputError, match="no surviving name has sector Mining; sector is one of Banks"):
        desk().scenarios(TRADES, [cp.Scenario("none", [cp.Shock(spread=1e-4, where={"sector": "Mining"})])])
    with pytest.raises(cp.InputError, match="no pool has a column rating"):
        risk.columns(by="rating")


def test_a_shock_to_one_index_moves_its_names_and_its_skew_in_a_pool_of_two():
    shocks = [cp.Shock(spread=1e-7, index=SECOND), cp.Shock(correlation=1e-6, index=SECOND)]
    found = desk().scenarios(BESPOKES[2:], [cp.Scenario(str(k), [x]) for k, x in enumerate(shocks)])
    risk, (spread, correlation) = desk().risk(BESPOKES[2:]).by_trade["m"], found.results[None].profit[:, 0]
    assert 1e3 * spread == pytest.approx(risk.cs01[50:].sum(), rel=1e-3)
    assert 1e6 * correlation == pytest.approx(risk.parameters[f"{SECOND} correlations"].sum(), rel=1e-3)


@pytest.mark.parametrize("terms", [{}, {"standard": True}, {"standard": True, "lot": 1e6, "minimum": 2e6}])
def test_hedges_leave_the_risk_that_they_say(terms):
    hedges = desk().hedges(TRADES, **terms)
    lines, trades = hedges.columns(), hedges.trades()
    keys = list(zip(lines["index"], lines["instrument"], lines["maturity"], strict=True))
    assert len(set(keys)) == len(keys)
    assert all(x or y for x, y in zip(lines["notional"], lines["residual01"], strict=True))
    left = {
        (risk.quotes.index, *key): slope
        for risk in desk().hedges([*TRADES, *trades]).exact[None]
        for *key, slope in zip(*map(risk.columns().get, ("instrument", "maturity", "quote01")), strict=True)
    }
    assert left == pytest.approx(
        dict.fromkeys(left, 0.0) | dict(zip(keys, lines["residual01"], strict=True)), abs=1e-3
    )
    assert desk().price(trades).columns()["profit"] == pytest.approx([0] * len(trades), abs=0.1)
    if terms:
        assert {trade.coupon for trade in trades} <= {0.004, 0.01, 0.05}
    if "lot" in terms:
        assert all(trade.notional % 1e6 == 0 and trade.notional >= 2e6 for trade in trades)
        assert 0 in lines["notional"]
        assert max(map(abs, left.values())) > 100


def next_day(size):
    """Every quote moves by about this fraction of itself, and each name by a random part of that more."""
    rng = np.random.default_rng(3)
    moves = 1 + size * (1 + rng.normal(size=(2, 125, 1)))
    moves[1, :60] = moves[0, :60]
    names = [
        replace(x, spreads=x.spreads * move) for x, move in zip((NAMES, SECOND_NAMES), moves, strict=True)
    ]

    def moved(quotes):
        tranches = [
            replace(q, upfront=q.upfront * (1 + x))
            if q.by_upfront
            else replace(q, running=q.running * (1 + x))
            for q, x in zip(quotes.tranches, size * rng.uniform(0.5, 1.5, 10), strict=True)
        ]
        return replace(on_day(1, 1 + size, 0, size * quotes.rate), index=quotes.index, tranches=tranches)

    both = [
        calibration.calibrate(moved(x), pool=y) for x, y in zip((QUOTES, SECOND_QUOTES), names, strict=True)
    ]
    return calibration.Desk(both, {label: pool(*rows, 1.0, *names) for label, rows in ROWS.items()})


def test_greeks_predict_a_day_of_small_moves_hedged_or_not():
    later, marked = next_day(0.01), [replace(x, volatility=0.404) if x.id == "payer" else x for x in TRADES]
    unhedged = later.explain(marked, desk(), earlier_trades=TRADES)
    hedged = later.explain([*marked, *desk().hedges(TRADES).trades()], desk(), earlier_trades=TRADES)
    book, causes = unhedged.books[None], [field.name for field in dataclasses.fields(cp.Prediction)]
    size = sum(abs(getattr(book, cause)) for cause in causes)
    assert (book.before, book.after) == pytest.approx((book_value(desk()), book_value(later, marked)))
    assert sum(getattr(book, cause) for cause in causes) == pytest.approx(book.after - book.before)
    assert book.volatility == pytest.approx(book_value(later, marked) - book_value(later))
    for cause in causes:
        assert getattr(book.predicted, cause) == pytest.approx(getattr(book, cause), rel=0.05, abs=1e-6)
    for found in (unhedged, hedged):
        assert 0 < abs(found.books[None].unexplained) < 0.02 * size
        assert sum(found.columns()["unexplained"]) == pytest.approx(found.books[None].unexplained)


def test_greeks_predict_a_default():
    gone = replace(NAMES, defaulted=np.arange(125) == 3, recovery=np.where(np.arange(125) == 3, 0.3, 0.4))
    market, model = fitted().pricing()
    found = cp.explain(BOOK, (market, model), (replace(market, quotes=gone), model), predict=True)
    jump = cp.trade_risk(BOOK, market, model).jump_to_default[3]
    assert found.predicted.defaults + found.payments == pytest.approx(jump)
    assert found.predicted.spreads == 0


def test_value_at_risk_adds_the_pools_day_by_day():
    history = [fitted(on_day(-2, 0.97, -0.004)), fitted(on_day(-1, 1.02, 0.003)), fitted()]
    history += [replace(fit, quotes=replace(fit.quotes, index=SECOND)) for fit in history]
    found = desk().value_at_risk(BESPOKES, history, 0.5).results[None].profit
    alone = [
        calibration.historical_risk(replace(x, pool=None), fitted(), history, 0.5, pool=POOLS[x.pool])
        for x in BESPOKES[:2]
    ]
    mixed = desk().value_at_risk(BESPOKES[2:], history, 0.5).results[None].profit
    assert found == pytest.approx(mixed + sum(x[None].profit for x in alone))
    # It sold protection, and spreads rose and then fell.
    assert mixed[0] < 0 < mixed[1]


@pytest.mark.parametrize("strikes", [(0.03, 0.07), (0.0, 0.03)])
def test_remapped_risk_on_a_pillar_is_the_mean_of_both_sides(strikes):
    trade, (market, model) = cp.Trade("on", *strikes, FIVE_YEARS, 0.01, 1e7), fitted().pricing()
    cases = [cp.Scenario(str(x), [cp.Shock(spread=x)]) for x in (1e-7, -1e-7)]
    up, down = cp.run_scenarios(trade, cases, market, model, correlations="remapped").profit[:, 0]
    assert abs(up + down) > 0.01 * abs(up)
    found = cp.trade_risk(trade, market, model, correlations="remapped").cs01.sum()
    assert found == pytest.approx((up - down) / 2e-3, rel=1e-3)
