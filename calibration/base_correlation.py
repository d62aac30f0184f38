"""The base-correlation bootstrap (Leijdekker's 4.10)."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

import cdopricer as cp
from calibration.quotes import QuoteSet, TrancheQuote, model_quote
from cdopricer.losses.base import require_nodes
from cdopricer.market.dates import years_between
from cdopricer.numerics.roots import find_root
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.price import DEFAULT_ENGINE

MAX_CORRELATION = 0.9999


def check_contiguous(quotes: QuoteSet) -> None:
    """The bootstrap needs each maturity's tranches to start at zero and leave no gap."""
    for tranches in quotes.by_maturity.values():
        for below, quote in zip([0.0, *(q.detach for q in tranches)], tranches, strict=False):
            if abs(quote.attach - below) > 1e-12:
                fault = "a gap" if quote.attach > below else "an overlap"
                low, high = sorted([100 * below, 100 * quote.attach])
                raise cp.InputError(
                    f"{quotes.label}, {quote.label}: there is {fault} from {low:g}% to {high:g}%, and base"
                    " correlation needs adjacent tranches from 0%"
                )
        if tranches[0].detach == 1:
            raise cp.InputError(
                f"{quotes.label}, {tranches[0].label}: no correlation affects the whole index"
            )


def bootstrap_base_correlation(
    quotes: QuoteSet, market: cp.Market | None = None, engine: cp.AbstractEngine = DEFAULT_ENGINE
) -> cp.BaseCorrelation:
    """The base correlations that reprice `quotes`, each maturity on its own.

    A tranche that ends at 100% gives no pillar, since the index and the tranches below it fix its
    price. A quote that no correlation reaches raises `NoSolutionError` with the reachable range.
    """
    check_contiguous(quotes)
    require_nodes(engine, "calibration")
    market = quotes.market() if market is None else market
    pool = with_known_facts(market.pool, cp.Gaussian(0.0))
    curves = [
        _bootstrap(cp.Schedule.standard(quotes.date, maturity), tranches, pool, market.discount, engine)
        for maturity, tranches in quotes.by_maturity.items()
    ]
    if len(curves) == 1:
        return cp.BaseCorrelation(*curves[0])
    # Linear interpolation onto shared strikes leaves each maturity's curve as it is.
    strikes = np.unique(np.concatenate([strikes for strikes, _ in curves]))
    maturities = [years_between(quotes.date, maturity) for maturity in quotes.by_maturity]
    return cp.BaseCorrelation(strikes, [np.interp(strikes, *curve) for curve in curves], maturities)


def _bootstrap(
    schedule: cp.Schedule,
    quotes: list[TrancheQuote],
    pool: cp.Pool,
    discount: cp.DiscountCurve,
    engine: cp.AbstractEngine,
) -> tuple[list[float], list[float]]:
    largest_loss = np.average(1 - np.asarray(pool.recovery), weights=np.asarray(pool.notional))
    for quote in quotes:
        if quote.attach >= largest_loss - 1e-12 and quote.running > 0 and quote.upfront >= 0:
            raise cp.NoSolutionError(
                f"{quote.label}: {quote.describe(quote.market)} cannot be met: with fixed recoveries the pool"
                f" loses at most {100 * largest_loss:.4g}%"
            )
    pillars = [quote for quote in quotes if quote.detach < 1]
    correlations: list[float] = []
    below = np.zeros(2)
    for quote in pillars:
        base = cp.Tranche(0.0, quote.detach, schedule, quote.running)
        width = quote.detach - quote.attach
        target = np.array(width * quote.upfront + below[0] - quote.running * below[1])
        guess = np.array(min(correlations[-1] + 0.1, 0.9) if correlations else 0.2)
        correlation, side = _solve(base, pool, discount, engine, target, guess)
        if side != 0:
            ends = [
                (_base_legs(base, pool, discount, engine, np.array(c)) - below) / width
                for c in (MAX_CORRELATION, 0.0)
            ]
            terms = map(jnp.asarray, (quote.upfront, quote.running, quote.by_upfront))
            low, high = map(quote.describe, np.asarray(model_quote(*jnp.stack(ends).T, *terms)))
            raise cp.NoSolutionError(
                f"{quote.label}: no base correlation reaches {quote.describe(quote.market)}; correlations"
                f" from 1 down to 0 give {low} to {high}"
            )
        correlations.append(float(correlation))
        below = np.asarray(_base_legs(base, pool, discount, engine, np.array(correlations[-1])))
    return [quote.detach for quote in pillars], correlations


@eqx.filter_jit
def _base_legs(
    base: cp.Tranche,
    pool: cp.Pool,
    discount: cp.DiscountCurve,
    engine: cp.AbstractEngine,
    correlation: ArrayLike,
) -> Array:
    """Protection and annuity per unit of the pool's notional."""
    legs = cp.price(base, pool, discount, cp.Gaussian(correlation), engine)
    return base.detach * jnp.stack([legs.protection, legs.annuity])


@eqx.filter_jit
def _solve(
    base: cp.Tranche,
    pool: cp.Pool,
    discount: cp.DiscountCurve,
    engine: cp.AbstractEngine,
    target: np.ndarray,
    guess: np.ndarray,
) -> tuple[Array, Array]:
    def excess(correlation: Array) -> Array:
        protection, annuity = _base_legs(base, pool, discount, engine, correlation)
        return target - (protection - base.coupon * annuity)

    slope = 0.5 * pool.expected_loss(base.schedule.maturity)
    return find_root(excess, 0.0, MAX_CORRELATION, jnp.asarray(guess), slope=slope)
