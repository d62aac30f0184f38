"""Writes illustrative-defaults.csv: generated yearly counts for five ratings on one persistent factor."""

from pathlib import Path
from statistics import NormalDist

import numpy as np

CORRELATION, PERSISTENCE = 0.08, 0.5
RATINGS = {
    "Generated A": (0.0006, 1000),
    "Generated BBB": (0.0025, 900),
    "Generated BB": (0.01, 700),
    "Generated B": (0.045, 900),
    "Generated CCC": (0.2, 120),
}

rng, normal = np.random.default_rng(1981), NormalDist()
factor, lines = rng.standard_normal(), ["year,rating,obligors,defaults"]
for year in range(2001, 2021):
    factor = PERSISTENCE * factor + np.sqrt(1 - PERSISTENCE**2) * rng.standard_normal()
    for rating, (probability, size) in RATINGS.items():
        score = (normal.inv_cdf(probability) - np.sqrt(CORRELATION) * factor) / np.sqrt(1 - CORRELATION)
        obligors = rng.poisson(size)
        lines.append(f"{year},{rating},{obligors},{rng.binomial(obligors, normal.cdf(score))}")
Path(__file__).with_name("illustrative-defaults.csv").write_text("\n".join(lines) + "\n")
