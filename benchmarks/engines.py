"""Each engine's error and time as the pool grows, and Stein's error on a pool of your own.

Usage: engines.py [POOL]. It needs no FinancePy.
"""

import sys

import equinox as eqx
import jax
import numpy as np
from common import CORRELATIONS, DATE, MARKET, STRIKES, TRANCHES, describe_machine, random_pool, seconds

import cdopricer as cp

ENGINES = {
    "Recursion()": cp.Recursion(),
    "Fourier()": cp.Fourier(),
    "Stein()": cp.Stein(),
    "Saddlepoint(order=1)": cp.Saddlepoint(order=1),
    "Saddlepoint()": cp.Saddlepoint(),
    "LargePool()": cp.LargePool(),
    "LargePool(granularity=True)": cp.LargePool(granularity=True),
    "MonteCarlo(key, 10_000)": cp.MonteCarlo(jax.random.key(0), 10_000),
}
# Three yearly coupons keep the quadratic engines to seconds on the largest pool.
MEZZANINE = cp.Tranche(0.03, 0.07, cp.Schedule.regular(3.0, frequency=1))


def spread(pool, engine, points=None):
    return (
        1e4 * cp.price(MEZZANINE, pool, MARKET.discount, cp.Gaussian(0.3, points=points), engine).par_spread
    )


def by_size():
    for names in (125, 1_250, 12_500):
        pool = random_pool(names)
        converged = float(spread(pool, cp.Recursion(), points=64))
        print(f"{names:,} names: {converged:.2f} bp")
        for label, engine in ENGINES.items():
            compiled = eqx.filter_jit(spread).lower(pool, engine).compile()
            results = []

            def job(compiled=compiled, pool=pool, engine=engine, results=results):
                results.append(compiled(pool, engine))
                return results

            times = [seconds(job)]
            while sum(times) < 1:
                times.append(seconds(job))
            memory = compiled.compiled.memory_analysis().temp_size_in_bytes
            error = float(results[0]) - converged
            print(
                f"  {label:28} {error:9.4f} bp {1e3 * np.median(times):10.1f} ms {memory / 1e6:8.1f} MB",
                flush=True,
            )


def on_pool(path):
    pool, model = (
        cp.Market(DATE, MARKET.discount, cp.read_pool(path)).pool,
        cp.BaseCorrelation(STRIKES[1:], CORRELATIONS),
    )
    stein, exact = (
        cp.price(TRANCHES, pool, MARKET.discount, model, e).par_spread for e in (cp.Stein(), cp.Recursion())
    )
    print("par spreads, bp  ", np.round(1e4 * np.asarray(exact), 2))
    print("Stein's error, bp", np.round(1e4 * np.asarray(stein - exact), 3))


print(describe_machine())
on_pool(sys.argv[1]) if len(sys.argv) > 1 else by_size()
