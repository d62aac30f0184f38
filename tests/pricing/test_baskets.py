import datetime as dt

import jax
import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from simulation import default_times
from support import (
    DATA,
    FLAT,
    FULL,
    HAZARDS,
    MIXED,
    approx,
    central_difference,
    enumerate_defaults,
    jumps_to_default,
    normal_grid,
    optimised,
    pool_of,
    run,
    run_json,
    structure,
)

import calibration
import cdopricer as cp

FIVE_YEARS = cp.Schedule.regular(5.0)
RISKY = HAZARDS + 0.005
PAYMENTS = MIXED[1] * (1 - MIXED[0]) / MIXED[1].mean()
TABLE_1 = {
    1: (80, 80),
    5: (335, 331),
    10: (571, 564),
    15: (759, 752),
    20: (917, 913),
    25: (1055, 1055),
    30: (1177, 1183),
    35: (1288, 1301),
    40: (1390, 1411),
    45: (1485, 1514),
    50: (1573, 1611),
}
TABLE_2 = [723, 277, 122, 55, 24, 10, 3.6, 1.2, 0.28, 0.04], [723, 274, 123, 56, 25, 11, 4.3, 1.5, 0.39, 0.06]


def spreads(ranks, hazards, model, rate=0.03):
    basket = cp.NthToDefault(ranks, FIVE_YEARS)
    return 1e4 * np.asarray(cp.price(basket, pool_of(hazards), cp.DiscountCurve.flat(rate), model).par_spread)


@pytest.mark.parametrize("names", TABLE_1)
def test_laurent_and_gregory_table_1(names):
    ours = [
        spreads(1, np.full(names, 0.008 / 0.6), model) for model in (cp.Clayton(0.1728), cp.Gaussian(0.3))
    ]
    assert ours == pytest.approx(TABLE_1[names], rel=0.01, abs=1)


@pytest.mark.parametrize(
    ("model", "published"), list(zip((cp.Clayton(0.193), cp.Gaussian(0.3)), TABLE_2, strict=True))
)
def test_laurent_and_gregory_table_2(model, published):
    ours = spreads(np.arange(1, 11), np.linspace(0.006, 0.015, 10) / 0.6, model)
    last_digit = [1] * 6 + [0.1] * 2 + [0.01] * 2
    assert (np.abs(ours - published) <= np.maximum(0.01 * np.array(published), last_digit)).all()


def test_hull_and_white():
    ours = spreads(np.arange(1, 8), np.full(10, 0.01), cp.Gaussian(0.3), rate=0.05)
    assert ours.tolist() == pytest.approx([440, 139, 53, 21, 8, 3, 1], rel=0.025, abs=0.6)


def simulated_payments(model, paths=400_000):
    """From exact default times: each path's discount factors, names in order, and whether each is in time."""
    times = default_times(model, RISKY, paths)
    order = np.argsort(times, axis=1)
    times = np.take_along_axis(times, order, axis=1)
    return np.where(times <= 5, np.exp(-0.03 * times), 0.0), order


@pytest.mark.parametrize("model", [cp.Gaussian(0.3), cp.Clayton(0.4)], ids=["gaussian", "clayton"])
def test_unequal_baskets_and_their_contributions_agree_with_simulation(model):
    first, last = np.array([1, 2, 4, 2]), np.array([1, 2, 4, 4])
    basket, pool = cp.NthToDefault(first, FIVE_YEARS, last_rank=last), pool_of(RISKY, *MIXED)
    legs, parts = cp.price(basket, pool, FLAT, model), cp.name_contributions(basket, pool, FLAT, model)
    np.testing.assert_allclose(parts.sum(axis=1), legs.protection, rtol=1e-12)
    factors, order = simulated_payments(model)
    for k, ranks in enumerate(map(slice, first - 1, last)):
        paid = np.stack(
            [((order == name) * factors)[:, ranks].mean(axis=1) * PAYMENTS[name] for name in range(7)], axis=1
        )
        error = (legs.protection[k] - paid.sum(axis=1).mean()) / (paid.sum(axis=1).std() / np.sqrt(len(paid)))
        assert abs(error) < 3.5
        assert (np.abs(parts[k] - paid.mean(axis=0)) < 3.5 * paid.std(axis=0) / np.sqrt(len(paid))).all()
    with optimised():
        ours = cp.price(basket, pool, FLAT, model, cp.MonteCarlo(jax.random.key(0), 50_000))
    assert (np.abs(ours.par_spread - legs.par_spread) < 3.5 * ours.standard_error.par_spread).all()


def test_a_tranches_contributions_add_up_and_agree_with_simulation():
    model, pool = cp.Gaussian(0.3), pool_of(RISKY, *MIXED)
    parts = cp.name_contributions(structure(FULL), pool, FLAT, model)
    np.testing.assert_allclose(
        parts.sum(axis=1), cp.price(structure(FULL), pool, FLAT, model).protection, atol=1e-14
    )
    factors, order = simulated_payments(model)
    steps = np.diff(np.clip(np.cumsum(PAYMENTS[order] / 7, axis=1) - 0.1, 0, 0.15), prepend=0) / 0.15
    paid = np.stack([((order == name) * factors * steps).sum(axis=1) for name in range(7)], axis=1)
    assert (np.abs(parts[1] - paid.mean(axis=0)) < 3.5 * paid.std(axis=0) / np.sqrt(len(paid))).all()


