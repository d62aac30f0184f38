"""Shocks, and what they do to a pool and a model."""

import dataclasses

import numpy as np

from cdopricer.copulas.base import AbstractModel
from cdopricer.market.ownership import copy_inputs
from cdopricer.market.pool import Pool
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.skew.mapping import MappedCorrelation


@dataclasses.dataclass(frozen=True)
class Shock:
    """A move in one name, or with no `name` in all. Figures are decimals, and are added."""

    name: str | None = None
    spread: float = 0.0
    relative_spread: float = 0.0
    """A fraction of each of today's quotes: 1 doubles them."""
    recovery: float = 0.0
    correlation: float = 0.0
    """Added to all the model's correlations."""
    default: bool = False
    """The name defaults now, at its shocked recovery."""

    def __post_init__(self) -> None:
        if not np.isfinite([self.spread, self.relative_spread, self.recovery, self.correlation]).all():
            raise InputError("a shock must be finite")
        if self.default and self.name is None:
            raise InputError("a default needs a name")
        if self.correlation and self.name is not None:
            raise InputError(f"a correlation shock is for the whole pool, not for {self.name}")


@dataclasses.dataclass(frozen=True)
class Scenario:
    id: str
    shocks: tuple[Shock, ...]

    def __post_init__(self) -> None:
        copy_inputs(self)


def shocked(scenario: Scenario, market: Market) -> tuple[Pool, np.ndarray]:
    """The pool with shocked curves and recoveries, and who defaults."""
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
    return dataclasses.replace(
        market, quotes=dataclasses.replace(quotes, spreads=spreads, recovery=recovery)
    ).pool, defaults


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
