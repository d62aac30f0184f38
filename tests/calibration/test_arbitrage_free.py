"""The model that meets every quote: its fits, its prices, its risk and its bounds."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
from support import DATA, FLAT, approx, pool_of, quarterly_legs, shared_file, structure, tranche_payoffs

import calibration
import cdopricer as cp
from calibration.hedging.recalibration import rescaled

SETS = calibration.read_quotes(DATA / "quotes.csv")
HULL = SETS[2]
SLICES = np.linspace(0, 1, 101)
TILTED = cp.ArbitrageFree(np.sin(np.arange(240.0)).reshape(15, 16), 0.12)
HAZARDS, RECOVERY, NOTIONAL = np.array(
    [[0.01, 0.2, 0.05, 0.05, 0.11, 0.3], [0.4, 0.25, 0.4, 0.1, 0.55, 0.4], [1, 2, 1, 3, 1, 2]]
)
POOL = pool_of(HAZARDS, RECOVERY, NOTIONAL)


@functools.cache
def fitted(quotes):
    return calibration.calibrate(quotes, "arbitrage-free")


def worst_error(fit):
    return np.max(np.abs(fit.residuals) / np.maximum(np.abs(fit.quotes.market_quotes), 1))


def assert_free_of_arbitrage(fit):
    market, model = fit.pricing()
    for quote, swap in fit.quotes.index_swaps():
        index = cp.price(cp.IndexCDS(swap.schedule, 0.01), market.pool, market.discount)
        assert index.par_spread == approx(quote.spread, rel=1e-9)
        slices = cp.price(structure(SLICES, swap.schedule), market.pool, market.discount, model)
        assert (slices.protection > 0).all()
        assert np.diff(slices.protection).max() < 1e-12
        assert slices.protection.mean() / slices.annuity.mean() == approx(quote.spread, rel=1e-3)
    losses = [
        cp.price(
            structure(SLICES, cp.Schedule.regular(t)), market.pool, cp.DiscountCurve.flat(0), model
        ).protection
        for t in np.linspace(0.25, 10, 14)
    ]
    assert np.diff(losses, axis=0).min() > 0


@pytest.mark.optimised
@pytest.mark.parametrize("k", [0, pytest.param(1, marks=pytest.mark.slow), 2, 3, 4])
def test_every_published_quote_is_met(k):
    fit = fitted(SETS[k])
    assert worst_error(fit) < 0.01
    assert fit.quotes.model_quotes(*fit.pricing()) == approx(fit.model_quotes, rel=1e-8)
    assert "fitted hazards" in fit.message
    assert_free_of_arbitrage(fit)


@pytest.mark.slow
@pytest.mark.optimised
def test_thirty_real_quotes_are_met():
    fit = fitted(*calibration.read_quotes(shared_file("cdx-ig45-quotes.csv")))
    assert worst_error(fit) < 0.01
    assert_free_of_arbitrage(fit)


@functools.cache
def simulated(paths=400_000):
    """Defaults as [date, path, name] over two years, and each path's recoveries, from the definition."""
    rng, marginals = np.random.default_rng(0), -np.expm1(-np.outer(0.25 * np.arange(9), HAZARDS))
    nodes = [TILTED._without_crash().nodes(p, None) for p in marginals]
    for (given, chances), expected in zip(nodes, marginals, strict=True):
        assert chances @ given == approx(expected, abs=1e-14)
    given = np.array([node.probabilities for node in nodes])
    assert np.diff(given, axis=0).min() >= 0
    states = rng.choice(len(chances), paths, p=np.asarray(chances))
    crash = rng.random((paths, 1)) < 0.12
    together, alone = rng.random((paths, 1)) < marginals[:, None], rng.random((paths, 6)) < given[:, states]
    return np.where(crash, together, alone), np.where(crash, 0.0, RECOVERY / 0.88)


def assert_within_noise(ours, samples):
    assert (
        np.abs(ours - samples.mean(axis=-1)) <= 4 * samples.std(axis=-1) / np.sqrt(samples.shape[-1])
    ).all()


