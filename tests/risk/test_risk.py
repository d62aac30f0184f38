"""Every Greek against bump, recalibrate and reprice."""

import dataclasses
import datetime as dt
import functools

import numpy as np
import pytest
from desk import CDX, KREKEL_CASE, TRADES, TWO_YEARS, krekel_legs
from scipy import optimize
from support import (
    DATA,
    DATE,
    FULL,
    HAZARDS,
    MIXED,
    approx,
    central_difference,
    enumerated_legs,
    jumps_to_default,
    optimised,
    pool_of,
    run,
    run_json,
    structure,
)

import calibration
import cdopricer as cp
from calibration.search.coordinates import Coordinates
from calibration.tranches.squared_error import SquaredError
from calibration.tranches.structure import QuotedStructure
from cdopricer.pricing.exposure import with_known_facts

NAMES = cp.read_pool(DATA / "illustrative-pool.csv")
BESPOKE = dataclasses.replace(
    NAMES,
    names=(*NAMES.names[:50], *(f"Other {k}" for k in range(50))),
    spreads=np.vstack([NAMES.spreads[:50], 2 * NAMES.spreads[50:100]]),
    recovery=np.append(NAMES.recovery[:50], np.full(50, 0.4)),
    notional=1.0,
    defaulted=False,
)
CURVE = cp.DiscountCurve([2.0, 10.0], [0.045, 0.05])
QUOTES = dataclasses.replace(
    CDX,
    tranches=CDX.tranches[:9],
    index_quotes=(CDX.index_quotes[0], dataclasses.replace(CDX.index_quotes[1], coupon=0.004)),
)
TRADE = cp.Trade("t", 0.045, 0.085, dt.date(2012, 12, 20), 0.01, 1e7, "sell")
TOLERANCE = 1e-4


@functools.cache
@optimised()
def base_fit():
    return calibration.calibrate(QUOTES, pool=NAMES, discount=CURVE)


def value(market, model, trade=TRADE, scale=1.0):
    curves = market.pool.curves
    pool = market.pool.with_curves(
        cp.CreditCurves(curves.times + 1e-13 * np.arange(len(curves.times)), scale * curves.hazards)
    )
    legs = cp.price(trade.contract(market.date), pool, market.discount, model)
    return trade.position * float(legs.factor * legs.upfront)


def bumped(names, row, shift, column=slice(None)):
    spreads = names.spreads.copy()
    spreads[row, column] += shift
    return dataclasses.replace(names, spreads=spreads)


def slope(function, step):
    return (function(step) - function(-step)) / (2 * step)


def bend(function, step):
    return (function(step) - 2 * function(0.0) + function(-step)) / step**2


def requoted(quotes, k, shift):
    """With a tranche quote, or past them an index quote, moved in the market's unit."""
    tranches, index = list(quotes.tranches), list(quotes.index_quotes)
    if k < len(tranches):
        field = "upfront" if tranches[k].by_upfront else "running"
        tranches[k] = dataclasses.replace(
            tranches[k], **{field: getattr(tranches[k], field) + shift / tranches[k].scale}
        )
    else:
        k -= len(tranches)
        index[k] = dataclasses.replace(index[k], spread=index[k].spread + 1e-4 * shift)
    return dataclasses.replace(quotes, tranches=tuple(tranches), index_quotes=tuple(index))


@pytest.mark.parametrize(
    ("terms", "model", "truth"),
    [
        ((HAZARDS, *MIXED), cp.Gaussian(0.3), enumerated_legs),
        ((np.full(7, 0.1), np.full(7, 0.4), np.ones(7)), cp.Gaussian(0.3), enumerated_legs),
        (KREKEL_CASE, cp.Gaussian(0.3, recovery=cp.Krekel()), krekel_legs),
    ],
    ids=["unequal", "identical", "krekel"],
)
def test_jumps_equal_enumeration_with_that_name_defaulted(terms, model, truth):
    def worth(name):
        protection, annuity, payment = truth(*terms, 0.3, FULL, defaulted=name)
        return payment + protection - 0.01 * annuity

    names = len(terms[0])
    expected = [worth(name) - worth(None) for name in range(names)]
    np.testing.assert_allclose(
        jumps_to_default(structure(FULL, TWO_YEARS), pool_of(*terms), model).T[:names],
        expected,
        atol=1e-8 if model.recovery else 1e-9,
    )


