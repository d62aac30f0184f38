"""Pools as they really are, beside an equal one: prices, gradients, `vmap`, a large book and more names.

Usage: pools.py [SECTION ...], from prices, vmap, book, names and gradients. The default is all.
"""

import dataclasses
import datetime as dt
import subprocess
import sys
import time

import jax
import numpy as np
from common import STRIKES, describe_machine, financepy_jobs, peak_megabytes, race, real_pool

import cdopricer as cp

DATE, DISCOUNT, NAMES = dt.date(2025, 2, 10), cp.DiscountCurve.flat(0.0405), real_pool()
MATURITY, CORRELATIONS = cp.standard_maturity(DATE, "5Y"), np.array([0.47, 0.57, 0.62, 0.69, 0.85])
RNG, PLACES = np.random.default_rng(0), np.arange(125)
# The real curves, with generated recoveries and notionals.
POOLS = {
    "equal": {"recovery": 0.4},
    "one name at 25%": {},
    "one name at 39%": {"recovery": np.where(PLACES == 0, 0.39, 0.4)},
    "ten names at 30%": {"recovery": np.where(PLACES < 10, 0.3, 0.4)},
    "three recoveries": {"recovery": RNG.choice([0.25, 0.4, 0.55], 125)},
    "recoveries of 31 to 43%": {"recovery": RNG.integers(31, 44, 125) / 100},
    "notionals of 0.5 to 2": {"recovery": 0.4, "notional": RNG.integers(5, 21, 125) / 10},
    "notionals of 1, 2, 5, 10": {"notional": RNG.choice([1.0, 2, 5, 10], 125, p=[0.6, 0.25, 0.1, 0.05])},
    "Krekel": {},
    "a reset": {},
}


def case(name, copies=1):
    """The tranches, pool and model."""
    pool = cp.Market(DATE, DISCOUNT, dataclasses.replace(NAMES, **POOLS[name])).pool
    if copies > 1:
        hazards = np.concatenate([scale * pool.curves.hazards for scale in np.linspace(0.9, 1.1, copies)])
        recovery, notional = (np.tile(x, copies) for x in (pool.recovery, pool.notional))
        pool = cp.Pool(cp.CreditCurves(pool.curves.times, hazards), recovery, notional)
    schedule = cp.Schedule.standard(DATE, MATURITY, start=dt.date(2026, 3, 20) if name == "a reset" else None)
    tranches = cp.Tranche(STRIKES[:-1], STRIKES[1:], schedule, 0.01, reset=name == "a reset")
    recovery = cp.Krekel() if name == "Krekel" else None
    return tranches, pool, cp.BaseCorrelation(STRIKES[1:], CORRELATIONS, recovery=recovery)


def pricing(tranches, pool, model, engine=cp.Recursion()):  # noqa: B008
    return lambda: cp.price(tranches, pool, DISCOUNT, model, engine).par_spread


def deltas(tranches, pool, model, engine):
    """A function of weights on the tranches: their upfronts' gradient in each name's hazards."""

    def value(curves, weights):
        return weights @ cp.price(tranches, pool.with_curves(curves), DISCOUNT, model, engine).upfront

    gradient = jax.jit(jax.grad(value))
    return lambda weights: gradient(pool.curves, weights).hazards


def prices():
    equal, real = (pricing(*case(name)) for name in ("equal", "one name at 25%"))
    theirs = [
        financepy_jobs(DATE, MATURITY, n, CORRELATIONS)[1]
        for n in (dataclasses.replace(NAMES, recovery=0.4), NAMES)
    ]
    _, warm = race(dict(enumerate([equal, real, *theirs])))
    for k, name in enumerate(("equal", "one name at 25%")):
        print(
            f"{name:25} {1e3 * warm[k]:5.1f} ms,"
            f" {warm[k + 2] / warm[k]:.0f} times FinancePy ({1e3 * warm[k + 2]:.0f} ms)"
        )
    for name in POOLS:
        terms, lattice = case(name), cp.Recursion(exact=True)
        ours, exact = deltas(*terms, cp.Recursion()), deltas(*terms, lattice)
        jobs = {"equal": equal, "price": pricing(*terms), "gradient": lambda ours=ours: ours(np.ones(5))}
        _, warm = race(jobs, rounds=9)
        memory = peak_megabytes(jobs["gradient"])
        spread = 1e4 * np.abs(jobs["price"]() - pricing(*terms, lattice)()).max()
        slopes = [[np.sum(f(row), axis=1) for f in (ours, exact)] for row in np.eye(5)]
        error = max(np.abs(a - b).max() / np.abs(b).max() for a, b in slopes)
        print(
            f"{name:25} {1e3 * warm['price']:5.1f} ms, {warm['price'] / warm['equal']:.1f} times equal;"
            f" gradient {warm['gradient'] / warm['price']:.1f} prices; spreads within {spread:.4f} bp, deltas"
            f" {100 * error:.3f}% of a tranche's largest; peak {memory:.0f} MB",
            flush=True,
        )


