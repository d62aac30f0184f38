"""The risk of a book on several indices: netted by name, and totalled by currency."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

import cdopricer as cp
from calibration.hedging.risk import Correlations, FitRisk, QuoteRisk
from calibration.hedging.sections import Section, sections_of
from calibration.tranches.record import Calibration
from cdopricer.contracts.trade import AnyTrade
from cdopricer.market.names import name_key
from cdopricer.risk.greeks import last_maturity

_BY_NAME = ("gamma", "recovery01", "jump_to_default")
_TOTALS = ("value", "rate01", "theta", "carry")


@dataclasses.dataclass(frozen=True, eq=False)
class BookRisk:
    """The risk of a book's trades in one currency, to the holder. `cdopricer.TradeRisk` defines each figure.

    A name that is in several pools moves, and defaults, in all of them at once.

    Attributes:
        currency: None if neither the trades nor the quotes give one.
        by_index: The Greeks of each index's trades, with its own index hedge and model parameters.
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
        keys = ("cs01", *_BY_NAME, "hedge_notional")
        return {"name": list(self.names)} | {key: getattr(self, key).tolist() for key in keys}

    def __repr__(self) -> str:
        figures = f"value={self.value:,.2f}, cs01.sum()={self.cs01.sum():,.2f}"
        return f"BookRisk({self.currency}: {', '.join(self.by_index)}; {figures}; {len(self.names)} names)"


def book_risk(
    trades: AnyTrade | Iterable[AnyTrade],
    fits: Calibration | Iterable[Calibration],
    *,
    pool: cp.PoolQuotes | None = None,
    mapping: cp.AbstractMapping | None = None,
    engine: cp.AbstractEngine | None = None,
    correlations: Correlations = "held",
) -> dict[str | None, BookRisk]:
    """Every Greek of a book on several indices. Each trade takes the fit of its `index`.

    Args:
        trades: Of any kinds. A `CDSTrade` with no index takes the first fit whose pool has its name.
        fits: One for each index.
        pool: A bespoke pool for the baskets, the tranches that are not `on_index`, and the CDS on its names.
        mapping: How base correlations move to it. By default, by expected-loss share.
        engine: Any but Monte Carlo. By default, that of each fit.
        correlations: "held", "remapped" or "recalibrated", as in `fit_risk`.

    Returns:
        The risk in each currency, by its code. Trades with no known currency are under None.

    Raises:
        InputError: For a trade that no fit can price.
    """

    def measured(section: Section) -> Measured:
        measures = FitRisk(section.fit, section.pool, section.mapping, section.engine, correlations)
        return Measured(section, measures, measures.greeks(section.trades))

    found = sections_of(trades, fits, pool, mapping, engine)
    return {currency: netted([measured(section) for section in own]) for currency, own in found.items()}


class Measured(NamedTuple):
    section: Section
    measures: FitRisk
    risk: cp.TradeRisk


def netted(parts: Sequence[Measured]) -> BookRisk:
    """Of sections in one currency."""
    markets, risks = [part.measures.market for part in parts], [part.risk for part in parts]
    several = len({part.section.fit for part in parts}) > 1
    labels = [_labels(part.section, market, several) for part, market in zip(parts, markets, strict=True)]
    names: dict[str, str] = {}
    for label in (label for own in labels for label in own):
        names.setdefault(name_key(label), label)
    ends = {str(t): end for m in markets for t, end in zip(m.quotes.tenors, m.maturities, strict=True)}
    tenors, places = sorted(ends, key=ends.__getitem__), {key: k for k, key in enumerate(names)}
    last = max(last_maturity(part.section.trades, part.measures.market.date) for part in parts)

    cs01, sums, own = np.zeros((len(names), len(tenors))), np.zeros((3, len(names))), np.ones(len(names))
    # Backwards, so that a name is left with the CDS of the first pool that has it.
    for part, market, listed in reversed(list(zip(parts, markets, labels, strict=True))):
        rows, alive = np.array([places[name_key(label)] for label in listed]), market.quotes.alive
        columns = np.array([tenors.index(str(tenor)) for tenor in market.quotes.tenors])
        np.add.at(cs01, np.ix_(rows, columns), part.risk.cs01_by_tenor[alive])
        np.add.at(sums.T, rows, np.transpose([getattr(part.risk, key)[alive] for key in _BY_NAME]))
        own[rows] = part.measures.par_cds01(last)[alive]

    def total(key: str) -> Any:
        given = [value for risk in risks if (value := getattr(risk, key)) is not None]
        return sum(given) if given and (key != "recovery01_revalued" or len(given) == len(risks)) else None

    return BookRisk(
        parts[0].section.currency,
        {part.section.label: part.risk for part in parts},
        tuple(names.values()),
        tuple(tenors),
        **{key: total(key) for key in (*_TOTALS, "correlation01", "vega", "recovery01_revalued")},
        gamma=sums[0],
        recovery01=sums[1],
        jump_to_default=sums[2],
        cs01_by_tenor=cs01,
        hedge_notional=-cs01.sum(axis=1) / own,
    )


def added_hedges(parts: Iterable[QuoteRisk]) -> list[QuoteRisk]:
    """One for each index, since a bespoke and the trades on its index are hedged by the same quotes."""
    found: dict[str, QuoteRisk] = {}
    for part in parts:
        if earlier := found.get(part.quotes.index):
            keys = ("tranche01", "index01", "tranche_hedges", "index_hedges")
            part = dataclasses.replace(
                part, **{key: getattr(part, key) + getattr(earlier, key) for key in keys}
            )
        found[part.quotes.index] = part
    return list(found.values())


def _labels(section: Section, market: cp.Market, several: bool) -> list[str]:
    """The surviving names. Those that stand in for an index with no pool are not another index's."""
    stand_ins = section.pool is None and market.scaling is None and market.quotes.names[0] == "Name 1"
    prefix = f"{section.label} " if stand_ins and several else ""
    return [prefix + market.quotes.names[row] for row in np.flatnonzero(market.quotes.alive)]
