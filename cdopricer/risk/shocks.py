"""Shocks, and what they do to a pool and a model."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from cdopricer.copulas.base import AbstractModel
from cdopricer.market.names import name_key
from cdopricer.market.ownership import copy_inputs
from cdopricer.market.snapshot import PoolQuotes
from cdopricer.numerics.checks import InputError, constant
from cdopricer.numerics.record import warn
from cdopricer.numerics.shapes import with_fields
from cdopricer.positions.state import State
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
        where: In place of a `name`, the values that the names' columns must have: `{"sector": "Energy"}`.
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
    where: Mapping[str, str] = dataclasses.field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "where", {str(key): str(value) for key, value in self.where.items()})
        if self.where and self.name is not None:
            raise InputError(f"a shock is for one name or for a group, but has {self.name} and a group")
        shared = {name: getattr(self, name) for name in ("correlation", "rate", "volatility")}
        if not np.isfinite([self.spread, self.relative_spread, self.recovery, *shared.values()]).all():
            raise InputError("a shock must be finite")
        if self.default and not self._subject:
            raise InputError("a default needs a name, or a group of names")
        for kind, size in shared.items():
            if size and self._subject:
                raise InputError(f"a {kind} shock is for the whole pool, not for {self._subject}")

    @property
    def _subject(self) -> str:
        return self.name or " and ".join(f"{header} {value}" for header, value in self.where.items())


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


class Aimed(NamedTuple):
    """A shock, with the names and the models of one state that it moves."""

    shock: Shock
    names: Bool[np.ndarray, " name"]
    models: Bool[np.ndarray, " model"]
    """The first one's index gives the state its rates and its options too."""


def targets(scenario: Scenario, shock: Shock, pools: Iterable[PoolQuotes]) -> set[str] | None:
    """The keys of the names that it moves, or None for all. What a pool says of a name holds in all."""
    if not shock._subject:
        return None
    listed = list(pools)
    found = {name_key(pool.names[row]) for pool in listed for row in np.flatnonzero(pool.alive)}
    if shock.name is not None:
        for pool in listed:
            # This raises if the name is ambiguous.
            pool.positions([shock.name])
        if name_key(shock.name) not in found:
            raise InputError(f"scenario {scenario.id}: {shock.name} is not a surviving name of the pool")
        return {name_key(shock.name)}
    for header, value in shock.where.items():
        known = groups(header, listed)
        if not (found := {key for key in found if name_key(known.get(key, "")) == name_key(value)}):
            values = ", ".join(sorted(set(known.values())))
            raise InputError(
                f"scenario {scenario.id}: no surviving name has {shock._subject}; {header} is one of {values}"
            )
    return found


def groups(header: str, pools: Sequence[PoolQuotes]) -> dict[str, str]:
    """Each name's text in a column, by its key, from the first pool that gives one."""
    if not (columns := [(pool.names, texts) for pool in pools if (texts := pool.column(header))]):
        others = ", ".join(dict.fromkeys(key for pool in pools for key in pool.attributes))
        raise InputError(f"no pool has a column {header}" + (f"; they have {others}" if others else ""))
    found: dict[str, str] = {}
    spellings: dict[str, str] = {}
    for name, text in (pair for column in columns for pair in zip(*column, strict=True) if pair[1].strip()):
        text = spellings.setdefault(name_key(text), text)
        if (first := found.setdefault(name_key(name), text)) != text:
            warn("the pools give %s the %s %s and %s; the first is taken", name, header, first, text)
    return found


def shocked(shocks: Sequence[Aimed], state: State) -> State:
    """The index scaling is held."""
    quotes, discount = state.market.quotes, state.market.discount
    spreads, recovery = np.array(quotes.spreads, dtype=float), quotes.by_name("recovery").astype(float)
    defaults = np.zeros(len(recovery), dtype=bool)
    for shock, rows, _ in shocks:
        spreads[rows] += shock.spread + shock.relative_spread * np.asarray(quotes.spreads)[rows]
        recovery[rows] += shock.recovery
        defaults[rows] |= shock.default
    for row in np.flatnonzero((spreads < 0).any(axis=1) | (recovery < 0) | (recovery >= 1)):
        raise InputError(f"{quotes.names[row]} would have a negative spread, or a recovery outside [0, 1)")
    if not (quotes.alive & ~defaults).any():
        raise InputError("every name would default")
    rate, volatility = (
        sum(getattr(x.shock, key) * x.models[0] for x in shocks) for key in ("rate", "volatility")
    )
    market = dataclasses.replace(
        state.market,
        quotes=dataclasses.replace(quotes, spreads=spreads, recovery=recovery),
        discount=with_fields(discount, zero_rates=constant(np.asarray(discount.zero_rates) + rate)),
    )
    shifts = tuple(sum((x.shock.correlation * x.models for x in shocks), np.zeros(len(state.models))))
    # A skew that is held is mapped onto today's pool, after its own shock.
    first = state
    if any(shifts):
        models = tuple(map(_shifted, state.models, shifts))
        first = state.once(("shifted", shifts), lambda: dataclasses.replace(state, models=models))
    return first.moved(market=market, defaults=defaults if defaults.any() else None, volatility=volatility)


def _shifted(model: AbstractModel, shift: float) -> AbstractModel:
    if isinstance(model, MappedCorrelation):
        return with_fields(model, skew=_shifted(model.skew, shift))
    names = model.correlation_parameters()
    return dataclasses.replace(model, **{name: np.asarray(getattr(model, name)) + shift for name in names})
