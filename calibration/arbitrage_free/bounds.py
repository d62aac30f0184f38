"""What the quotes alone say: whether any model meets them, and the prices that such models allow."""

import functools

import numpy as np
import scipy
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
_NOTHING = 1e-9


def _crashes(market: cp.Market, model: object) -> list[float]:
    own = [float(model.crash)] if isinstance(model, cp.ArbitrageFree) else []
    return [crash for crash in [*own, *_CRASHES] if crash < _room(market)]


def _room(market: cp.Market) -> float:
    return 1 - float(np.max(np.asarray(market.pool.alive) * np.asarray(market.pool.recovery)))


def _closest(
    quotes: QuoteSet, market: cp.Market, model: object, allowed: np.ndarray
) -> tuple[float, Closest]:
    """The chance of a crash that comes closest to the quotes, and how close."""
    found: dict[float, Closest] = {}

    def miss(crash: float) -> float:
        if any(closest.miss < _NOTHING for closest in found.values()):
            return 0.0
        found[crash] = Programme(quotes, market, crash).closest(allowed)
        return found[crash].miss

    # Senior quotes can leave only a narrow range, which lies between the usual ones.
    if min(map(miss, _crashes(market, model))) > _NOTHING:
        best = min(found, key=lambda crash: found[crash].miss)
        ends = max(best - 0.05, 0.0), min(best + 0.05, 0.99 * _room(market))
        scipy.optimize.minimize_scalar(miss, bounds=ends, options={"xatol": 2e-3})
    return min(found.items(), key=lambda item: item[1].miss)


def raise_on_conflict(quotes: QuoteSet, market: cp.Market, model: object) -> None:
    """If no model of identical names meets the quotes, names those that cannot hold together."""
    _, (miss, blame) = _closest(quotes, market, model, tolerances(quotes))
    if miss < _NOTHING:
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
        self._fit = fit._at_close

    @functools.cached_property
    def _family(self) -> tuple[list[Programme], np.ndarray] | cp.InputError:
        """The programmes, and how far from each quote they may be."""
        fit, quotes = self._fit, self._fit.quotes
        two_way = np.transpose([(q.bid is not None, q.offer is not None) for q in quotes.tranches])
        allowed = np.where(two_way, tolerances(quotes), _HELD_WITHIN)
        if isinstance(fit.model, cp.ArbitrageFree):
            # So that the fit is itself one of the models allowed.
            allowed = np.maximum(allowed, np.abs(fit.residuals) / sizes(quotes) + _HELD_WITHIN / 2)
        market, model = fit.pricing()
        best, (miss, _) = _closest(quotes, market, model, allowed)
        if miss > _NOTHING:
            try:
                raise_on_conflict(quotes, market, cp.ArbitrageFree(crash=best))
            except UnmetQuote as error:
                return error
        return [
            Programme(quotes, market, crash) for crash in {best, *_crashes(market, model)}
        ], allowed + 1.05 * miss

    def of(self, tranche: cp.Tranche) -> Float[np.ndarray, "*tranche 2"]:
        require_type(tranche, cp.Tranche, "tranche")
        if tranche.reset:
            raise cp.InputError(
                "a reset needs the joint law of two dates, so the quotes do not bound it this way"
            )
        if isinstance(self._family, cp.InputError):
            raise self._family
        programmes, allowed = self._family
        found = np.array([programme.covering(tranche).extremes(tranche, allowed) for programme in programmes])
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
