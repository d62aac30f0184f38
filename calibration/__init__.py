"""Calibration of portfolio credit models to index tranche quotes, and to default histories."""

from calibration.arbitrage_free.bounds import upfront_bounds
from calibration.desk.desk import Desk
from calibration.desk.explained import Explained
from calibration.desk.function import MarketQuotes
from calibration.desk.functions import book_risk, book_scenarios, fit_risk, historical_risk, quote_risk
from calibration.desk.hedges import Hedges
from calibration.desk.historical import HistoricalRisk, ValueAtRisk
from calibration.desk.netting import BookRisk
from calibration.desk.prices import Prices
from calibration.desk.report import Report
from calibration.desk.result import DeskResult
from calibration.desk.risk import Risk
from calibration.desk.scenarios import Scenarios
from calibration.estimation.estimators import (
    fit_cir_intensity,
    fit_contagion,
    fit_latent_factor,
    fit_mortality,
    fit_single_risk_factor,
)
from calibration.estimation.likelihood import Estimate
from calibration.estimation.risk_premia import RiskPremia, fit_risk_premia
from calibration.hedging.quote_risk import QuoteRisk
from calibration.history.run import calibrate, calibrate_history
from calibration.history.statistics import history_statistics
from calibration.quotes.quote_set import QuoteSet
from calibration.quotes.table import read_quotes
from calibration.quotes.terms import IndexQuote, TrancheQuote
from calibration.report.fit_report import FitReport
from calibration.report.listing import Listing
from calibration.search.least_squares import LevenbergMarquardt
from calibration.storage.fit_file import load_fits, save_fits
from calibration.tranches.base_correlation import bootstrap_base_correlation
from calibration.tranches.compound import CompoundCorrelation, compound_correlations
from calibration.tranches.fit import fit
from calibration.tranches.out_of_sample import OutOfSample, out_of_sample
from calibration.tranches.record import Calibration
from calibration.tranches.solve import Solved, solve

__all__ = [
    "BookRisk",
    "Calibration",
    "CompoundCorrelation",
    "Desk",
    "DeskResult",
    "Estimate",
    "Explained",
    "FitReport",
    "Hedges",
    "HistoricalRisk",
    "IndexQuote",
    "LevenbergMarquardt",
    "Listing",
    "MarketQuotes",
    "OutOfSample",
    "Prices",
    "QuoteRisk",
    "QuoteSet",
    "Report",
    "Risk",
    "RiskPremia",
    "Scenarios",
    "Solved",
    "TrancheQuote",
    "ValueAtRisk",
    "book_risk",
    "book_scenarios",
    "bootstrap_base_correlation",
    "calibrate",
    "calibrate_history",
    "compound_correlations",
    "fit",
    "fit_cir_intensity",
    "fit_contagion",
    "fit_latent_factor",
    "fit_mortality",
    "fit_risk",
    "fit_risk_premia",
    "fit_single_risk_factor",
    "historical_risk",
    "history_statistics",
    "load_fits",
    "out_of_sample",
    "quote_risk",
    "read_quotes",
    "save_fits",
    "solve",
    "upfront_bounds",
]
