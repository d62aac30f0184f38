"""Hedges as trades, several indices, supplied base correlations and historical value at risk."""

import concurrent.futures
import dataclasses
import datetime as dt

import numpy as np
import pytest
from books import BOOK, FIVE_YEARS, NAMES, OTHER_NAMES, QUOTES, fitted, on_day, other_fit, requoted, value
from support import DATE, approx

import calibration
import cdopricer as cp

MARKS = """date,index,maturity,detach_pct,base_correlation,index_spread_bp,rate_pct
2007-01-31,CDX,2011-12-20,7,0.25,31,5
2007-01-31,CDX,2011-12-20,3,0.15,31,5
2007-01-31,CDX,2011-12-20,15,0.45,31,5
2007-01-31,CDX,2011-12-20,100,,31,5
"""


def on(index, trades=BOOK, **terms):
    return [dataclasses.replace(t, id=f"{t.id} {index}", index=index, **terms) for t in trades]


def test_a_book_with_its_hedges_has_no_risk_to_the_quotes(tmp_path):
    fit = fitted()
    before = calibration.quote_risk(BOOK, fit)
    cp.write_trades(tmp_path / "hedges.csv", before.trades())
    hedges = cp.read_trades(tmp_path / "hedges.csv")
    after = calibration.quote_risk(BOOK + hedges, fit)
    assert np.abs(np.append(after.tranche01, after.index01)).max() < 1e-9 * np.abs(before.tranche01).max()
    assert [cp.price_trade(t, *fit.pricing()).profit / t.notional for t in hedges] == approx(
        [0] * 8, abs=1e-9
    )
    # And by fitting again to moved quotes.
    up, down = (fitted(on_day(0, 1 + 1e-3 * k, 1e-4 * k)).pricing() for k in (1, -1))
    naked, hedged = (value(trades, *up) - value(trades, *down) for trades in (BOOK, BOOK + hedges))
    assert abs(hedged) < 1e-3 * abs(naked)


def test_a_cds_has_no_risk_to_the_index_s_quotes_and_the_index_none_to_its_names():
    risk = calibration.quote_risk(BOOK[3], fitted())
    assert (risk.trades(), np.abs(risk.index01).max()) == ([], 0)
    index = cp.IndexTrade("i", FIVE_YEARS, QUOTES.index_quotes[0].spread, 1e7)
    assert calibration.quote_risk(index, fitted()).index_hedges == approx([-1e7, 0], abs=1e-3)
    held, refitted = (calibration.fit_risk(index, fitted(), correlations=c) for c in ("held", "recalibrated"))
    assert (held.cs01.min() > 10, np.abs(refitted.cs01).max() < 1e-8) == (True, True)


def test_names_are_netted_across_indices_and_currencies_are_kept_apart(caplog):
    fits, first, second = [fitted(), other_fit()], on("CDX.NA.IG"), on("Second", BOOK[2:], side="sell")
    risks = [calibration.fit_risk(trades, fit) for trades, fit in zip((first, second), fits, strict=True)]
    ((code, book),) = calibration.book_risk(first + second, fits).items()
    assert (code, "no currency is given" in caplog.text) == (None, True)
    assert book.names == (*NAMES.names, *OTHER_NAMES.names[60:])
    for key in ("cs01", "gamma", "recovery01", "jump_to_default"):
        a, b = (getattr(risk, key) for risk in risks)
        assert getattr(book, key) == approx([*(a[:60] + b[:60]), *a[60:], *b[60:]])
    assert (book.value, book.vega) == approx([risks[0].value + risks[1].value, 0], abs=1e-6)
    assert book.hedge_notional[60:125] == approx(risks[0].hedge_notional[60:])

    priced = on("cdx na ig", currency="USD") + on("Second", BOOK[2:], side="sell", currency="EUR")
    found = calibration.book_risk(priced, fits)
    assert {code: x.value for code, x in found.items()} == {"USD": risks[0].value, "EUR": risks[1].value}


