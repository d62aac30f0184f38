"""A fit from base correlations that are supplied, such as a vendor's marks."""

import dataclasses

import numpy as np

import cdopricer as cp
from calibration.quotes.quote_set import QuoteSet
from calibration.quotes.terms import TrancheQuote
from calibration.tranches.base_correlation import check_contiguous, pillars, surface
from calibration.tranches.models import BASE_CORRELATION
from calibration.tranches.record import Calibration

_MESSAGE = "the base correlations are supplied, and the quotes are those that they imply"


def from_marks(
    marks: QuoteSet, market: cp.Market, template: cp.BaseCorrelation, engine: cp.AbstractEngine
) -> Calibration:
    """With the tranche quotes that the marks imply on `market`, so that it hedges like any other fit."""
    check_contiguous(marks, float(market.pool.seasoning()[1]))
    correlations = [quote.correlation for group in pillars(marks).values() for quote in group]
    model = surface(marks, np.array(correlations), template)
    blank = tuple(dataclasses.replace(quote, correlation=None) for quote in marks.tranches)
    protection, annuity, _ = dataclasses.replace(marks, tranches=blank).legs(market, model, engine).tolist()
    quotes = dataclasses.replace(marks, tranches=tuple(map(_priced, blank, protection, annuity)))
    return Calibration(quotes, BASE_CORRELATION, _MESSAGE, market, model, quotes.market_quotes, engine=engine)


def _priced(quote: TrancheQuote, protection: float, annuity: float) -> TrancheQuote:
    """An upfront on its coupon, or else its par spread. An arbitrage may leave it no spread to quote."""
    if quote.running or quote.by_upfront or protection < 0:
        return dataclasses.replace(quote, upfront=protection - quote.running * annuity, quoted_as="upfront")
    return dataclasses.replace(quote, running=protection / annuity, quoted_as="spread")
