"""The Gaussian copula with two or three factors."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from cdopricer.copulas.base import AbstractCopula, Nodes
from cdopricer.copulas.gaussian import gaussian_states
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.copulas.nodes.panels import tilt_to_marginals
from cdopricer.copulas.parameters import Loadings, Parameter, parameter
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.quadrature import hermite
from cdopricer.numerics.special import normal_cdf, normal_quantile


class MultiFactorGaussian(AbstractCopula):
    """A Gaussian copula on two or three independent factors, such as sectors.

    Args:
        loadings: As [name, factor]. None is negative, and each row's squares add to less than one. Two names'
            correlation is the dot product of their rows.
        points: The number of nodes for each factor, if not the usual one.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.
    """

    loadings: Parameter = parameter(Loadings(0.0, 1.0, search=(0.0, 0.99)), vector=None)
    many_nodes: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if self.loadings.ndim != 2 or self.loadings.shape[1] not in (2, 3):
            raise InputError(f"loadings must have shape [name, 2] or [name, 3], not {self.loadings.shape}")

    def constraints(self) -> dict[str, Bool[Array, ""]]:
        return {
            "each name's squared loadings must add to less than 1": jnp.all(
                jnp.sum(self.loadings**2, axis=-1) < 1
            )
        }

    @property
    def names(self) -> int:
        return len(self.loadings)

    def nodes(self, probabilities: Float[Array, " name"], focus: Focus) -> Nodes:
        # Reflected so that the first factor is the one that moves the pool's loss. The payoff then
        # bends sharply along that one alone, and Gauss-Hermite serves the others.
        factors = self.loadings.shape[1]
        main = (focus.amounts * (probabilities + 1e-3)) @ (self.loadings + 1e-9)
        mirror = main / jnp.linalg.norm(main) + np.eye(factors)[0]
        turned = 2 * jnp.outer(self.loadings @ mirror, mirror) / (mirror @ mirror) - self.loadings

        line, masses = hermite(self.points or (16 if factors == 2 else 14))
        grid, weights = (
            np.stack(np.meshgrid(*[x] * (factors - 1)), -1).reshape(-1, factors - 1) for x in (line, masses)
        )
        kept = weights.prod(axis=1) > 1e-13
        grid, weights = grid[kept], weights[kept].prod(axis=1) / weights[kept].prod(axis=1).sum()

        rest = 1 - jnp.sum(turned[:, 1:] ** 2, axis=1)
        given = normal_cdf(
            (normal_quantile(probabilities)[None, :] - grid @ turned[:, 1:].T) / jnp.sqrt(rest)[None, :]
        )
        given = tilt_to_marginals(given, jnp.asarray(weights), probabilities)
        correlations = jnp.broadcast_to(turned[:, 0] ** 2 / rest, given.shape)
        return gaussian_states(given, correlations, jnp.asarray(weights), focus, self.points)

    def sample(
        self, key: PRNGKeyArray, probabilities: Float[Array, "date name"], paths: int
    ) -> Bool[Array, "date path name"]:
        names, factors = self.loadings.shape
        draws = jax.random.normal(key, (paths, factors + names))
        own = jnp.sqrt(1 - jnp.sum(self.loadings**2, axis=1))
        latent = draws[:, :factors] @ self.loadings.T + own[None, :] * draws[:, factors:]
        return latent[None] < normal_quantile(probabilities)[:, None]
