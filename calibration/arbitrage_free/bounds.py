"""What the quotes alone say: whether any model meets them, and the prices that such models allow."""

import functools

import numpy as np
from jaxtyping import Float

import cdopricer as cp
from calibration.arbitrage_free.problem import TOLERANCE, sizes, tolerances
from calibration.arbitrage_free.programme import Closest, Programme
from calibration.quotes.quote_set import QuoteSet
from calibration.tranches.base_correlation import UnmetQuote
from calibration.tranches.record import Calibration
from cdopricer.numerics.checks import require_type

# The programme is linear only for a given chance of a crash, so these are tried in turn.
_CRASHES = 0.0, 0.1, 0.2
# A quote with no bid and offer is held this closely, as a share of its size.
_HELD_WITHIN = 1e-3


def _programmes(quotes: QuoteSet, market: cp.Market, model: object) -> list[Programme]:
    own = {float(model.crash)} if isinstance(model, cp.ArbitrageFree) else set()
    highest = np.max(np.asarray(market.pool.alive) * np.asarray(market.pool.recovery))
    return [Programme(quotes, market, crash) for crash in sorted({*_CRASHES, *own}) if highest < 1 - crash]


def _closest(programmes: list[Programme], allowed: np.ndarray) -> Closest:
    found = []
    for programme in programmes:
        found.append(programme.closest(allowed))
        if found[-1].miss < 1e-9:
            break
    return min(found, key=lambda closest: closest.miss)


def raise_on_conflict(quotes: QuoteSet, market: cp.Market, model: object) -> None:
    """If no model of identical names meets the quotes, names those that cannot hold together."""
    miss, blame = _closest(_programmes(quotes, market, model), tolerances(quotes))
    if miss < 1e-9:
        return
    labels = [f"{q.label} at {q.describe(q.market)}" for q in quotes.tranches]
    labels += [f"the index to {q.maturity} at {1e4 * q.spread:.6g} bp" for q, _ in quotes.index_swaps()]
    named = [labels[k] for k in np.argsort(-blame) if blame[k] > 0.02 * blame.max()]
    raise UnmetQuote(
        f"these quotes conflict, so that any arbitrage-free model misses one by {100 * miss:.3g}% of its size"
        f" beyond its bid and offer, or beyond {100 * TOLERANCE:g}%: {'; '.join(named)}. Check them",
        quotes.tranches[np.argmax(blame[: len(quotes.tranches)])].maturity,
    )


class Bounds:
    """`upfront_bounds` for tranche after tranche, with the work that they share done once."""

    def __init__(self, fit: Calibration) -> None:
        self._fit, self._programmes = fit, _programmes(fit.quotes, *fit.pricing())

    @functools.cached_property
    def _allowed(self) -> np.ndarray | cp.InputError:
        fit, quotes = self._fit, self._fit.quotes
        two_way = np.transpose([(q.bid is not None, q.offer is not None) for q in quotes.tranches])
        allowed = np.where(two_way, tolerances(quotes), _HELD_WITHIN)
        if isinstance(fit.model, cp.ArbitrageFree):
            # So that the fit is itself one of the models allowed.
            allowed = np.maximum(allowed, np.abs(fit.residuals) / sizes(quotes) + _HELD_WITHIN / 2)
        if (miss := _closest(self._programmes, allowed).miss) > 1e-9:
            try:
                raise_on_conflict(quotes, *fit.pricing())
            except UnmetQuote as error:
                return error
        return allowed + 1.05 * miss

    def of(self, tranche: cp.Tranche) -> Float[np.ndarray, "*tranche 2"]:
        require_type(tranche, cp.Tranche, "tranche")
        if tranche.reset:
            raise cp.InputError(
                "a reset needs the joint law of two dates, so the quotes do not bound it this way"
            )
        if isinstance(self._allowed, cp.InputError):
            raise self._allowed
        found = np.array([p.covering(tranche).extremes(tranche, self._allowed) for p in self._programmes])
        bounds = np.stack([np.nanmin(found[..., 0], axis=0), np.nanmax(found[..., 1], axis=0)], axis=-1)
        return bounds.reshape(*tranche.attach.shape, 2)


def upfront_bounds(tranche: cp.Tranche, fit: Calibration) -> Float[np.ndarray, "*tranche 2"]:
    """The lowest and highest upfronts that any arbitrage-free model of identical names allows.

    The models are those of `cdopricer.ArbitrageFree`, with any law for the factor and any timing of defaults.
    They meet each quote inside its bid and offer, or else within 0.1%, or as nearly as any can.

    Args:
        tranche: One or several tranches on the quoted index, with a schedule from the quotes' date.
        fit: Any successful fit, which supplies the quotes, the discount curve and any past defaults.

    Returns:
        The two upfronts on a last axis, as decimals of current notional, beside each tranche's coupon.

    Raises:
        NoSolutionError: If the quotes conflict. It names them.
    """
    return Bounds(fit).of(tranche)
