"""The real quote sets, and Krekel's recoveries by enumeration."""

import itertools

import numpy as np
from scipy import optimize
from scipy.special import ndtr, ndtri
from support import DATA, normal_grid, quarterly_legs, tranche_payoffs

import calibration
import cdopricer as cp

_, CDX, ITRAXX, _, _ = calibration.read_quotes(DATA / "quotes.csv")
TWO_YEARS = cp.Schedule.regular(2.0)
TRADES = "id,attach_pct,detach_pct,maturity,running_bp,notional,side"


def krekel_legs(hazards, recovery, notional, correlation, strikes, rate=0.03, defaulted=None):
    """Protection, annuity and the immediate payment over two years, from all names' four states."""
    levels, prior = np.array([0.7, 0.4, 0.1]), np.array([0.35, 0.3, 0.35])

    def tilted(t):
        return prior * np.exp(t * levels) / (prior @ np.exp(t * levels))

    chances = np.array(
        [
            tilted(optimize.brentq(lambda t, r=r: tilted(t) @ levels - r, -99, 99, xtol=1e-14))
            for r in recovery
        ]
    )
    tails = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1]
    states, (scores, weights) = (
        np.array(list(itertools.product(range(4), repeat=len(hazards)))),
        normal_grid(201),
    )
    recovered, lost = np.append(0, levels)[states], np.append(0, 1 - levels)[states]
    if defaulted is not None:
        recovered[:, defaulted], lost[:, defaulted] = recovery[defaulted], 1 - recovery[defaulted]
    payoffs = np.array(tranche_payoffs(*(x @ notional / notional.sum() for x in (lost, recovered)), strikes))
    columns = []
    for time in 0.25 * np.arange(9):
        thresholds = ndtri(-np.expm1(-hazards * time)[:, None] * tails)[..., None]
        below = ndtr((thresholds - np.sqrt(correlation) * scores) / np.sqrt(1 - correlation))
        given = -np.diff(below, axis=1, prepend=1, append=0)
        columns.append(payoffs @ (given[np.arange(len(hazards)), states].prod(axis=1) @ weights))
    lost, outstanding = np.transpose(columns, (1, 2, 0))
    return *quarterly_legs(lost, outstanding, rate), lost[:, 0]


KREKEL_CASE = np.array([0.02, 0.2, 0.05, 0.11]), np.array([0.4, 0.25, 0.55, 0.3]), np.array([1.0, 2, 1, 1])
