"""A position's derivatives, carried back through the mapping to the skews that were fitted."""

from typing import Any, NamedTuple

import jax
import numpy as np

from cdopricer.copulas.parameters import domains
from cdopricer.market.jacobian import Inputs, mixed, total
from cdopricer.positions.base import Slopes
from cdopricer.positions.book import Position
from cdopricer.positions.state import State
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.skew.blend import carried_slopes, inputs_of
from cdopricer.pricing.skew.mapping import MappedCorrelation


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
    rows, maturity = len(slopes.moves), position.term.maturity
    mapped = [model for model in state.models if isinstance(model, MappedCorrelation)]
    if mapped and slopes.model is not None:
        links = state.once(("mapping", maturity), lambda: carried_slopes(*state.mapping(maturity)))
        pool, fitted = total(mixed(x, links[name]) for name, x in slopes.model.items())
        parameters = tuple({"correlations": correlations} for correlations, _ in fitted)
        return Gradient(slopes.market, state.jacobian.of_pool(*pool), parameters, tuple(x for _, x in fitted))

    def zeros(tree: Any) -> Any:
        return jax.tree.map(lambda x: np.zeros((rows, *np.shape(x))), tree)

    parameters = tuple(
        {name: slopes.model[name] if slopes.model else zeros(getattr(model, name)) for name in domains(model)}
        for model in state.fitted
    )
    sources = tuple(inputs_of(with_known_facts(model.index, model.skew, pad=True)) for model in mapped)
    return Gradient(slopes.market, state.jacobian.zeros(rows), parameters, zeros(sources))
