"""A fit made again on a moved market, with its tranche and index quotes as they were."""

import dataclasses

import numpy as np

import cdopricer as cp
from calibration.arbitrage_free.problem import by_maturity, has_timing
from calibration.quotes.quote_set import QuoteSet
from calibration.search.least_squares import PRECISE
from calibration.tranches.base_correlation import bootstrap
from calibration.tranches.fit import fit
from calibration.tranches.record import Calibration
from cdopricer.market.scaling import IndexScaling
from cdopricer.numerics.checks import constant


def rescaled(market: cp.Market, quotes: QuoteSet) -> cp.Market:
    """With its names scaled to reprice the index of `quotes`. Any fitted timing of defaults is kept."""
    index, timing = (
        quotes.index_terms(market.discount),
        market.scaling if has_timing(quotes, market) else None,
    )
    maturities = [quote.maturity for quote, _ in quotes.index_swaps()]
    scaling, _ = IndexScaling.solve(
        dataclasses.replace(market, scaling=timing).pool, index, market.discount, maturities
    )
    if timing is not None:
        levels = by_maturity(index, np.asarray(timing.times)) @ np.asarray(scaling.factors)
        scaling = IndexScaling(timing.times, constant(levels * np.asarray(timing.factors)))
    return dataclasses.replace(market, scaling=scaling)


def recalibrated(before: Calibration, moved: cp.Market) -> Calibration:
    """With the index scaling and the model solved again. Quotes that have matured are left out."""
    kept = {
        key: tuple(quote for quote in getattr(before.quotes, key) if quote.maturity > moved.date)
        for key in ("tranches", "index_quotes")
    }
    quotes = dataclasses.replace(before.quotes, date=moved.date, **kept)  # type: ignore[arg-type]
    market, (_, model) = rescaled(moved, quotes), before.pricing()
    if isinstance(model, cp.BaseCorrelation):
        skew, repriced = bootstrap(quotes, market, model, before.engine)
        return dataclasses.replace(before, quotes=quotes, market=market, model=skew, model_quotes=repriced)
    assert before.diagnostics is not None
    if isinstance(model, cp.ArbitrageFree):
        return fit(model, quotes, market, fixed=before.diagnostics.fixed, engine=before.engine)
    settings = {"weights": before.diagnostics.weights, "fixed": before.diagnostics.fixed}
    return fit(model, quotes, market, optimiser=PRECISE, starts=1, engine=before.engine, **settings)  # type: ignore[arg-type]