def test_the_stand_in_names_of_two_indices_are_not_one_another():
    marks = [dataclasses.replace(QUOTES, index=index) for index in "AB"]
    fits = [calibration.Calibration(q, "gaussian", "", q.market(), cp.Gaussian(0.3)) for q in marks]
    (book,) = calibration.book_risk(on("A", BOOK[2:3]) + on("B", BOOK[2:3], side="sell"), fits).values()
    assert (book.names[::125], book.cs01[0]) == (("A Name 1", "B Name 1"), approx(-book.cs01[125]))


@pytest.mark.parametrize(
    ("trade", "cause"),
    [
        (on("iTraxx")[2], "is iTraxx, but the fits are of CDX.NA.IG, Second"),
        (BOOK[2], "is blank, but there are fits of"),
        (dataclasses.replace(BOOK[3], name="Nobody"), "no pool has Nobody"),
        (on("Second", currency="JPY")[2], "is in JPY, but the fit of Second is taken to be in EUR"),
    ],
)
def test_a_trade_that_no_fit_takes_is_named(trade, cause):
    second = dataclasses.replace(other_fit(), quotes=dataclasses.replace(other_fit().quotes, currency="EUR"))
    with pytest.raises(cp.InputError, match=f"trade {trade.id}: .*{cause}"):
        calibration.book_risk(trade, [fitted(), second])


def test_a_shock_moves_a_name_in_every_pool_unless_it_names_an_index():
    fits, trades = [fitted(), other_fit()], on("CDX.NA.IG", BOOK[2:3]) + on("Second", BOOK[2:3])
    shocks = [cp.Shock(name, default=True) for name in (NAMES.names[0], "Other 0")]
    shocks.append(dataclasses.replace(shocks[0], index="second"))
    cases = [cp.Scenario(str(k), [shock]) for k, shock in enumerate(shocks)]
    (found,) = calibration.book_scenarios(trades, cases, fits).values()
    jumps = calibration.fit_risk(BOOK[2], other_fit()).jump_to_default
    assert found.profit == approx([[jumps[0]] * 2, [0, jumps[60]], [0, jumps[0]]])
    for shock, cause in (cp.Shock("Nobody", 0.01), "Nobody is not"), (cp.Shock(index="HY"), "no fit is of"):
        with pytest.raises(cp.InputError, match=cause):
            calibration.book_scenarios(trades, [cp.Scenario("s", [shock])], fits)


def test_supplied_base_correlations_give_a_fit_like_any_other(tmp_path):
    (path := tmp_path / "marks.csv").write_text(MARKS)
    (marks,) = calibration.read_quotes(path)
    calibration.save_fits(tmp_path / "fit.json", [calibration.calibrate(marks, pool=NAMES)])
    (fit,) = calibration.load_fits(tmp_path / "fit.json")
    assert (fit.model.strikes.tolist(), fit.model.correlations.tolist()) == (
        [0.03, 0.07, 0.15],
        [0.15, 0.25, 0.45],
    )
    assert calibration.calibrate(fit.quotes, pool=NAMES).model.correlations == approx(
        [0.15, 0.25, 0.45], abs=1e-8
    )
    quote = fit.quotes.tranches[1]
    trade = cp.Trade("t", 0.03, 0.07, FIVE_YEARS, quote.running, 1e7)
    assert calibration.quote_risk(trade, fit).tranche_hedges == approx([0, -1e7, 0], abs=0.1)
    with pytest.raises(cp.InputError, match="no quotes yet"):
        calibration.bootstrap_base_correlation(marks, fit.market)


def test_a_bad_mark_costs_only_itself_and_a_coupon_gives_upfronts(tmp_path):
    (path := tmp_path / "marks.csv").write_text(
        MARKS.replace("0.25", "25") + "2007-01-31,CDX,2013-12-20,3,14%,43,5\n"
    )
    faults = []
    (marks,) = calibration.read_quotes(path, coupon=0.01, on_error=faults.append)
    assert ["row 2, column base_correlation: must be at most 1" in str(fault) for fault in faults] == [True]
    fit = calibration.calibrate(marks, pool=NAMES)
    found = [(t["attach_pct"], t["unit"], t["base_correlation"]) for t in fit.summary()["tranches"]]
    assert found == [
        (0, "upfront_pct", approx(0.15)),
        (3, "upfront_pct", approx(0.45)),
        (0, "upfront_pct", approx(0.14)),
    ]
    assert fit.quotes.model_quotes(*fit.pricing()) == approx(fit.quotes.market_quotes)


