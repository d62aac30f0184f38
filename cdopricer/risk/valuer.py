"""A book's value and its first derivatives, from one compiled gradient and the chain rule."""

import collections
import dataclasses
import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from cdopricer.contracts.trade import AnyTrade
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.copulas.parameters import domains
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.market.snapshot import CurveBuilder, Market
from cdopricer.numerics.parallel import map_on_devices
from cdopricer.numerics.programs import program
from cdopricer.numerics.shapes import stacked, with_fields
from cdopricer.pricing.base_correlation import BaseCorrelation, read
from cdopricer.pricing.basket import basket_legs
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.legs import Legs
from cdopricer.pricing.mapping import MappedCorrelation, map_skew
from cdopricer.pricing.price import raise_on_failure, resolve
from cdopricer.pricing.tranche import read_skew, strikes_of, tranche_legs
from cdopricer.risk.book import Holding, holdings


class PoolSlopes(NamedTuple):
    """Derivatives in a padded pool."""

    hazards: Float[np.ndarray, "name pillar"]
    recovery: Float[np.ndarray, " name"]


class Slopes(NamedTuple):
    value: Any
    pool: PoolSlopes
    """With any mapped skew held."""
    rates: Float[np.ndarray, " pillar"]
    parameters: dict[str, np.ndarray]
    """Those of the model, or of the skew before it is mapped."""
    remapping: PoolSlopes | None = None
    """What a mapping adds to `pool`."""
    source: PoolSlopes | None = None
    """In the pool that a skew is mapped from."""


class QuoteSlopes(NamedTuple):
    """Derivatives in a market's own inputs."""

    spreads: Float[np.ndarray, "name tenor"]
    recovery: Float[np.ndarray, " name"]
    rates: Float[np.ndarray, " pillar"]
    scale: Any
    """In one factor on all hazards."""
    factors: Any
    """In those of the index scaling, if there is one."""


def total(terms: Iterable[Any], weights: Iterable[float] | None = None) -> Any:
    """The weighted sum of like trees of arrays."""
    listed = list(terms)
    scales = np.ones(len(listed)) if weights is None else np.array(list(weights))
    return jax.tree.map(lambda *leaves: np.tensordot(scales, np.array(leaves), 1), *listed)


def contract_legs(
    contract: Any, pool: Pool, discount: DiscountCurve, model: AbstractModel, engine: AbstractNodeEngine
) -> Legs:
    return (tranche_legs if isinstance(contract, Tranche) else basket_legs)(
        contract, pool, discount, model, engine
    )


