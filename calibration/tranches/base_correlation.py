"""The base-correlation bootstrap (Leijdekker's 4.10)."""

import dataclasses
import datetime as dt
from collections.abc import Callable
from typing import Any

import numpy as np

import cdopricer as cp
from calibration.quotes.consistency import index_advice
from calibration.quotes.quote_set import QuoteSet
from calibration.quotes.terms import TrancheQuote, model_quote
from cdopricer.losses.base import require_nodes
from cdopricer.market.dates import years_between
from cdopricer.numerics.interpolation import Extrapolation, Interpolation
from cdopricer.numerics.roots import find_root_eagerly
from cdopricer.numerics.shapes import array_module, with_fields
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.price import DEFAULT_ENGINE, raise_on_failure
from cdopricer.pricing.skew.base_correlation import ByStrike
from cdopricer.pricing.tranche.legs import tranche_legs
from cdopricer.pricing.tranche.structure import padded_structure

MAX_CORRELATION = 0.9999


class UnmetQuote(cp.NoSolutionError):
    """No base correlation meets a quote."""

    def __init__(self, message: str, maturity: dt.date | None = None) -> None:
        super().__init__(message)
        self.maturity = maturity


def adjacent(tranches: list[TrancheQuote], realised_loss: float) -> tuple[list[TrancheQuote], str | None]:
    """One maturity's tranches from within the realised loss up to any gap, and why they stop there."""
    below = min(tranches[0].attach, realised_loss + 1e-12) if realised_loss else 0.0
    for k, quote in enumerate(tranches):
        if abs(quote.attach - below) > 1e-12:
            fault = "a gap" if quote.attach > below else "an overlap"
            low, high = sorted([100 * below, 100 * quote.attach])
            return tranches[:k], (
                f"{quote.label}: there is {fault} from {low:g}% to {high:g}%, and base correlation needs"
                " adjacent tranches from 0%"
            )
        if k == 0 and quote.detach == 1:
            return [], f"{quote.label}: no correlation affects the whole index"
        below = quote.detach
    return tranches, None


def check_contiguous(quotes: QuoteSet, realised_loss: float) -> None:
    for tranches in quotes.by_maturity.values():
        if fault := adjacent(tranches, realised_loss)[1]:
            raise cp.InputError(f"{quotes.label}, {fault}")


def bootstrap_base_correlation(
    quotes: QuoteSet,
    market: cp.Market | None = None,
    engine: cp.AbstractEngine = DEFAULT_ENGINE,
    *,
    recovery: cp.Krekel | None = None,
    interpolation: Interpolation = "linear",
    extrapolation: Extrapolation = "flat",
) -> cp.BaseCorrelation:
    """The base correlations that reprice `quotes`, each maturity on its own.

    A tranche that ends at 100% gives no pillar, since the index and the tranches below it fix its
    price. A quote that no correlation reaches raises `NoSolutionError` with the reachable range.
    """
    market = quotes.market() if market is None else market
    factor, loss = map(float, market.pool.seasoning())
    check_contiguous(quotes, loss)
    template = cp.BaseCorrelation(
        [1.0], [0.0], recovery=recovery, interpolation=interpolation, extrapolation=extrapolation
    )
    pool, nodes = with_known_facts(market.pool, template, pad=True), require_nodes(engine, "calibration")
    shares = np.asarray(pool.alive) * np.asarray(pool.notional)
    recovered = np.average(pool.recovery, weights=shares) if recovery is None else recovery.recoveries[-1]
    largest_loss = loss + factor * (1 - recovered)
    for quote in quotes.tranches:
        if quote.attach >= largest_loss - 1e-12 and quote.running > 0 and quote.upfront >= 0:
            kind = "fixed" if recovery is None else "these"
            raise UnmetQuote(
                f"{quote.label}: {quote.describe(quote.market)} cannot be met: with {kind} recoveries the"
                f" pool loses at most {100 * largest_loss:.4g}%. Allow lower ones, as --recovery krekel does",
                quote.maturity,
            )

    curves = []
    for maturity, tranches in pillars(quotes).items():
        base = padded_structure(cp.Tranche(0.0, 1.0, cp.Schedule.standard(quotes.date, maturity)))

        def base_legs(strike: float, correlation: float, base: cp.Tranche = base) -> np.ndarray:
            """Protection and annuity, per unit of the pool's original notional."""
            tranche = with_fields(base, detach=np.full(base.detach.shape, strike))
            model = ByStrike(np.full(2 * base.detach.size, correlation), recovery=recovery)
            legs = tranche_legs(tranche, pool, market.discount, model, nodes)
            raise_on_failure(legs)
            return strike * np.asarray(legs.factor)[0] * np.array([legs.protection, legs.annuity])[:, 0]

        slope = 0.5 * quotes.index_quotes[0].spread * years_between(quotes.date, maturity)
        try:
            curves.append(_bootstrap(tranches, base_legs, factor, loss, slope))
        except cp.NoSolutionError as error:
            raise UnmetQuote(
                f"{error}. {index_advice(quotes, maturity, market.discount)}", maturity
            ) from None
    return surface(quotes, np.concatenate(curves), template)


