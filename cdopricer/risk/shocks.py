"""Shocks, and what they do to a pool and a model."""

import dataclasses

import numpy as np

from cdopricer.copulas.base import AbstractModel
from cdopricer.market.ownership import copy_inputs
from cdopricer.market.pool import Pool
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError, constant
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.skew.mapping import MappedCorrelation


@dataclasses.dataclass(frozen=True)
class Shock:
    """A move in one name, or in the whole market. Figures are decimals, and are added.

    Attributes:
        name: The name that moves, or None for all.
        spread: Added to each of its quotes.
        relative_spread: A fraction of each of today's quotes: 1 doubles them.
        recovery: Added to its recovery.
        correlation: Added to all the model's correlations.
        default: Whether the name defaults now, at its shocked recovery.
        rate: Added to all zero rates, with the CDS quotes held.
        volatility: Added to every option's volatility.
        index: The one index that it moves, in a book on several. By default it moves all.
    """

    name: str | None = None
    spread: float = 0.0
    relative_spread: float = 0.0
    recovery: float = 0.0
    correlation: float = 0.0
    default: bool = False
    _: dataclasses.KW_ONLY
    rate: float = 0.0
    volatility: float = 0.0
    index: str | None = None

    def __post_init__(self) -> None:
        shared = {name: getattr(self, name) for name in ("correlation", "rate", "volatility")}
        if not np.isfinite([self.spread, self.relative_spread, self.recovery, *shared.values()]).all():
            raise InputError("a shock must be finite")
        if self.default and self.name is None:
            raise InputError("a default needs a name")
        for kind, size in shared.items():
            if size and self.name is not None:
                raise InputError(f"a {kind} shock is for the whole pool, not for {self.name}")


@dataclasses.dataclass(frozen=True)
class Scenario:
    """Shocks that are applied together.

    Attributes:
        id: The scenario's label.
        shocks: Its moves, which add up.
    """

    id: str
    shocks: tuple[Shock, ...]

    def __post_init__(self) -> None:
        copy_inputs(self)


def shocked(scenario: Scenario, market: Market) -> tuple[Market, np.ndarray]:
    """The market with shocked spreads, recoveries and rates, and who defaults."""
    quotes = market.quotes
    spreads, recovery = np.array(quotes.spreads, dtype=float), quotes.by_name("recovery").astype(float)
    defaults = np.zeros(len(recovery), dtype=bool)
    for shock in scenario.shocks:
        rows = quotes.alive if shock.name is None else quotes.positions([shock.name])[0]
        spreads[rows] += shock.spread + shock.relative_spread * np.asarray(quotes.spreads)[rows]
        recovery[rows] += shock.recovery
        defaults[rows] |= shock.default
    for row in np.flatnonzero((spreads < 0).any(axis=1) | (recovery < 0) | (recovery >= 1)):
        raise InputError(f"{quotes.names[row]} would have a negative spread, or a recovery outside [0, 1)")
    if not (quotes.alive & ~defaults).any():
        raise InputError("every name would default")
    rates = np.asarray(market.discount.zero_rates) + sum(shock.rate for shock in scenario.shocks)
    names = dataclasses.replace(quotes, spreads=spreads, recovery=recovery)
    discount = with_fields(market.discount, zero_rates=constant(rates))
    return dataclasses.replace(market, quotes=names, discount=discount), defaults


def after_defaults(pool: Pool, defaults: np.ndarray) -> Pool:
    """The seasoned pool."""
    factor, loss = map(np.asarray, pool.seasoning())
    sizes = np.asarray(pool.alive) * np.asarray(pool.notional)
    gone = factor * defaults * sizes / sizes.sum()
    return with_fields(
        pool,
        defaulted=np.maximum(1 - np.asarray(pool.alive), defaults),
        factor=factor - gone.sum(),
        realised_loss=loss + gone @ (1 - np.asarray(pool.recovery)),
    )


def shifted(model: AbstractModel, shift: float) -> AbstractModel:
    if not shift:
        return model
    if isinstance(model, MappedCorrelation):
        return with_fields(model, skew=shifted(model.skew, shift))
    names = model.correlation_parameters()
    return dataclasses.replace(model, **{name: np.asarray(getattr(model, name)) + shift for name in names})
