"""The risk of several pools, netted by name."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

import cdopricer as cp
from calibration.desk.placing import Section
from cdopricer.market.names import name_key
from cdopricer.risk.greeks import last_maturity

BY_NAME = ("cs01", "gamma", "recovery01", "jump_to_default", "hedge_notional")
_TOTALS = ("value", "rate01", "theta", "carry")


@dataclasses.dataclass(frozen=True, eq=False)
class BookRisk:
    """The risk of a book's trades in one currency, to the holder. `cdopricer.TradeRisk` defines each figure.

    A name that is in several pools moves, and defaults, in all of them at once.

    Attributes:
        currency: None if neither the trades nor the quotes give one.
        by_index: The Greeks of each index's or bespoke's trades, with its own index hedge and parameters.
        names: The surviving names of all the pools, in the order of the arrays.
        tenors: Those at which any of them is quoted.
        value: The clean value.
        rate01: For 1 bp on all the fits' zero rates.
        theta: Over one calendar day.
        carry: That day's coupon.
        correlation01: For 0.01 on all the fits' correlations. None if no model has one.
        vega: For 0.01 on all the options' volatilities. None with no option.
        recovery01_revalued: For a point on every recovery. None if some market then has no value.
        cs01_by_tenor: For 1 bp on each quote of each name.
        gamma: In all of one name's quotes, times 1 bp squared.
        recovery01: For 0.01 on each name's recovery.
        jump_to_default: If each name defaults now.
        hedge_notional: Of the par CDS to the book's last maturity that cancels each name's `cs01`, on its
            curve in the first pool that has it.
    """

    currency: str | None
    by_index: dict[str, cp.TradeRisk]
    names: tuple[str, ...]
    tenors: tuple[str, ...]
    value: float
    rate01: float
    theta: float
    carry: float
    correlation01: float | None
    vega: float | None
    recovery01_revalued: float | None
    cs01_by_tenor: Float[np.ndarray, "name tenor"]
    gamma: Float[np.ndarray, " name"]
    recovery01: Float[np.ndarray, " name"]
    jump_to_default: Float[np.ndarray, " name"]
    hedge_notional: Float[np.ndarray, " name"]

    @property
    def cs01(self) -> Float[np.ndarray, " name"]:
        """Each name's, for 1 bp on all its quotes."""
        return self.cs01_by_tenor.sum(axis=1)

    def columns(self) -> dict[str, list[Any]]:
        """The figures as a table.

        Returns:
            Columns by name, with a row a name, as `pandas.DataFrame` takes them.
        """
        return {"name": list(self.names)} | {key: getattr(self, key).tolist() for key in BY_NAME}

    def __repr__(self) -> str:
        figures = f"value={self.value:,.2f}, cs01.sum()={self.cs01.sum():,.2f}"
        return f"BookRisk({self.currency}: {', '.join(self.by_index)}; {figures}; {len(self.names)} names)"


def netted(parts: Sequence[tuple[Section, cp.TradeRisk]]) -> BookRisk:
    """Of sections in one currency."""
    sections, risks = zip(*parts, strict=True)
    markets = [section.venue.state.market for section in sections]
    several = len({section.venue.fits[0] for section in sections}) > 1
    labels = [section.venue.surviving_names(several) for section in sections]
    names: dict[str, str] = {}
    for label in (label for own in labels for label in own):
        names.setdefault(name_key(label), label)
    ends = {str(t): end for m in markets for t, end in zip(m.quotes.tenors, m.maturities, strict=True)}
    tenors, places = sorted(ends, key=ends.__getitem__), {key: k for k, key in enumerate(names)}
    last = max(last_maturity(x.trades, market.date) for x, market in zip(sections, markets, strict=True))

    cs01, sums, own = np.zeros((len(names), len(tenors))), np.zeros((3, len(names))), np.ones(len(names))
    # Backwards, so that a name is left with the CDS of the first pool that has it.
    for section, risk, market, listed in reversed(list(zip(sections, risks, markets, labels, strict=True))):
        rows, alive = np.array([places[name_key(label)] for label in listed]), market.quotes.alive
        columns = np.array([tenors.index(str(tenor)) for tenor in market.quotes.tenors])
        np.add.at(cs01, np.ix_(rows, columns), risk.cs01_by_tenor[alive])
        np.add.at(sums.T, rows, np.transpose([getattr(risk, key)[alive] for key in BY_NAME[1:4]]))
        own[rows] = (
            1e-4 * section.venue.state.jacobian.par_cds(cp.Schedule.standard(market.date, last))[alive]
        )

    def total(key: str) -> Any:
        given = [value for risk in risks if (value := getattr(risk, key)) is not None]
        return sum(given) if given and (key != "recovery01_revalued" or len(given) == len(risks)) else None

    return BookRisk(
        sections[0].currency,
        {section.venue.label: risk for section, risk in parts},
        tuple(names.values()),
        tuple(tenors),
        **{key: total(key) for key in (*_TOTALS, "correlation01", "vega", "recovery01_revalued")},
        gamma=sums[0],
        recovery01=sums[1],
        jump_to_default=sums[2],
        cs01_by_tenor=cs01,
        hedge_notional=-cs01.sum(axis=1) / own,
    )