def held_errors():
    """Each Greek's relative error."""
    market, model = base_fit().pricing()
    risk = cp.trade_risk(TRADE, market, model)

    def with_names(names):
        return value(dataclasses.replace(market, quotes=names), model)

    def with_correlations(shift):
        return value(market, dataclasses.replace(model, correlations=model.correlations + shift))

    def index(scale):
        whole, curves = cp.IndexCDS(cp.Schedule.standard(DATE, TRADE.maturity)), market.pool.curves
        curves = cp.CreditCurves(curves.times + 1e-13 * np.arange(6), scale * curves.hazards)
        return cp.price(whole, cp.Pool(curves, NAMES.recovery), CURVE)

    def own_cds(shift):
        pools = (cp.Market(DATE, CURVE, bumped(NAMES, 7, s)).pool for s in (0.0, shift))
        then, now = (cp.price(cp.CDS(cp.Schedule.standard(DATE, TRADE.maturity)), p, CURVE) for p in pools)
        return (now.protection - then.par_spread * now.annuity)[7]

    scales = 1 + 4e-3 * np.arange(-2, 3)
    by_spread = np.polyfit(
        [1e4 * (index(s).par_spread - index(1).par_spread) for s in scales],
        [value(market, model, scale=s) for s in scales],
        4,
    )
    index_slope = slope(lambda h: index(1 + h).protection - index(1).par_spread * index(1 + h).annuity, 1e-4)
    cs01 = slope(lambda h: with_names(bumped(NAMES, 7, h)), 1e-6)
    gone = np.arange(125) == 7
    tomorrow = DATE + dt.timedelta(1)
    later = cp.Market(
        tomorrow, CURVE, NAMES, dataclasses.replace(market.scaling, times=market.scaling.times - 1 / 365)
    )
    pairs = {
        "value": (risk.value, value(market, model)),
        "cs01": (risk.cs01_by_tenor[7, 1], 1e-4 * slope(lambda h: with_names(bumped(NAMES, 7, h, 1)), 1e-6)),
        "gamma": (risk.gamma[60], 1e-8 * bend(lambda h: with_names(bumped(NAMES, 60, h)), 1e-5)),
        "jump": (
            risk.jump_to_default[7],
            with_names(dataclasses.replace(NAMES, defaulted=gone)) - risk.value,
        ),
        "hedge": (risk.hedge_notional[7], -cs01 / slope(own_cds, 1e-6)),
        "recovery01": (
            risk.recovery01.sum(),
            0.01 * slope(lambda h: with_names(dataclasses.replace(NAMES, recovery=NAMES.recovery + h)), 1e-5),
        ),
        "index delta": (
            risk.index_delta,
            slope(lambda h: value(market, model, scale=1 + h), 1e-4) / index_slope / -1e7,
        ),
        "index gamma": (risk.index_gamma, 2 * by_spread[-3]),
        "correlation01": (risk.correlation01, 0.01 * slope(with_correlations, 1e-5)),
        "by pillar": (
            risk.correlation01_by_pillar[1, 2],
            0.01 * slope(lambda h: with_correlations(h * np.eye(10)[7].reshape(2, 5)), 1e-5),
        ),
        "rate01": (
            risk.rate01_by_pillar[1],
            1e-4
            * slope(
                lambda h: value(
                    dataclasses.replace(market, discount=cp.DiscountCurve([2, 10], [0.045, 0.05 + h])), model
                ),
                1e-5,
            ),
        ),
        "theta": (
            risk.theta,
            value(later, dataclasses.replace(model, maturities=model.maturities - 1 / 365)) - risk.value,
        ),
        "carry": (risk.carry, 1e5 / 360),
    }
    return {key: abs(float(ours / truth) - 1) for key, (ours, truth) in pairs.items()}


