"""Tranche quotes, and the market that they imply."""

import dataclasses
import datetime as dt
import functools
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import cdopricer as cp
from cdopricer.market.credit import CdsQuotes
from cdopricer.market.scaling import IndexScaling
from cdopricer.pricing.price import DEFAULT_ENGINE

QuotedAs = Literal["upfront", "spread"]


@dataclasses.dataclass(frozen=True)
class TrancheQuote:
    """Pay this `upfront` and this `running` spread. All figures are decimals.

    `quoted_as` says which of the two is the quote: by default the upfront, unless that is zero.
    `bid` and `offer` are in the same unit.
    """

    maturity: dt.date
    attach: float
    detach: float
    upfront: float
    running: float
    quoted_as: QuotedAs | None = None
    bid: float | None = None
    offer: float | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.attach < self.detach <= 1:
            raise cp.InputError(f"a tranche needs 0 <= attach < detach <= 100%, not {self.label}")
        if not np.isfinite([self.upfront, self.running]).all() or self.running < 0:
            raise cp.InputError(f"{self.label} needs a finite upfront and a running spread of zero or more")
        if self.quoted_as not in (None, "upfront", "spread"):
            raise cp.InputError(f"quoted_as must be 'upfront' or 'spread', not {self.quoted_as!r}")
        if self.bid is not None and self.offer is not None and self.offer < self.bid:
            raise cp.InputError(f"the offer for {self.label} is below its bid")

    @property
    def label(self) -> str:
        return f"{100 * self.attach:g}-{100 * self.detach:g}% to {self.maturity}"

    @property
    def by_upfront(self) -> bool:
        return self.upfront != 0 if self.quoted_as is None else self.quoted_as == "upfront"

    @property
    def scale(self) -> float:
        """From a decimal to the market's unit: points of upfront, or basis points."""
        return 1e2 if self.by_upfront else 1e4

    @property
    def market(self) -> float:
        """The quote in the market's unit."""
        return float(f"{self.scale * (self.upfront if self.by_upfront else self.running):.14g}")

    def describe(self, value: float) -> str:
        return f"{value:.6g}{'% upfront' if self.by_upfront else ' bp'}"


def padded_size(tranches: int) -> int:
    """Structures are padded with repeats of a tranche, which cost nothing, so that few sizes are compiled."""
    return -(-tranches // 6) * 6


def model_quote(protection: Array, annuity: Array, upfront: Any, running: Any, by_upfront: Any) -> Array:
    """The model's value of the quoted figure, in the market's unit, with the other figure as given."""
    return jnp.where(
        by_upfront, 1e2 * (protection - running * annuity), 1e4 * (protection - upfront) / annuity
    )


@dataclasses.dataclass(frozen=True)
class IndexQuote:
    """The index's par spread or, with a `coupon`, its quoted spread."""

    maturity: dt.date
    spread: float
    coupon: float | None = None


@dataclasses.dataclass(frozen=True)
class QuoteSet:
    """One index's tranche quotes on one date. `recovery` and `names` describe it where no pool is given."""

    date: dt.date
    index: str
    tranches: tuple[TrancheQuote, ...]
    index_quotes: tuple[IndexQuote, ...]
    rate: float | None = None
    recovery: float = 0.4
    names: int = 125

    def __post_init__(self) -> None:
        if not self.tranches:
            raise cp.InputError(f"{self.label} has no tranche quotes")
        terms = [(q.maturity, q.attach, q.detach) for q in self.tranches]
        for quote, term in zip(self.tranches, terms, strict=True):
            if terms.count(term) > 1:
                raise cp.InputError(f"{self.label}: {quote.label} is quoted twice")
            if quote.maturity not in {q.maturity for q in self.index_quotes}:
                raise cp.InputError(f"{self.label}: no index spread is given to {quote.maturity}")

    @property
    def label(self) -> str:
        return f"{self.index} {self.date}"

    @functools.cached_property
    def by_maturity(self) -> dict[dt.date, list[TrancheQuote]]:
        """Maturities in order, each with its tranches from the bottom up."""
        groups: dict[dt.date, list[TrancheQuote]] = {}
        for quote in sorted(self.tranches, key=lambda q: (q.maturity, q.attach, q.detach)):
            groups.setdefault(quote.maturity, []).append(quote)
        return groups

    def index_coupon(self, maturity: dt.date) -> float | None:
        """The coupon of the quoted index nearest in maturity, if it has one."""
        return min(self.index_quotes, key=lambda q: abs(q.maturity - maturity)).coupon

    def market(
        self, pool: cp.PoolQuotes | None = None, discount: cp.DiscountCurve | None = None
    ) -> cp.Market:
        """The market that reprices the index: `pool` scaled to it, or else identical names."""
        if discount is None:
            if self.rate is None:
                raise cp.InputError(f"{self.label} has no interest rate, and no discount curve is given")
            discount = cp.DiscountCurve.flat(self.rate)
        quotes = sorted(self.index_quotes, key=lambda q: q.maturity)
        maturities = tuple(q.maturity for q in quotes)
        swaps = [cp.CDS(cp.Schedule.standard(self.date, q.maturity), q.coupon or 0.0) for q in quotes]
        upfronts = [
            0.0
            if q.coupon is None
            else float(cp.convert_quote(swap, self.recovery, discount, spread=q.spread).upfront)
            for q, swap in zip(quotes, swaps, strict=True)
        ]
        index = CdsQuotes(
            self.date, maturities, [q.spread if q.coupon is None else q.coupon for q in quotes], upfronts
        )
        if pool is not None:
            unscaled = cp.Market(self.date, discount, pool)
            scaling, _ = IndexScaling.solve(unscaled.pool, index, discount, maturities)
            return dataclasses.replace(unscaled, scaling=scaling)

        curves = index.curves(self.recovery, discount, ["the index"], maturities)
        par = [
            q.spread
            if q.coupon is None
            else cp.price(swap, cp.Pool(curves, self.recovery), discount).par_spread.item()
            for q, swap in zip(quotes, swaps, strict=True)
        ]
        names = tuple(f"Name {k + 1}" for k in range(self.names))
        return cp.Market(
            self.date,
            discount,
            cp.PoolQuotes(names, maturities, np.tile(par, (self.names, 1)), self.recovery),
        )

    def model_quotes(
        self, market: cp.Market, model: cp.AbstractModel, engine: cp.AbstractEngine = DEFAULT_ENGINE
    ) -> np.ndarray:
        """What `model` gives for each quote, in the market's units and in the order of `tranches`."""
        values: dict[TrancheQuote, float] = {}
        for maturity, quotes in self.by_maturity.items():
            quotes = quotes + quotes[-1:] * (padded_size(len(quotes)) - len(quotes))
            attach, detach, *terms = map(
                np.array,
                zip(*((q.attach, q.detach, q.upfront, q.running, q.by_upfront) for q in quotes), strict=True),
            )
            structure = cp.Tranche(attach, detach, cp.Schedule.standard(self.date, maturity))
            legs = cp.price(structure, market.pool, market.discount, model, engine)
            values.update(
                zip(quotes, np.asarray(model_quote(legs.protection, legs.annuity, *terms)), strict=True)
            )
        return np.array([values[quote] for quote in self.tranches])

    def sse(self, model_quotes: np.ndarray) -> float:
        """The sum of squared relative errors, with a quote's size floored at 1 point or 1 bp."""
        market = np.array([quote.market for quote in self.tranches])
        return float(np.sum(((model_quotes - market) / np.maximum(np.abs(market), 1.0)) ** 2))
