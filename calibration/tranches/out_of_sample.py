"""How well a fit prices quotes that it has not seen (Leijdekker's 4.15 and 4.16)."""

import dataclasses

import numpy as np
from jaxtyping import Float

import cdopricer as cp
from calibration.quotes.quote_set import QuoteSet
from calibration.quotes.terms import model_quote
from calibration.tranches.record import Calibration


@dataclasses.dataclass(frozen=True, eq=False)
class OutOfSample:
    """Arrays are in the order of the tranches tested."""

    model_quotes: Float[np.ndarray, " quote"]
    """In the market's units."""
    values: Float[np.ndarray, " quote"]
    """Of each tranche bought at its quote, in per cent of its notional."""
    relative_errors: Float[np.ndarray, " quote"]

    @property
    def value_error(self) -> float:
        """The root mean square of `values` (4.15)."""
        return float(np.sqrt(np.mean(self.values**2)))

    @property
    def quote_error(self) -> float:
        """The root mean square of `relative_errors` (4.16)."""
        return float(np.sqrt(np.mean(self.relative_errors**2)))


def out_of_sample(
    fit: Calibration,
    quotes: QuoteSet,
    market: cp.Market | None = None,
    mapping: cp.AbstractMapping | None = None,
) -> OutOfSample:
    """`quotes` priced from `fit`. Base correlations are mapped, by default by expected-loss share."""
    if mapping is None and isinstance(fit.model, cp.BaseCorrelation):
        mapping = cp.ExpectedLossShare()
    model = fit.pricing(mapping=mapping)[1]
    protection, annuity, _ = quotes.legs(quotes.market() if market is None else market, model, fit.engine)
    upfront, running, by_upfront = quotes.terms
    fitted, quoted = model_quote(protection, annuity, upfront, running, by_upfront), quotes.market_quotes
    return OutOfSample(
        fitted,
        100 * (protection - running * annuity - upfront),
        (fitted - quoted) / np.maximum(np.abs(quoted), 1.0),
    )