def test_a_past_day_s_move_is_repeated_on_today_s_market():
    wider = dataclasses.replace(NAMES, spreads=NAMES.spreads * np.linspace(1, 1.3, 125)[:, None])
    today, then = fitted(), fitted(on_day(0, 1.03, 0.005, 0.002), wider)

    def dated(fit, days):
        """The same quotes and correlations for the same maturity dates, on an earlier day."""
        day = DATE + dt.timedelta(days)
        skew = dataclasses.replace(fit.model, maturities=np.asarray(fit.model.maturities) - days / 365)
        quotes = dataclasses.replace(fit.quotes, date=day)
        return dataclasses.replace(fit, quotes=quotes, market=fit.market.on(day), model=skew)

    history = [dated(today, -2), dated(then, -1), dated(then, 0), dated(today, 1)]
    (found,) = calibration.historical_risk(BOOK, today, history, 0.5).values()
    assert found.dates == (DATE - dt.timedelta(1), DATE)
    # A day's lapse shifts where today's pillars fall between that day's.
    assert found.profit[0] == approx(value(BOOK, *then.pricing()) - value(BOOK, *today.pricing()), rel=2e-3)
    assert found.profit[1] == approx(0, abs=1e-5)


def test_days_are_shared_among_workers_and_a_bad_one_is_left_out(caplog):
    today, trades, ratios = fitted(), BOOK[2:4], 1 + 0.05 * np.sin(np.arange(21.0))

    def past(k):
        spreads = NAMES.spreads * ratios[k] * ([9, 1, 1, 1] if k == 20 else 1)
        quotes = on_day(k - 20, ratios[k])
        return dataclasses.replace(
            today, quotes=quotes, market=requoted(today.market.on(quotes.date), spreads=spreads)
        )

    history = [past(k) for k in range(21)]
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        (found,) = calibration.historical_risk(trades, today, history, executor=executor).values()
    assert (list(found.errors), "negative hazard" in found.errors[DATE]) == ([DATE], True)
    for k in 0, 18:
        ratio = ratios[k + 1] / ratios[k]
        market = on_day(0, ratio).market(dataclasses.replace(NAMES, spreads=ratio * NAMES.spreads))
        assert found.profit[k] == approx(value(trades, market) - value(trades, today.market), rel=1e-8)
    assert (found.value_at_risk, "a level of 99% needs 100" in caplog.text) == (-found.profit.min(), True)
    with pytest.raises(cp.InputError, match="the history has 1"):
        calibration.historical_risk(trades, today, history[:1])


def test_a_copula_s_parameters_move_too():
    def past(days, correlation):
        market, quotes = fitted().market.on(DATE + dt.timedelta(days)), on_day(days)
        return calibration.Calibration(quotes, "gaussian", "", market, cp.Gaussian(correlation))

    today = dataclasses.replace(past(0, 0.2), market=fitted().market)
    (found,) = calibration.historical_risk(BOOK[0], today, [past(-2, 0.2), past(-1, 0.26)], 0.5).values()
    after, before = (value(BOOK[:1], today.market, cp.Gaussian(x)) for x in (0.26, 0.2))
    assert found.profit == approx([after - before], rel=1e-7)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("level", "at_risk", "shortfall"), [(0.95, 95, 98), (0.55, 55, 78), (0.975, 98, 99.2)]
)
def test_value_at_risk_and_shortfall_of_a_hundred_losses(level, at_risk, shortfall):
    found = calibration.HistoricalRisk(level, (DATE,) * 100, -np.arange(100.0, 0, -1), {})
    assert (found.value_at_risk, found.expected_shortfall) == approx([at_risk, shortfall])
