"""The fast kernels for unequal losses, against a plain recursion on an exact lattice."""

import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from support import (
    DATE,
    FLAT,
    ROOT,
    STRIKES,
    approx,
    central_difference,
    normal_grid,
    pool_of,
    spread_hazards,
    structure,
)

import calibration
import cdopricer as cp
from calibration.tranches.models import parameters_of

pytestmark = pytest.mark.optimised

HAZARDS, PLACES, RNG = spread_hazards(), np.arange(125), np.random.default_rng(1)
YEAR = cp.Schedule.regular(5.0, frequency=1)
# Recoveries and notionals, with a unit that divides every loss.
POOLS = {
    "one at 25%": (np.where(PLACES == 9, 0.25, 0.4), np.ones(125), 0.15),
    "eight odd": (
        np.where(PLACES < 8, RNG.integers(2, 13, 125) / 20, 0.4),
        np.where(PLACES < 3, 3.0, 1),
        0.05,
    ),
    "nine at 35%": (np.where(PLACES < 9, 0.35, 0.4), np.ones(125), 0.05),
    "three recoveries": (RNG.choice([0.25, 0.4, 0.55], 125), np.ones(125), 0.15),
    "31 to 43%": (RNG.integers(31, 44, 125) / 100, np.ones(125), 0.01),
    "the widest at 25%": (np.where(np.quantile(HAZARDS, 0.85) < HAZARDS, 0.25, 0.4), np.ones(125), 0.15),
    "notionals": (np.full(125, 0.4), RNG.integers(5, 21, 125) / 10, 0.06),
    "lumpy": (np.full(125, 0.4), RNG.choice([1.0, 2, 5, 10], 125, p=[0.6, 0.25, 0.1, 0.05]), 0.6),
}


def lattice_losses(recovery, notional, unit, correlation, hazards=HAZARDS, years=5.0):
    """Each tranche's expected loss, per unit of its notional, by NumPy on a dense grid of the factor."""
    steps, unit = np.rint(notional * (1 - recovery) / unit).astype(int), unit / notional.sum()
    losses, (scores, weights) = unit * np.arange(int(STRIKES[-1] / unit) + 1), normal_grid(161)
    law = np.zeros((len(losses), len(scores)))
    law[0] = 1
    for step, threshold in zip(steps, ndtri(-np.expm1(-years * hazards)), strict=True):
        moved = law * ndtr((threshold - np.sqrt(correlation) * scores) / np.sqrt(1 - correlation))
        law -= moved
        law[step:] += moved[:-step]
    return np.diff(STRIKES - np.maximum(STRIKES[:, None] - losses, 0) @ law @ weights) / np.diff(STRIKES)


@pytest.mark.parametrize("name", POOLS)
def test_expected_losses_equal_a_plain_recursion(name):
    for correlation in (0.05, 0.5):
        pool = pool_of(HAZARDS, *POOLS[name][:2])
        ours = cp.price(structure(), pool, cp.DiscountCurve.flat(0), cp.Gaussian(correlation)).protection
        # Five years of 0.05 bp.
        assert ours == approx(lattice_losses(*POOLS[name], correlation), rel=1e-4, abs=2.5e-5)


@eqx.filter_jit
def deltas(pool, model, engine, tranches):
    def upfronts(hazards):
        legs = cp.price(tranches, pool.with_curves(cp.CreditCurves.flat(hazards)), FLAT, model, engine)
        return legs.upfront, legs.par_spread

    return jax.jacrev(upfronts, has_aux=True)(HAZARDS)


def assert_close_to_the_lattice(pool, model, tranches):
    (ours, spreads), (exact, exact_spreads) = (
        deltas(pool, model, engine, tranches) for engine in (cp.Recursion(), cp.Recursion(exact=True))
    )
    assert spreads == approx(exact_spreads, rel=1e-4, abs=0.05e-4)
    assert (np.abs(ours - exact).max(axis=1) < 1e-3 * np.abs(exact).max(axis=1)).all()


@pytest.mark.parametrize("name", POOLS)
def test_spreads_and_name_deltas_are_close_to_the_lattice(name):
    # The pool is traced, so its kernel is chosen at run time.
    assert_close_to_the_lattice(
        pool_of(HAZARDS, *POOLS[name][:2]), cp.Gaussian(0.3), structure(schedule=YEAR)
    )


@pytest.mark.parametrize("name", ["one at 25%", "lumpy"])
@pytest.mark.slow
def test_krekel_is_close_to_the_lattice(name):
    model = cp.Gaussian(0.3, recovery=cp.Krekel())
    assert_close_to_the_lattice(pool_of(HAZARDS, *POOLS[name][:2]), model, structure(schedule=YEAR))


