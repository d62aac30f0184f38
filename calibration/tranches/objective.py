"""Weighted quote errors and their exact Jacobian, compiled once for all dates of a similar shape."""

from typing import Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

import cdopricer as cp
from calibration.quotes.quote_set import QuoteSet
from calibration.quotes.terms import model_quote
from calibration.search.coordinates import Coordinates
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.market.schedule import stack_schedules
from cdopricer.numerics.programs import program
from cdopricer.numerics.shapes import padded_size
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.tranche.legs import tranche_legs

Weighting = Literal["1/Q^2", "1/Q", "bid-offer"]
WEIGHTINGS = ("1/Q^2", "1/Q", "bid-offer")


def error_scales(quotes: QuoteSet, weights: str) -> Float[np.ndarray, " quote"]:
    """What each error is divided by before it is squared."""
    if weights not in WEIGHTINGS:
        raise cp.InputError(f"weights must be one of {', '.join(WEIGHTINGS)}, not {weights!r}")
    if weights != "bid-offer":
        sizes = np.maximum([abs(quote.market) for quote in quotes.tranches], 1.0)
        return sizes if weights == "1/Q^2" else np.sqrt(sizes)
    halves = []
    for quote in quotes.tranches:
        if quote.bid is None or quote.offer is None or quote.offer <= quote.bid:
            raise cp.InputError(
                f"{quotes.label}, {quote.label}: bid-offer weights need a bid and a higher offer"
            )
        halves.append(quote.scale * (quote.offer - quote.bid) / 2)
    return np.array(halves)


class Objective(eqx.Module):
    coordinates: Coordinates
    pool: cp.Pool
    discount: cp.DiscountCurve
    engine: AbstractNodeEngine
    schedules: cp.Schedule
    strikes: Float[np.ndarray, "maturity 2 tranche"]
    places: Int[np.ndarray, " quote"]
    """Where each quote stands in the flattened [maturity, tranche]."""
    terms: Float[np.ndarray, "3 quote"]
    market: Float[np.ndarray, " quote"]
    scales: Float[np.ndarray, " quote"]
    """Infinite for the padding that lets structures of a similar size share compiled code."""

    @classmethod
    def of(
        cls,
        coordinates: Coordinates,
        quotes: QuoteSet,
        market: cp.Market,
        weights: str,
        engine: AbstractNodeEngine,
    ) -> Self:
        groups = quotes.by_maturity
        width = padded_size(max(map(len, groups.values())), 6)
        # A repeated tranche costs nothing, since equal strikes are priced once.
        padded = [group + group[-1:] * (width - len(group)) for group in groups.values()]
        flat = [quote for group in padded for quote in group]
        slots = quotes.tranches + quotes.tranches[-1:] * (width * len(groups) - len(quotes.tranches))
        return cls(
            coordinates,
            with_known_facts(market.pool, coordinates.template, pad=True),
            market.discount,
            engine,
            stack_schedules([cp.Schedule.standard(quotes.date, maturity) for maturity in groups]),
            np.array(
                [[[q.attach for q in group], [q.detach for q in group]] for group in padded], dtype=float
            ),
            np.array([flat.index(quote) for quote in slots]),
            np.array([(q.upfront, q.running, q.by_upfront) for q in slots], dtype=float).T,
            np.array([quote.market for quote in slots]),
            np.pad(
                error_scales(quotes, weights), (0, len(slots) - len(quotes.tranches)), constant_values=np.inf
            ),
        )

    def residuals(self, point: Float[Array, " coordinate"]) -> Float[Array, " term"]:
        """The weighted errors, then the model's penalty terms."""
        model = self.coordinates.model(point)

        def structure(row: tuple[cp.Schedule, Array]) -> tuple[Array, Array]:
            schedule, (attach, detach) = row
            legs = tranche_legs(
                cp.Tranche(attach, detach, schedule), self.pool, self.discount, model, self.engine
            )
            return legs.protection, legs.annuity

        protection, annuity = (
            x.ravel()[self.places] for x in lax.map(structure, (self.schedules, self.strikes))
        )
        fitted = model_quote(protection, annuity, *self.terms)
        return jnp.concatenate([(fitted - self.market) / self.scales, model.penalty()])

    def __call__(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals and their Jacobian."""
        jacobian, residuals = _linearise(self, point)
        return np.asarray(residuals), np.asarray(jacobian)


@program
def _linearise(objective: Objective, point: np.ndarray) -> tuple[Array, Array]:
    return jax.jacfwd(lambda x: (objective.residuals(x),) * 2, has_aux=True)(point)
