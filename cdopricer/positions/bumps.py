"""Each name's curve under two small moves of its quotes, from which its gamma follows."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from cdopricer.positions.state import State

GAMMA_STEP = 2e-3
"""Gammas are second differences at this relative step, which leaves an error near 1e-6."""


class Bumps(NamedTuple):
    states: list[State]
    """In each, every name has moved. A position reads one name at a time from them."""
    step: Float[np.ndarray, " name"]
    one_sided: Bool[np.ndarray, " name"]
    """A curve with a zero hazard cannot be moved down, so its second move is twice its first."""

    @classmethod
    def of(cls, state: State) -> "Bumps":
        def make() -> Bumps:
            market, builder, names = state.market, state.market.builder, len(state.market.quotes.names)
            spreads, quoted = np.asarray(builder.quotes.spreads), np.asarray(builder.quotes.quoted)
            smallest = np.min(spreads, axis=1, where=quoted, initial=np.inf, keepdims=True)
            step = np.where(smallest > 0, GAMMA_STEP * smallest, 1e-7)
            blocked: Any = np.asarray(builder.requoted(spreads - step).failures).any(axis=1, keepdims=True)
            moved = (
                dataclasses.replace(market.quotes, spreads=market.quotes.spreads + shift[:names])
                for shift in (step, np.where(blocked, 2 * step, -step))
            )
            states = [state.moved(market=dataclasses.replace(market, quotes=quotes)) for quotes in moved]
            return cls(states, step[:names, 0], blocked[:names, 0])

        return state.once("bumps", make)

    def gamma(self, first: np.ndarray, second: np.ndarray) -> Float[np.ndarray, "*row name"]:
        """From the changes in value under the two moves."""
        return np.where(self.one_sided, second - 2 * first, first + second) / self.step**2
