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
    """A fit's errors on other quotes. Arrays are in the order of the tranches tested.

    Attributes:
        model_quotes: In points of upfront or bp, as each is quoted.
        values: Of each tranche bought at its quote, in per cent of its notional.
        relative_errors: Model less market, over the size of the market's quote, floored at 1 point or 1 bp.
    """

    model_quotes: Float[np.ndarray, " quote"]
    values: Float[np.ndarray, " quote"]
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
    """Prices quotes that a fit has not seen (Leijdekker's 4.15 and 4.16).

    Args:
        fit: The fit to test.
        quotes: Of another maturity, index or date.
        market: The names and the discount curve, from `quotes.market`. By default the names are identical.
        mapping: For base correlations. By default it is `ExpectedLossShare()`.

    Returns:
        Each tranche's error, and their root mean squares.
    """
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
