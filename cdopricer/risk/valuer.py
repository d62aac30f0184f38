"""Values and first derivatives of books on one market. A part that trades share is worked out once."""

import collections
import dataclasses
import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from cdopricer.contracts.trade import AnyTrade
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.copulas.parameters import domains
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.market.pool import Pool
from cdopricer.market.quote_slopes import MarketSlopes, PoolSlopes, QuoteSlopes
from cdopricer.market.snapshot import Market
from cdopricer.numerics.parallel import map_on_devices
from cdopricer.numerics.programs import brief_program, program
from cdopricer.numerics.shapes import stacked, with_fields
from cdopricer.pricing.basket import basket_legs
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.legs import Legs
from cdopricer.pricing.own_terms import model_at, pool_at
from cdopricer.pricing.price import raise_on_failure, resolve
from cdopricer.pricing.skew.base_correlation import BaseCorrelation, read
from cdopricer.pricing.skew.mapping import MappedCorrelation, map_skew
from cdopricer.pricing.tranche.legs import read_skew, strikes_of, tranche_legs
from cdopricer.pricing.tranche.structure import SMALLEST_STRUCTURE, padded_structure
from cdopricer.risk.book import BaseTranche, Book, Holding, Part, gather
from cdopricer.risk.bumps import NameBumps
from cdopricer.risk.holding_slopes import HoldingSlopes, holding_slopes, inputs_of, with_hazards, with_inputs
from cdopricer.risk.options import OptionValuer
from cdopricer.risk.swaps import SwapValuer

# Parts whose slopes are kept: about 40 MB of them on 125 names.
_MOST_KEPT = 1024


class Slopes(NamedTuple):
    pool: PoolSlopes
    """With any mapped skew held."""
    rates: Float[np.ndarray, " pillar"]
    parameters: dict[str, np.ndarray]
    """Those of the model, or of the skew before it is mapped."""
    moves: Float[np.ndarray, "3 name"]
    """The change in value if a name defaults now, payment included, or takes either of its `NameBumps`."""
    remapping: PoolSlopes | None = None
    """What a mapping adds to `pool`."""
    source: PoolSlopes | None = None
    """In the pool that a skew is mapped from."""
    direct: QuoteSlopes | None = None
    """Those of swaps and options, which no model enters, already carried to the quotes."""
    vega: float | None = None
    """In all the options' volatilities together."""


def total(terms: Iterable[Any], weights: Iterable[float] | None = None) -> Any:
    """The weighted sum of like trees of arrays."""
    listed = list(terms)
    scales = np.ones(len(listed)) if weights is None else np.array(list(weights))
    return jax.tree.map(lambda *leaves: _weighted(scales, np.array(leaves)), *listed)


