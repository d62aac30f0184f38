"""Differentiable pricing and hedging of portfolio credit, in JAX."""

from cdopricer.contracts.cds import CDS, IndexCDS
from cdopricer.contracts.trade import Trade
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.copulas.gaussian import Gaussian
from cdopricer.io.readers import read_curve, read_pool, read_trades
from cdopricer.losses.recursion import Recursion
from cdopricer.market.credit import CreditCurves
from cdopricer.market.dates import standard_maturity
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.market.scaling import scale_to_index
from cdopricer.market.schedule import Schedule
from cdopricer.market.snapshot import Market, PoolQuotes
from cdopricer.numerics.checks import InputError, NoSolutionError, Status
from cdopricer.pricing.base_correlation import BaseCorrelation
from cdopricer.pricing.cds import convert_quote
from cdopricer.pricing.legs import Legs
from cdopricer.pricing.price import price
from cdopricer.risk.greeks import TradeRisk, trade_risk

__all__ = [
    "CDS",
    "AbstractModel",
    "BaseCorrelation",
    "CreditCurves",
    "DiscountCurve",
    "Gaussian",
    "IndexCDS",
    "InputError",
    "Legs",
    "Market",
    "NoSolutionError",
    "Pool",
    "PoolQuotes",
    "Recursion",
    "Schedule",
    "Status",
    "Trade",
    "TradeRisk",
    "Tranche",
    "convert_quote",
    "price",
    "read_curve",
    "read_pool",
    "read_trades",
    "scale_to_index",
    "standard_maturity",
    "trade_risk",
]
