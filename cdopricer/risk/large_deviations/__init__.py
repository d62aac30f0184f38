"""Large deviations of the loss of many independent obligors (Leijdekker's chapter 3).

Losses are per obligor: the portfolio's loss over the number of obligors, in the amounts' own unit.
"""

from cdopricer.risk.large_deviations.amounts import (
    BetaAmount,
    DiscreteAmount,
    ExponentialAmount,
    FixedAmount,
    PoissonAmount,
)
from cdopricer.risk.large_deviations.crossings import Crossing, barrier_crossing, large_increment
from cdopricer.risk.large_deviations.obligors import Obligors
from cdopricer.risk.large_deviations.paths import PathRate, StateRate, path_rate, path_rate_over_states
from cdopricer.risk.large_deviations.transform import AbstractAmount

__all__ = [
    "AbstractAmount",
    "BetaAmount",
    "Crossing",
    "DiscreteAmount",
    "ExponentialAmount",
    "FixedAmount",
    "Obligors",
    "PathRate",
    "PoissonAmount",
    "StateRate",
    "barrier_crossing",
    "large_increment",
    "path_rate",
    "path_rate_over_states",
]
