"""Krekel's (2008) stochastic recovery."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.numerics.checks import (
    InputError,
    require,
)
from cdopricer.numerics.roots import find_root


@dataclasses.dataclass(frozen=True)
class Krekel:
    """The deeper a name's latent variable lies below its threshold, the lower its recovery.

    Give it to a model, as in `Gaussian(0.3, recovery=Krekel())`. The defaults are those of the Open Source
    Risk Engine's example.

    Args:
        recoveries: What a name can recover, as fractions of its notional. Each name's own recovery must lie
            strictly between the highest and the lowest.
        probabilities: Their chances given default. They are tilted exponentially until their mean is the
            name's own recovery, so every expected loss is kept.
    """

    recoveries: Sequence[float] = (0.7, 0.4, 0.1)
    probabilities: Sequence[float] = (0.35, 0.3, 0.35)

    def __post_init__(self) -> None:
        try:
            levels, chances = np.array([self.recoveries, self.probabilities], dtype=float)
        except (TypeError, ValueError):
            raise InputError("recoveries and probabilities must be lists of numbers, of one length") from None
        if (
            levels.ndim != 1
            or not 2 <= len(set(levels)) == len(levels)
            or not ((levels >= 0) & (levels <= 1)).all()
        ):
            raise InputError(
                f"recoveries must be two or more different values in [0, 1], not {self.recoveries}"
            )
        if not (chances > 0).all() or abs(chances.sum() - 1) > 1e-9:
            raise InputError(f"probabilities must be positive and add to 1, not {self.probabilities}")
        order = np.argsort(-levels)
        object.__setattr__(self, "recoveries", tuple(levels[order].tolist()))
        object.__setattr__(self, "probabilities", tuple(chances[order].tolist()))

    def serves(self, recovery: Any) -> Any:
        return (recovery > self.recoveries[-1]) & (recovery < self.recoveries[0])

    def check(self, recovery: Any, defaulted: Any, names: Sequence[str] = ()) -> None:
        def message(k: int) -> str:
            label, value = names[k] if names else f"name {k}", np.asarray(recovery)[k]
            return (
                f"{label} has a recovery of {value:g}, which is no mean of the stochastic recoveries"
                f" from {self.recoveries[-1]:g} to {self.recoveries[0]:g}"
            )

        gone = 0 if defaulted is None else defaulted
        require(lambda recovery, gone: self.serves(recovery) | (gone != 0), recovery, gone, message=message)

    def tails(self, recovery: Float[Array, " name"]) -> Float[Array, "level name"]:
        """Given default, the probability of each recovery or a lower one."""
        levels = np.array(self.recoveries)

        def chances(tilt: Array) -> Array:
            return jax.nn.softmax(np.log(self.probabilities)[:, None] + jnp.outer(levels, tilt), axis=0)

        tilt = find_root(
            lambda t: levels @ chances(t) - recovery, -1e5, 1e5, jnp.zeros_like(recovery), slope=0.05
        )
        return jnp.triu(jnp.ones((len(levels),) * 2)) @ chances(tilt.value)
