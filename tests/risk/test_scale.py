"""Shared compiled code, large books, limits, several devices and several machines."""

import concurrent.futures
import dataclasses
import datetime as dt
import json
import os
import subprocess
import sys
import threading
import time

import distributed
import jax
import numpy as np
import pytest
from support import (
    DATA,
    DATE,
    FLAT,
    HAZARDS,
    MIXED,
    ROOT,
    STRIKES,
    approx,
    compilations,
    pool_of,
    run,
    run_json,
    spread_hazards,
    structure,
)

import calibration
import cdopricer as cp

EARLY, *_, RECENT = calibration.read_quotes(DATA / "quotes.csv")
NAMES = cp.read_pool(DATA / "illustrative-pool.csv")


def first_names(count):
    return cp.PoolQuotes(NAMES.names[:count], NAMES.tenors, NAMES.spreads[:count])


def test_new_quotes_dates_strikes_and_pool_sizes_compile_nothing():
    def job(quotes, count):
        for fit in (
            calibration.calibrate(dataclasses.replace(quotes, names=count)),
            calibration.calibrate(quotes, pool=first_names(count)),
        ):
            assert np.abs(fit.residuals[:3]).max() < 1e-8

    job(
        dataclasses.replace(
            RECENT,
            tranches=(
                *RECENT.tranches[:3],
                dataclasses.replace(RECENT.tranches[3], detach=0.2, running=0.005),
            ),
        ),
        125,
    )
    job(EARLY, 125)
    with compilations() as compiled:
        job(dataclasses.replace(EARLY, date=dt.date(2006, 12, 27), rate=0.02), 100)
        job(dataclasses.replace(EARLY, factor=0.992, realised_loss=0.001), 121)
    assert not compiled


def test_padding_changes_no_number():
    hazards, model = spread_hazards(70), cp.Gaussian(0.3)
    padded, bare = (
        cp.price(structure(), pool_of(hazards), FLAT, m) for m in (model, cp.Gaussian(np.full(70, 0.3)))
    )
    np.testing.assert_allclose(padded.upfront, bare.upfront, rtol=1e-11)


@pytest.mark.optimised
def test_a_large_structure_equals_its_tranches_priced_alone():
    strikes, pool = np.linspace(0, 1, 48) ** 2, pool_of(spread_hazards())
    for correlation in (0.02, 0.3, 0.9):
        model = cp.Gaussian(correlation)
        together = cp.price(structure(strikes), pool, FLAT, model)
        alone = [cp.price(structure(strikes[k : k + 7]), pool, FLAT, model) for k in range(0, 47, 6)]
        assert together.par_spread == approx(
            np.concatenate([x.par_spread for x in alone]), rel=1e-4, abs=0.02e-4
        )
        assert together.annuity == approx(np.concatenate([x.annuity for x in alone]), rel=1e-5)


@pytest.mark.parametrize(
    "terms", [(0.4, 1.0), pytest.param(MIXED, marks=pytest.mark.slow)], ids=["equal", "unequal"]
)
def test_a_large_books_risk_is_the_sum_of_its_parts(terms):
    rng = np.random.default_rng(0)
    names = cp.PoolQuotes(tuple("ABCDEFG"), ("1Y",), 0.5 * HAZARDS[:, None] + 0.001, *terms)
    market, strikes = cp.Market(DATE, FLAT, names), np.sort(rng.uniform(size=(30, 2)))
    strikes[0], strikes[1, 1] = (0, 0.05), 1
    trades = [
        cp.Trade(str(k), *s, "6M", 0.01, rng.uniform(1, 2), "sell" if k % 3 else "buy")
        for k, s in enumerate(strikes)
    ]
    whole, *halves = (
        cp.trade_risk(part, market, cp.Gaussian(0.4)) for part in (trades, trades[:15], trades[15:])
    )
    for key in ("value", "cs01", "recovery01", "jump_to_default", "gamma", "correlation01", "rate01"):
        np.testing.assert_allclose(
            getattr(whole, key), sum(getattr(half, key) for half in halves), rtol=1e-4, err_msg=key
        )


def test_too_many_names_are_refused_with_an_engine_that_serves():
    pool, tranche = pool_of(spread_hazards(20_000)), cp.Tranche(0.0, 0.03, cp.Schedule.regular(0.25))
    with compilations() as compiled, pytest.raises(cp.InputError, match=r"at most 16,384.*Stein"):
        cp.price(tranche, pool, FLAT, cp.Gaussian(0.3))
    assert not compiled
    assert cp.price(tranche, pool, FLAT, cp.Gaussian(0.3), cp.Stein()).protection > 0


def test_compiled_code_holds_no_host_callback():
    def upfront(spreads):
        pool = cp.Pool(cp.CreditCurves.bootstrap(DATE, ["5Y"], spreads, 0.4, FLAT))
        return cp.price(structure(), pool, FLAT, cp.BaseCorrelation(STRIKES[1:], [0.3] * 5)).upfront

    assert "callback" not in jax.jit(upfront).lower(np.full((5, 1), 0.01)).as_text()
    assert "callback" in jax.jit(lambda x: jax.debug.print("{}", x)).lower(1.0).as_text()


