"""Random factor loadings."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from cdopricer.copulas.base import AbstractPrepared
from cdopricer.copulas.mean_variance import LocationScale, factor_rule
from cdopricer.copulas.parameters import Domain, Parameter, parameter


class RandomFactorLoading(AbstractPrepared):
    """The loading on Y is α + β / (1 + exp(δ (Y - γ))) (Leijdekker's 5.10 to 5.12).

    These are loadings, not correlations, and α + β is at most one. The latent variable has mean zero
    and variance one.

    Args:
        alpha: The loading in good states, from 0 to below 1.
        beta: What bad states add to it.
        gamma: The value of Y, in standard deviations, at which half of that has been added.
        delta: How steeply it is added, per standard deviation.
        points: The number of nodes, if not the usual one.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.
    """

    alpha: Parameter = parameter(Domain(0.0, 1.0, "[)", search=(0.0, 0.98)))
    beta: Parameter = parameter(Domain(0.0, 1.0, search=(0.0, 1.0)))
    gamma: Parameter = parameter(Domain(search=(-4.5, 2.0)))
    delta: Parameter = parameter(Domain(0.0, 1e4, "(]", search=(0.2, 200.0), power=-0.5))

    def constraints(self) -> dict[str, Bool[Array, ""]]:
        return {"alpha + beta must be at most 1": self.alpha + self.beta <= 1 + 1e-12}

    def search_range(self, name: str, known: Mapping[str, Array]) -> tuple[Parameter, Parameter]:
        low, high = super().search_range(name, known)
        other = {"alpha": "beta", "beta": "alpha"}.get(name, "")
        return low, jnp.minimum(high, 1 - known[other]) if other in known else high

    def _common(self, scores: Float[Array, " node"]) -> Float[Array, " node"]:
        return (self.alpha + self.beta * jax.nn.sigmoid(-self.delta * (scores - self.gamma))) * scores

    def prepare(self) -> LocationScale:
        steps = jnp.stack([self.gamma, self.delta / 2])[None, :]
        scores, weights = factor_rule(steps)
        common = self._common(scores)
        mean = weights @ common
        residual = jnp.sqrt(jnp.maximum(1 - weights @ (common - mean) ** 2, 1e-12))
        return LocationScale.tabulated(
            jax.tree_util.Partial(_moments, self, mean, residual), steps, self.points
        )


def _moments(model: RandomFactorLoading, mean: Array, residual: Array, scores: Array) -> tuple[Array, Array]:
    return model._common(scores) - mean, jnp.broadcast_to(residual, scores.shape)
