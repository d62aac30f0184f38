"""Differentiable pricing and hedging of portfolio credit, in JAX."""

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.cds import CDS, IndexCDS
from cdopricer.contracts.trade import BasketTrade, Trade
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractCopula, AbstractModel, Nodes
from cdopricer.copulas.double_t import DoubleT
from cdopricer.copulas.frailty import AbstractFrailty, Clayton
from cdopricer.copulas.gaussian import Gaussian
from cdopricer.copulas.implied import ImpliedCopula
from cdopricer.copulas.krekel import Krekel
from cdopricer.copulas.mean_variance import MeanVarianceMixture
from cdopricer.copulas.mixture import GaussianMixture
from cdopricer.copulas.multi_factor import MultiFactorGaussian
from cdopricer.copulas.nig import NIG
from cdopricer.copulas.one_factor import AbstractOneFactor
from cdopricer.copulas.parameters import Domain, parameter
from cdopricer.copulas.random_loading import RandomFactorLoading
from cdopricer.copulas.student_t import StudentT
from cdopricer.io.curve_table import read_curve
from cdopricer.io.defaults import read_defaults
from cdopricer.io.loans import read_loans
from cdopricer.io.pool_table import read_pool
from cdopricer.io.results import write_csv
from cdopricer.io.scenario_table import read_scenarios
from cdopricer.io.trade_table import read_trades
from cdopricer.losses.base import AbstractEngine
from cdopricer.losses.fourier import Fourier
from cdopricer.losses.large_pool import LargePool
from cdopricer.losses.monte_carlo import MonteCarlo
from cdopricer.losses.recursion import Recursion
from cdopricer.losses.saddlepoint import Saddlepoint
from cdopricer.losses.stein import Stein
from cdopricer.market.credit import CreditCurves
from cdopricer.market.dates import standard_maturity
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.loans import LoanBook
from cdopricer.market.pool import Pool
from cdopricer.market.scaling import scale_to_index
from cdopricer.market.schedule import Schedule
from cdopricer.market.snapshot import Market, PoolQuotes
from cdopricer.market.structural import (
    first_passage_curves,
    first_passage_default_probability,
    merton_default_probability,
)
from cdopricer.numerics.checks import InputError, NoSolutionError, Status
from cdopricer.pricing.arbitrage import Arbitrage
from cdopricer.pricing.base_correlation import BaseCorrelation
from cdopricer.pricing.cds import convert_quote
from cdopricer.pricing.legs import Legs
from cdopricer.pricing.lone_arbitrage import find_arbitrage
from cdopricer.pricing.mapping import (
    AbstractMapping,
    ExpectedLossShare,
    MappedCorrelation,
    ProbabilityMatching,
    SameDetachment,
    ScaledDetachment,
)
from cdopricer.pricing.price import price
from cdopricer.risk import large_deviations
from cdopricer.risk.contributions import default_sensitivities, name_contributions
from cdopricer.risk.default_counts import (
    default_count_distribution,
    first_default_intensities,
    nth_default_survival,
)
from cdopricer.risk.distribution import LossDistribution, loss_distribution
from cdopricer.risk.explain import Explanation, explain
from cdopricer.risk.greeks import TradeRisk, trade_risk
from cdopricer.risk.large_pool import large_pool_value_at_risk
from cdopricer.risk.scenarios import ScenarioResults, run_scenarios
from cdopricer.risk.shocks import Scenario, Shock

__all__ = [
    "CDS",
    "NIG",
    "AbstractCopula",
    "AbstractEngine",
    "AbstractFrailty",
    "AbstractMapping",
    "AbstractModel",
    "AbstractOneFactor",
    "Arbitrage",
    "BaseCorrelation",
    "BasketTrade",
    "Clayton",
    "CreditCurves",
    "DiscountCurve",
    "Domain",
    "DoubleT",
    "ExpectedLossShare",
    "Explanation",
    "Fourier",
    "Gaussian",
    "GaussianMixture",
    "ImpliedCopula",
    "IndexCDS",
    "InputError",
    "Krekel",
    "LargePool",
    "Legs",
    "LoanBook",
    "LossDistribution",
    "MappedCorrelation",
    "Market",
    "MeanVarianceMixture",
    "MonteCarlo",
    "MultiFactorGaussian",
    "NoSolutionError",
    "Nodes",
    "NthToDefault",
    "Pool",
    "PoolQuotes",
    "ProbabilityMatching",
    "RandomFactorLoading",
    "Recursion",
    "Saddlepoint",
    "SameDetachment",
    "ScaledDetachment",
    "Scenario",
    "ScenarioResults",
    "Schedule",
    "Shock",
    "Status",
    "Stein",
    "StudentT",
    "Trade",
    "TradeRisk",
    "Tranche",
    "convert_quote",
    "default_count_distribution",
    "default_sensitivities",
    "explain",
    "find_arbitrage",
    "first_default_intensities",
    "first_passage_curves",
    "first_passage_default_probability",
    "large_deviations",
    "large_pool_value_at_risk",
    "loss_distribution",
    "merton_default_probability",
    "name_contributions",
    "nth_default_survival",
    "parameter",
    "price",
    "read_curve",
    "read_defaults",
    "read_loans",
    "read_pool",
    "read_scenarios",
    "read_trades",
    "run_scenarios",
    "scale_to_index",
    "standard_maturity",
    "trade_risk",
    "write_csv",
]
