"""Calibration of portfolio credit models to index tranche quotes, and to default histories."""

from calibration.base_correlation import bootstrap_base_correlation
from calibration.compound import CompoundCorrelation, compound_correlations
from calibration.estimators import (
    fit_cir_intensity,
    fit_contagion,
    fit_latent_factor,
    fit_mortality,
    fit_single_risk_factor,
)
from calibration.fit_file import load_fits, save_fits
from calibration.fitting import fit
from calibration.hedging import QuoteRisk, fit_risk, quote_risk
from calibration.history import calibrate, calibrate_history
from calibration.likelihood import Estimate
from calibration.out_of_sample import OutOfSample, out_of_sample
from calibration.quote_set import QuoteSet
from calibration.quote_table import read_quotes
from calibration.quotes import IndexQuote, TrancheQuote
from calibration.record import Calibration
from calibration.risk_premia import RiskPremia, fit_risk_premia
from calibration.solvers import LevenbergMarquardt
from calibration.statistics import history_statistics

__all__ = [
    "Calibration",
    "CompoundCorrelation",
    "Estimate",
    "IndexQuote",
    "LevenbergMarquardt",
    "OutOfSample",
    "QuoteRisk",
    "QuoteSet",
    "RiskPremia",
    "TrancheQuote",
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
    "history_statistics",
    "load_fits",
    "out_of_sample",
    "quote_risk",
    "read_quotes",
    "save_fits",
]
