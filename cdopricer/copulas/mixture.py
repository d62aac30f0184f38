"""The Gaussian copula with a random correlation."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from cdopricer.copulas.base import AbstractCopula, Nodes
from cdopricer.copulas.gaussian import gaussian_latent, gaussian_states
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.copulas.parameters import CORRELATION, Parameter, Weights, parameter
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.special import normal_quantile


class GaussianMixture(AbstractCopula):
    """A Gaussian copula whose one correlation, shared by all names, is random (Leijdekker's 5.4.5).

    Args:
        correlations: The pairwise asset correlation in each state, from 0 to 1.
        weights: The states' probabilities, which add to one.
        points: The number of nodes in each state, if not the usual one.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.
    """

    correlations: Parameter = parameter(CORRELATION, vector=True)
    weights: Parameter = parameter(Weights(), vector=True)

    def __check_init__(self) -> None:
        if self.correlations.ndim != 1 or self.correlations.shape != self.weights.shape:
            raise InputError("correlations and weights must be lists of one length")

    def nodes(self, probabilities: Float[Array, " name"], focus: Focus) -> Nodes:
        same = jnp.tile(probabilities[None], (len(self.weights), 1))
        return gaussian_states(same, self.correlations, self.weights, focus, self.points)

    def sample(
        self, key: PRNGKeyArray, probabilities: Float[Array, "date name"], paths: int
    ) -> Bool[Array, "date path name"]:
        state_key, key = jax.random.split(key)
        correlation = jax.random.choice(state_key, self.correlations, (paths, 1), p=self.weights)
        return (
            gaussian_latent(key, correlation, paths, probabilities.shape[1])[None]
            < normal_quantile(probabilities)[:, None]
        )

    def canonical(self) -> Self:
        order = np.argsort(np.asarray(self.correlations), kind="stable")
        return dataclasses.replace(
            self, correlations=np.asarray(self.correlations)[order], weights=np.asarray(self.weights)[order]
        )
