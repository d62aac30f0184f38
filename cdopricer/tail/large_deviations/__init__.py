"""Large deviations of the loss of many independent obligors (Leijdekker's chapter 3).

Losses are per obligor: the portfolio's loss over the number of obligors, in the amounts' own unit.
"""

from cdopricer.tail.large_deviations.amounts import (
    BetaAmount,
    DiscreteAmount,
    ExponentialAmount,
    FixedAmount,
    PoissonAmount,
)
from cdopricer.tail.large_deviations.crossings import barrier_crossing, large_increment
from cdopricer.tail.large_deviations.obligors import Obligors
from cdopricer.tail.large_deviations.paths import path_rate, path_rate_over_states

__all__ = [
    "BetaAmount",
    "DiscreteAmount",
    "ExponentialAmount",
    "FixedAmount",
    "Obligors",
    "PoissonAmount",
    "barrier_crossing",
    "large_increment",
    "path_rate",
    "path_rate_over_states",
]