def batches():
    tranches, pool, _ = case("one name at 25%")

    def upfront(strike=0.07, correlation=0.5, scale=1.0):
        moved = pool.with_curves(cp.CreditCurves(pool.curves.times, scale * pool.curves.hazards))
        return cp.price(
            cp.Tranche(0.0, strike, tranches.schedule), moved, DISCOUNT, cp.Gaussian(correlation)
        ).upfront

    for name, ends in {"strike": (0.01, 0.4), "correlation": (0.1, 0.9), "scale": (0.5, 2.0)}.items():
        one, values = jax.jit(lambda x, name=name: upfront(**{name: x})), np.linspace(*ends, 8)
        many = jax.jit(jax.vmap(one))
        jobs = {"loop": lambda f=one, xs=values: [f(x) for x in xs], "vmap": lambda f=many, xs=values: f(xs)}
        _, warm = race(jobs)
        error = np.abs(jobs["vmap"]() - np.array(jobs["loop"]())).max()
        print(
            f"vmap over eight of {name:12} {warm['vmap'] / warm['loop']:.2f} times a loop;"
            f" differs by {error:.0e}; peak {peak_megabytes(jobs['vmap']):.0f} MB",
            flush=True,
        )


def book():
    market, model = cp.Market(DATE, DISCOUNT, NAMES), cp.BaseCorrelation(STRIKES[1:-1], CORRELATIONS[:-1])
    edges, rng = np.append(STRIKES[:-1], 1.0), np.random.default_rng(0)
    terms = [(*edges[k : k + 2], f"{years}Y") for years in (1, 2, 3, 5, 7, 10) for k in range(5)]
    thousand = [
        cp.Trade(str(k), *terms[k % 30], rng.uniform(0, 0.05), rng.uniform(1e6, 1e7)) for k in range(1000)
    ]
    jobs = {count: lambda count=count: cp.trade_risk(thousand[:count], market, model) for count in (30, 1000)}
    _, warm = race(jobs, rounds=5)
    alone = sum(
        t.position * cp.price(t.contract(DATE), market.pool, DISCOUNT, model).upfront for t in thousand
    )
    print(
        f"All Greeks of 1,000 base-correlation trades: {warm[1000]:.2f} s,"
        f" {warm[1000] / warm[30]:.2f} times thirty;"
        f" value within {abs(jobs[1000]().value / alone - 1):.0e} of their prices;"
        f" peak {peak_megabytes(jobs[1000]):.0f} MB",
        flush=True,
    )


def names(name=None):
    """Each pool has a process of its own, so that its peak memory is its own."""
    if name is None:
        for each in (
            "equal",
            "one name at 25%",
            "recoveries of 31 to 43%",
            "notionals of 0.5 to 2",
            "Krekel",
        ):
            subprocess.run([sys.executable, __file__, f"names:{each}"], check=True)
        return
    small = pricing(*case(name))
    small()
    before, large = peak_megabytes(small), pricing(*case(name, 10))
    _, warm = race({1: small, 10: large}, rounds=5)
    print(
        f"Ten times the names, {name:24} {1e3 * warm[10]:4.0f} ms, {warm[10] / warm[1]:4.1f} times the time;"
        f" peak from {before:.0f} to {peak_megabytes(large):.0f} MB",
        flush=True,
    )


def gradients():
    (tranches, pool, _), start, kept = case("one name at 25%"), time.perf_counter(), []
    for k in range(100):

        def upfront(correlation, strike=0.01 + k / 500):
            return cp.price(
                cp.Tranche(0.0, strike, tranches.schedule), pool, DISCOUNT, cp.Gaussian(correlation)
            ).upfront

        # They are all kept, as a notebook would keep them.
        kept.append(jax.jit(jax.grad(upfront)))
        assert kept[-1](0.3) < 0
    print(
        f"{len(kept)} gradients compiled in one process in {time.perf_counter() - start:.0f} s;"
        f" peak {peak_megabytes():.0f} MB"
    )


SECTIONS = {"prices": prices, "vmap": batches, "book": book, "names": names, "gradients": gradients}

if not any(":" in argument for argument in sys.argv[1:]):
    print(describe_machine())
for argument in sys.argv[1:] or SECTIONS:
    section, *given = argument.split(":")
    SECTIONS[section](*given)