def _weighted(weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return (weights @ rows.reshape(len(weights), -1)).reshape(rows.shape[1:])


@dataclasses.dataclass(frozen=True, eq=False)
class Valuer:
    market: Market
    model: AbstractModel
    engine: AbstractNodeEngine
    moved_pool: Pool | None = None
    """In place of the market's, for values alone."""
    _skews: dict[float, AbstractModel] = dataclasses.field(default_factory=dict, init=False)
    _fixed_pools: dict[float, Pool] = dataclasses.field(default_factory=dict, init=False)
    _values: dict[tuple[Part, float], np.ndarray] = dataclasses.field(default_factory=dict, init=False)
    _slopes: dict[Part, Any] = dataclasses.field(default_factory=dict, init=False)

    @functools.cached_property
    def pool(self) -> Pool:
        return self.compiled(self.moved_pool or self.market.pool)

    @functools.cached_property
    def curves(self) -> MarketSlopes:
        return MarketSlopes(self.market)

    @functools.cached_property
    def bumps(self) -> NameBumps:
        return NameBumps.of(self.market, self.compiled)

    @functools.cached_property
    def swaps(self) -> SwapValuer:
        return SwapValuer(self.market)

    @functools.cached_property
    def options(self) -> OptionValuer:
        return OptionValuer(self.market)

    def compiled(self, pool: Pool, recovery: float | None = None) -> Pool:
        """As the pricer takes it, for trades that pay by any fixed `recovery`."""
        return with_known_facts(pool_at(pool, recovery), model_at(self.model, recovery), pad=True)

    def _pool_at(self, recovery: float | None) -> Pool:
        if recovery is None:
            return self.pool
        if recovery not in self._fixed_pools:
            self._fixed_pools[recovery] = self.compiled(self.moved_pool or self.market.pool, recovery)
        return self._fixed_pools[recovery]

    @property
    def parameters(self) -> AbstractModel:
        """The model, or the skew that it maps."""
        return self.model.skew if isinstance(self.model, MappedCorrelation) else self.model

    def book(self, trades: Sequence[AnyTrade]) -> Book:
        return gather(trades, self.market, self.model, self.engine)

    def held(self, contract: Any) -> AbstractModel:
        """The model for a contract, with any mapping done."""
        if not isinstance(contract, Tranche) or _maturity(contract) not in self._skews:
            self._skews[_maturity(contract)] = resolve(
                contract, self.moved_pool or self.market.pool, self.model
            )[1]
        return self._skews[_maturity(contract)]

    def compiled_model(self, contract: Any, recovery: float | None) -> AbstractModel:
        held = self.held(contract)
        return model_at(read_skew(held, contract) if isinstance(contract, Tranche) else held, recovery)

    def _legs(self, contract: Any, recovery: float | None, scale: float) -> Legs:
        """As NumPy arrays, with all hazards times `scale`."""
        pool = self._pool_at(recovery)
        pool, model = with_hazards(pool, scale * pool.curves.hazards), self.compiled_model(contract, recovery)
        pricer = tranche_legs if isinstance(contract, Tranche) else basket_legs
        legs = pricer(contract, pool, self.market.discount, model, self.engine)
        raise_on_failure(legs)
        return jax.tree.map(np.asarray, legs)

    def value(self, book: Book, scale: float = 1.0) -> float:
        """With all hazards times `scale`."""
        swaps = sum(self.swaps.by_name(key, amounts, scale).sum() for key, amounts in book.swaps.items())
        options = sum(amounts @ self.options.values(batch, scale) for batch, amounts in book.options)
        return float(self._totals(book.parts, scale)[0] + swaps + options)

    def protection(self, book: Book) -> float:
        """The net current notional of protection bought, and of options."""
        swaps = sum(amounts[0].sum() for amounts in book.swaps.values())
        options = sum(amounts.sum() for _, amounts in book.options) * self.market.pool.seasoning()[0]
        return float(self._totals(book.parts, 1.0)[1] + swaps + options)

    def _totals(self, book: dict[Part, np.ndarray], scale: float) -> np.ndarray:
        by_term = collections.defaultdict(list)
        for part in (part for part in book if (part, scale) not in self._values):
            if isinstance(part, BaseTranche):
                by_term[part.term].append(part)
                continue
            holding = part.holding()
            legs = self._legs(holding.contract, part.recovery, scale)
            value = holding.values(legs.factor * legs.protection, legs.factor * legs.annuity)
            self._values[part, scale] = np.stack(
                [value, holding.values(legs.factor, 0 * legs.factor)], axis=1
            )
        for term, bases in by_term.items():
            for some in (bases[k : k + SMALLEST_STRUCTURE] for k in range(0, len(bases), SMALLEST_STRUCTURE)):
                structure = padded_structure(term.tranches(0.0, [base.strike for base in some]))
                legs = self._legs(structure, term.recovery, scale)
                for k, base in enumerate(some):
                    self._values[base, scale] = float(legs.factor[k]) * np.array(
                        [[legs.protection[k], 1], [legs.annuity[k], 0]]
                    )
        return sum((amounts @ self._values[part, scale] for part, amounts in book.items()), np.zeros(2))

    def slopes(self, book: Book) -> Slopes:
        # Only the pricer says why a holding has no value.
        self.value(book)
        found = self._modelled_slopes(book.parts) if book.parts else self._no_slopes()
        swaps = [self.swaps.slopes(*held, self.curves, self.bumps) for held in book.swaps.items()]
        options = [self.options.slopes(*held, self.curves, self.bumps) for held in book.options]
        if not swaps and not options:
            return found
        direct, moves = total([*swaps, *((quoted, moves) for quoted, moves, _ in options)])
        vega = sum(vega for _, _, vega in options) if options else None
        return found._replace(moves=found.moves + moves, direct=direct, vega=vega)

    def to_quotes(self, slopes: Slopes, *, remapped: bool) -> QuoteSlopes:
        """Carried back through the bootstrap, with the index scaling held."""
        pool = total([slopes.pool, slopes.remapping]) if remapped and slopes.remapping else slopes.pool
        found = self.curves.to_quotes(pool, slopes.rates)
        return found if slopes.direct is None else total([found, slopes.direct])

    def _no_slopes(self) -> Slopes:
        parameters = {name: getattr(self.parameters, name) for name in domains(self.parameters)}
        inputs = inputs_of(self.pool), self.market.discount.zero_rates, parameters
        pool, rates, parameters = jax.tree.map(lambda x: np.zeros(np.shape(x)), inputs)
        return Slopes(pool, rates, parameters, np.zeros((3, len(self.market.quotes.names))))

    def _modelled_slopes(self, book: dict[Part, np.ndarray]) -> Slopes:
        by_maturity: dict[float, HoldingSlopes] = {}
        parts = list(book)
        for some in (parts[k : k + _MOST_KEPT // 4] for k in range(0, len(parts), _MOST_KEPT // 4)):
            for part, (maturity, found) in zip(some, self._of_parts(some), strict=True):
                held = jax.tree.map(functools.partial(_weighted, book[part]), found)
                by_maturity[maturity] = (
                    jax.tree.map(np.add, by_maturity[maturity], held) if maturity in by_maturity else held
                )
        return total(self._unmapped(maturity, found) for maturity, found in by_maturity.items())

    def _of_parts(self, parts: list[Part]) -> list[tuple[float, HoldingSlopes]]:
        """Each part's maturity, and its slopes in the held model."""
        if len(self._slopes) > _MOST_KEPT:
            self._slopes.clear()
        new = [part for part in parts if part not in self._slopes]
        for recovery in dict.fromkeys(part.recovery for part in new):
            self._add_slopes({part: part.holding() for part in new if part.recovery == recovery}, recovery)
        return [self._slopes[part] for part in parts]

    def _add_slopes(self, new: dict[Part, Holding], recovery: float | None) -> None:
        readings = [self._reading(holding.contract) for holding in new.values()]
        rows = [(x, model_at(model, recovery)) for x, (model, _) in zip(new.values(), readings, strict=True)]
        shared = self._pool_at(recovery), self.market.discount, self.engine, self.bumps.hazards
        results = _on_devices(holding_slopes, rows, shared)
        for (part, holding), (_, chain), result in zip(new.items(), readings, results, strict=True):
            found = jax.tree.map(np.asarray, result)
            # The market's recoveries move a fixed one's price only through the hazards.
            pool = found.pool if recovery is None else found.pool._replace(recovery=0 * found.pool.recovery)
            self._slopes[part] = (
                _maturity(holding.contract),
                found._replace(pool=pool, model=chain(found.model)),
            )

    def _reading(self, contract: Any) -> tuple[AbstractModel, Callable[[Any], dict[str, np.ndarray]]]:
        """The model as it is compiled, and what turns slopes in that into those in the held model."""
        held = self.held(contract)
        if not isinstance(held, BaseCorrelation):
            return held, lambda slopes: {name: getattr(slopes, name) for name in domains(held)}
        if not isinstance(contract, Tranche):
            return held, lambda slopes: {name: getattr(slopes, name) for name in ("strikes", "correlations")}
        jacobians, model = _read_with_slopes(held, strikes_of(contract), np.asarray(_maturity(contract)))

        def chain(slopes: Any) -> dict[str, Any]:
            pairs = list(zip(jax.tree.leaves(slopes), jacobians, strict=True))
            return {k: sum(np.tensordot(x, by[k], x.ndim - 1) for x, by in pairs) for k in jacobians[0]}

        return model, chain

    def _unmapped(self, maturity: float, found: HoldingSlopes) -> Slopes:
        model, remapping, index = found.model, None, None
        if isinstance(self.model, MappedCorrelation):
            mapped = with_fields(self.model, index=self.compiled(self.model.index))
            slopes = with_fields(self._skews[maturity], **model)
            skew, remapping, index = _mapping_vjp(mapped, self.pool, np.asarray(maturity), slopes)
            model = {"correlations": skew.correlations}
        parameters = {name: model[name] for name in domains(self.parameters)}
        return Slopes(
            found.pool,
            found.rates,
            parameters,
            found.moves[:, : len(self.market.quotes.names)],
            remapping,
            index,
        )


def _maturity(contract: Any) -> float:
    return float(np.asarray(contract.schedule.ends)[-1])


def _on_devices(function: Callable[..., Any], rows: list[Any], shared: tuple[Any, ...]) -> list[Any]:
    """`function(row, *shared)` for each row, over all devices."""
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


@brief_program
def _read_with_slopes(
    skew: BaseCorrelation, strikes: Array, maturity: Any
) -> tuple[list[dict[str, Array]], Any]:
    def correlations(fields: dict[str, Array]) -> tuple[list[Array], Any]:
        model = read(with_fields(skew, **fields), strikes, maturity)
        return jax.tree.leaves(model), model

    return jax.jacfwd(correlations, has_aux=True)(
        {"strikes": skew.strikes, "correlations": skew.correlations}
    )


@program
def _mapping_vjp(model: MappedCorrelation, pool: Pool, maturity: Any, slopes: Any) -> tuple[Any, ...]:
    def mapped(skew: BaseCorrelation, own: PoolSlopes, index: PoolSlopes) -> BaseCorrelation:
        moved = with_fields(model, skew=skew, index=with_inputs(model.index, index))
        return map_skew(moved, with_inputs(pool, own), maturity)[0]

    return jax.vjp(mapped, model.skew, inputs_of(pool), inputs_of(model.index))[1](slopes)
