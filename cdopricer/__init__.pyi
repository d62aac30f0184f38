# The public names. Type checkers read this file, and so does `__init__.py`.

from .contracts.basket import NthToDefault
from .contracts.cds import CDS, IndexCDS
from .contracts.option import IndexOption
from .contracts.trade import BasketTrade, CDSTrade, IndexTrade, OptionTrade, Trade
from .contracts.tranche import Tranche
from .copulas.arbitrage_free import ArbitrageFree
from .copulas.archimedean import Frank, Gumbel
from .copulas.base import AbstractCopula, AbstractModel, Nodes
from .copulas.double_t import DoubleT
from .copulas.frailty import AbstractFrailty, Clayton
from .copulas.gaussian import Gaussian
from .copulas.implied import ImpliedCopula
from .copulas.krekel import Krekel
from .copulas.mean_variance import MeanVarianceMixture
from .copulas.mixture import GaussianMixture
from .copulas.multi_factor import MultiFactorGaussian
from .copulas.nig import NIG
from .copulas.one_factor import AbstractOneFactor
from .copulas.parameters import Domain, parameter
from .copulas.random_loading import RandomFactorLoading
from .copulas.student_t import StudentT
from .io.curve_table import read_curve
from .io.defaults import read_defaults
from .io.loans import read_loans
from .io.pool_table import PoolTable, read_pool, read_pools
from .io.provenance import Provenance
from .io.results import write_csv
from .io.scenario_table import read_scenarios
from .io.trade_book import TradeBook, read_book
from .io.trade_table import read_trades
from .io.trade_writer import write_trades
from .losses.base import AbstractEngine
from .losses.fourier import Fourier
from .losses.large_pool import LargePool
from .losses.monte_carlo import MonteCarlo
from .losses.recursion import Recursion
from .losses.saddlepoint import Saddlepoint
from .losses.stein import Stein
from .market.calendars import holiday_calendar
from .market.credit import CreditCurves
from .market.dates import standard_maturity
from .market.discount import DiscountCurve
from .market.loans import LoanBook
from .market.pool import Pool
from .market.scaling import scale_to_index
from .market.schedule import Schedule
from .market.snapshot import Market, PoolQuotes
from .market.structural import (
    first_passage_curves,
    first_passage_default_probability,
    merton_default_probability,
)
from .numerics.checks import InputError, NoSolutionError, Status
from .positions.flows import CashFlows
from .positions.value import TradeValue, cash_flows, price_trade
from .pricing.cds import convert_quote
from .pricing.legs import Legs
from .pricing.option.models import BlackPrice, BlackSpread, Pedersen
from .pricing.option.price import OptionValue, implied_volatility, price_option
from .pricing.price import price
from .pricing.skew.arbitrage import Arbitrage
from .pricing.skew.base_correlation import BaseCorrelation
from .pricing.skew.lone_arbitrage import find_arbitrage
from .pricing.skew.mapping import (
    AbstractMapping,
    ExpectedLossShare,
    MappedCorrelation,
    ProbabilityMatching,
    SameDetachment,
    ScaledDetachment,
)
from .risk.explain import Explanation, explain
from .risk.greeks import TradeRisk, trade_risk
from .risk.prediction import Prediction
from .risk.scenarios import ScenarioResults, run_scenarios
from .risk.shocks import Scenario, Shock
from .tail import large_deviations
from .tail.contributions import default_sensitivities, name_contributions
from .tail.default_counts import (
    default_count_distribution,
    first_default_intensities,
    nth_default_survival,
)
from .tail.distribution import LossDistribution
from .tail.large_pool import large_pool_value_at_risk
from .tail.losses import loss_distribution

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
    "ArbitrageFree",
    "BaseCorrelation",
    "BasketTrade",
    "BlackPrice",
    "BlackSpread",
    "CDSTrade",
    "CashFlows",
    "Clayton",
    "CreditCurves",
    "DiscountCurve",
    "Domain",
    "DoubleT",
    "ExpectedLossShare",
    "Explanation",
    "Fourier",
    "Frank",
    "Gaussian",
    "GaussianMixture",
    "Gumbel",
    "ImpliedCopula",
    "IndexCDS",
    "IndexOption",
    "IndexTrade",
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
    "OptionTrade",
    "OptionValue",
    "Pedersen",
    "Pool",
    "PoolQuotes",
    "PoolTable",
    "Prediction",
    "ProbabilityMatching",
    "Provenance",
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
    "TradeBook",
    "TradeRisk",
    "TradeValue",
    "Tranche",
    "cash_flows",
    "convert_quote",
    "default_count_distribution",
    "default_sensitivities",
    "explain",
    "find_arbitrage",
    "first_default_intensities",
    "first_passage_curves",
    "first_passage_default_probability",
    "holiday_calendar",
    "implied_volatility",
    "large_deviations",
    "large_pool_value_at_risk",
    "loss_distribution",
    "merton_default_probability",
    "name_contributions",
    "nth_default_survival",
    "parameter",
    "price",
    "price_option",
    "price_trade",
    "read_book",
    "read_curve",
    "read_defaults",
    "read_loans",
    "read_pool",
    "read_pools",
    "read_scenarios",
    "read_trades",
    "run_scenarios",
    "scale_to_index",
    "standard_maturity",
    "trade_risk",
    "write_csv",
    "write_trades",
]
