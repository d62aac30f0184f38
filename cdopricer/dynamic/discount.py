"""The stochastic discount factor m(f) of one period, a function of that period's factor (Assumption A.5)."""

from collections.abc import Callable
from typing import TypeAlias

import jax.numpy as jnp
from jaxtyping import Array

from cdopricer.copulas.parameters import Parameter, parameter
from cdopricer.dynamic.guards import REAL, AbstractParametric, Check
from cdopricer.numerics.checks import InputError, Status

Discount: TypeAlias = Callable[[Array], Array]


class FactorDiscount(AbstractParametric):
    """m(f) = exp(-rate + premium · f). Any other elementwise function of an array serves too.

    Args:
        rate: Continuously compounded, in decimals a period.
        premium: Per unit of f, which for a cohort is the period's conditional default probability.
    """

    rate: Parameter = parameter(REAL)
    premium: Parameter = parameter(REAL, default=0.0)

    def __call__(self, factor: Array) -> Array:
        return jnp.exp(self.premium * factor - self.rate)


def discounts(discount: Discount | None, factor: Array) -> tuple[Array, Array]:
    """m(f) at each node, and whether all are valid."""
    if discount is not None and not callable(discount):
        raise InputError("discount must be a function of the factor, such as FactorDiscount(0.03)")
    values = jnp.ones_like(factor) * (1.0 if discount is None else discount(factor))
    return values, jnp.all((values >= 0) & jnp.isfinite(values))


def discount_check(valid: Array) -> Check:
    return Check(jnp.all(valid), "the discount factor must be finite and not negative", Status.INVALID_MODEL)
