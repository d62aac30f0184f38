"""What the benchmarks share: the pool, the timer, and FinancePy's pricing of the same tranches."""

import contextlib
import dataclasses
import datetime as dt
import io
import logging
import platform
import re
import time
from pathlib import Path

import jax
import numpy as np

import calibration
import cdopricer as cp

jax.config.update("jax_enable_x64", True)
logging.getLogger("cdopricer").setLevel(logging.ERROR)

DATA = Path(__file__).resolve().parents[1] / "data"
# Other people's files are no part of the project. Without them, generated ones stand in.
SHARED = DATA.parents[1] / "shared" / "data"
DATE, MATURITY, RATE = dt.date(2007, 1, 31), dt.date(2011, 12, 20), 0.05
STRIKES = np.array([0, 0.03, 0.07, 0.10, 0.15, 0.30])
CORRELATIONS = np.array([0.14, 0.26, 0.34, 0.45, 0.69])
NAMES = dataclasses.replace(cp.read_pool(DATA / "illustrative-pool.csv"), recovery=0.4)
MARKET = cp.Market(DATE, cp.DiscountCurve.flat(RATE), NAMES)
_CDX = calibration.read_quotes(DATA / "quotes.csv")[1]
QUOTES = dataclasses.replace(_CDX, tranches=_CDX.tranches[:5], index_quotes=_CDX.index_quotes[:1])
TRANCHES = cp.Tranche(STRIKES[:-1], STRIKES[1:], cp.Schedule.standard(DATE, MATURITY), 0.01)


def real_pool():
    """The names of CDX.NA.IG 43, with one recovery at 25%, as in series 45."""
    path = SHARED / "cdx-ig43-constituents.csv"
    if not path.exists():
        print(f"{path.name} is not there, so these figures are for generated names")
    names = cp.read_pool(path if path.exists() else DATA / "illustrative-pool.csv")
    return dataclasses.replace(names, recovery=np.where(np.arange(125) == 0, 0.25, 0.4))


def peak_megabytes(job=None):
    """Of the whole process: as it runs `job`, or else so far."""
    if job is not None:
        # Linux forgets the peak so far, which is the compiler's.
        Path("/proc/self/clear_refs").write_text("5")
        seconds(job)
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def seconds(job):
    start = time.perf_counter()
    jax.block_until_ready(job())
    return time.perf_counter() - start


def race(jobs, rounds=15):
    """Each job's first time and its median warm time. They take turns, so noise falls on all alike."""
    first = {name: seconds(job) for name, job in jobs.items()}
    times = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            spent = [seconds(job)]
            while sum(spent) < 0.1:
                spent.append(seconds(job))
            times[name].append(np.median(spent))
    return first, {name: float(np.median(spent)) for name, spent in times.items()}


def financepy_jobs(date=DATE, maturity=MATURITY, names=NAMES, correlations=CORRELATIONS):
    """Functions that bootstrap the curves, and give the five par spreads, at FinancePy's default settings."""
    with contextlib.redirect_stdout(io.StringIO()):
        from financepy.market.curves.cds_curve import CDSCurve
        from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
        from financepy.products.credit.cds import CDS
        from financepy.products.credit.cds_tranche import CDSTranche
        from financepy.utils.date import Date

    today, end = (Date(d.day, d.month, d.year) for d in (date, maturity))
    step_in, discount = today.add_days(1), FlatDiscountCurve(today, RATE)

    def bootstrap():
        swaps = (
            [CDS(step_in, t, s) for t, s in zip(names.tenors, row, strict=True) if s > 0]
            for row in names.spreads
        )
        return [
            CDSCurve(today, c, discount, r) for c, r in zip(swaps, names.by_name("recovery"), strict=True)
        ]

    curves = bootstrap()
    tranches = [CDSTranche(step_in, end, *STRIKES[k : k + 2]) for k in range(5)]
    pairs = [(correlations[max(k - 1, 0)], correlations[k]) for k in range(5)]
    return bootstrap, lambda: np.array(
        [t.value_bc(today, curves, 0.0, 0.01, *c)[3] for t, c in zip(tranches, pairs, strict=True)]
    )


def random_pool(count):
    return cp.Pool(
        cp.CreditCurves.flat(0.008 * np.exp(0.7 * np.random.default_rng(0).standard_normal(count)))
    )


def random_book(count):
    """Generated five-year trades, with strikes anywhere in the capital structure."""
    rng = np.random.default_rng(0)
    attach = 0.4 * rng.uniform(size=count) ** 2
    detach = np.where(np.arange(count) % 20 == 19, 1.0, attach + rng.uniform(0.01, 0.15, count))
    return [
        cp.Trade(str(k), attach[k], detach[k], MATURITY, 0.01, 1e7, "buy" if k % 3 else "sell")
        for k in range(count)
    ]


def describe_machine():
    return f"{platform.machine()}, {jax.default_backend()}, JAX {jax.__version__}"
