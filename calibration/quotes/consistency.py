"""Inputs that contradict each other. The tests need no model, so they are rough and leave a margin."""

import datetime as dt
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

import cdopricer as cp
from calibration.quotes.quote_set import QuoteSet
from calibration.quotes.terms import TrancheQuote
from cdopricer.market.dates import add_tenor, years_between
from cdopricer.numerics.record import warn

STANDARD_COUPONS = (0.0, 0.0025, 0.005, 0.01, 0.03, 0.05, 0.075, 0.1)
TYPICAL_RATE = 0.03
_INDEX_MARGIN = 0.07
_CROSSING_MARGIN = 0.1
_POOL_MARGIN = 1.5
_MOST_WARNINGS = 10


def warn_of(messages: Iterable[str]) -> None:
    """A long history may repeat one fault on every date, so only the first few are given."""
    distinct = list(dict.fromkeys(messages))
    if (more := len(distinct) - _MOST_WARNINGS) > 1:
        distinct[_MOST_WARNINGS:] = [f"there are {more} more such warnings; --date shows those of one date"]
    for message in distinct:
        warn("%s", message, label="warning")


def is_standard(coupon: float) -> bool:
    return any(math.isclose(coupon, usual, abs_tol=1e-12) for usual in STANDARD_COUPONS)


def riskless_annuity(date: dt.date, maturity: dt.date, rate: float) -> float:
    years = years_between(date, maturity)
    return 365 / 360 * (-math.expm1(-rate * years) / rate if rate else years)


def _protection(quote: TrancheQuote, annuity: float) -> float:
    """The protection leg that a quote pays for, if losses come evenly."""
    return (quote.upfront + quote.running * annuity) / (1 + quote.running * annuity / 2)


def _terms(quote: TrancheQuote) -> str:
    upfront = f"{100 * quote.upfront:g}% upfront and " if quote.upfront else ""
    return f"{upfront}{1e4 * quote.running:g} bp"


def among_tranches(
    quotes: QuoteSet, lines: Mapping[TrancheQuote, str], coupons: Iterable[float]
) -> Iterator[str]:
    """Crossed quotes, and upfronts on a coupon that is neither standard nor one of `coupons`."""

    def named(quote: TrancheQuote) -> str:
        return f"{quote.label} ({lines[quote]})"

    def pays_less(riskier: TrancheQuote, safer: TrancheQuote) -> bool:
        if riskier.maturity == safer.maturity and (
            riskier.running == safer.running or riskier.upfront == safer.upfront
        ):
            return (riskier.upfront, riskier.running) < (safer.upfront, safer.running)
        rate = TYPICAL_RATE if quotes.rate is None else quotes.rate
        more, less = (
            _protection(q, riskless_annuity(quotes.date, q.maturity, rate)) for q in (riskier, safer)
        )
        return more < less - _CROSSING_MARGIN * abs(less)

    if quotes._is_marked:
        return
    known = set(coupons)
    for quote in quotes.tranches:
        if (
            quote.upfront
            and quote.by_upfront
            and not is_standard(quote.running)
            and quote.running not in known
        ):
            yield (
                f"{named(quote)} pays {_terms(quote)}, which is an unusual coupon. If that is its par spread,"
                " it is paid twice: give the coupon that goes with the upfront, or clear the upfront"
            )
    by_strikes = sorted(quotes.tranches, key=lambda q: (q.attach, q.detach, q.maturity))
    pairs = [
        *(
            (a, b)
            for group in quotes.by_maturity.values()
            for a, b in itertools.pairwise(group)
            if a.detach <= b.detach
        ),
        *((b, a) for a, b in itertools.pairwise(by_strikes) if (a.attach, a.detach) == (b.attach, b.detach)),
    ]
    for riskier, safer in pairs:
        if pays_less(riskier, safer):
            yield (
                f"the quotes are crossed: {named(riskier)} pays {_terms(riskier)}, which buys less"
                f" protection than {_terms(safer)} on the safer {named(safer)}. Check both, and that no"
                " upfront is missing"
            )


