"""Base correlations from a quote set, and what to say when a quote cannot be met."""

import dataclasses
import datetime as dt
from typing import Any

import jax
import numpy as np

import cdopricer as cp
from calibration.quotes.consistency import index_advice
from calibration.quotes.quote_set import QuoteSet
from calibration.quotes.terms import TrancheQuote
from calibration.tranches.bootstrap import MAX_CORRELATION, Bootstrap
from calibration.tranches.implicit import Solution, solution
from calibration.tranches.structure import QuotedStructure, model_quotes
from cdopricer.losses.base import require_nodes
from cdopricer.market.dates import years_between
from cdopricer.numerics.checks import array_module, on_host, raise_on_status
from cdopricer.numerics.interpolation import Extrapolation, Interpolation
from cdopricer.numerics.programs import brief_program, large_program, runs_at_once
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.price import DEFAULT_ENGINE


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

    A tranche that ends at 100% gives no pillar, since the index and the tranches below it fix its price.

    Args:
        quotes: Adjacent tranches from the bottom, at one or more maturities.
        market: The names and the discount curve, from `quotes.market`. By default the names are identical.
        engine: The numerical method: any but Monte Carlo.
        recovery: A `Krekel` law, to tie recoveries to the latent variables. By default they are fixed.
        interpolation: Of base correlations: "linear", a natural "cubic" spline, or a "monotone" cubic.
        extrapolation: Beyond their strikes: "flat", or "linear" along the end tangent.

    Returns:
        The skew or surface. If the market is traced, it is differentiable in it, and a failure gives NaN.

    Raises:
        NoSolutionError: For a quote that no correlation reaches. It gives the reachable range.
    """
    template = cp.BaseCorrelation(
        [1.0], [0.0], recovery=recovery, interpolation=interpolation, extrapolation=extrapolation
    )
    return bootstrap(quotes, quotes.market() if market is None else market, template, engine)[0]


def _problems(
    quotes: QuoteSet, market: cp.Market, template: cp.BaseCorrelation, engine: cp.AbstractEngine
) -> list[Bootstrap]:
    """One a maturity, all of one shape, so that one program serves any number of them."""
    quoted, pool = QuotedStructure.of(quotes), with_known_facts(market.pool, template, pad=True)
    settings = require_nodes(engine, "calibration"), template.points, template.recovery
    return [
        Bootstrap(quoted.maturity(k), pool, market.discount, *settings) for k in range(len(quoted.upfront))
    ]


@large_program
def _solution(problem: Bootstrap, start: Any) -> Solution:
    return solution(problem, start)


def bootstrap(
    quotes: QuoteSet, market: cp.Market, template: cp.BaseCorrelation, engine: cp.AbstractEngine
) -> tuple[cp.BaseCorrelation, Any]:
    """A model like `template`, and its value of each quote in the market's units."""
    concrete, curves, residuals = runs_at_once(market.pool, market.discount), [], []
    if concrete:
        _check_reach(quotes, market.pool, template.recovery)
    for problem, (maturity, used) in zip(
        _problems(quotes, market, template, engine), pillars(quotes).items(), strict=True
    ):
        guess = np.minimum(0.2 + 0.1 * np.arange(len(problem.quoted.upfront)), 0.9)
        found = jax.tree.map(on_host, _solution(problem, guess))
        if concrete and found.status.any():
            _raise_unmet(quotes, maturity, problem, found)
        poison = array_module(found).where(found.status.any(), np.nan, 1.0)
        curves.append(poison * found.point[: len(used)])
        residuals.append(poison * found.residuals)
    xp = array_module(curves)
    return surface(quotes, xp.concatenate(curves), template), model_quotes(quotes, xp.stack(residuals))


def _check_reach(quotes: QuoteSet, pool: cp.Pool, recovery: cp.Krekel | None) -> None:
    factor, loss = map(float, pool.seasoning())
    check_contiguous(quotes, loss)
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


def _raise_unmet(quotes: QuoteSet, maturity: dt.date, problem: Bootstrap, found: Solution) -> None:
    k = np.flatnonzero(found.status)[0]
    if found.status[k] != cp.Status.UNREACHABLE_QUOTE:
        raise_on_status(found.status[k], "price")
    quote, chosen = quotes.by_maturity[maturity][k], np.arange(len(found.point)) == k
    low, high = (
        quote.describe(
            quote.market + quote.scale * _residuals(problem, np.where(chosen, end, found.point))[k]
        )
        for end in (MAX_CORRELATION, 0.0)
    )
    raise UnmetQuote(
        f"{quote.label}: no base correlation reaches {quote.describe(quote.market)}; correlations from 1 down"
        f" to 0 give {low} to {high}. {index_advice(quotes, maturity, problem.discount)}",
        maturity,
    )


_residuals = brief_program(Bootstrap.residuals)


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
