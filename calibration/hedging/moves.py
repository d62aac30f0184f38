"""How the market moved from one fit of a history to the next, and today's fit under that move."""

import dataclasses
import datetime as dt
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

import cdopricer as cp
from calibration.hedging.recalibration import rescaled
from calibration.search.coordinates import Coordinates
from calibration.tranches.record import Calibration
from cdopricer.market.dates import years_between
from cdopricer.numerics.shapes import with_fields
from cdopricer.risk.prediction import ordinals, spreads_at


class Move(NamedTuple):
    """At today's pillars. Spreads move by ratios, and the rest by differences."""

    levels: Float[np.ndarray, " maturity"]
    """Of the index."""
    names: Float[np.ndarray, "name tenor"]
    rates: Float[np.ndarray, " pillar"]
    model: np.ndarray
    """In base correlations, or in the coordinates of a copula's search."""

    @classmethod
    def between(cls, old: Calibration, new: Calibration, today: Calibration) -> "Move":
        market, model = today.pricing()
        before, after = (_zero_rates(fit.pricing()[0].discount, market.discount.times) for fit in (old, new))
        return cls(
            _index_ratios(old, new, _days([q.maturity for q in today.quotes.index_quotes], market, new)),
            name_ratios(old, new, market),
            after - before,
            _skew_move(old, new, today)
            if isinstance(model, cp.BaseCorrelation)
            else _copula_move(old, new, model),
        )

    def applied(self, today: Calibration) -> Calibration:
        """Only the fit's market and model are moved, for pricing. Its names are scaled to the moved index."""
        market, model = today.pricing()
        discount = cp.DiscountCurve(
            market.discount.times, np.asarray(market.discount.zero_rates) + self.rates
        )
        market = dataclasses.replace(market, quotes=times(market.quotes, self.names), discount=discount)
        if market.scaling is not None:
            pairs = zip(today.quotes.index_quotes, self.levels.tolist(), strict=True)
            index = tuple(dataclasses.replace(quote, spread=ratio * quote.spread) for quote, ratio in pairs)
            market = rescaled(market, dataclasses.replace(today.quotes, index_quotes=index))
        if isinstance(model, cp.BaseCorrelation):
            model = with_fields(
                model, correlations=np.clip(np.asarray(model.correlations) + self.model, 0, 1)
            )
        else:
            coordinates = Coordinates.of(model, ())
            model = coordinates.model(np.clip(np.asarray(coordinates.point(model)) + self.model, 0, 1))
        return dataclasses.replace(today, market=market, model=model)


def times(pool: cp.PoolQuotes, ratios: Any) -> cp.PoolQuotes:
    return dataclasses.replace(pool, spreads=pool.spreads * ratios)


def _days(maturities: Sequence[dt.date], today: cp.Market, new: Calibration) -> np.ndarray:
    """Both days are read at these maturity dates, so that neither time nor a roll counts as a move."""
    return ordinals(maturities) + (new.quotes.date - today.date).days


def _index_ratios(old: Calibration, new: Calibration, days: np.ndarray) -> np.ndarray:
    def spreads(fit: Calibration) -> np.ndarray:
        maturities, levels = zip(
            *sorted((q.maturity, q.spread) for q in fit.quotes.index_quotes), strict=True
        )
        return np.interp(days, ordinals(maturities), levels)

    return spreads(new) / spreads(old)


def name_ratios(old: Calibration, new: Calibration, today: cp.Market) -> Float[np.ndarray, "name tenor"]:
    """For any pool of today. A name that is not quoted on both days moves as the index did."""
    names, days = today.quotes.names, _days(today.maturities, today, new)
    before, after = (
        spreads_at(x, x.quotes.positions(names), days) for x, _ in (old.pricing(), new.pricing())
    )
    ratios = np.tile(_index_ratios(old, new, days), (len(names), 1))
    return np.divide(after, before, out=ratios, where=(before > 0) & (after > 0))


def _zero_rates(discount: cp.DiscountCurve, times: Any) -> np.ndarray:
    return np.asarray(discount.integrated_rate(times)) / np.asarray(times)


def _skew_move(old: Calibration, new: Calibration, today: Calibration) -> np.ndarray:
    skews: list[Any] = [fit.model for fit in (old, new, today)]
    elapsed, strikes = years_between(old.quotes.date, new.quotes.date), skews[2].strikes
    only = [years_between(today.quotes.date, today.quotes.tranches[0].maturity)]
    changes = [
        np.asarray(skews[1].correlation(strikes, years))
        - np.asarray(skews[0].correlation(strikes, years + elapsed))
        for years in (only if skews[2].maturities is None else skews[2].maturities.tolist())
    ]
    return np.reshape(changes, skews[2].correlations.shape)


def _copula_move(old: Calibration, new: Calibration, model: cp.AbstractModel) -> np.ndarray:
    def point(copula: Any) -> np.ndarray:
        return np.asarray(Coordinates.of(copula, ()).point(copula))

    before, after = point(old.model), point(new.model)
    if not before.shape == after.shape == point(model).shape:
        raise cp.InputError(f"{old.label} and {new.label} do not have the parameters of today's fit")
    return after - before
