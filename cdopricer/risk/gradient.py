"""A position's derivatives, carried back through the mapping to the skews that were fitted."""

import datetime as dt
from typing import Any, NamedTuple

import jax
import numpy as np

from cdopricer.copulas.parameters import domains
from cdopricer.market.jacobian import Inputs, mixed, total
from cdopricer.numerics.shapes import with_fields
from cdopricer.positions.base import Slopes
from cdopricer.positions.book import Position
from cdopricer.positions.state import State
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.skew.base_correlation import BaseCorrelation
from cdopricer.pricing.skew.blend import unblended
from cdopricer.pricing.skew.mapping import MappedCorrelation, inputs_of, mapped_slopes


class Gradient(NamedTuple):
    """Each array has a first axis for the position's rows."""

    market: Inputs
    """With any mapped skew held."""
    remapping: Inputs
    """What a mapping adds to that."""
    parameters: tuple[dict[str, np.ndarray], ...]
    """In those of each of `State.fitted`."""
    sources: tuple[tuple[np.ndarray, np.ndarray], ...]
    """In the hazards and recoveries of each padded pool that a skew is mapped from."""


def gradient(position: Position, state: State, slopes: Slopes) -> Gradient:
    rows = len(slopes.moves)
    mapped = [model for model in state.models if isinstance(model, MappedCorrelation)]
    if mapped and slopes.model is not None:
        return _unmapped(state, position.term.maturity, slopes.market, slopes.model)

    def zeros(tree: Any) -> Any:
        return jax.tree.map(lambda x: np.zeros((rows, *np.shape(x))), tree)

    parameters = tuple(
        {name: slopes.model[name] if slopes.model else zeros(getattr(model, name)) for name in domains(model)}
        for model in state.fitted
    )
    sources = tuple(inputs_of(with_known_facts(model.index, model.skew, pad=True)) for model in mapped)
    return Gradient(slopes.market, state.jacobian.zeros(rows), parameters, zeros(sources))


def _unmapped(state: State, maturity: dt.date, market: Inputs, slopes: dict[str, np.ndarray]) -> Gradient:
    skews, follows, pool, years = state.mapped(maturity)

    def links(model: MappedCorrelation, skew: BaseCorrelation) -> dict[str, Any]:
        index, own = (with_known_facts(x, model.skew, pad=True) for x in (model.index, pool))
        return jax.tree.map(
            np.asarray, mapped_slopes(with_fields(model, index=index), own, years, skew.strikes)
        )

    by_skew, by_shares = unblended(slopes, skews, follows, pool, years)
    known = state.once(("links", maturity), lambda: list(map(links, state.mappings(maturity), skews)))
    by_pool, parameters, sources = [] if by_shares is None else [by_shares], [], []
    for own, link in zip(by_skew, known, strict=True):
        inputs, correlations, source = mixed(own["strikes"], link["strikes"])
        by_pool.append(inputs)
        parameters.append({"correlations": correlations + mixed(own["correlations"], link["correlations"])})
        sources.append(source)
    return Gradient(market, state.jacobian.of_pool(*total(by_pool)), tuple(parameters), tuple(sources))