def small_job():
    """A book of three structures under five scenarios."""
    market, model = cp.Market(DATE, FLAT, first_names(6)), cp.BaseCorrelation([0.1, 0.3], [0.2, 0.5])
    trades = [cp.Trade(tenor, 0.05, 0.2, tenor, 0.01, 1e6) for tenor in ("6M", "1Y", "2Y")]
    return trades, [cp.Scenario(str(k), (cp.Shock(relative_spread=k / 4),)) for k in range(5)], market, model


ON_DEVICES = """
import json, jax
jax.config.update("jax_num_cpu_devices", 3)
import conftest, test_scale
from cdopricer.numerics import parallel
used, sharded = [], parallel._sharded
def watched(*arguments):
    result = sharded(*arguments)
    used.append(len(jax.tree.leaves(result)[0].sharding.device_set))
    return result
parallel._sharded = watched
print(json.dumps([test_scale.small_results(), used]))
"""


def small_results():
    trades, scenarios, market, model = small_job()
    risk = cp.trade_risk(trades, market, model)
    profits = cp.run_scenarios(trades, scenarios, market, model).profit
    return np.concatenate([profits.ravel(), risk.cs01, risk.jump_to_default]).tolist()


def test_books_and_scenarios_shard_over_several_devices():
    environment = dict(
        os.environ,
        PYTHONPATH=os.pathsep.join(
            [str(ROOT / folder) for folder in ("", "tests", "tests/helpers", "tests/risk")]
        ),
    )
    done = subprocess.run(
        [sys.executable, "-c", ON_DEVICES], capture_output=True, text=True, env=environment, check=False
    )
    assert done.returncode == 0, done.stderr
    results, used = json.loads(done.stdout)
    # For each of three terms, one pass for its Greeks and one for its scenarios.
    assert used == [3] * 6
    assert results == approx(small_results(), rel=1e-9)


def test_any_executor_gives_the_serial_scenarios():
    trades, _, market, model = small_job()
    scenarios = [cp.Scenario(str(k), (cp.Shock(spread=(k - 3) * 1e-3),)) for k in range(40)]
    serial = cp.run_scenarios(trades[0], scenarios, market, model)
    with concurrent.futures.ThreadPoolExecutor(2) as executor:
        shared = cp.run_scenarios(trades[0], scenarios, market, model, executor=executor)
    np.testing.assert_array_equal(shared.profit, serial.profit)
    assert shared.errors == serial.errors != {}


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "memory_limit": None,
        "silence_logs": 50,
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as made:
        yield made


def test_dask_gives_the_serial_results_even_when_a_worker_is_killed(cluster, tmp_path):
    # A generated history: one day's quotes, with a drifting index.
    header, *rows = (DATA / "quotes.csv").read_text().splitlines()[:6]
    days = [
        row.replace("2006-11-01", f"2006-11-{k + 1:02}").replace(",24,", f",{24 + k / 20},")
        for k in range(26)
        for row in rows
    ]
    quotes, fit, shocks = (tmp_path / name for name in ("generated.csv", "fit.json", "shocks.csv"))
    quotes.write_text("\n".join([header, *days]))
    serial, killed = run_json("calibrate", quotes, "--out", fit), []

    def kill_a_busy_worker():
        deadline = time.monotonic() + 120
        while not killed and time.monotonic() < deadline:
            busy = [w.address for w in list(cluster.scheduler.workers.values()) if w.processing]
            for nanny in [nanny for nanny in cluster.workers.values() if nanny.worker_address in busy][:1]:
                os.kill(nanny.pid, 9)
                killed.append(nanny.pid)
            time.sleep(0.01)

    (killer := threading.Thread(target=kill_a_busy_worker)).start()
    shared = run_json("calibrate", quotes, "--scheduler", cluster.scheduler_address)
    killer.join()
    assert killed
    for ours, theirs in zip(shared["fits"], serial["fits"], strict=True):
        assert (ours["date"], ours["status"]) == (theirs["date"], "ok")
        assert ours["parameters"]["correlations"] == approx(theirs["parameters"]["correlations"], rel=1e-9)

    market, model = calibration.load_fits(fit)[0].pricing()
    shocks.write_text("scenario,spread_bp\n" + "".join(f"s{k},{k}\n" for k in range(40)))
    job = cp.Trade("t", 0.03, 0.06, "5Y", 0.01), cp.read_scenarios(shocks), market, model
    with distributed.Client(cluster, set_as_default=False) as client:
        shared = cp.run_scenarios(*job, executor=client.get_executor())
    np.testing.assert_allclose(shared.profit, cp.run_scenarios(*job).profit, rtol=1e-9)
    assert run("calibrate", quotes, "--scheduler", "nonsense://127.0.0.1").exit_code == 2
