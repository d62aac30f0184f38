"""A class of independent, identical obligors on a grid of dates."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cdopricer.numerics.checks import (
    InputError,
    checked,
    on_host,
    require,
)
from cdopricer.numerics.display import Readable
from cdopricer.tail.large_deviations.transform import AbstractAmount, transform


class Obligors(Readable):
    """A class of alike and independent obligors, on the dates 1, 2, ...

    Args:
        default_probabilities: The cumulative probability of default by each date (3.6). The last may be below
            one: the other obligors survive.
        amount: The law of the loss on default, such as `FixedAmount(0.6)`.
    """

    default_probabilities: Float[Array, " date"]
    amount: AbstractAmount

    def __init__(self, default_probabilities: Any, amount: AbstractAmount) -> None:
        if not isinstance(amount, AbstractAmount):
            raise InputError(f"amount must be a law such as FixedAmount(0.6), not {amount!r}")
        given = on_host(checked(default_probabilities, "default_probabilities"))
        # A sum of probabilities may miss one by rounding.
        rounded = given + jax.lax.stop_gradient((abs(given - 1) < 1e-14) * (1 - given))
        cumulative = checked(rounded, "default_probabilities", 0, 1)
        if cumulative.ndim != 1 or not cumulative.size:
            raise InputError(f"default_probabilities must have shape [date], not {cumulative.shape}")
        require(
            lambda cumulative: np.diff(cumulative) >= 0,
            cumulative,
            message=lambda date: f"default_probabilities are cumulative, but fall at date {date + 2}",
        )
        self.default_probabilities, self.amount = cumulative, amount

    @property
    def dates(self) -> int:
        return len(self.default_probabilities)

    @property
    def timing(self) -> Float[Array, " date"]:
        """The probability of default at each date (3.5)."""
        return jnp.diff(self.default_probabilities, prepend=0.0)

    def mean_path(self) -> Float[Array, " date"]:
        """The path that the loss follows as the obligors grow many.

        Returns:
            The expected cumulative loss per obligor at each date, in the amount's unit.
        """
        return self.amount.expectation() * self.default_probabilities

    def rate(self, losses: Any) -> Float[Array, " date"]:
        """Cramér's rate of a cumulative loss, for each date on its own.

        Args:
            losses: Per obligor, in the amount's unit: a scalar, or one a date.

        Returns:
            The decay of its probability for each obligor, at each date.
        """
        rate = transform(self.amount, self.by_date(losses, "losses"), self.default_probabilities).rate
        return jnp.where(self.is_valid(), rate, jnp.nan)

    def is_valid(self) -> Bool[Array, ""]:
        return (
            jnp.all(self.timing >= 0) & (self.default_probabilities[-1] <= 1 + 1e-14) & self.amount.is_valid()
        )

    def by_date(self, values: Any, name: str) -> Float[Array, "*date"]:
        values = checked(values, name)
        if values.shape not in ((), (self.dates,)):
            raise InputError(f"{name} must be a scalar or have shape ({self.dates},), not {values.shape}")
        return values


def require_obligors(obligors: object) -> Obligors:
    if not isinstance(obligors, Obligors):
        raise InputError(f"obligors must be of type Obligors, not {type(obligors).__name__}")
    return obligors
