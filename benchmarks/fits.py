"""One Levenberg-Marquardt run on 125 distinct names, for each parametric copula, beside FinancePy."""

import dataclasses
import functools
import sys

from common import DATA, NAMES, describe_machine, financepy_pricing, race

import calibration
import cdopricer as cp
from calibration.models import STARTS

cdx = calibration.read_quotes(DATA / "quotes.csv")[1]
quotes = dataclasses.replace(cdx, tranches=cdx.tranches[:5], index_quotes=cdx.index_quotes[:1])
market = quotes.market(NAMES)
models = {name: start() for name, start in STARTS.items() if name != "implied"} | {
    "student-t": cp.StudentT(0.1, 20.0)
}
theirs = financepy_pricing()

print(describe_machine())
for name in sys.argv[1:] or models:
    job = functools.partial(calibration.fit, models[name], quotes, market, starts=1)
    first, warm = race({"FinancePy": theirs, name: job}, rounds=3)
    result = job()
    print(
        f"{name:10} first call {first[name]:5.1f} s   warm {warm[name]:5.2f} s"
        f" = {warm[name] / warm['FinancePy']:4.1f} FinancePy pricings"
        f"   {result.diagnostics.steps} steps   SSE {result.sse:.4f}",
        flush=True,
    )
