"""Writes illustrative-pool.csv: 125 generated names with investment-grade-like spreads."""

from pathlib import Path

import numpy as np

# As in real indices, a few names recover less than the usual 40%.
ODD_RECOVERIES = {17: 0.25, 58: 0.35, 104: 0.2}

rng = np.random.default_rng(2007)
five_year = 24 * np.exp(0.75 * rng.standard_normal(125))
steepness = rng.uniform(0.7, 1.0, 125)
lines = ["name,3Y,5Y,7Y,10Y,recovery"]
for k, (level, power) in enumerate(zip(five_year, steepness, strict=True)):
    spreads = level * (np.array([3, 5, 7, 10]) / 5) ** power
    lines.append(
        f"Generated {k + 1:03},"
        + ",".join(f"{s:.2f}" for s in spreads)
        + f",{ODD_RECOVERIES.get(k + 1, 0.4)}"
    )
Path(__file__).with_name("illustrative-pool.csv").write_text("\n".join(lines) + "\n")
