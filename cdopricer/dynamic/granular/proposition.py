"""Proposition 2, for any cross-sectional log-likelihood and any transition."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from cdopricer.dynamic.granular.observations import derivatives
from cdopricer.dynamic.windows import Interval
from cdopricer.numerics.roots import find_root


class Expansion(NamedTuple):
    estimate: Float[Array, " period"]
    """The cross-sectional maximum-likelihood estimate (3.1)."""
    variance: Float[Array, " period"]
    """1 / (n I)."""
    third: Float[Array, " period"]
    """n K."""
    shift: Float[Array, " period"]
    """The filtered mean less the estimate (3.2)."""
    smoothed_shift: Float[Array, " period"]
    """The same given all periods. To order 1/n only the next one adds to it."""
    log_likelihood: Float[Array, ""]
    """By Laplace's method, with an error of order 1/n a period."""
    found: Bool[Array, " period"]


def expand(
    log_likelihood: Callable[[Array, Any], Array],
    data: Any,
    factor_range: Interval,
    log_initial: Callable[[Array], Array],
    log_transition: Callable[[Array, Array], Array],
    reach: float | Array,
) -> Expansion:
    """`log_likelihood(factor, row)` is that of one period, and `data` has the periods on its first axis.

    Each estimate is sought within ±`reach` on the line that `factor_range` maps to.
    """

    def maximise(row: Any) -> tuple[Array, ...]:
        def descent(x: Array) -> Array:
            # Compressed, since a raw score can span hundreds of orders of magnitude.
            return -jnp.arcsinh(jax.grad(log_likelihood)(factor_range.from_line(x), row))

        root = find_root(descent, -reach, reach, jnp.zeros(()), slope=10.0)
        estimate = factor_range.from_line(root.value)
        _, second, third = derivatives(lambda f: log_likelihood(f, row), estimate)
        return estimate, log_likelihood(estimate, row), -1 / second, third, (root.side == 0) & (second < 0)

    estimate, peak, variance, third, found = jax.vmap(maximise)(data)
    first, first_score = jax.value_and_grad(log_initial)(estimate[0])
    later, (score, lag_score) = jax.vmap(jax.value_and_grad(log_transition, (0, 1)))(
        estimate[1:], estimate[:-1]
    )
    shift = variance * (jnp.append(first_score, score) + variance * third / 2)
    total = first + jnp.sum(later) + jnp.sum(peak + jnp.log(2 * jnp.pi * variance) / 2)
    return Expansion(
        estimate, variance, third, shift, shift + variance * jnp.append(lag_score, 0.0), total, found
    )
