"""Quotes as dealers give them: at a reference level of the index, and with a delta."""

import dataclasses

import cdopricer as cp
from calibration.hedging.recalibration import rescaled
from calibration.tranches.record import Calibration
from cdopricer.positions.book import resolve
from cdopricer.positions.state import State
from cdopricer.risk.greeks import Greeks


def at_close(fit: Calibration, pool: cp.PoolQuotes | None) -> Calibration:
    """With its deltas at the reference level, if the dealer gives any; and its market at any close."""
    if fit.status != "ok":
        return fit
    quotes, (market, model) = fit.quotes, fit.pricing()
    if any(quote.delta is not None for quote in quotes.tranches):
        trades = [cp.Trade(q.label, q.attach, q.detach, q.maturity, q.running) for q in quotes.tranches]
        greeks, deltas = Greeks(State(market, (model,), fit.engine)), dict[int, float]()
        for position in resolve(trades, market):
            found = greeks.index_deltas(position, quotes.index_coupon(position.term.maturity))
            deltas |= dict(zip(position.places, found.tolist(), strict=True))
        fit = dataclasses.replace(fit, model_deltas=tuple(deltas[k] for k in range(len(trades))))
    if (closed := quotes._at_close) is quotes:
        return fit
    moved = closed.market(pool, market.discount) if market.scaling is None else rescaled(market, closed)
    return dataclasses.replace(fit, market=moved)
