"""`calibration.solve`, against known models and against solving again."""

import dataclasses
import functools
import json
import os
import runpy
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from desk import CDX
from scipy import optimize
from support import DATA, FLAT, ROOT, approx, central_difference, pool_of, spread_hazards, structure

import calibration
import cdopricer as cp
from cdopricer.copulas.parameters import Weights

EDGES, HAZARDS = np.array([0, 0.03, 0.07, 0.15, 1.0]), spread_hazards(100)
POOL, SHORT, LONG = pool_of(HAZARDS), *(structure(EDGES, cp.Schedule.regular(t, 1)) for t in (3.0, 5.0))
SKEW, START = (cp.BaseCorrelation(EDGES[1:-1], c) for c in ([0.15, 0.3, 0.5], [0.3] * 3))
BY_SPREAD = np.array([False, True, True, True])


@functools.cache
def quotes():
    legs = cp.price(LONG, POOL, FLAT, SKEW)
    return np.where(BY_SPREAD, legs.par_spread, legs.upfront)


def test_a_surface_is_recovered_from_maturities_with_different_strikes():
    surface = cp.BaseCorrelation(EDGES[1:-1], [[0.2, 0.35, 0.35], [0.15, 0.3, 0.5]], [3.0, 5.0])
    # The first is out of order, and made of base tranches.
    tranches = [cp.Tranche(0.0, [0.07, 0.03], SHORT.schedule, 0.05), LONG]
    upfronts = [cp.price(tranche, POOL, FLAT, surface).upfront for tranche in tranches]
    for given in upfronts, np.concatenate(upfronts):
        solved = calibration.solve(START, tranches, given, POOL, FLAT)
        assert solved.model.correlations == approx(surface.correlations, abs=1e-11)
        assert solved.model.maturities == approx([3, 5])
        assert (solved.status, solved.residuals) == (0, approx(np.zeros(6), abs=1e-13))


def test_a_tranche_that_no_correlation_moves_keeps_its_residual():
    solved = calibration.solve(START, LONG, quotes() + np.array([0, 0, 0, 1e-4]), POOL, FLAT, BY_SPREAD)
    assert solved.model.correlations == approx(SKEW.correlations, abs=1e-11)
    assert solved.residuals == approx([0, 0, 0, -1e-4], abs=1e-13)


def outputs(start, x, **options):
    """The parameters, residuals and status, under relative moves in each kind of input."""
    solved = calibration.solve(
        start,
        dataclasses.replace(LONG, coupon=0.01 * x[4]),
        quotes() * jnp.array([x[0], x[1], 1, 1]),
        cp.Pool(cp.CreditCurves.flat(HAZARDS * x[2] ** np.linspace(0, 2, 100)), 0.41),
        cp.DiscountCurve.flat(0.03 * x[3]),
        BY_SPREAD,
        jnp.array([x[5], 1, 1, 1]) / quotes() ** 2,
        **options,
    )
    fitted = jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(solved.model)])
    return jnp.append(fitted, solved.residuals / quotes()), solved.status


def jacobian_error(function):
    """Of forward and reverse mode against solving again, relative to each input's largest effect."""
    quotes()  # Cached before anything is traced.

    @jax.jit
    def both(x):
        value, linear, status = jax.linearize(function, x, has_aux=True)
        (backward,) = jax.vmap(jax.linear_transpose(linear, x))(jnp.eye(len(value)))
        return value, jax.vmap(linear)(jnp.eye(6)), backward.T, status

    value, forward, backward, status = both(np.ones(6))
    assert status == 0
    truth = np.array([both(1 + h)[0] - both(1 - h)[0] for h in 1e-4 * np.eye(6)]) / 2e-4
    np.testing.assert_allclose(forward, backward, rtol=1e-9, atol=1e-12)
    return value, np.max(np.abs(forward - truth) / (np.abs(truth).max(axis=1, keepdims=True) + 1e-6)), both


