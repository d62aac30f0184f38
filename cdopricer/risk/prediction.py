"""The profit that one day's Greeks predict from the market's moves to another."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from cdopricer.market.dates import years_between
from cdopricer.market.snapshot import Market
from cdopricer.numerics.record import warn
from cdopricer.positions.book import Position
from cdopricer.positions.bumps import Bumps
from cdopricer.positions.state import State
from cdopricer.pricing.skew.base_correlation import BaseCorrelation
from cdopricer.risk.greeks import Greeks


@dataclasses.dataclass(frozen=True)
class Prediction:
    """Each cause of an `Explanation`, as the first day's Greeks predict it. In currency and to the holder.

    Attributes:
        time: Theta, times the days.
        rates: Each zero rate's derivative, times its move.
        defaults: The jumps to default of the names that defaulted, less the payments.
        recoveries: Each survivor's derivative, times its move.
        spreads: The derivatives in the names' quotes and in the index scaling, times their moves. Gammas are
            added: the index's for the move that all names share, and each name's for the rest of its own.
        correlation: The derivatives in the model's parameters, or in a mapped skew's pillars, likewise.
        volatility: Each option's vega, times the move in its volatility.
    """

    time: float
    rates: float
    defaults: float
    recoveries: float
    spreads: float
    correlation: float
    volatility: float

    @property
    def total(self) -> float:
        """The predicted change in clean value."""
        return sum(dataclasses.astuple(self))


class Predictor:
    """The moves between two days, at the first one's names, maturities and pillars."""

    def __init__(
        self, before: State, after: State, alive: Bool[np.ndarray, " name"], recovery: np.ndarray
    ) -> None:
        """`alive` and `recovery` are those of the first day's names on the second."""
        old, new, inputs = before.market, after.market, before.jacobian.inputs
        self._greeks, self._after, self._defaults = Greeks(before), after, old.quotes.alive & ~alive
        self._elapsed, rows = years_between(old.date, new.date), new.quotes.positions(old.quotes.names)
        times = np.asarray(old.discount.times)
        self._rates = np.asarray(new.discount.integrated_rate(times)) / times - inputs.rates
        self._recovery = alive * (recovery - inputs.recovery)

        spreads = np.nan_to_num(np.asarray(old.quotes.spreads))
        quoted = alive[:, None] & ~np.isnan(old.quotes.spreads)
        self._spreads = np.where(quoted, spreads_at(new, rows, ordinals(old.maturities)) - spreads, 0.0)
        # The margin keeps a period whose end is a pillar on both days from rounding into the next.
        ends = before.jacobian.periods - self._elapsed - 1e-9
        factors = after.jacobian.inputs.factors[rows][:, np.searchsorted(after.jacobian.periods[:-1], ends)]
        scaled = np.broadcast_to(new.scaled, new.pool.size)[rows, None]
        self._factors = alive[:, None] * (np.where(scaled, factors, 1.0) - inputs.factors)

        # Gammas are in each name's mean quote, with the scaling's move counted as a move in that.
        counts = np.maximum(quoted.sum(axis=1), 1)
        level = (spreads * quoted).sum(axis=1) / counts
        rescaled = np.broadcast_to(old.scaled, len(alive)) * (self._factors / inputs.factors).mean(axis=1)
        move = self._spreads.sum(axis=1) / counts + level * rescaled
        self._common = float(old.weights @ move / (old.weights @ level or 1.0))
        self._own = move - self._common * level

    def causes(self, position: Position, payments: np.ndarray, volatility: np.ndarray) -> list[Any]:
        """The fields of a `Prediction`, for each trade. `volatility` is the move in each one's."""
        greeks, state = self._greeks, self._greeks.state
        slopes = position.slopes(state)
        quoted = state.jacobian.to_quotes(slopes.market)
        spreads = np.tensordot(quoted.spreads, self._spreads) + np.tensordot(
            slopes.market.factors, self._factors
        )
        gamma = Bumps.of(state).gamma(slopes.moves[:, 1], slopes.moves[:, 2])
        bends = greeks.by_scale(position)[:, 1] * self._common**2 + gamma @ self._own**2
        jumps = position.jumps(state, slopes) @ self._defaults if self._defaults.any() else 0.0
        correlation, by_model = np.zeros(len(payments)), slopes.model or {}
        for name, move in self._model_moves(position, by_model).items():
            correlation += np.tensordot(by_model[name], move, move.ndim)
        return [
            greeks.theta(position) * (self._after.market.date - state.market.date).days,
            quoted.rates @ self._rates,
            jumps - payments,
            quoted.recovery @ self._recovery,
            spreads + bends / 2,
            correlation,
            volatility * (0.0 if slopes.vega is None else slopes.vega),
        ]

    def _model_moves(self, position: Position, fields: dict[str, Any]) -> dict[str, np.ndarray]:
        if (maturity := position.term.maturity) <= self._after.market.date or not fields:
            return {}
        old, new = (state.model_for(maturity) for state in (self._greeks.state, self._after))
        alike = type(old) is type(new) and all(
            np.shape(getattr(old, name)) == np.shape(getattr(new, name)) for name in fields
        )
        if isinstance(old, BaseCorrelation) and isinstance(new, BaseCorrelation):
            if not alike or old.maturities is not None:
                own = [years_between(self._after.market.date, maturity)]
                times = own if old.maturities is None else np.asarray(old.maturities) - self._elapsed
                read = np.reshape([new.correlation(old.strikes, x) for x in times], old.correlations.shape)
                return {"correlations": read - np.asarray(old.correlations)}
        elif not alike:
            warn("the two days' models have different parameters, so their change is all unexplained")
            return {}
        return {name: np.asarray(getattr(new, name)) - np.asarray(getattr(old, name)) for name in fields}


def ordinals(days: Any) -> np.ndarray:
    return np.array([day.toordinal() for day in days])


def spreads_at(market: Market, rows: np.ndarray, days: np.ndarray) -> Float[np.ndarray, "row day"]:
    """Names' quotes, interpolated to maturities as ordinals. Zero for a row of -1 or a defaulted name."""
    quotes, maturities = market.quotes, ordinals(market.maturities)
    found, alive = np.zeros((len(rows), len(days))), quotes.alive
    for k, row in enumerate(rows):
        if row >= 0 and alive[row]:
            quoted = ~np.isnan(quotes.spreads[row])
            found[k] = np.interp(days, maturities[quoted], quotes.spreads[row, quoted])
    return found
