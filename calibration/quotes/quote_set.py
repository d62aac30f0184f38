"""One index's quotes on one date, and the market that they imply."""

import dataclasses
import datetime as dt
import functools

import numpy as np

import cdopricer as cp
from calibration.quotes.terms import IndexQuote, TrancheQuote, model_quote
from cdopricer.io.table import located
from cdopricer.market.credit import CdsQuotes
from cdopricer.market.ownership import copy_inputs
from cdopricer.market.pool import checked_seasoning
from cdopricer.market.scaling import IndexScaling
from cdopricer.numerics.checks import array_module, on_host
from cdopricer.pricing.price import DEFAULT_ENGINE, price_quietly


@dataclasses.dataclass(frozen=True)
class QuoteSet:
    """One index's tranche quotes on one date, or its supplied base correlations.

    Attributes:
        date: The day of the quotes.
        index: The index's name.
        tranches: Their strikes are the original ones, and their upfronts are on the current notional.
        index_quotes: The index's level to each of their maturities.
        rate: A flat, continuously compounded rate as a decimal, for where no discount curve is given.
        recovery: The index's, as a decimal.
        names: Its original number of names.
        factor: The fraction of the original notional that survives, unless a pool lists the defaults.
        realised_loss: The loss so far, as a fraction of the original notional.
        currency: The index's, such as "USD", if it is known. A label, which `==` ignores.
    """

    date: dt.date
    index: str
    tranches: tuple[TrancheQuote, ...]
    index_quotes: tuple[IndexQuote, ...]
    rate: float | None = None
    recovery: float = 0.4
    names: int = 125
    factor: float | None = None
    realised_loss: float | None = None
    currency: str | None = dataclasses.field(default=None, kw_only=True, compare=False)

    def __post_init__(self) -> None:
        copy_inputs(self)
        if not self.tranches:
            raise cp.InputError(f"{self.label} has no tranche quotes")
        if self.factor is not None and self.realised_loss is not None:
            checked_seasoning(self.factor, self.realised_loss)
        if len({quote.correlation is None for quote in self.tranches}) > 1:
            raise cp.InputError(f"{self.label}: give every tranche a base correlation, or every one a quote")
        terms = [(q.maturity, q.attach, q.detach) for q in self.tranches]
        for quote, term in zip(self.tranches, terms, strict=True):
            if terms.count(term) > 1:
                raise cp.InputError(f"{self.label}: {quote.label} is quoted twice")
            if quote.maturity not in {q.maturity for q in self.index_quotes}:
                raise cp.InputError(f"{self.label}: no index spread is given to {quote.maturity}")

    @property
    def label(self) -> str:
        """The index and the date."""
        return f"{self.index} {self.date}"

    @property
    def _is_marked(self) -> bool:
        """Whether base correlations stand in for the tranches' quotes."""
        return self.tranches[0].correlation is not None

    @property
    def _at_close(self) -> "QuoteSet":
        """With the index at its close. The tranches' quotes are not moved."""
        if all(quote.close is None for quote in self.index_quotes):
            return self
        moved = (
            q if q.close is None else IndexQuote(q.maturity, q.close, q.coupon) for q in self.index_quotes
        )
        return dataclasses.replace(self, index_quotes=tuple(moved))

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

    def index_swaps(self) -> list[tuple[IndexQuote, cp.CDS]]:
        """In order of maturity, each at its coupon or else at its par spread."""
        return [
            (
                q,
                cp.CDS(
                    cp.Schedule.standard(self.date, q.maturity), q.spread if q.coupon is None else q.coupon
                ),
            )
            for q in sorted(self.index_quotes, key=lambda q: q.maturity)
        ]

    def index_terms(self, discount: cp.DiscountCurve) -> CdsQuotes:
        """The index quotes, as coupons and upfronts."""
        swaps = with_quoted_spreads(self, discount).index_swaps()
        upfronts = [
            0.0
            if q.coupon is None
            else cp.convert_quote(swap, self.recovery, discount, spread=q.spread).upfront
            for q, swap in swaps
        ]
        return CdsQuotes(self.date, [q.maturity for q, _ in swaps], [s.coupon for _, s in swaps], upfronts)

    def market(
        self, pool: cp.PoolQuotes | None = None, discount: cp.DiscountCurve | None = None
    ) -> cp.Market:
        """The market that reprices the index: `pool` scaled to it, or else identical names.

        The names' spreads and recoveries, the index's spreads and the curve may all be traced.

        Args:
            pool: The index's names.
            discount: The discount curve. By default it is flat at `rate`.

        Returns:
            The market, whose `pool` prices the index's trades.
        """
        if discount is None:
            if self.rate is None:
                raise cp.InputError(f"{self.label} has no interest rate, and no discount curve is given")
            discount = cp.DiscountCurve.flat(self.rate)
        swaps, index, (factor, loss) = self.index_swaps(), self.index_terms(discount), self.seasoning(pool)
        seasoning = (factor, loss) if factor < 1 and (pool is None or pool.alive.all()) else None
        maturities = tuple(q.maturity for q, _ in swaps)
        if pool is not None:
            unscaled = cp.Market(self.date, discount, pool, seasoning=seasoning)
            scaling, _ = IndexScaling.solve(unscaled.pool, index, discount, maturities)
            return dataclasses.replace(unscaled, scaling=scaling)

        count = max(round(self.names * factor), 1)
        # Solved at the pool's own size, whose bootstrap has to be compiled in any case.
        curves = index.padded(count).curves(self.recovery, discount, ["the index"] * count, maturities)
        par = [
            q.spread
            if q.coupon is None
            else on_host(cp.price(swap, cp.Pool(curves, self.recovery), discount).par_spread)[0]
            for q, swap in swaps
        ]
        names = tuple(f"Name {k + 1}" for k in range(count))
        identical = cp.PoolQuotes(
            names, maturities, array_module(par).tile(on_host(par), (count, 1)), self.recovery
        )
        return cp.Market(self.date, discount, identical, seasoning=seasoning)

    def seasoning(self, pool: cp.PoolQuotes | None) -> tuple[float, float]:
        """The factor and realised loss, checked against the pool's defaults and the quotes."""
        given = self.factor, self.realised_loss
        if pool is not None and not pool.alive.all():
            gone = ~pool.alive * pool.by_name("notional") / pool.by_name("notional").sum()
            factor, loss = 1 - gone.sum(), gone @ (1 - pool.by_name("recovery"))
            if any(x is not None and abs(x - y) > 1e-4 for x, y in zip(given, (factor, loss), strict=True)):
                raise cp.InputError(
                    f"{self.label}: the pool's defaults give a factor of {factor:.6g} and a realised loss of"
                    f" {100 * loss:.6g}%, which the quotes contradict"
                )
        elif given[0] in (None, 1.0) and not given[1]:
            factor, loss = 1.0, 0.0
        elif given[0] is None or given[1] is None:
            raise cp.InputError(f"{self.label}: a seasoned index needs both its factor and its realised loss")
        else:
            factor, loss = given[0], given[1]
        for quote in self.tranches:
            if quote.detach <= loss + 1e-12 or quote.attach >= loss + factor - 1e-12:
                raise cp.InputError(
                    f"{self.label}: {quote.label} is quoted, but past defaults have used it up"
                )
        return factor, loss

    def structure(self, maturity: dt.date) -> cp.Tranche:
        """The tranches quoted to one maturity, from the bottom up, at their running spreads."""
        if self._is_marked:
            raise cp.InputError(
                f"{self.label} has base correlations and no quotes yet; `calibrate` gives it those"
            )
        attach, detach, running = np.array(
            [(q.attach, q.detach, q.running) for q in self.by_maturity[maturity]]
        ).T
        return cp.Tranche(attach, detach, cp.Schedule.standard(self.date, maturity), running)

    def legs(
        self, market: cp.Market, model: cp.AbstractModel, engine: cp.AbstractEngine = DEFAULT_ENGINE
    ) -> np.ndarray:
        """Protection, annuity and factor, each in the order of `tranches`."""
        found: dict[TrancheQuote, np.ndarray] = {}
        for maturity, quotes in self.by_maturity.items():
            legs = price_quietly(self.structure(maturity), market.pool, market.discount, model, engine)
            found.update(zip(quotes, np.transpose([legs.protection, legs.annuity, legs.factor]), strict=True))
        return np.transpose([found[quote] for quote in self.tranches])

    @property
    def terms(self) -> np.ndarray:
        """Each quote's upfront, its running spread, and whether it is quoted by upfront."""
        return np.array([(q.upfront, q.running, q.by_upfront) for q in self.tranches], dtype=float).T

    @property
    def market_quotes(self) -> np.ndarray:
        """In the market's units, in the order of `tranches`."""
        return np.array([quote.market for quote in self.tranches])

    def model_quotes(
        self, market: cp.Market, model: cp.AbstractModel, engine: cp.AbstractEngine = DEFAULT_ENGINE
    ) -> np.ndarray:
        """What a model gives for each quote.

        Args:
            market: As from `market`.
            model: A copula or base correlations.
            engine: How the losses are computed.

        Returns:
            Points of upfront or basis points, as each is quoted, in the order of `tranches`.
        """
        return model_quote(*self.legs(market, model, engine)[:2], *self.terms)

    def sse(self, model_quotes: np.ndarray) -> float:
        """The sum of squared relative errors, with a quote's size floored at 1 point or 1 bp."""
        market = self.market_quotes
        return float(np.sum(((model_quotes - market) / np.maximum(np.abs(market), 1.0)) ** 2))


def with_quoted_spreads(quotes: QuoteSet, discount: cp.DiscountCurve) -> QuoteSet:
    """`quotes` with each upfront of the index turned into its quoted spread."""
    if all(quote.upfront is None for quote in quotes.index_quotes):
        return quotes
    converted = []
    for quote, swap in quotes.index_swaps():
        if quote.upfront is not None:
            with located(f"the index's upfront of {100 * quote.upfront:g}% to {quote.maturity}"):
                legs = cp.convert_quote(swap, quotes.recovery, discount, upfront=quote.upfront)
            quote = IndexQuote(quote.maturity, on_host(legs.par_spread)[()], quote.coupon, close=quote.close)
        converted.append(quote)
    return dataclasses.replace(quotes, index_quotes=tuple(converted))
