"""Default counts over time: a latent-factor filter, affine contagion, and the CIR filter."""

from cdopricer.dynamic.affine.factors import (
    AbstractAffineFactor,
    AutoregressiveGamma,
    Bernoulli,
    CountMemory,
    Exponents,
    Lagged,
)
from cdopricer.dynamic.affine.model import AffineContagion
from cdopricer.dynamic.affine.payoffs import CountDistribution, CountTranche, Exponential, JointDefault
from cdopricer.dynamic.affine.terms import AffineDiscount, AffineState, risk_neutral_intensity
from cdopricer.dynamic.cir.model import CIRIntensity
from cdopricer.dynamic.cohort.models import SingleRiskFactor, StochasticMortality
from cdopricer.dynamic.discount import FactorDiscount
from cdopricer.dynamic.granular.model import LatentFactor
from cdopricer.dynamic.granular.observations import (
    AbstractObservation,
    BetaDigitals,
    DefaultIndicators,
    GammaSpreads,
    LinearReturns,
    VolatileReturns,
)
from cdopricer.dynamic.granular.transitions import AbstractTransition, Autoregression, IndependentGamma
from cdopricer.dynamic.windows import Interval, Outcomes

__all__ = [
    "AbstractAffineFactor",
    "AbstractObservation",
    "AbstractTransition",
    "AffineContagion",
    "AffineDiscount",
    "AffineState",
    "Autoregression",
    "AutoregressiveGamma",
    "Bernoulli",
    "BetaDigitals",
    "CIRIntensity",
    "CountDistribution",
    "CountMemory",
    "CountTranche",
    "DefaultIndicators",
    "Exponential",
    "Exponents",
    "FactorDiscount",
    "GammaSpreads",
    "IndependentGamma",
    "Interval",
    "JointDefault",
    "Lagged",
    "LatentFactor",
    "LinearReturns",
    "Outcomes",
    "SingleRiskFactor",
    "StochasticMortality",
    "VolatileReturns",
    "risk_neutral_intensity",
]