def test_tranches_and_baskets_agree_with_a_simulation_of_the_factor_and_the_names():
    (defaults, recovery), sizes, strikes = simulated(), NOTIONAL / 10, np.array([0, 0.1, 0.3, 0.7, 1])
    sums = ((defaults * x) @ sizes for x in (1 - recovery, recovery))
    protection, annuity = quarterly_legs(*(x.swapaxes(1, 2) for x in tranche_payoffs(*sums, strikes)), 0.03)
    tranches = structure(strikes, cp.Schedule.regular(2.0))
    legs = cp.price(tranches, POOL, FLAT, TILTED)
    assert_within_noise(legs.protection, protection)
    assert_within_noise(legs.annuity, annuity)
    drawn = cp.price(tranches, POOL, FLAT, TILTED, cp.MonteCarlo(jax.random.key(0), 50_000))
    assert (np.abs(drawn.upfront - legs.upfront) < 4 * drawn.standard_error.upfront).all()

    alike = pool_of(HAZARDS)
    baskets = cp.price(cp.NthToDefault(np.arange(1, 7), tranches.schedule), alike, FLAT, TILTED)
    triggered = np.arange(1, 7)[:, None, None] <= defaults.sum(axis=2).T
    protection, annuity = quarterly_legs(triggered * (1 - recovery[:, :1]), 1.0 - triggered, 0.03)
    assert_within_noise(baskets.protection, protection)
    assert_within_noise(baskets.annuity, annuity)
    assert_within_noise(cp.nth_default_survival(alike, TILTED, 2.0), ~triggered[..., -1])


def test_the_loss_distribution_agrees_with_that_simulation():
    defaults, recovery = simulated()
    parts = defaults[-1] * (1 - recovery) * NOTIONAL / 10
    totals, losses = parts.sum(axis=1), cp.loss_distribution(POOL, TILTED, 2.0)
    assert losses.expected_loss == approx(POOL.expected_loss(2.0), rel=1e-12)
    assert losses.probabilities @ losses.losses == approx(losses.expected_loss, rel=1e-6)
    assert_within_noise(losses.probability_above([0.21, 0.83]), totals > np.array([[0.21], [0.83]]))
    for level in 0.9, 0.999:
        worst = np.argsort(-totals, kind="stable")[: round((1 - level) * len(totals))]
        assert losses.value_at_risk(level) == approx(totals[worst[-1]], abs=1e-3)
        assert losses.expected_shortfall(level) == approx(totals[worst].mean(), rel=5e-3)
        assert losses.contributions(level) == approx(parts[worst].mean(axis=0), abs=2e-3)


def moved(quotes, shares):
    """Each tranche quote, and then the index's, by these shares of itself."""
    tranches = [
        dataclasses.replace(q, **{"upfront" if q.by_upfront else "running": q.market / q.scale * (1 + x)})
        for q, x in zip(quotes.tranches, shares, strict=False)
    ]
    index = dataclasses.replace(
        quotes.index_quotes[0], spread=quotes.index_quotes[0].spread * (1 + shares[-1])
    )
    return dataclasses.replace(quotes, tranches=tuple(tranches), index_quotes=(index,))


def value(fit, trade):
    market, model = fit.pricing()
    return trade.position * float(
        cp.price(trade.contract(market.date), market.pool, market.discount, model).upfront
    )


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("model", ["arbitrage-free", "implied"])
def test_risk_to_the_quotes_equals_refitting_and_hedges(model):
    def refit(quotes):
        if model == "implied":
            return calibration.fit(
                fit.model, quotes, optimiser=calibration.LevenbergMarquardt(1e-14), max_steps=5000
            )
        return fitted(quotes)

    fit, trade = (
        calibration.calibrate(HULL, model),
        cp.Trade("t", 0.04, 0.08, HULL.tranches[0].maturity, 0.003, 1e7),
    )
    risk = calibration.quote_risk(trade, fit := refit(HULL))
    ours = np.append(risk.tranche01, risk.index01) * np.append(HULL.market_quotes, 23)
    truth = [
        (value(refit(moved(HULL, h)), trade) - value(refit(moved(HULL, -h)), trade)) / 4e-3
        for h in 2e-3 * np.eye(6)
    ]
    assert ours == approx(truth, rel=0.01, abs=1e-4 * np.abs(truth).max())

    def values(fit):
        quoted = [cp.Trade("h", q.attach, q.detach, q.maturity, q.running) for q in HULL.tranches]
        index = cp.price(
            cp.IndexCDS(HULL.index_swaps()[0][1].schedule, 23e-4), fit.market.pool, fit.market.discount
        )
        hedges = risk.tranche_hedges @ [value(fit, t) for t in quoted] + risk.index_hedges[0] * index.upfront
        return value(fit, trade) + np.array([0, hedges])

    days = 0.01 * np.random.default_rng(0).standard_normal((6, 6))
    if model != "implied":
        bare, hedged = np.abs([values(refit(moved(HULL, day))) - values(fit) for day in days]).sum(axis=0)
        assert hedged < 0.05 * bare


