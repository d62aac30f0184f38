"""The part of a quote set that can be fitted."""

import dataclasses
import datetime as dt
from collections.abc import Collection

import cdopricer as cp
from calibration.quotes.quote_set import QuoteSet
from calibration.quotes.terms import TrancheQuote
from calibration.tranches.base_correlation import adjacent


def without(
    quotes: QuoteSet, tranches: Collection[TrancheQuote], index_to: dt.date | None = None
) -> QuoteSet | None:
    """`quotes` less these tranches and the index's quote to that maturity; None if no tranche is left."""
    kept = tuple(quote for quote in quotes.tranches if quote not in tranches)
    index = tuple(quote for quote in quotes.index_quotes if quote.maturity != index_to)
    return dataclasses.replace(quotes, tranches=kept, index_quotes=index) if kept else None


def adjacent_part(quotes: QuoteSet, realised_loss: float) -> tuple[QuoteSet | None, list[str]]:
    """The quotes that base correlation can use, and why it cannot use the others."""
    lost: list[TrancheQuote] = []
    reasons = []
    for tranches in quotes.by_maturity.values():
        kept, fault = adjacent(tranches, realised_loss)
        if fault:
            lost += tranches[len(kept) :]
            reasons.append(f"{fault}, so it is left out with those above. Add the quote, or fit a copula")
    return without(quotes, lost), reasons


def unmet_index_maturity(
    quotes: QuoteSet, pool: cp.PoolQuotes | None, discount: cp.DiscountCurve | None
) -> dt.date | None:
    """The first maturity at which the index cannot be repriced, if there is one."""
    index = sorted(quotes.index_quotes, key=lambda quote: quote.maturity)
    for count, last in enumerate(index, 1):
        # A quote set needs a tranche, though its market does not depend on it.
        any_tranche = dataclasses.replace(quotes.tranches[0], maturity=last.maturity)
        try:
            shorter = dataclasses.replace(quotes, tranches=(any_tranche,), index_quotes=tuple(index[:count]))
            shorter.market(pool, discount)
        except cp.NoSolutionError:
            return last.maturity
    return None
