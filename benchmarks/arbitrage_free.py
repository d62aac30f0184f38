"""The arbitrage-free model on real quotes: its errors in and out of sample, and its time beside FinancePy."""

import dataclasses

import numpy as np
from common import DATA, QUOTES, SHARED, describe_machine, financepy_jobs, peak_megabytes, real_pool, seconds

import calibration
import cdopricer as cp

SETS, THIRTY = calibration.read_quotes(DATA / "quotes.csv"), SHARED / "cdx-ig45-quotes.csv"
_, financepy = financepy_jobs()
financepy()


def report(quotes, pool=None, label="identical names"):
    fits = []

    def job():
        fits.append(calibration.calibrate(quotes, "arbitrage-free", pool=pool))

    # One step compiles it all.
    first = seconds(lambda: calibration.fit(cp.ArbitrageFree(), quotes, quotes.market(pool), max_steps=1).sse)
    theirs, warm = np.median([seconds(financepy) for _ in range(3)]), seconds(job)
    errors = np.abs(fits[0].residuals) / np.maximum(np.abs(quotes.market_quotes), 1)
    print(
        f"{quotes.label}, {len(errors)} quotes, {label}: worst error {100 * errors.max():.3f}%, with"
        f" {np.sum(errors > 0.01)} over 1%;"
        f" {fits[0].diagnostics.steps} steps in {warm:.1f} s, {warm / theirs:.1f}"
        f" FinancePy pricings; compiling {first:.0f} s; peak {peak_megabytes():.0f} MB",
        flush=True,
    )
    return fits[0]


print(describe_machine())
for quotes in SETS:
    report(quotes)
five = report(QUOTES)
for label, quotes in {
    "CDX 7Y and 10Y": dataclasses.replace(SETS[1], tranches=SETS[1].tranches[5:]),
    "iTraxx 5Y": SETS[2],
}.items():
    found = calibration.out_of_sample(five, quotes)
    print(f"From CDX 5Y to {label}: quote error {found.quote_error:.2f}, value error {found.value_error:.2f}")
if THIRTY.exists():
    (thirty,) = calibration.read_quotes(THIRTY)
    report(thirty)
    report(QUOTES, cp.read_pool(SHARED / "cdx-ig7-constituents.csv"), "the real names")
    report(thirty, real_pool(), "series 43's names")
