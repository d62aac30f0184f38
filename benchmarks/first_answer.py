"""Whole commands on real files, from an empty cache and again, beside an earlier commit.

Usage: first_answer.py [COMMIT]. The default is the first release. It needs a clone with its history.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import DATA, SHARED, real_pool

import cdopricer as cp

ROOT, COMMIT = Path(__file__).resolve().parents[1], sys.argv[1] if sys.argv[1:] else "43e4128"
EQUAL_POOL = """
import time, jax, numpy as np, cdopricer as cp
jax.config.update("jax_enable_x64", True)
strikes = np.array([0, 0.03, 0.07, 0.1, 0.15, 0.3])
pool = cp.Pool(cp.CreditCurves.flat(np.linspace(0.002, 0.02, 125)))
terms = cp.Tranche(strikes[:-1], strikes[1:], cp.Schedule.regular(5.0)), pool, cp.DiscountCurve.flat(0.04)
model, times = cp.BaseCorrelation(strikes[1:], [0.3] * 5), []
for _ in range(1000):
    start = time.perf_counter()
    cp.price(*terms, model).protection.block_until_ready()
    times.append(time.perf_counter() - start)
print(np.median(times))
"""


def run(source, cache, *arguments):
    """The seconds, the peak memory in MB, and the output of one Python process."""
    environment = dict(os.environ, PYTHONPATH=str(source), JAX_COMPILATION_CACHE_DIR=str(cache))
    # As in an installed package, Python's own bytecode is kept.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, *arguments], env=environment, stdout=out, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        spent = time.perf_counter() - start
        out.seek(0), errors.seek(0)
        if status:
            sys.exit(errors.read())
        return spent, usage.ru_maxrss / 1024, out.read()


def main_job(source, cache, quotes):
    command = "-m", "cdopricer.cli"
    fit = run(source, cache, *command, "calibrate", *quotes, "--pool", "pool.csv", "--out", "fit.json")
    risk = run(source, cache, *command, "risk", "--fit", "fit.json", "--hedge", "--json")
    return fit[0] + risk[0], max(fit[1], risk[1]), json.loads(risk[2])


def difference(ours, theirs):
    """The largest in any trade's CS01s, jumps to default or hedges, over the largest of its kind."""
    found = []
    for pair in zip(ours["trades"], theirs["trades"], strict=True):
        for rows, key in ("names", "cs01"), ("names", "jump_to_default"), ("hedges", "notional"):
            a, b = (np.array([row[key] for row in trade[rows]]) for trade in pair)
            found.append(np.abs(a - b).max() / np.abs(b).max())
    return max(found)


def compare():
    earlier, names = Path("earlier").absolute(), real_pool()
    earlier.mkdir()
    archive = subprocess.run(["git", "-C", ROOT, "archive", COMMIT], check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
    spreads = {
        str(t): [None if np.isnan(x) else 1e4 * x for x in c]
        for t, c in zip(names.tenors, names.spreads.T, strict=True)
    }
    cp.write_csv("pool.csv", {"name": list(names.names), "recovery": names.recovery.tolist()} | spreads)
    real = SHARED / "cdx-ig45-quotes.csv"
    quotes = [real] if real.exists() else [DATA / "quotes.csv", "--index", "CDX.NA.IG"]
    sources = {"now": ROOT, COMMIT: earlier}
    for source in sources.values():
        run(source, "", "-m", "compileall", "-q", source / "cdopricer", source / "calibration")

    for when in ("from an empty cache", "the second time"):
        ours, theirs = (
            main_job(source, Path(f"main-{name}").absolute(), quotes) for name, source in sources.items()
        )
        print(
            f"calibrate and risk --hedge on {quotes[0].name}, {when}:"
            f" {ours[0]:.1f} s against {theirs[0]:.1f} s,"
            f" {theirs[0] / ours[0]:.1f} times faster; peak {ours[1]:.0f} MB against {theirs[1]:.0f} MB;"
            f" risks differ by {difference(ours[2], theirs[2]):.0e}",
            flush=True,
        )
    ours, theirs = (
        run(s, Path(f"demo-{n}").absolute(), "-m", "cdopricer.cli", "demo") for n, s in sources.items()
    )
    print(
        f"The demo, from an empty cache: {ours[0]:.1f} s against {theirs[0]:.1f} s,"
        f" {theirs[0] / ours[0]:.1f} times"
        f" faster; peak {ours[1]:.0f} MB against {theirs[1]:.0f} MB",
        flush=True,
    )
    ours, theirs = np.median(
        [[float(run(s, "", "-c", EQUAL_POOL)[2]) for s in sources.values()] for _ in range(3)], axis=0
    )
    print(f"Five tranches on an equal pool: {1e3 * ours:.1f} ms against {1e3 * theirs:.1f} ms")


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    compare()
