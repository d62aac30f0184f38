"""Monte Carlo: averages over the copula's own samples, in chunks of bounded memory."""

import numbers
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from cdopricer.losses.base import AbstractEngine
from cdopricer.numerics.checks import InputError

_CHUNK_ENTRIES = 4_000_000


class MonteCarlo(AbstractEngine):
    """Simulates `paths` sets of defaults from a JAX `key`, and gives `Legs.standard_error`.

    A path's defaults are a step function of hazards and copula parameters, so a gradient in those is
    refused. Gradients in rates, coupons, strikes and recoveries are those of the paths.

    Args:
        key: A JAX random key, such as `jax.random.key(0)`. The same key gives the same price.
        paths: How many paths to draw: at least two.
    """

    key: PRNGKeyArray
    paths: int = eqx.field(static=True, default=100_000)

    def __check_init__(self) -> None:
        if not eqx.is_array(self.key):
            raise InputError(f"key must be a JAX key such as jax.random.key(0), not {self.key!r}")
        if not isinstance(self.paths, numbers.Integral) or self.paths < 2:
            raise InputError(f"paths must be a whole number of at least 2, not {self.paths!r}")

    def average(
        self, simulate: Callable[[PRNGKeyArray, int], Float[Array, "... path 2"]], entries: int
    ) -> tuple[Float[Array, "... 2"], Float[Array, "... 2 2"]]:
        """The mean of simulated pairs, and that mean's covariance. One path holds `entries` numbers."""
        size = max(min(_CHUNK_ENTRIES // entries, self.paths), 1)

        def add(sums: tuple[Array, Array], chunk: Array) -> tuple[tuple[Array, Array], None]:
            pairs = simulate(jax.random.fold_in(self.key, chunk), size)
            wanted = (chunk * size + jnp.arange(size) < self.paths).astype(float)
            products = jnp.einsum("p,...pa,...pb->...ab", wanted, pairs, pairs)
            return (sums[0] + jnp.einsum("p,...pa->...a", wanted, pairs), sums[1] + products), None

        shape = jax.eval_shape(lambda key: simulate(key, size), self.key).shape[:-2]
        start = jnp.zeros((*shape, 2)), jnp.zeros((*shape, 2, 2))
        (first, second), _ = lax.scan(jax.checkpoint(add), start, jnp.arange(-(-self.paths // size)))
        mean = first / self.paths
        covariance = (second / self.paths - mean[..., :, None] * mean[..., None, :]) / (self.paths - 1)
        return mean, jnp.where(
            jnp.eye(2, dtype=bool).reshape((1,) * len(shape) + (2, 2)), jnp.abs(covariance), covariance
        )


@eqx.filter_custom_jvp
def without_gradient(inputs: Any) -> Any:
    """The identity, for inputs whose pathwise derivative would be a false zero."""
    return inputs


@without_gradient.def_jvp
def _(primals: Any, tangents: Any) -> Any:
    raise InputError(
        "MonteCarlo has no gradient in hazards or copula parameters, where paths jump; use another engine"
    )