def test_greeks_with_correlations_held_equal_bumps():
    assert {key: error for key, error in held_errors().items() if error > TOLERANCE} == {}


def test_a_jump_is_the_seasoned_price_plus_the_payment():
    market, model = base_fit().pricing()
    equity = cp.Trade("e", 0, 0.03, "5Y", 0.05, 3e7)
    risk = cp.trade_risk(equity, market, model)
    after = dataclasses.replace(market, quotes=dataclasses.replace(NAMES, defaulted=np.arange(125) == 40))
    assert risk.jump_to_default[40] == approx(
        value(after, model, equity) - risk.value + 1e9 * 0.6 / 125, rel=1e-5
    )


@pytest.mark.parametrize("recovery", [None, cp.Krekel()], ids=["fixed", "krekel"])
def test_recovery01_equals_enumeration(recovery):
    _, recoveries, notional = KREKEL_CASE
    spreads, strikes = np.array([[0.01], [0.1], [0.03], [0.06]]), np.array([0.1, 0.37])
    trade = cp.Trade("t", *strikes, "2Y", 0.0)

    def market(recoveries):
        return cp.Market(
            DATE,
            cp.DiscountCurve.flat(0),
            cp.PoolQuotes(tuple("ABCD"), ("2Y",), spreads, recoveries, notional),
        )

    def truth(recoveries):
        # With no rate or coupon, the value is the expected loss at maturity.
        hazards = (
            np.asarray(market(recoveries).pool.curves.hazards)[:, 0]
            * float(trade.contract(DATE).schedule.maturity)
            / 2
        )
        return (krekel_legs if recovery else enumerated_legs)(
            hazards, recoveries, notional, 0.3, strikes, rate=0.0
        )[0][0]

    risk = cp.trade_risk(trade, market(recoveries), cp.Gaussian(0.3, recovery=recovery))
    expected = [0.01 * central_difference(truth, recoveries, e, 1e-4) for e in np.eye(4)]
    np.testing.assert_allclose(risk.recovery01, expected, rtol=1e-6)


def test_an_equity_delta_held_and_remapped():
    market, model = base_fit().pricing()
    # With this pool's odd recoveries a loss lies exactly on a pillar, where the mapping has a kink.
    model = dataclasses.replace(model, strikes=model.strikes + 1.3e-4)
    equity = cp.Trade("e", 0, 0.04, "5Y", 0.05, 1e7)
    held, remapped = (cp.trade_risk(equity, market, model, correlations=c) for c in ("held", "remapped"))
    mapped = cp.MappedCorrelation(model, market.pool)
    moves = [slope(lambda h, m=m: value(market, m, equity, 1 + h), 1e-4) for m in (model, mapped)]
    assert remapped.value == approx(held.value, rel=1e-9)
    assert remapped.index_delta / held.index_delta == approx(moves[1] / moves[0], rel=1e-6)
    assert remapped.index_delta > 1.05 * held.index_delta
    cs01 = slope(
        lambda h: value(dataclasses.replace(market, quotes=bumped(NAMES, 3, h)), mapped, equity), 1e-6
    )
    assert remapped.cs01[3] == approx(1e-4 * cs01, rel=TOLERANCE)


