"""Beta-distributed recoveries, independent of each other and of defaults."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from cdopricer.numerics.beta import beta_shapes


class BetaFraction(eqx.Module):
    """Each name's amount is its size times a beta variable with this mean and deviation."""

    sizes: Float[Array, " name"]
    means: Float[Array, " name"]
    deviations: Float[Array, " name"]

    def central_moments(self) -> tuple[Float[Array, " name"], Float[Array, " name"]]:
        """The second and the third."""
        a, b = beta_shapes(self.means, self.deviations)
        variance = (self.sizes * self.deviations) ** 2
        return variance, 2 * self.sizes * variance * (1 - 2 * self.means) / (a + b + 2)

    def characteristic(self, frequencies: Float[Array, " frequency"]) -> Complex[Array, "name frequency"]:
        # The fewer the names, the larger each, and the faster its integrand oscillates.
        points = 160 * -(-len(frequencies) // (16 * len(self.sizes))) + 1

        def one(row: tuple[Array, Array, Array]) -> Array:
            size, a, b = row
            # The trapezoid rule in the log odds, stretched so that it reaches both tails however slow.
            width = jnp.minimum(jnp.sqrt(1 / a + 1 / b), 1.5)
            reach = jnp.arcsinh((8 * width + 30 / jnp.minimum(a, b)) / width)
            angles = reach * np.linspace(-1, 1, points)
            odds = jnp.log(a / b) + width * jnp.sinh(angles)
            weights = jax.nn.softmax(
                a * jax.nn.log_sigmoid(odds) + b * jax.nn.log_sigmoid(-odds) + jnp.log(jnp.cosh(angles))
            )
            phases = size * jnp.outer(frequencies, jax.nn.sigmoid(odds))
            return lax.complex(jnp.cos(phases) @ weights, jnp.sin(phases) @ weights)

        return lax.map(jax.checkpoint(one), (self.sizes, *beta_shapes(self.means, self.deviations)))

    def sample(self, key: PRNGKeyArray, paths: int) -> Float[Array, "path name"]:
        a, b = beta_shapes(self.means, self.deviations)
        return self.sizes[None, :] * jax.random.beta(key, a[None, :], b[None, :], (paths, len(a)))
