"""A small book of loans, and its tail measures by enumeration."""

import numpy as np
from support import enumerate_defaults

LEVELS = np.array([0.9, 0.99, 0.999])
HAZARDS = np.array([0.02, 0.05, 0.01, 0.12, 0.03, 0.08, 0.004, 0.06])
NOTIONAL = np.array([1.0, 2, 5, 1, 3, 2, 8, 4])


def tail_measures(parts, chances, levels=LEVELS):
    """VaR, expected shortfall and contributions by their definitions, from outcomes [outcome, name]."""
    totals, rows = np.round(parts.sum(axis=1), 13), []
    order = np.argsort(totals)
    for level in levels:
        at_risk = totals[order][np.searchsorted(np.cumsum(chances[order]), level)]
        above, on = chances * (totals > at_risk), chances * (totals == at_risk)
        weights = (above + on * (1 - level - above.sum()) / on.sum()) / (1 - level)
        rows.append((at_risk, weights @ totals, weights @ parts))
    return [np.array(column) for column in zip(*rows, strict=True)]


def enumerated(hazards=HAZARDS, recovery=0.4, correlation=0.3):
    sets, chances = enumerate_defaults(-np.expm1(-hazards), correlation)
    return sets * (1 - recovery) * NOTIONAL / NOTIONAL.sum(), chances