def pillars(quotes: QuoteSet) -> dict[dt.date, list[TrancheQuote]]:
    """By maturity, the quotes that give a base correlation."""
    return {maturity: [q for q in group if q.detach < 1] for maturity, group in quotes.by_maturity.items()}


def surface(quotes: QuoteSet, correlations: Any, template: cp.BaseCorrelation) -> cp.BaseCorrelation:
    """From one correlation for each of the `pillars`, in order. It is differentiable in them."""
    xp, groups = array_module(correlations), pillars(quotes)
    knots = [np.array([q.detach for q in group]) for group in groups.values()]
    curves = xp.split(correlations, np.cumsum([len(k) for k in knots])[:-1])
    if len(curves) == 1:
        return dataclasses.replace(template, strikes=knots[0], correlations=curves[0], maturities=None)
    # Each maturity's own curve fills in the strikes at which only others are quoted.
    strikes = np.unique(np.concatenate(knots))
    rows = [
        curve
        if len(own) == len(strikes)
        else dataclasses.replace(template, strikes=own, correlations=curve, maturities=None).correlation(
            strikes
        )
        for own, curve in zip(knots, curves, strict=True)
    ]
    maturities = [years_between(quotes.date, maturity) for maturity in groups]
    return dataclasses.replace(template, strikes=strikes, correlations=xp.stack(rows), maturities=maturities)


def _bootstrap(
    quotes: list[TrancheQuote],
    base_legs: Callable[[float, float], np.ndarray],
    factor: float,
    loss: float,
    slope: float,
) -> list[float]:
    correlations: list[float] = []
    below = np.zeros(2)
    for quote in quotes:
        width = min(quote.detach, loss + factor) - max(quote.attach, loss)

        def legs(correlation: float, quote: TrancheQuote = quote, below: np.ndarray = below) -> np.ndarray:
            return base_legs(quote.detach, correlation) - below

        def excess(correlation: float, quote: TrancheQuote = quote, width: float = width) -> float:
            return width * quote.upfront - legs(correlation) @ [1.0, -quote.running]

        guess = min(correlations[-1] + 0.1, 0.9) if correlations else 0.2
        # From so small a residual, the last secant step lands within rounding.
        correlation, side = find_root_eagerly(excess, 0.0, MAX_CORRELATION, guess, slope, 1e-9 * width)
        if side != 0:
            terms = quote.upfront, quote.running, quote.by_upfront
            low, high = (
                quote.describe(model_quote(*[*legs(c) / width, *terms])) for c in (MAX_CORRELATION, 0.0)
            )
            raise cp.NoSolutionError(
                f"{quote.label}: no base correlation reaches {quote.describe(quote.market)}; correlations"
                f" from 1 down to 0 give {low} to {high}"
            )
        correlations.append(correlation)
        below = below + legs(correlation)
    return correlations
