"""One day's market, kept as quotes so that risk can be taken to them."""

import dataclasses
import datetime as dt
import functools

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from cdopricer.market.credit import CdsQuotes
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.market.scaling import IndexScaling
from cdopricer.numerics.checks import InputError


@dataclasses.dataclass(frozen=True, eq=False)
class PoolQuotes:
    """Named CDS par spreads, as decimals. NaN marks a tenor at which a name is not quoted."""

    names: tuple[str, ...]
    tenors: tuple[str | dt.date, ...]
    spreads: Float[np.ndarray, "name tenor"]
    recovery: Float[np.ndarray, " name"] | float = 0.4
    notional: Float[np.ndarray, " name"] | float = 1.0

    def __post_init__(self) -> None:
        shape = (len(self.names), len(self.tenors))
        if np.shape(self.spreads) != shape:
            raise InputError(f"spreads must have shape {shape}, a row a name, not {np.shape(self.spreads)}")


class PoolBuilder(eqx.Module):
    """From CDS quotes to a pool, on arrays alone, so that the step can be compiled and differentiated."""

    quotes: CdsQuotes
    template: Pool
    scaling: IndexScaling | None

    def __call__(self, spreads: Float[Array, "name tenor"], discount: DiscountCurve) -> Pool:
        quotes = eqx.tree_at(lambda q: q.spreads, self.quotes, spreads)
        curves = quotes.curves(self.template.recovery, discount)
        return self.template.with_curves(curves if self.scaling is None else self.scaling.apply(curves))


@dataclasses.dataclass(frozen=True, eq=False)
class Market:
    """A date, a discount curve and a pool's quotes, with any scaling of its hazards to the index."""

    date: dt.date
    discount: DiscountCurve
    quotes: PoolQuotes
    scaling: IndexScaling | None = None

    @functools.cached_property
    def builder(self) -> PoolBuilder:
        given = self.quotes
        quotes = CdsQuotes(self.date, given.tenors, given.spreads, quoted=~np.isnan(given.spreads))
        curves = quotes.curves(given.recovery, self.discount, given.names, given.tenors)
        return PoolBuilder(quotes, Pool(curves, given.recovery, given.notional), self.scaling)

    @functools.cached_property
    def pool(self) -> Pool:
        """The pool that prices trades: bootstrapped, then scaled."""
        unscaled = self.builder.template
        return unscaled if self.scaling is None else unscaled.with_curves(self.scaling.apply(unscaled.curves))