def test_a_bootstrap_has_the_derivatives_of_solving_again_and_fails_with_a_status():
    _, error, both = jacobian_error(functools.partial(outputs, START))
    assert error < 1e-5
    for move, status in ([9, 1, 1], cp.Status.UNREACHABLE_QUOTE), ([1, 1, np.nan], cp.Status.INVALID_MARKET):
        value, forward, backward, found = both(np.append(move, np.ones(3)))
        assert found == status
        assert all(np.isnan(x[..., 3:]).all() for x in (value, forward, backward))


class Capped(cp.ImpliedCopula):
    """A few states compile quickly. The search cannot reach the best level of the worst."""

    levels: np.ndarray = cp.parameter(cp.Domain(-5.0, 5.0, search=(-1.0, 1.0)), vector=True)
    weights: np.ndarray = cp.parameter(Weights(), vector=True)

    def penalty(self):
        return jnp.zeros(0)


def test_a_fit_with_residuals_and_a_bound_has_the_derivatives_of_solving_again():
    start = Capped([-0.9, -0.3, 0.5], [0.02, 0.2, 0.78])
    value, error, _ = jacobian_error(functools.partial(outputs, start, fixed=["levels[1]", "levels[2]"]))
    assert (value[0], np.abs(value[6:]).max() > 0.05) == (-1.0, True)
    assert error < 1e-4


def test_a_fit_equals_scipy_with_either_kind_of_optimiser():
    def errors(correlation):
        legs = cp.price(LONG, POOL, FLAT, cp.Gaussian(correlation))
        return np.where(BY_SPREAD, legs.par_spread, legs.upfront) - quotes()

    weights = 1 / np.abs(quotes())
    best = optimize.minimize_scalar(
        lambda c: weights @ errors(c) ** 2, bounds=(0.01, 0.9), options={"xatol": 1e-10}
    ).x
    solve = functools.partial(
        calibration.solve, cp.Gaussian(0.5), LONG, quotes(), POOL, FLAT, BY_SPREAD, weights
    )
    adam = optax.adam(0.02)
    for optimiser in None, adam:
        solved = solve(optimiser=optimiser)
        assert solved.model.correlation == approx(best, abs=1e-6)
        assert solved.residuals == approx(errors(solved.model.correlation), abs=1e-14)
    for optimiser, steps in (None, 1), (adam, 2):
        with pytest.raises(cp.NoSolutionError, match="did not converge"):
            solve(optimiser=optimiser, max_steps=steps)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": "gaussian"}, "start must be a copula"),
        ({"tranche": [LONG, 3]}, "tranche must be a Tranche"),
        ({"quotes": [0.1, 0.01]}, r"each of 4 tranches, but has shape \(2,\)"),
        ({"quotes": 0.1}, "each of 4 tranches"),
        ({"quotes": [0.1, np.nan, 0.01, 0.001]}, r"quotes\[1\] must be finite"),
        ({"quotes": [0.1, -0.01, 0.01, 0.001]}, "must not be negative"),
        ({"weights": 0.0}, "above zero"),
        ({"fixed": ["correlations[0]"]}, "bootstrapped"),
        ({"engine": cp.MonteCarlo(jax.random.key(0), 100)}, "needs derivatives"),
        ({"start": cp.Gaussian(0.3), "optimiser": "adam"}, "optimiser must be"),
        ({"start": cp.BaseCorrelation([0.03, 0.06, 0.15], [0.3] * 3)}, "3-7% to 5 years: .* start's strikes"),
        ({"tranche": dataclasses.replace(LONG, attach=[0, 0.04, 0.07, 0.15])}, "4-7% to 5 years: .* adjoin"),
        ({"quotes": [0.2, 0.9, 0.01, 0.001]}, "3-7% to 5 years: no base correlation reaches"),
    ],
)
def test_a_bare_call_names_what_is_wrong(change, message):
    given = {"start": START, "tranche": LONG, "quotes": quotes(), "pool": POOL, "discount": FLAT}
    with pytest.raises(cp.InputError, match=message):
        calibration.solve(**given | change, by_spread=BY_SPREAD)


