"""A history calibrated in one compiled call, on one device and sharded, beside an earlier commit's loop.

Usage: history.py [COMMIT]. The default is the first release. It needs a clone with its history.
"""

import dataclasses
import datetime as dt
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import jax

if sys.argv[1:2] != ["--loop"]:
    jax.config.update("jax_num_cpu_devices", os.cpu_count())

import numpy as np
from common import QUOTES, RATE, STRIKES, describe_machine, peak_megabytes, real_pool, seconds

import calibration
import cdopricer as cp

ROOT, DAYS = Path(__file__).resolve().parents[1], 256
# The earlier loop is timed on the first days alone, since its time is linear in them.
LOOPED = {"base correlation": 16, "two-state mixture": 4}
NAMES, DISCOUNT, RNG = real_pool(), cp.DiscountCurve.flat(RATE), np.random.default_rng(0)
# The dates repeat, since months later the same quotes would be out of any model's reach.
DATES = [QUOTES.date + dt.timedelta(k % 32) for k in range(DAYS)]
# Generated days: the published quotes, each moved by about 0.5%, on the real names.
MOVES = np.exp(0.005 * RNG.standard_normal((DAYS, 6)))
QUOTED = np.array([q.market / q.scale for q in QUOTES.tranches]) * MOVES[:, :5]
INDEX = QUOTES.index_quotes[0].spread * MOVES[:, 5] ** 0.25
MATURITY, BY_SPREAD = QUOTES.tranches[0].maturity, STRIKES[:-1] > 0
STARTS = {
    "base correlation": (cp.BaseCorrelation(STRIKES[1:], [0.15, 0.27, 0.35, 0.46, 0.69]), ()),
    "two-state mixture": (cp.GaussianMixture([0.05, 0.9], [0.85, 0.15]), ("correlations[1]",)),
}


def quote_set(day):
    tranches = (
        dataclasses.replace(q, **{"upfront" if q.by_upfront else "running": x})
        for q, x in zip(QUOTES.tranches, QUOTED[day].tolist(), strict=True)
    )
    index = dataclasses.replace(QUOTES.index_quotes[0], spread=float(INDEX[day]))
    return dataclasses.replace(QUOTES, date=DATES[day], tranches=tuple(tranches), index_quotes=(index,))


def loop(name):
    """Prints the warm seconds a day, and each day's correlations."""
    (start, fixed), fits = STARTS[name], []
    model = start if fixed else "base-correlation"

    def job(days):
        history = map(quote_set, range(days))
        fits[:] = calibration.calibrate_history(history, [model], pool=NAMES, fixed=fixed, starts=1)

    job(1)
    spent = seconds(lambda: job(LOOPED[name]))
    print(json.dumps([spent / len(fits), [fit.model.correlations.tolist() for fit in fits]]))


def days():
    """Each day's tranches and scaled pool, stacked."""
    found = []
    for day in range(DAYS):
        quotes = quote_set(day)
        curves = quotes.market(NAMES, DISCOUNT).pool.curves
        found.append((quotes.structure(MATURITY).schedule, curves, QUOTED[day]))
    return jax.tree.map(lambda *x: np.stack(x), *found)


def compare(earlier):
    print(describe_machine())
    stacked, mesh = [], jax.sharding.Mesh(jax.devices(), ("day",))
    quote_set(0).market(NAMES, DISCOUNT).pool  # noqa: B018
    markets = seconds(lambda: stacked.append(days())) / DAYS
    print(f"Building each day's scaled pool beforehand, in a loop: {1e3 * markets:.1f} ms a day")
    for name, (start, fixed) in STARTS.items():

        def solve(schedule, curves, quotes, start=start, fixed=fixed):
            tranche, pool = (
                cp.Tranche(STRIKES[:-1], STRIKES[1:], schedule, 0.05),
                cp.Pool(curves, NAMES.recovery),
            )
            options = {"fixed": fixed, "optimiser": calibration.LevenbergMarquardt()} if fixed else {}
            solved = calibration.solve(
                start, tranche, quotes, pool, DISCOUNT, BY_SPREAD, quotes**-2.0, **options
            )
            return solved.model.correlations, solved.status

        spent, found = [], []
        for inputs in stacked[0], jax.device_put(stacked[0], jax.NamedSharding(mesh, jax.P("day"))):
            lowered = jax.jit(jax.vmap(solve)).lower(*inputs)
            assert "callback" not in lowered.as_text()
            compiled = lowered.compile()
            spent.append(
                seconds(lambda c=compiled, x=inputs, f=found: f.append(jax.device_get(c(*x)))) / DAYS
            )
        assert not found[0][1].any(), found[0]
        command, variables = [sys.executable, __file__, "--loop", name], dict(os.environ, PYTHONPATH=earlier)
        theirs, fitted = json.loads(subprocess.check_output(command, env=variables).splitlines()[-1])
        print(
            f"{DAYS} days of {name}: {1e3 * spent[0]:.1f} ms a day on one device and {1e3 * spent[1]:.1f} on"
            f" {mesh.size}, which differ by {np.abs(found[0][0] - found[1][0]).max():.0e}. The earlier loop:"
            f" {1e3 * theirs:.0f} ms, {theirs / spent[0]:.1f} and {theirs / spent[1]:.1f} times as long"
            f" ({theirs / (spent[1] + markets):.1f} with the pools), and within"
            f" {np.abs(found[0][0][: len(fitted)] - fitted).max():.0e}; peak {peak_megabytes():.0f} MB",
            flush=True,
        )


if sys.argv[1:2] == ["--loop"]:
    loop(sys.argv[2])
else:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", *(sys.argv[1:] or ["43e4128"])])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        compare(folder)
