"""How each filter's time grows: with the periods, and for the CIR filter with the defaults."""

import numpy as np
from common import describe_machine, race

from cdopricer import dynamic

rng = np.random.default_rng(0)
cohort = dynamic.SingleRiskFactor(0.04, 0.1, 0.5)
panel = dynamic.LatentFactor(dynamic.GammaSpreads(50.0), dynamic.IndependentGamma(2.0, 1.5))
pool = dynamic.AffineContagion(dynamic.AutoregressiveGamma(0.9, 0.3, 0.4), [1e-3], 200)
intensity = dynamic.CIRIntensity(0.5, 10.0, 1.0)


def cohort_job(method):
    def job(periods):
        counts = np.full(periods, 1000), rng.binomial(1000, 0.04, periods)
        return lambda: cohort.filter(*counts, method=method).mean

    return job


def panel_job(periods):
    spreads = rng.gamma(2.0, 0.02, (periods, 100))
    return lambda: panel.filter(spreads).mean


def affine_job(periods):
    return lambda: pool.term_structure(dynamic.AffineState(1.2), periods).bond


def cir_job(defaults):
    times = rng.uniform(0, defaults / 10, defaults)
    return lambda: intensity.filter(times, defaults / 10).mixture().weights


print(describe_machine())
for name, job, sizes in (
    ("exact filter and smoother, periods", cohort_job("exact"), (100, 400, 1600)),
    ("closed form (3.4), periods", cohort_job("laplace"), (4000, 16_000, 64_000)),
    ("Proposition 2 on 100 spreads, periods", panel_job, (400, 1600, 6400)),
    ("affine term structure, periods", affine_job, (4000, 16_000, 64_000)),
    ("CIR filter and mixture, defaults", cir_job, (250, 1000, 4000)),
):
    _, warm = race({size: job(size) for size in sizes}, rounds=5)
    power = np.polyfit(np.log(sizes), np.log(list(warm.values())), 1)[0]
    timings = "".join(f"{size:>8}: {1e3 * seconds:7.1f} ms" for size, seconds in warm.items())
    print(f"{name:38}{timings}   power {power:.2f}", flush=True)