def recalibrated_errors(refit, quotes, bespoke=None):
    """Relative to the largest figure of each kind."""

    def worth(quotes=quotes, names=NAMES, bespoke=bespoke, discount=CURVE):
        return value(*refit(quotes, names, discount).pricing(bespoke))

    fit = refit(quotes, NAMES, CURVE)
    found = calibration.quote_risk(TRADE, fit, pool=bespoke)
    risk = calibration.fit_risk(TRADE, fit, pool=bespoke, correlations="recalibrated")
    ours = np.append(found.tranche01, found.index01)
    truth = np.array([slope(lambda h, k=k: worth(requoted(quotes, k, h)), 2e-3) for k in range(len(ours))])
    cs01 = slope(lambda h: worth(names=bumped(NAMES, 7, h), bespoke=bespoke and bumped(bespoke, 7, h)), 1e-5)
    rate01 = slope(lambda h: worth(discount=cp.DiscountCurve([2, 10], [0.045, 0.05 + h])), 1e-4)
    return {
        "quotes": np.max(np.abs(ours - truth) / np.maximum(np.abs(truth), 1e-3 * np.abs(truth).max())),
        "cs01": abs(risk.cs01[7] / (1e-4 * cs01) - 1),
        "rate01": abs(risk.rate01_by_pillar[1] / (1e-4 * rate01) - 1),
    }


def bootstrapped(quotes, names, discount):
    return calibration.calibrate(quotes, pool=names, discount=discount)


@pytest.mark.parametrize("bespoke", [None, BESPOKE], ids=["index", "bespoke"])
def test_risk_through_the_bootstrap_equals_recalibration(bespoke):
    assert max(recalibrated_errors(bootstrapped, QUOTES, bespoke).values()) < TOLERANCE


def test_the_hedge_of_a_bootstrapped_tranche_is_itself():
    for k in (0, 2, 8):
        q = QUOTES.tranches[k]
        found = calibration.quote_risk(
            cp.Trade("t", q.attach, q.detach, q.maturity, q.running, 1e7), base_fit()
        )
        np.testing.assert_allclose(found.tranche_hedges, -1e7 * np.eye(9)[k], atol=0.01)
        np.testing.assert_allclose(found.index_hedges, 0, atol=0.01)


def test_a_hedged_bespoke_does_not_move_with_the_quotes():
    found = calibration.quote_risk(TRADE, base_fit(), pool=BESPOKE)

    def worth(k, shift, hedged):
        fit = bootstrapped(requoted(QUOTES, k, shift), NAMES, CURVE)
        tranches = [
            value(*fit.pricing(), cp.Trade("h", q.attach, q.detach, q.maturity, q.running))
            for q in QUOTES.tranches
        ]
        index = [
            cp.price(cp.IndexCDS(s.schedule, s.coupon), fit.market.pool, CURVE).upfront
            for _, s in QUOTES.index_swaps()
        ]
        return value(*fit.pricing(BESPOKE)) + hedged * (
            found.tranche_hedges @ tranches + found.index_hedges @ np.array(index)
        )

    for k in (1, 5, 9, 10):
        bare, hedged = (slope(functools.partial(worth, k, hedged=hedged), 2e-3) for hedged in (False, True))
        assert abs(hedged) < TOLERANCE * abs(bare)


class Capped(cp.GaussianMixture):
    def search_range(self, name, known):
        return (0.0, 0.6) if name == "correlations" else (0.0, 1.0)


def refitted(fit, quotes, names, discount):
    """SciPy's root of the error's gradient. A search on the error itself stops at half the digits."""
    market, coordinates = quotes.market(names, discount), Coordinates.of(fit.model, ())
    pool, start = with_known_facts(market.pool, fit.model, pad=True), coordinates.point(fit.model)
    quoted = QuotedStructure.of(quotes, 1 / quotes.market_quotes**2)
    problem = SquaredError(
        quoted, pool, discount, cp.Recursion(), coordinates, calibration.LevenbergMarquardt()
    )
    free = np.eye(3)[[0, 2]]

    def gradient(step):
        run = problem.run(start + (step - 1) @ free, np.asarray(0)).in_numpy()
        return free @ run.jacobian.T @ run.residuals

    model = coordinates.model(start + (optimize.fsolve(gradient, np.ones(2), xtol=1e-11) - 1) @ free)
    return dataclasses.replace(
        fit, quotes=quotes, market=market, model=model, model_quotes=quotes.model_quotes(market, model)
    )


def mixture_fit():
    quotes = dataclasses.replace(CDX, tranches=CDX.tranches[:5], index_quotes=CDX.index_quotes[:1])
    return calibration.fit(Capped([0.05, 0.6], [0.85, 0.15]), quotes, quotes.market(NAMES, CURVE), starts=1)