def test_a_market_and_its_bootstrap_are_traceable():
    names = cp.read_pool(DATA / "illustrative-pool.csv")
    spreads = np.where(np.arange(125)[:, None] == np.arange(len(names.tenors)), np.nan, names.spreads)
    five = dataclasses.replace(CDX, tranches=CDX.tranches[:2], index_quotes=CDX.index_quotes[:1])

    def correlations(x):
        index = dataclasses.replace(five.index_quotes[0], spread=five.index_quotes[0].spread * x[0])
        moved = dataclasses.replace(five, index_quotes=(index,))
        market = moved.market(dataclasses.replace(names, spreads=spreads + 0.01 * (x[1] - 1)))
        return calibration.bootstrap_base_correlation(moved, market).correlations

    truth = [central_difference(correlations, np.ones(2), row, 1e-3) for row in np.eye(2)]
    assert approx(truth, rel=1e-5) == jax.jit(jax.jacrev(correlations))(np.ones(2)).T

    # First asked for inside `jit`, a concrete market's pool must still be usable outside.
    market = cp.Market(CDX.date, FLAT, names)
    assert jax.jit(lambda x: x * market.pool.curves.hazards)(1.0) == approx(market.pool.curves.hazards)
    with pytest.raises(cp.InputError, match=r"use calibration\.solve"):
        jax.jit(lambda c: calibration.fit(cp.Gaussian(c), five, market).sse)(0.3)


def on_devices():
    def correlations(quotes):
        return calibration.solve(START, LONG, quotes, POOL, FLAT, BY_SPREAD).model.correlations

    history = quotes() * np.linspace(0.95, 1.05, 6)[:, None]
    mesh = jax.sharding.Mesh(jax.devices(), ("day",))
    sharded = jax.device_put(history, jax.NamedSharding(mesh, jax.P("day")))
    lowered = jax.jit(jax.vmap(correlations)).lower(sharded)
    found = lowered.compile()(sharded)
    shards = [shard.data.shape[0] for shard in found.addressable_shards]
    print(json.dumps([history.tolist(), found.tolist(), shards, "callback" in lowered.as_text()]))


def test_a_history_shards_over_devices_with_no_host_callback():
    folders = os.pathsep.join(
        str(ROOT / folder) for folder in ("", "tests", "tests/helpers", "tests/calibration")
    )
    done = subprocess.run(
        [sys.executable, "-c", "import conftest, test_solve; test_solve.on_devices()"],
        capture_output=True,
        text=True,
        env=dict(os.environ, PYTHONPATH=folders, JAX_NUM_CPU_DEVICES="3"),
        check=False,
    )
    assert done.returncode == 0, done.stderr
    history, found, shards, calls_back = json.loads(done.stdout)
    alone = [calibration.solve(START, LONG, day, POOL, FLAT, BY_SPREAD).model.correlations for day in history]
    assert (found, shards, calls_back) == (approx(alone, abs=1e-11), [2, 2, 2], False)


@pytest.mark.quick
def test_levenberg_marquardt_runs_on_a_plain_python_function():
    def rosenbrock(x):
        return np.array([10 * (x[1] - x[0] ** 2), 1.5 - x[0]]), np.array([[-20 * x[0], 10], [-1, 0]])

    run = calibration.LevenbergMarquardt(1e-14).run(rosenbrock, np.array([0.1, 0.8]), 200)
    assert (run.converged, run.point, run.cost) == (True, approx([1, 1]), approx(0.25))


def test_the_example_s_gradient_equals_recalibration(monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    example = runpy.run_path("gradient_through_calibration.py")
    quotes, spreads, both = example["quotes"], example["names"].spreads, example["value_and_slopes"]
    by_quote = [
        central_difference(lambda x: both(x, spreads)[0], quotes, row, 1e-3) for row in np.diag(quotes)
    ]
    assert quotes * example["by_quote"] == approx(by_quote, rel=1e-4, abs=1e-7 * np.abs(by_quote).max())
    # A name of the bespoke, one of the index alone, and all names at random.
    for shares in np.eye(125)[7], np.eye(125)[100], np.random.default_rng(0).standard_normal(125):
        move = shares[:, None] * spreads
        expected = central_difference(lambda x: both(quotes, x)[0], spreads, move, 1e-3)
        assert np.sum(move * example["by_spread"]) == approx(expected, rel=1e-4)
