"""Calibration of portfolio credit models to index tranche quotes."""

from calibration.base_correlation import bootstrap_base_correlation
from calibration.compound import CompoundCorrelation, compound_correlations
from calibration.fit_file import load_fits, save_fits
from calibration.fitting import fit
from calibration.history import calibrate, calibrate_history
from calibration.quote_table import read_quotes
from calibration.quotes import IndexQuote, QuoteSet, TrancheQuote
from calibration.record import Calibration
from calibration.solvers import LevenbergMarquardt
from calibration.statistics import history_statistics

__all__ = [
    "Calibration",
    "CompoundCorrelation",
    "IndexQuote",
    "LevenbergMarquardt",
    "QuoteSet",
    "TrancheQuote",
    "bootstrap_base_correlation",
    "calibrate",
    "calibrate_history",
    "compound_correlations",
    "fit",
    "history_statistics",
    "load_fits",
    "read_quotes",
    "save_fits",
]