@pytest.mark.slow
def test_risk_through_a_fit_with_residuals_and_a_bound_equals_recalibration():
    fit = mixture_fit()
    assert (fit.sse > 0.01, fit.diagnostics.at_bound) == (True, ["correlations[1]"])
    assert max(recalibrated_errors(functools.partial(refitted, fit), fit.quotes).values()) < TOLERANCE

    model, risk = fit.model, calibration.fit_risk(TRADE, fit)
    moved = slope(
        lambda h: value(fit.market, dataclasses.replace(model, weights=model.weights + np.array([h, -h]))),
        1e-5,
    )
    assert risk.parameters["weights"] @ [1, -1] == approx(moved, rel=1e-6)

    loose = dataclasses.replace(
        fit, diagnostics=dataclasses.replace(fit.diagnostics, unidentified=["weights[0]"])
    )
    with pytest.raises(cp.NoSolutionError, match=r"do not identify weights\[0\]"):
        calibration.quote_risk(TRADE, loose)


def test_a_book_is_the_sum_of_its_trades():
    market, model = base_fit().pricing()
    forward = cp.Trade("f", 0.03, 0.1, "7Y", 0.02, 2e7, start=dt.date(2009, 3, 20))
    trades = [TRADE, dataclasses.replace(TRADE, side="buy", coupon=0.03), forward]
    book, parts = cp.trade_risk(trades, market, model), [cp.trade_risk(t, market, model) for t in trades]
    for key in (
        "value",
        "cs01_by_tenor",
        "recovery01",
        "jump_to_default",
        "rate01",
        "theta",
        "correlation01",
    ):
        np.testing.assert_allclose(
            getattr(book, key), sum(getattr(part, key) for part in parts), rtol=1e-7, atol=1e-6
        )
    after = dataclasses.replace(market, quotes=dataclasses.replace(NAMES, defaulted=np.arange(125) == 0))
    assert parts[2].jump_to_default[0] == approx(value(after, model, forward) - parts[2].value, rel=TOLERANCE)
    assert (book.index_delta, parts[2].carry) == (None, 0)


def test_scenarios_equal_repricing():
    market, model = base_fit().pricing()
    equity = cp.Trade("e", 0, 0.03, "5Y", 0.05, 3e7)
    scenarios = [
        cp.Scenario("nothing", ()),
        cp.Scenario(
            "crisis",
            (
                cp.Shock(spread=0.01, recovery=-0.1, correlation=0.1),
                cp.Shock(NAMES.names[2], relative_spread=1),
            ),
        ),
        cp.Scenario("impossible", (cp.Shock(spread=-0.01),)),
        cp.Scenario("default", (cp.Shock(NAMES.names[5], recovery=-0.2, default=True),)),
    ]
    found = cp.run_scenarios([TRADE, equity], scenarios, market, model)
    spreads, gone = NAMES.spreads * (1 + np.eye(125)[2])[:, None] + 0.01, np.arange(125) == 5
    crisis = dataclasses.replace(
        market, quotes=dataclasses.replace(NAMES, spreads=spreads, recovery=NAMES.recovery - 0.1)
    )
    higher = dataclasses.replace(model, correlations=model.correlations + 0.1)
    default = dataclasses.replace(
        market, quotes=dataclasses.replace(NAMES, recovery=NAMES.recovery - 0.2 * gone, defaulted=gone)
    )
    for column, (trade, paid) in enumerate([(TRADE, 0), (equity, 1e9 * 0.8 / 125)]):
        today = value(market, model, trade)
        expected = [
            0,
            value(crisis, higher, trade) - today,
            np.nan,
            value(default, model, trade) + paid - today,
        ]
        np.testing.assert_allclose(found.profit[:, column], expected, rtol=1e-8)
    assert "negative spread" in found.errors["impossible"]
    with pytest.raises(cp.InputError, match="Nobody is not a surviving name"):
        cp.run_scenarios(TRADE, [cp.Scenario("x", (cp.Shock("Nobody", spread=0.01),))], market, model)


