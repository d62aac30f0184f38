"""Writes illustrative-loans.csv: 200 generated loans with lognormal exposures, in seven grades."""

from pathlib import Path

import numpy as np

rng = np.random.default_rng(2010)
exposures = 1000 * np.ceil(500 * np.exp(1.1 * rng.standard_normal(200)))
grades = rng.choice(
    [0.0005, 0.001, 0.003, 0.008, 0.02, 0.05, 0.15], 200, p=[0.1, 0.15, 0.25, 0.25, 0.15, 0.07, 0.03]
)
severities = rng.choice([0.25, 0.35, 0.45, 0.75], 200, p=[0.25, 0.25, 0.4, 0.1])
rows = enumerate(zip(exposures, grades, severities, strict=True), start=1)
lines = [
    "name,exposure,pd,lgd",
    *(f"Generated loan {k:03},{size:.0f},{pd},{lgd}" for k, (size, pd, lgd) in rows),
]
Path(__file__).with_name("illustrative-loans.csv").write_text("\n".join(lines) + "\n")
