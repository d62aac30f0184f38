"""Calibration of portfolio credit models to index tranche quotes."""

from calibration.base_correlation import bootstrap_base_correlation
from calibration.fit_file import load_fits, save_fits
from calibration.quote_table import read_quotes
from calibration.quotes import IndexQuote, QuoteSet, TrancheQuote
from calibration.record import Calibration, calibrate

__all__ = [
    "Calibration",
    "IndexQuote",
    "QuoteSet",
    "TrancheQuote",
    "bootstrap_base_correlation",
    "calibrate",
    "load_fits",
    "read_quotes",
    "save_fits",
]