def test_an_explanation_gives_each_change_to_its_own_cause():
    market, model = base_fit().pricing()
    equity = cp.Trade("e", 0, 0.03, "5Y", 0.05, 3e7)

    def with_names(**changes):
        return dataclasses.replace(market, quotes=dataclasses.replace(NAMES, **changes)), model

    changes = {
        "time": (
            market.on(DATE + dt.timedelta(36)),
            dataclasses.replace(model, maturities=model.maturities - 36 / 365),
        ),
        "rates": (dataclasses.replace(market, discount=cp.DiscountCurve([2, 10], [0.03, 0.04])), model),
        "defaults": with_names(defaulted=np.arange(125) == 9),
        "recoveries": with_names(recovery=NAMES.recovery - 0.1),
        "spreads": with_names(spreads=1.2 * NAMES.spreads),
        "correlation": (market, dataclasses.replace(model, correlations=model.correlations + 0.02)),
    }
    for cause, after in changes.items():
        found, move = (
            cp.explain(equity, (market, model), after),
            value(*after, equity) - value(market, model, equity),
        )
        assert [getattr(found, key) for key in changes] == approx(
            [move * (key == cause) for key in changes], abs=1e-3
        )
        assert found.total - move == approx({"time": -150_000, "defaults": 4.8e6}.get(cause, 0), abs=1e-3)


def test_the_commands_map_hedge_shock_and_explain(tmp_path):
    fit, trades, pool = tmp_path / "fit.json", tmp_path / "trades.csv", DATA / "illustrative-pool.csv"
    later = bootstrapped(
        dataclasses.replace(requoted(QUOTES, 1, 5.0), date=DATE + dt.timedelta(1)), NAMES, CURVE
    )
    calibration.save_fits(fit, [base_fit(), later])
    trades.write_text(f"{TRADES}\nt,4.5,8.5,2012-12-20,100,1e7,sell\n")
    options = trades, "--fit", fit, "--date", DATE
    (plain,) = run_json("price", *options)["trades"]
    assert run_json("price", *options, "--pool", pool)["trades"][0]["value"] == approx(
        plain["value"], rel=1e-8
    )

    rows = (
        ",".join([name, *map(str, 1e4 * row), str(recovery)])
        for name, row, recovery in zip(BESPOKE.names, BESPOKE.spreads, BESPOKE.recovery, strict=True)
    )
    (bespoke := tmp_path / "bespoke.csv").write_text("\n".join(["name,3Y,5Y,7Y,10Y,recovery", *rows]))
    for mapping, rule in (([], cp.ExpectedLossShare()), (["--mapping", "dd"], cp.SameDetachment())):
        (found,) = run_json("price", *options, "--pool", bespoke, *mapping)["trades"]
        assert found["value"] == approx(value(*base_fit().pricing(BESPOKE, rule)), rel=1e-8)

    extras = (
        "--hedge",
        "--scenarios",
        DATA / "scenarios.csv",
        "--since-date",
        DATE,
        "--correlations",
        "recalibrated",
    )
    arguments = "risk", trades, "--fit", fit, "--date", later.quotes.date, *extras
    document = run_json(*arguments)
    assert document["explain"][0]["after"] == approx(document["book"]["value"])
    assert document["explain"][0]["before"] == approx(plain["value"])
    assert document["scenarios"][0]["profit"] < 0 < document["scenarios"][1]["profit"]
    assert [h["notional"] for h in document["book"]["hedges"][:9]] == approx(
        calibration.quote_risk(TRADE, later).tranche_hedges
    )
    assert all(word in run(*arguments).stdout for word in ("Hedges", "two defaults", "Recoveries", "Gamma"))
    for wrong in (["--mapping", "zz"], ["--correlations", "sticky"], ["--since-date", DATE, "--pool", pool]):
        assert run("risk", *options, *wrong).exit_code == 2
