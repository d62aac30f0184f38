"""Warm time and peak memory at 1, 10 and 100 times the usual size. Each case has a process of its own."""

import dataclasses
import datetime as dt
import os
import subprocess
import sys
import tempfile

import jax
import numpy as np
from common import (
    CORRELATIONS,
    DATE,
    MARKET,
    QUOTES,
    STRIKES,
    TRANCHES,
    peak_megabytes,
    random_book,
    random_pool,
    seconds,
)

import calibration
import cdopricer as cp

SKEW = cp.BaseCorrelation(STRIKES[1:], CORRELATIONS)


def names(count, engine=cp.Recursion()):  # noqa: B008
    pool = random_pool(count)
    return lambda: cp.price(TRANCHES, pool, MARKET.discount, SKEW, engine)


def gradient(count):
    pool, tranche = random_pool(count), cp.Tranche(0.0, 0.03, cp.Schedule.standard(DATE, "5Y"))
    slopes = jax.jit(
        jax.grad(lambda curves: cp.price(tranche, cp.Pool(curves), MARKET.discount, SKEW).upfront)
    )
    return lambda: slopes(pool.curves)


def trades(count):
    book = random_book(count)
    return lambda: cp.trade_risk(book, MARKET, cp.Gaussian(0.3))


def scenarios(count):
    cases, book = (
        [cp.Scenario(str(k), (cp.Shock(relative_spread=k / count),)) for k in range(count)],
        random_book(5),
    )
    return lambda: cp.run_scenarios(book, cases, MARKET, SKEW).profit


def dates(count):
    """A generated history: the same quotes on successive days, for a maturity that rolls with them."""

    def on(date):
        end = date + (QUOTES.tranches[0].maturity - DATE)
        moved = {
            key: tuple(dataclasses.replace(q, maturity=end) for q in getattr(QUOTES, key))
            for key in ("tranches", "index_quotes")
        }
        return dataclasses.replace(QUOTES, date=date, **moved)

    history = [on(DATE + dt.timedelta(k)) for k in range(count)]
    return lambda: [fit.model_quotes for fit in calibration.calibrate_history(history, pool=MARKET.quotes)]


CASES = {
    "names, five tranches": (names, 125),
    "names, by Stein": (lambda count: names(count, cp.Stein()), 125),
    "names, one gradient": (gradient, 125),
    "trades, all Greeks": (trades, 100),
    "scenarios, five trades": (scenarios, 10),
    "dates, calibrated": (dates, 5),
}


def table():
    with tempfile.TemporaryDirectory() as cache:
        environment = dict(os.environ, JAX_COMPILATION_CACHE_DIR=cache)
        for case, (_, usual) in CASES.items():
            for size in usual * np.array([1, 10, 100]):
                subprocess.run([sys.executable, __file__, case, str(size)], env=environment, check=True)


def measure(case, size):
    job = CASES[case][0](size)
    first = seconds(job)
    peak, warm = peak_megabytes(job), seconds(job)
    print(
        f"{size:7,} {case:24} first call {first:6.1f} s  warm {warm:7.3f} s  peak {peak:6.0f} MB", flush=True
    )


if __name__ == "__main__":
    measure(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else table()
