"""Time and memory of a loan book's VaR, expected shortfall and contributions, against its size.

Each size runs in a fresh process without a compilation cache: `python benchmarks/loan_book.py [LOANS ...]`.
With `accuracy` in place of the sizes: how far the figures move on a finer grid and more nodes.
"""

import concurrent.futures
import dataclasses
import multiprocessing
import platform
import resource
import sys
import time

import jax
import numpy as np

import cdopricer as cp

jax.config.update("jax_enable_x64", True)

SIZES = (12_500, 25_000, 50_000, 100_000, 200_000)
LEVEL = 0.999


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def book(size, **options):
    rng = np.random.default_rng(0)
    hazards, exposures = 0.006 * np.exp(rng.standard_normal(size)), np.exp(1.2 * rng.standard_normal(size))
    return cp.Pool(cp.CreditCurves.flat(hazards), rng.uniform(0.25, 0.75, size), exposures, **options)


def accuracy():
    sectors = np.where(np.arange(125)[:, None] % 2 == np.arange(2), 0.6, 0.2)
    cases = [
        ("Gaussian", book(125), cp.Gaussian(0.2), 768),
        ("Gaussian", book(2000), cp.Gaussian(0.2), 768),
        ("Gaussian", book(20_000), cp.Gaussian(0.2), 192),
        ("independent", book(20_000), cp.Gaussian(0.0), 64),
        ("Gaussian, beta recoveries", book(2000, recovery_deviation=0.2), cp.Gaussian(0.2), 768),
        ("Clayton", book(2000), cp.Clayton(0.2), 768),
        ("double t", book(2000), cp.DoubleT(0.2, 4.0, 4.0), 768),
        ("NIG", book(2000), cp.NIG(0.2, 0.7, -0.3), 768),
        ("mixture", book(125), cp.GaussianMixture([0.02, 0.2, 0.9], [0.6, 0.3, 0.1]), 768),
        ("random loading", book(125), cp.RandomFactorLoading(0.25, 0.6, -2.5, 4.0), 768),
        ("Student t", book(125), cp.StudentT(0.2, 5.0), 60),
        ("two factors", book(125), cp.MultiFactorGaussian(sectors), 48),
    ]
    levels = np.array([0.99, 0.999, 0.9999])
    print("| Model | Loans | VaR | Expected shortfall |\n|---|---|---|---|")
    for name, pool, model, points in cases:
        usual = cp.loss_distribution(pool, model, 1.0)
        finer = dataclasses.replace(model, points=points)
        fine = cp.loss_distribution(pool, finer, 1.0, grid_points=3 * len(usual.losses))
        measures = cp.LossDistribution.value_at_risk, cp.LossDistribution.expected_shortfall
        moves = (np.abs(np.asarray(f(usual, levels) / f(fine, levels)) - 1).max() for f in measures)
        print(f"| {name} | {pool.size:,} | {' | '.join(f'{move:.0e}' for move in moves)} |", flush=True)


def measure(size):
    jax.config.update("jax_enable_compilation_cache", False)
    pool = book(size)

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
    accuracy() if sys.argv[1:] == ["accuracy"] else main()