@pytest.mark.parametrize("name", ["one at 25%", "three recoveries"])
def test_a_reset_equals_a_simulation_of_the_later_defaults(name):
    recovery = POOLS[name][0]
    tranches = structure(schedule=cp.Schedule.regular(5.0, start=2.0), reset=True)
    ours = cp.price(
        tranches, pool_of(HAZARDS, recovery), cp.DiscountCurve.flat(0), cp.Gaussian(0.5)
    ).protection
    draws = np.random.default_rng(0).standard_normal((200_000, 126))
    uniform = ndtr(np.sqrt(0.5) * (draws[:, :1] + draws[:, 1:]))
    later = (uniform > -np.expm1(-2 * HAZARDS)) & (uniform < -np.expm1(-5 * HAZARDS))
    lost = np.diff(np.minimum((later @ (1 - recovery) / 125)[:, None], STRIKES)) / np.diff(STRIKES)
    assert (np.abs(ours - lost.mean(axis=0)) < 3.5 * lost.std(axis=0) / np.sqrt(len(lost))).all()


def test_a_price_does_not_jump_where_the_kernel_changes():
    def spreads(gap):
        recovery = np.where(PLACES < 8, 0.25, np.where(PLACES % 2, 0.4 + gap, 0.4))
        return cp.price(structure(), pool_of(HAZARDS, recovery), FLAT, cp.Gaussian(0.3)).par_spread

    # Counting ends at a gap of 3e-4 for the losses, and of 2e-4 for the recovered amounts.
    found = np.array([spreads(gap) for gap in np.linspace(0, 4e-4, 41)])
    assert (np.diff(found, axis=0) < 0).all()
    assert np.abs(np.diff(found, 2, axis=0)).max() < 0.002e-4
    assert spreads(1e-9) == approx(found[0], rel=1e-7)


def test_the_transforms_gradient_is_that_of_its_price():
    def upfronts(x):
        tranches = cp.Tranche(x[250:255], x[251:256], YEAR, 0.01)
        return cp.price(tranches, pool_of(x[:125], x[125:250]), FLAT, cp.Gaussian(x[256])).upfront

    x = np.concatenate([HAZARDS, POOLS["31 to 43%"][0], STRIKES + 0.001, [0.3]])
    jacobian, function = jax.jit(jax.jacrev(upfronts))(x), jax.jit(upfronts)
    for k in (3, 130, 251, 254, 256):
        expected = central_difference(function, x, np.eye(len(x))[k], 1e-4 * x[k])
        assert jacobian[:, k] == approx(expected, abs=2e-5 * np.abs(expected).max())


@pytest.mark.parametrize("name", ["eight odd", "31 to 43%"])
@pytest.mark.slow
def test_a_large_books_risk_is_that_of_its_trades_on_the_lattice(name):
    names = cp.PoolQuotes(tuple(map(str, PLACES)), ("1Y",), 3 * HAZARDS[:, None], *POOLS[name][:2])
    market, strikes = cp.Market(DATE, FLAT, names), 0.4 * np.linspace(0, 1, 27) ** 2
    trades = [cp.Trade(str(k), *strikes[k : k + 2], "6M", 0.01, 1 + k % 3) for k in range(26)]
    whole = cp.trade_risk(trades, market, cp.Gaussian(0.4))
    halves = [
        cp.trade_risk(t, market, cp.Gaussian(0.4), cp.Recursion(exact=True))
        for t in (trades[:13], trades[13:])
    ]
    for key in ("value", "cs01", "jump_to_default", "correlation01"):
        exact = sum(getattr(half, key) for half in halves)
        assert getattr(whole, key) == approx(
            exact, abs=(1e-4 if key == "value" else 1e-3) * np.abs(exact).max()
        )


def test_vmap_gives_the_numbers_of_a_loop_and_of_its_gradients():
    pool, strikes = pool_of(HAZARDS, POOLS["one at 25%"][0]), np.array([0.02, 0.1, 0.45])

    @jax.value_and_grad
    def upfront(strike):
        return cp.price(cp.Tranche(0.0, strike, YEAR), pool, FLAT, cp.Gaussian(0.3)).upfront

    looped = jax.jit(upfront)
    assert approx([looped(k) for k in strikes], rel=1e-11) == np.array(jax.jit(jax.vmap(upfront))(strikes)).T


def test_lattice_settings_ask_for_the_lattice_and_a_fit_file_keeps_that(tmp_path):
    assert [e.exact for e in (cp.Recursion(), cp.Recursion(8192), cp.Recursion(unit=0.001))] == [
        False,
        True,
        True,
    ]
    assert parameters_of(cp.Recursion()) == {}
    (fit, *_) = calibration.load_fits(ROOT / "tests" / "samples" / "fit-version-1.json")
    calibration.save_fits(tmp_path / "fit.json", [dataclasses.replace(fit, engine=cp.Recursion(exact=True))])
    assert (fit.engine.exact, calibration.load_fits(tmp_path / "fit.json")[0].engine.exact) == (False, True)
