"""Compound correlations: the single correlations that reprice one tranche."""

import dataclasses
import itertools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial import Chebyshev

import cdopricer as cp
from calibration.quotes.quote_set import QuoteSet
from calibration.quotes.terms import TrancheQuote, model_quote
from calibration.tranches.bootstrap import MAX_CORRELATION
from cdopricer.losses.base import require_nodes
from cdopricer.numerics.programs import program
from cdopricer.numerics.roots import find_root
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.price import DEFAULT_ENGINE

_Problem = tuple[cp.Tranche, cp.Pool, cp.DiscountCurve, cp.Gaussian, cp.AbstractEngine, np.ndarray]


@dataclasses.dataclass(frozen=True)
class CompoundCorrelation:
    """The single correlations that reprice one tranche.

    Attributes:
        quote: The tranche and its quote.
        roots: Every correlation that reprices the quote, in order. There may be none.
        reachable: The lowest and highest quote that any correlation gives, in points of upfront or bp.
    """

    quote: TrancheQuote
    roots: tuple[float, ...]
    reachable: tuple[float, float]

    def __str__(self) -> str:
        low, high = map(self.quote.describe, self.reachable)
        return ", ".join(f"{root:.4f}" for root in self.roots) or f"none: correlations reach {low} to {high}"


def compound_correlations(
    quotes: QuoteSet,
    market: cp.Market | None = None,
    *,
    engine: cp.AbstractEngine = DEFAULT_ENGINE,
    recovery: cp.Krekel | None = None,
) -> list[CompoundCorrelation]:
    """Every Gaussian correlation that reprices each tranche on its own.

    Args:
        quotes: One index's quotes on one date.
        market: The names and the discount curve, from `quotes.market`. By default the names are identical.
        engine: The numerical method: any but Monte Carlo.
        recovery: A `Krekel` law, to tie recoveries to the latent variables. By default they are fixed.

    Returns:
        One result for each of `quotes.tranches`.
    """
    market = quotes.market() if market is None else market
    model, nodes = cp.Gaussian(0.0, recovery=recovery), require_nodes(engine, "calibration")
    return [_solve(quote, market, model, nodes) for quote in quotes.tranches]


def _solve(
    quote: TrancheQuote, market: cp.Market, model: cp.Gaussian, engine: cp.AbstractEngine
) -> CompoundCorrelation:
    tranche = cp.Tranche(quote.attach, quote.detach, cp.Schedule.standard(market.date, quote.maturity))
    pool = with_known_facts(market.pool, model, pad=True)
    problem = (
        tranche,
        pool,
        market.discount,
        model,
        engine,
        np.array([quote.upfront, quote.running, quote.by_upfront], dtype=float),
    )

    def values(angles: np.ndarray) -> np.ndarray:
        return np.array([_quote(problem, np.asarray(np.sin(angle) ** 2)) for angle in angles])

    # The quote is smooth in the angle whose sine is the loading. Between its turning points there is
    # at most one root, so even two roots that almost touch are found.
    top = np.arcsin(np.sqrt(MAX_CORRELATION))
    turns = Chebyshev.interpolate(values, 48, domain=[0, top]).deriv().roots()
    turns = turns.real[(np.abs(turns.imag) < 1e-9) & (turns.real > 0) & (turns.real < top)]
    angles = np.unique([0.0, *turns, top])
    found = values(angles)
    roots = []
    if np.ptp(found) > 1e-9:
        for (low, below), (high, above) in itertools.pairwise(
            zip(np.sin(angles) ** 2, found - quote.market, strict=True)
        ):
            if below == 0 and low == 0:
                roots.append(0.0)
            elif below * above < 0 or above == 0:
                roots.append(
                    float(_root(problem, np.array([low, high, np.sign(above - below), quote.market])))
                )
    return CompoundCorrelation(quote, tuple(roots), (float(found.min()), float(found.max())))


@program
def _quote(problem: _Problem, correlation: Array | np.ndarray) -> Array:
    tranche, pool, discount, model, engine, terms = problem
    legs = cp.price(tranche, pool, discount, dataclasses.replace(model, correlation=correlation), engine)
    return model_quote(legs.protection, legs.annuity, *terms)


@program
def _root(problem: _Problem, bracket: np.ndarray) -> Array:
    low, high, sign, target = bracket
    search = find_root(
        lambda c: sign * (_quote(problem, c) - target),
        low,
        high,
        jnp.asarray((low + high) / 2),
    )
    return search.value
