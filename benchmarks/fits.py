"""One Levenberg-Marquardt run on a real pool, for each copula, beside FinancePy."""

import functools
import sys

import numpy as np
from common import QUOTES, describe_machine, financepy_jobs, race, real_pool

import calibration
import cdopricer as cp
from calibration.tranches.models import STARTS


def mean(factor, parameters):
    return parameters[0] * factor


def scale(factor, parameters):
    return np.e ** (-parameters[1] * factor)


market = QUOTES.market(real_pool())
models = {name: start() for name, start in STARTS.items()} | {
    "student-t": cp.StudentT(0.1, 20.0),
    "multi-factor": cp.MultiFactorGaussian(np.where(np.arange(125)[:, None] % 2 == np.arange(2), 0.4, 0.2)),
    "mean-variance": cp.MeanVarianceMixture(mean, scale, [0.3, 0.05], [(0, 2), (-0.3, 0.3)]),
}
_, theirs = financepy_jobs()

print(describe_machine())
for name in sys.argv[1:] or models:
    job = functools.partial(calibration.fit, models[name], QUOTES, market, starts=1)
    first, warm = race(
        {"FinancePy": theirs, name: job}, rounds=1 if name in ("multi-factor", "implied") else 5
    )
    result = job()
    print(
        f"{name:13} first call {first[name]:5.1f} s   warm {warm[name]:5.2f} s"
        f" = {warm[name] / warm['FinancePy']:4.1f} FinancePy pricings"
        f"   {result.diagnostics.steps} steps   SSE {result.sse:.4f}",
        flush=True,
    )
