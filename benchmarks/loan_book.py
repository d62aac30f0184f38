"""Time and memory of a loan book's VaR, expected shortfall and contributions, against its size.

Each size runs in a fresh process without a compilation cache: `python benchmarks/loan_book.py [LOANS ...]`.
"""

import concurrent.futures
import multiprocessing
import platform
import resource
import sys
import time

import jax
import numpy as np

import cdopricer as cp

SIZES = (12_500, 25_000, 50_000, 100_000, 200_000)
LEVEL = 0.999


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def measure(size):
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    rng = np.random.default_rng(0)
    hazards, exposures = 0.006 * np.exp(rng.standard_normal(size)), np.exp(1.2 * rng.standard_normal(size))
    pool = cp.Pool(cp.CreditCurves.flat(hazards), rng.uniform(0.25, 0.75, size), exposures)

    def timed():
        wall, cpu = time.perf_counter(), time.process_time()
        losses = cp.loss_distribution(pool, cp.Gaussian(0.2), 1.0)
        figures = [
            np.asarray(f(LEVEL))
            for f in (losses.value_at_risk, losses.expected_shortfall, losses.contributions)
        ]
        return time.perf_counter() - wall, time.process_time() - cpu, figures

    first, first_cpu, (at_risk, shortfall, parts) = timed()
    memory = peak_gigabytes()
    warm, warm_cpu, _ = timed()
    adjusted = float(cp.large_pool_value_at_risk(pool, cp.Gaussian(0.2), 1.0, LEVEL, granularity=True))
    return (
        f"| {size:,} | {first:.1f} ({first_cpu:.1f}) | {warm:.1f} ({warm_cpu:.1f}) "
        f"| {1e6 * warm_cpu / size:.0f} | {memory:.2f} | {100 * at_risk:.4f} | {100 * adjusted:.4f} "
        f"| {abs(parts.sum() / shortfall - 1):.0e} |"
    )


def main():
    print(f"{platform.machine()}, JAX {jax.__version__}; CPU time in brackets")
    print("| Loans | First call, s | Warm, s | µs a loan | Peak GB | VaR % | Large pool % | Sum's error |")
    print("|---" * 8 + "|")
    fresh = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as workers:
        for row in workers.map(measure, [int(size) for size in sys.argv[1:]] or SIZES):
            print(row, flush=True)


if __name__ == "__main__":
    main()