def test_equal_payments_still_have_each_names_own_recovery_risk():
    basket, pool, model = cp.NthToDefault(1, FIVE_YEARS), pool_of(RISKY), cp.Gaussian(0.3)
    gradient = jax.grad(lambda p: cp.price(basket, p, FLAT, model).protection)(pool).recovery
    np.testing.assert_allclose(gradient, -cp.name_contributions(basket, pool, FLAT, model) / 0.6, rtol=1e-9)


def test_a_jump_pays_the_name_and_moves_the_ranks_down():
    model, pool = cp.Gaussian(0.3), pool_of(RISKY, MIXED[0])
    basket = cp.NthToDefault([1, 2], FIVE_YEARS, 0.01)
    before = cp.price(basket, pool, FLAT, model).upfront
    after = cp.price(
        cp.NthToDefault([1, 1], FIVE_YEARS, 0.01), pool_of(RISKY[1:], MIXED[0][1:]), FLAT, model
    ).upfront
    jumps = jumps_to_default(basket, pool, model)[:, 0]
    np.testing.assert_allclose(jumps, np.array([0.6, after[0]]) - before, atol=1e-7)


def test_the_count_distribution_equals_enumeration():
    for correlation in (0.3, 0.9):
        sets, chances = enumerate_defaults(-np.expm1(-3 * HAZARDS), correlation)
        law, model = np.bincount(sets.sum(axis=1), chances), cp.Gaussian(correlation)
        np.testing.assert_allclose(
            cp.default_count_distribution(pool_of(HAZARDS), model, 3.0), law, atol=1e-9
        )
        np.testing.assert_allclose(
            cp.nth_default_survival(pool_of(HAZARDS), model, 3.0), np.cumsum(law)[:-1], atol=1e-9
        )
    with pytest.raises(cp.InputError, match="use a copula"):
        cp.default_count_distribution(pool_of(HAZARDS), cp.BaseCorrelation([0.1], [0.3]), 3.0)


def test_intensities_are_the_partials_of_joint_survival():
    scores, weights = normal_grid()

    def log_survival(times):
        given = ndtr((ndtri(-np.expm1(-RISKY * times)) - np.sqrt(0.3) * scores[:, None]) / np.sqrt(0.7))
        return np.log(weights @ (1 - given).prod(axis=1))

    expected = [-central_difference(log_survival, np.full(7, 2.0), e, 1e-3) for e in np.eye(7)]
    np.testing.assert_allclose(
        cp.first_default_intensities(pool_of(RISKY), cp.Gaussian(0.3), 2.0), expected, rtol=1e-6
    )


@pytest.mark.parametrize(("rank", "message"), [(0, "rank"), (1.5, "whole"), (8, "beyond a pool of 7")])
def test_bad_ranks(rank, message):
    with pytest.raises(cp.InputError, match=message):
        cp.price(cp.NthToDefault(rank, FIVE_YEARS), pool_of(HAZARDS), FLAT, cp.Gaussian(0.3))


@pytest.mark.slow
def test_baskets_and_engines_from_the_command_line(tmp_path):
    fit, trades, names = tmp_path / "fit.json", tmp_path / "trades.csv", tmp_path / "pool.csv"
    trades.write_text(
        "id,rank,last_rank,maturity,running_bp,notional,side\nfirst,1,,5Y,100,1e6,buy\nrest,2,3,5Y,10,1e6,sell\n"
    )
    names.write_text("name,5Y\nA,50\nB,120\nC,300\n")
    quotes = "calibrate", DATA / "quotes.csv", "--date", "2006-11-01", "--out", fit
    run_json(*quotes, "--engine", "stein")
    assert calibration.load_fits(fit)[0].engine == cp.Stein()
    assert (
        run_json("price", trades, "--fit", fit, "--pool", names, "--mapping", "dd")["trades"][0]["value"] > 0
    )
    assert run_json("price", trades, "--fit", fit)["trades"][0]["par_spread_bp"] > 1000

    correlation = run_json(*quotes, "--model", "gaussian")["fits"][0]["parameters"]["correlation"]
    market = cp.Market(dt.date(2006, 11, 1), cp.DiscountCurve.flat(0.038), cp.read_pool(names))
    basket = cp.NthToDefault([1, 2, 3], cp.Schedule.standard(market.date, "5Y"), [0.01, 0.001, 0.001])
    upfronts = 1e6 * cp.price(basket, market.pool, market.discount, cp.Gaussian(correlation)).upfront
    options = trades, "--fit", fit, "--pool", names
    for command in ("price", "risk"):
        values = [trade["value"] for trade in run_json(command, *options)["trades"]]
        assert np.array(values) == approx([upfronts[0], -upfronts[1] - upfronts[2]], rel=1e-9)
    first, _ = run_json("price", *options, "--engine", "monte-carlo", "--paths", 20_000)["trades"]
    assert 0 < abs(first["value"] - upfronts[0]) < 3.5 * first["value_standard_error"]
    for arguments in (
        ("risk", *options, "--engine", "monte-carlo"),
        ("price", *options, "--engine", "abacus"),
    ):
        assert run(*arguments).exit_code == 2
