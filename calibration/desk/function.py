"""A whole book's value as one pure function of the market's quotes."""

import dataclasses
import datetime as dt
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import cdopricer as cp
from calibration.desk.run import Run
from calibration.desk.venue import has_stand_ins
from calibration.hedging.requoting import requoting, tranche_quotes
from cdopricer.io.results import as_columns
from cdopricer.market.names import name_key
from cdopricer.numerics.shapes import with_fields

Label = tuple[str, str, str]
"""A quote's index or name, its instrument, and its maturity."""


class MarketQuotes(eqx.Module):
    """The quotes that a book rests on, as decimals. A gradient in them is a tree of the same kind.

    Attributes:
        names: Each CDS quote's par spread, flat. A name that is in several pools has one set of them, unless
            the pools disagree. Identical names that stand in for an index have none.
        index: By index, its spreads in order of maturity.
        tranches: By index, each tranche's upfront or running spread as it is quoted, in the order of its fit.
        rates: By index, the continuously compounded zero rates of its discount curve.
    """

    names: Float[Array, " quote"]
    index: dict[str, Float[Array, " maturity"]]
    tranches: dict[str, Float[Array, " quote"]]
    rates: dict[str, Float[Array, " pillar"]]
    _labels: tuple[Label, ...] = eqx.field(static=True, repr=False)

    def columns(self) -> dict[str, list[Any]]:
        """The figures as a table.

        Returns:
            Columns by name, with a row a quote: its `name` or index, `instrument`, `maturity` and `value`.
        """
        values = np.concatenate(jax.tree.leaves(self)).tolist()
        keys = ("name", "instrument", "maturity", "value")
        return as_columns(
            [dict(zip(keys, (*x, y), strict=True)) for x, y in zip(self._labels, values, strict=True)]
        )


class _Names:
    """The distinct quotes of several pools."""

    def __init__(self) -> None:
        self._places: dict[tuple[str, dt.date, float], int] = {}
        self.labels: list[Label] = []
        self.spreads: list[float] = []

    def add(self, market: cp.Market) -> Callable[[Array], cp.PoolQuotes]:
        """What makes the market's pool from all the spreads."""
        pool, ends = market.quotes, market.maturities
        quoted, places = (
            pool.alive[:, None] & ~np.isnan(pool.spreads),
            np.zeros(pool.spreads.shape, dtype=int),
        )
        for row, column in zip(*np.nonzero(quoted), strict=True):
            key = name_key(pool.names[row]), ends[column], round(float(pool.spreads[row, column]), 12)
            if key not in self._places:
                self._places[key] = len(self.spreads)
                self.labels.append((pool.names[row], "cds", ends[column].isoformat()))
                self.spreads.append(pool.spreads[row, column])
            places[row, column] = self._places[key]
        return lambda spreads: with_fields(pool, spreads=jnp.where(quoted, spreads[places], pool.spreads))


def book_function(run: Run) -> tuple[Callable[[MarketQuotes], Float[Array, ""]], MarketQuotes]:
    if len(codes := list(run.by_currency())) > 1:
        raise cp.InputError(f"the trades are in {' and '.join(map(str, codes))}, which cannot be added")
    books = [(section.venue, run.valued(section, "a differentiable value")) for section in run.sections]
    sources = {source.fit.quotes.index: source for venue, _ in books for source in venue.sources}
    sources, names = dict(sorted(sources.items())), _Names()
    pools = {key: names.add(x.state.market) for key, x in sources.items() if not has_stand_ins(x.fit)}
    bespokes = {venue: names.add(venue.state.market) for venue, _ in books if venue.pool}
    refits = {key: requoting(x.scaled, x.state.jacobian.periods) for key, x in sources.items()}

    def value(quotes: MarketQuotes) -> Float[Array, ""]:
        if jax.tree.map(np.shape, quotes) != jax.tree.map(np.shape, today):
            raise cp.InputError(
                "the quotes must have the fields and shapes of those that came with the function"
            )
        fits, total = {}, jnp.zeros(())
        for key, source in sources.items():
            market = source.state.market
            pool = pools[key](quotes.names) if key in pools else market.quotes
            discount = with_fields(market.discount, zero_rates=quotes.rates[key])
            market = dataclasses.replace(market, quotes=pool, discount=discount)
            fits[key] = refits[key](market, quotes.index[key], quotes.tranches[key])
        for venue, positions in books:
            own = [fits[fit.quotes.index] for fit in venue.fits]
            state = venue.state_of(own, bespokes[venue](quotes.names) if venue.pool else None)
            total += sum(position.value(state).sum() for position in positions)
        return total

    sets = {key: source.fit.quotes for key, source in sources.items()}
    swaps = {key: [quote for quote, _ in x.index_swaps()] for key, x in sets.items()}
    curves = {key: source.state.market.discount for key, source in sources.items()}
    labels = [
        *names.labels,
        *((key, "index", q.maturity.isoformat()) for key, own in swaps.items() for q in own),
        *(
            (key, q.label.split(" ")[0], q.maturity.isoformat())
            for key, x in sets.items()
            for q in x.tranches
        ),
        *(
            (key, "zero rate", f"{years:.4g} years")
            for key, x in curves.items()
            for years in x.times.tolist()
        ),
    ]
    today = MarketQuotes(
        jnp.asarray(names.spreads, dtype=float),
        {key: jnp.array([quote.spread for quote in own]) for key, own in swaps.items()},
        {key: jnp.asarray(tranche_quotes(x)) for key, x in sets.items()},
        {key: jnp.asarray(x.zero_rates) for key, x in curves.items()},
        tuple(labels),
    )
    return value, today
