"""A non-parametric law for the common factor."""

from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from cdopricer.copulas.base import AbstractCopula, Nodes
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.copulas.parameters import Parameter, Weights, parameter
from cdopricer.numerics.checks import InputError, checked
from cdopricer.numerics.roots import find_root
from cdopricer.numerics.special import interior, normal_cdf, normal_quantile


class ImpliedCopula(AbstractCopula):
    """The latent variable is Z + εᵢ, where Z takes the values `levels` with free `weights`.

    Thresholds are solved on those levels, so every name keeps its marginal and prices are free of arbitrage.

    Args:
        levels: The values of Z, in deviations of εᵢ. The lowest is the worst.
        weights: Their probabilities, which add to one.
        smoothness: In a fit, this times the squared second differences of the log weights is added to the
            error.
        points: It has no effect, since the levels are the nodes.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.
    """

    levels: Parameter
    weights: Parameter = parameter(Weights(logarithmic=True), vector=True)
    smoothness: float = eqx.field(static=True, default=1e-6)
    is_discrete: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.levels = checked(self.levels, "levels", -30, 30)
        if self.levels.ndim != 1 or self.levels.shape != self.weights.shape:
            raise InputError("levels and weights must be lists of one length")
        if not self.smoothness >= 0:
            raise InputError(f"smoothness must not be negative, but is {self.smoothness}")

    @classmethod
    def initial(cls, smoothness: float = 1e-6) -> Self:
        """A start for a fit: 57 levels, the lowest of which defaults every name, and a heavy lower tail.

        Args:
            smoothness: The weight of the fit's penalty on rough weights.

        Returns:
            The starting model.
        """
        levels = np.linspace(-10, 4, 57)
        weights = (1 + levels**2) ** np.where(levels < 0, -2.0, -3.0)
        return cls(levels, weights / weights.sum(), smoothness)

    def penalty(self) -> Float[Array, " level"]:
        return np.sqrt(self.smoothness) * jnp.diff(jnp.log(self.weights + 1e-300), n=2)

    def _thresholds(self, probabilities: Float[Array, " name"]) -> Float[Array, " name"]:
        # Solved in the nearer tail, where a probability has its full relative accuracy.
        side = jnp.where(probabilities < 0.5, 1.0, -1.0)
        target = jnp.log(interior(jnp.where(side > 0, probabilities, 1 - probabilities)))

        def excess(thresholds: Array) -> Array:
            tail = self.weights @ normal_cdf(side[None, :] * (thresholds[None, :] - self.levels[:, None]))
            return side * (jnp.log(tail + 1e-100) - target)

        return find_root(
            excess, -45.0, 45.0, self.weights @ self.levels + 1.3 * normal_quantile(probabilities), slope=1.5
        ).value

    def nodes(self, probabilities: Float[Array, " name"], focus: Focus) -> Nodes:
        return Nodes(
            normal_cdf(self._thresholds(probabilities)[None, :] - self.levels[:, None]), self.weights
        )

    def sample(
        self, key: PRNGKeyArray, probabilities: Float[Array, "date name"], paths: int
    ) -> Bool[Array, "date path name"]:
        factor_key, key = jax.random.split(key)
        latent = jax.random.choice(factor_key, self.levels, (paths, 1), p=self.weights)
        latent += jax.random.normal(key, (paths, probabilities.shape[1]))
        return latent[None] < jax.vmap(self._thresholds)(probabilities)[:, None]
