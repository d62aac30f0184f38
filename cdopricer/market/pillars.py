"""Finding the CDS quotes that no hazard can meet, so that each costs only itself."""

import dataclasses
import datetime as dt
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from cdopricer.market import dates
from cdopricer.market.credit import CdsQuotes, explain_failure
from cdopricer.market.discount import DiscountCurve
from cdopricer.numerics.checks import NoSolutionError
from cdopricer.numerics.record import warn


@dataclasses.dataclass(frozen=True)
class BadPillar:
    message: str
    matters_after: dt.date
    """The maturity of the name's quote before this one, up to which its curve is as quoted."""


def usable_pillars(
    date: dt.date,
    names: Sequence[str],
    tenors: Sequence[str | dt.date],
    spreads: Float[np.ndarray, "name tenor"],
    upfronts: Float[np.ndarray, "name tenor"],
    recovery: Float[np.ndarray, " name"],
    discount: DiscountCurve,
) -> tuple[Bool[np.ndarray, "name tenor"], list[BadPillar]]:
    """Which quotes bootstrap, and what is wrong with the others. A spread of NaN is no quote.

    It raises if a name has no usable quote, or if half the names fail, which is a fault of the whole table.
    """
    maturities = [dates.standard_maturity(date, tenor, "single-name") for tenor in tenors]
    usable = ~np.isnan(spreads)
    bad: list[BadPillar] = []
    while True:
        quotes = CdsQuotes(date, tenors, spreads, np.where(usable, upfronts, 0.0), usable)
        failures = np.asarray(quotes.solve(recovery, discount).failures) * usable
        if not len(rows := np.flatnonzero(failures.any(axis=1))):
            return usable, bad
        # A name's later pillars rest on its first bad one, so they are judged in the next round.
        for row in rows.tolist():
            column = int(np.flatnonzero(failures[row])[0])
            cash = f"{100 * upfronts[row, column]:g}% upfront and " if upfronts[row, column] else ""
            message = (
                f"{names[row]}, {tenors[column]}: the quote of {cash}{1e4 * spreads[row, column]:g} bp"
                f" {explain_failure(int(failures[row, column]))}"
            )
            usable[row, column] = False
            if not usable[row].any() or 2 * len(rows) >= len(names):
                raise NoSolutionError(f"{message}. Check that name's quotes and recovery, and the headers")
            earlier = np.flatnonzero(usable[row, :column])
            bad.append(BadPillar(message, maturities[earlier[-1]] if len(earlier) else date))


def pillar_errors(source: object, bad: Sequence[BadPillar], horizon: dt.date) -> list[str]:
    """Of the quotes that were left out, those that matter up to `horizon`. The others get a notice."""
    errors = []
    for pillar in bad:
        if pillar.matters_after < horizon:
            errors.append(
                f"{source}: {pillar.message}. It is left out, and the name's other quotes stand in for it:"
                " correct it, or clear the cell"
            )
        else:
            warn("%s: %s. That pillar is not needed here, and is left out", source, pillar.message)
    return errors
