"""All that a value depends on, and the work on it that positions share."""

import dataclasses
import datetime as dt
import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Bool

from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine
from cdopricer.market.credit import CreditCurves
from cdopricer.market.dates import years_between
from cdopricer.market.jacobian import Jacobian
from cdopricer.market.pool import Pool
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError, on_host
from cdopricer.numerics.shapes import with_fields
from cdopricer.positions.terms import pool_at
from cdopricer.pricing.skew.base_correlation import BaseCorrelation
from cdopricer.pricing.skew.blend import blended
from cdopricer.pricing.skew.mapping import MappedCorrelation

T = TypeVar("T")


@dataclasses.dataclass(frozen=True, eq=False)
class State:
    """A price is a position's value here, a Greek its gradient, and a scenario its value at a `moved` one."""

    market: Market
    models: tuple[Any, ...]
    """One; or a mapped skew for each index that the pool's names follow."""
    engine: AbstractEngine
    follows: dict[str, Bool[np.ndarray, " name"]] = dataclasses.field(default_factory=dict)
    """With several models: the index of each, and the names that follow it."""
    remapped: bool = False
    """Whether a skew is mapped again as the pool moves. If not, it is held at its strikes."""
    origin: "State | None" = None
    """The state that this one was moved from."""
    defaults: Bool[np.ndarray, " name"] | None = None
    """The names that default now. Values include what they pay."""
    scale: float = 1.0
    """A factor on all hazards."""
    volatility: float = 0.0
    """Added to every option's."""
    kept: dict[Hashable, Any] = dataclasses.field(default_factory=dict, init=False, repr=False)

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """A failure is kept too, so that it is not met again for every trade."""
        if key not in self.kept:
            try:
                self.kept[key] = make()
            except InputError as error:
                self.kept[key] = error
        if isinstance(found := self.kept[key], InputError):
            raise found
        return found

    def moved(self, **changes: Any) -> "State":
        return dataclasses.replace(self, origin=self.origin or self, **changes)

    def __getstate__(self) -> dict[str, Any]:
        """A worker is sent the inputs alone."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)} | {"kept": {}}

    @functools.cached_property
    def jacobian(self) -> Jacobian:
        return Jacobian(self.market)

    def curves(self, own: bool = False) -> CreditCurves:
        """Those of the pool, or the names' `own` before the scaling to the index."""
        pool = self.once("market", lambda: self.market.pool)
        curves = self.market.own_curves if own else pool.curves
        return (
            curves if self.scale == 1 else with_fields(curves, hazards=self.scale * on_host(curves.hazards))
        )

    def pool(self, recovery: float | None = None) -> Pool:
        """After the `defaults`, for trades that pay by any fixed `recovery`."""

        def make() -> Pool:
            curves = self.curves()
            pool = self.market.pool if self.scale == 1 else self.market.pool.with_curves(curves)
            return pool_at(pool if self.defaults is None else _after_defaults(pool, self.defaults), recovery)

        return self.once(("pool", recovery), make)

    @property
    def fitted(self) -> tuple[AbstractModel, ...]:
        """The models, or the skews that they map."""
        return tuple(model.skew if isinstance(model, MappedCorrelation) else model for model in self.models)

    def model_for(self, maturity: dt.date) -> AbstractModel:
        """The model of a contract to this date, with any mapping done. It keeps its place on a surface."""
        model, first = self.models[0], (self.origin or self).market.date
        if not isinstance(model, AbstractModel):
            raise InputError(f"a tranche or a basket needs a model such as Gaussian(0.3), not {model!r}")
        if isinstance(model, BaseCorrelation) and model.maturities is not None and first != self.market.date:
            elapsed = years_between(first, self.market.date)
            return with_fields(model, maturities=np.asarray(model.maturities) - elapsed)
        if not isinstance(model, MappedCorrelation):
            return model
        if self.origin is not None and not self.remapped:
            return self.origin.model_for(maturity)
        return self.once(("model", maturity), lambda: blended(*self.mapped(maturity)))

    def mappings(self, maturity: dt.date) -> list[MappedCorrelation]:
        """Each reads its skew where it did at the origin."""
        then = years_between((self.origin or self).market.date, maturity)
        return [with_fields(model, maturity=on_host(model._quoted(then))) for model in self.models]

    def mapped(self, maturity: dt.date) -> tuple[list[BaseCorrelation], list[np.ndarray], Pool, np.ndarray]:
        """Each skew on this pool, and the other arguments of `blended`."""
        pool, years = self.pool(), np.asarray(years_between(self.market.date, maturity))
        skews = self.once(("skews", maturity), lambda: [x.onto(pool, years) for x in self.mappings(maturity)])
        return skews, list(self.follows.values()), pool, years

    def without(self, name: int) -> "State":
        """With one name in default. Names that are alike share a state."""
        pool = self.market.pool
        terms = (pool.curves.hazards, pool.recovery, pool.notional, *self.follows.values())
        key = tuple(np.asarray(x)[name].tobytes() for x in terms)
        return self.once(("without", key), lambda: self.moved(defaults=np.arange(pool.size) == name))


def _after_defaults(pool: Pool, defaults: np.ndarray) -> Pool:
    factor, loss = map(np.asarray, pool.seasoning())
    sizes = np.asarray(pool.alive) * np.asarray(pool.notional)
    gone = factor * defaults * sizes / sizes.sum()
    return with_fields(
        pool,
        defaulted=np.maximum(1 - np.asarray(pool.alive), defaults),
        factor=factor - gone.sum(),
        realised_loss=loss + gone @ (1 - np.asarray(pool.recovery)),
    )