def _against_index(
    quotes: QuoteSet, maturity: dt.date, rate: float, seasoning: tuple[float, float]
) -> str | None:
    """What one maturity's tranches add up to, if that is not their index."""
    tranches, (factor, loss) = quotes.by_maturity[maturity], seasoning
    if quotes._is_marked or any(a.detach > b.attach + 1e-12 for a, b in itertools.pairwise(tranches)):
        return None
    annuity = riskless_annuity(quotes.date, maturity, rate)
    widths = [np.diff(np.clip([q.attach - loss, q.detach - loss], 0, factor))[0] / factor for q in tranches]
    protection = sum(width * _protection(q, annuity) for width, q in zip(widths, tranches, strict=True))
    # Defaults shorten the index's annuity, and recoveries that of the top tranche.
    defaults = min(protection / (1 - quotes.recovery), 1.0)
    if tranches[-1].detach == 1:
        protection -= tranches[-1].running * annuity * quotes.recovery * defaults / 2
    implied = protection / (annuity * (1 - defaults / 2))
    spread = next(quote.spread for quote in quotes.index_quotes if quote.maturity == maturity)
    whole = sum(widths) > 1 - 1e-9
    if implied < (1 + _INDEX_MARGIN) * spread and (not whole or implied > (1 - _INDEX_MARGIN) * spread):
        return None
    return (
        f"the tranches to {maturity} add up to an index spread of about {1e4 * implied:.3g} bp,"
        f" but the index is at {1e4 * spread:.4g} bp"
    )


def _rate(quotes: QuoteSet, maturity: dt.date, discount: cp.DiscountCurve | None) -> float:
    if discount is None:
        return quotes.rate or 0.0
    return float(np.interp(years_between(quotes.date, maturity), discount.times, discount.zero_rates))


def index_advice(quotes: QuoteSet, maturity: dt.date, discount: cp.DiscountCurve) -> str:
    """The likely cause of a tranche's quote that cannot be met."""
    seasoning = quotes.factor or 1.0, quotes.realised_loss or 0.0
    if found := _against_index(quotes, maturity, _rate(quotes, maturity, discount), seasoning):
        return f"Check the index level first: {found}"
    spread = next(quote.spread for quote in quotes.index_quotes if quote.maturity == maturity)
    return f"Check the index level of {1e4 * spread:.4g} bp to that maturity, and the quotes up to this one"


def _against_pool(quotes: QuoteSet, pool: cp.PoolQuotes, factor: float) -> Iterator[str]:
    survivors = round(quotes.names * factor)
    if len(pool.names) != quotes.names and pool.alive.sum() != survivors:
        yield (
            f"the pool has {pool.alive.sum()} surviving names, but {quotes.index} is taken to have"
            f" {survivors}, and correlations depend on the number. Give all its names, or its size in the"
            " quotes' column names"
        )
    elif pool.alive.all() and len(pool.names) != survivors:
        yield (
            f"the pool has {len(pool.names)} surviving names, but at a factor of {factor:.6g}"
            f" {quotes.index} has {survivors}. Remove the defaulted names, or mark them as defaulted"
        )
    index = max(quotes.index_quotes, key=lambda quote: quote.maturity)
    ends = [add_tenor(quotes.date, tenor) if isinstance(tenor, str) else tenor for tenor in pool.tenors]
    k = min(range(len(ends)), key=lambda k: abs(ends[k] - index.maturity))
    spreads = np.asarray(pool.spreads)[:, k]
    if abs(ends[k] - index.maturity).days < 366 and (quoted := pool.alive & ~np.isnan(spreads)).any():
        mean = np.average(spreads[quoted], weights=pool.by_name("notional")[quoted])
        if not 1 / _POOL_MARGIN < mean / index.spread < _POOL_MARGIN:
            yield (
                f"{quotes.label}: the pool's {pool.tenors[k]} spreads average {1e4 * mean:.4g} bp, but the"
                f" index is at {1e4 * index.spread:.4g} bp. They are scaled to it; check that they are its"
                " names, on that date"
            )


def warn_of_contradictions(
    markets: Iterable[tuple[QuoteSet, cp.PoolQuotes | None, cp.DiscountCurve | None]],
) -> None:
    """Warns of each structure that misses its index, and of a pool that is not the index's."""
    structures: list[str] = []
    pools: list[str] = []
    for quotes, pool, discount in markets:
        try:
            seasoning = quotes.seasoning(pool)
        except cp.InputError:
            continue  # Its fit fails, with this as the reason.
        for maturity in quotes.by_maturity:
            if found := _against_index(quotes, maturity, _rate(quotes, maturity, discount), seasoning):
                structures.append(
                    f"{quotes.label}: {found}. Check the index level, and each upfront's coupon"
                )
        if pool is not None:
            pools += _against_pool(quotes, pool, seasoning[0])
    warn_of(pools)
    warn_of(structures)