@pytest.mark.slow
def test_greeks_equal_revaluation():
    names = cp.PoolQuotes(tuple("abcdef"), ("5Y",), 0.1 * (HAZARDS + 0.001 * np.arange(6))[:, None], 0.4)
    market, trade = cp.Market(HULL.date, FLAT, names), cp.Trade("t", 0.05, 0.3, "3Y", 0.01, 1e7)

    def worth(**changes):
        pool = dataclasses.replace(market, quotes=dataclasses.replace(names, **changes)).pool
        legs = cp.price(trade.contract(market.date), pool, FLAT, TILTED)
        return 1e7 * float(legs.factor * legs.upfront)

    risk, one = cp.trade_risk(trade, market, TILTED), np.eye(6)[1]
    down, up = (worth(spreads=names.spreads + h * one[:, None]) for h in (-4e-5, 4e-5))
    assert risk.cs01[1] == approx((up - down) / 0.8, rel=1e-5)
    assert risk.gamma[1] == approx((up + down - 2 * worth()) / 0.16, rel=1e-3)
    assert risk.jump_to_default[1] == approx(worth(defaulted=one > 0) + 2e6 - worth(), rel=1e-9)


@pytest.mark.optimised
def test_prices_lie_inside_the_bounds_which_close_on_a_quote():
    fit, schedule = fitted(HULL), cp.Schedule.standard(HULL.date, "5Y")
    tranches = cp.Tranche([0, 0.04, 0.22], [0.03, 0.08, 1.0], schedule, 0.05)
    low, high = calibration.upfront_bounds(tranches, fit).T
    ours = cp.price(tranches, fit.market.pool, fit.market.discount, fit.model).upfront
    assert ((low < ours) & (ours < high)).all()
    assert (low[0], high[0]) == (approx(0.1034, rel=2e-3), approx(0.1034, rel=2e-3))
    # 4-8% loses less than 3-6% and more than 6-9%, whatever the model.
    lower, upper = cp.price(
        structure([0.03, 0.06, 0.09], schedule, 0.05), fit.market.pool, fit.market.discount, fit.model
    ).upfront
    assert upper < low[1] < high[1] - 1e-3 < lower


@pytest.mark.optimised
def test_a_fit_stays_inside_bids_and_offers_or_names_the_quotes_that_conflict(tmp_path):
    recent = SETS[4]
    two_way = [
        dataclasses.replace(q, bid=q.market / q.scale - 1e-6, offer=q.market / q.scale + 1e-6)
        for q in recent.tranches[3:]
    ]
    fit = fitted(dataclasses.replace(recent, tranches=(*recent.tranches[:3], *two_way)))
    assert (abs(fit.residuals[3]) < 0.01, abs(fitted(recent).residuals[3]) > 0.01) == (True, True)

    failed = fitted(moved(HULL, [0, 0, 0, 2, 0, 0]))
    assert failed.status == "failed"
    assert all(words in failed.message for words in ("conflict", "6-9%", "9-12%"))
    assert "0-3%" not in failed.message

    calibration.save_fits(tmp_path / "fit.json", [fit])
    (loaded,) = calibration.load_fits(tmp_path / "fit.json")
    assert loaded.quotes.model_quotes(*loaded.pricing()) == approx(fit.model_quotes, rel=1e-8)


@pytest.mark.optimised
def test_scaling_again_keeps_the_fitted_timing():
    market = fitted(HULL).market
    assert rescaled(market, HULL).scaling.factors == approx(market.scaling.factors, rel=1e-10)
    assert np.ptp(market.scaling.factors) > 0.1


@pytest.mark.quick
def test_bad_input_is_named():
    with pytest.raises(cp.InputError, match=r"name 1 has a recovery of 0\.9"):
        cp.price(structure(), pool_of(HAZARDS[:2], [0.4, 0.9]), FLAT, TILTED)
    with pytest.raises(cp.InputError, match="no points or recovery"):
        cp.ArbitrageFree(recovery=cp.Krekel())
    with pytest.raises(cp.InputError, match="takes no weights"):
        calibration.fit(TILTED, HULL, starts=3)