@dataclasses.dataclass(frozen=True, eq=False)
class Valuer:
    market: Market
    model: AbstractModel
    engine: AbstractNodeEngine
    _skews: dict[float, AbstractModel] = dataclasses.field(default_factory=dict, init=False)

    @functools.cached_property
    def pool(self) -> Pool:
        return self.compiled(self.market.pool)

    def compiled(self, pool: Pool) -> Pool:
        return with_known_facts(pool, self.model, pad=True)

    @property
    def parameters(self) -> AbstractModel:
        """The model, or the skew that it maps."""
        return self.model.skew if isinstance(self.model, MappedCorrelation) else self.model

    def holdings(self, trades: Sequence[AnyTrade]) -> list[Holding]:
        return holdings(trades, self.market.date, self.model, self.engine)

    def held(self, contract: Any) -> AbstractModel:
        """The model for a contract, with any mapping done."""
        maturity = float(np.asarray(contract.schedule.ends)[-1])
        if not isinstance(contract, Tranche) or maturity not in self._skews:
            self._skews[maturity] = resolve(contract, self.market.pool, self.model)[1]
        return self._skews[maturity]

    def compiled_model(self, contract: Any) -> AbstractModel:
        return (
            read_skew(self.held(contract), contract) if isinstance(contract, Tranche) else self.held(contract)
        )

    def legs(self, contract: Any, scale: float = 1.0) -> Legs:
        """As NumPy arrays, with all hazards times `scale`."""
        pool = with_hazards(self.pool, scale * self.pool.curves.hazards)
        legs = contract_legs(contract, pool, self.market.discount, self.compiled_model(contract), self.engine)
        raise_on_failure(legs)
        return jax.tree.map(np.asarray, legs)

    def value(self, book: Sequence[Holding], scale: float = 1.0) -> float:
        return sum(float(holding.value(self.legs(holding.contract, scale))) for holding in book)

    def each(self, function: Callable[..., Any], book: Sequence[Holding], *extras: Any) -> list[Any]:
        """`function((holding, model), pool, discount, engine, *extras)` for each, over all devices."""
        rows = [(holding, self.compiled_model(holding.contract)) for holding in book]
        shared = self.pool, self.market.discount, self.engine, *extras
        if jax.local_device_count() == 1 or len(rows) == 1:
            return [function(row, *shared) for row in rows]
        alike = collections.defaultdict(list)
        results: dict[int, Any] = {}
        for k, row in enumerate(rows):
            alike[jax.tree.structure(row), tuple(map(np.shape, jax.tree.leaves(row)))].append(k)
        for members in alike.values():
            found = map_on_devices(function, stacked([rows[k] for k in members]), *shared)
            results |= {k: jax.tree.map(operator.itemgetter(place), found) for place, k in enumerate(members)}
        return [results[k] for k in range(len(rows))]

    def slopes(self, book: Sequence[Holding]) -> Slopes:
        return total(map(self._chained, book, self.each(_gradient, book)))

    def _chained(self, holding: Holding, gradient: Any) -> Slopes:
        contract, held = holding.contract, self.held(holding.contract)
        maturity = np.asarray(np.asarray(contract.schedule.ends)[-1])
        (value, legs), (pool, rates, model) = gradient
        raise_on_failure(legs)
        if isinstance(held, BaseCorrelation) and isinstance(contract, Tranche):
            model = _unread(held, strikes_of(contract), maturity, model)
        remapping = index = None
        if isinstance(self.model, MappedCorrelation):
            mapped = with_fields(self.model, index=self.compiled(self.model.index))
            model, remapping, index = _unmap(mapped, self.pool, maturity, model)
        parameters = {name: getattr(model, name) for name in domains(self.parameters)}
        return Slopes(value, pool, rates, parameters, remapping, index)

    def to_quotes(self, slopes: PoolSlopes, rates: Any = 0.0) -> QuoteSlopes:
        """Carried back through the bootstrap, with the index scaling held."""
        builder, names = self.market.builder, len(self.market.quotes.names)
        spare = (0, len(builder.recovery) - len(slopes.recovery))
        found = jax.tree.map(np.asarray, _unbuild(builder, np.pad(slopes.hazards, (spare, (0, 0)))))
        return QuoteSlopes(
            found.quotes.spreads[:names],
            found.recovery[:names] + slopes.recovery[:names],
            found.discount.zero_rates + rates,
            np.sum(slopes.hazards * np.asarray(self.pool.curves.hazards)),
            None if found.scaling is None else found.scaling.factors,
        )


def with_hazards(pool: Pool, hazards: Any) -> Pool:
    return pool.with_curves(with_fields(pool.curves, hazards=hazards))


def _inputs(pool: Pool) -> PoolSlopes:
    return PoolSlopes(pool.curves.hazards, pool.recovery)  # type: ignore[arg-type]


def _with_inputs(pool: Pool, inputs: PoolSlopes) -> Pool:
    return with_fields(with_hazards(pool, inputs.hazards), recovery=inputs.recovery)


@program
def _gradient(
    row: tuple[Holding, AbstractModel], pool: Pool, discount: DiscountCurve, engine: AbstractNodeEngine
) -> tuple[tuple[Array, Legs], Any]:
    holding, model = row

    def value(inputs: tuple[PoolSlopes, Array, AbstractModel]) -> tuple[Array, Legs]:
        moved = _with_inputs(pool, inputs[0]), with_fields(discount, zero_rates=inputs[1])
        legs = contract_legs(holding.contract, *moved, inputs[2], engine)
        return holding.value(legs), legs

    return eqx.filter_value_and_grad(value, has_aux=True)((_inputs(pool), discount.zero_rates, model))


@program
def _unread(skew: BaseCorrelation, strikes: Array, maturity: Array, slopes: Any) -> BaseCorrelation:
    return jax.vjp(lambda skew: read(skew, strikes, maturity), skew)[1](slopes)[0]


@program
def _unmap(model: MappedCorrelation, pool: Pool, maturity: Any, slopes: Any) -> tuple[Any, ...]:
    def mapped(skew: BaseCorrelation, own: PoolSlopes, index: PoolSlopes) -> BaseCorrelation:
        moved = with_fields(model, skew=skew, index=_with_inputs(model.index, index))
        return map_skew(moved, _with_inputs(pool, own), maturity)[0]

    return jax.vjp(mapped, model.skew, _inputs(pool), _inputs(model.index))[1](slopes)


@program
def _unbuild(builder: CurveBuilder, slopes: np.ndarray) -> CurveBuilder:
    def hazards(builder: CurveBuilder) -> Array:
        curves = builder.scale(builder.unscaled())
        return (curves.with_pillars(slopes.shape[1]).hazards * slopes).sum()

    return eqx.filter_grad(hazards)(builder)
