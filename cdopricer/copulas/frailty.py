"""Archimedean copulas, as frailty models (Laurent and Gregory's 2.3)."""

import abc
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from cdopricer.copulas.base import AbstractPrepared
from cdopricer.copulas.one_factor import AbstractOneFactor
from cdopricer.copulas.parameters import Domain, Parameter, parameter
from cdopricer.numerics.laws import Quantiles, log_unit_gamma
from cdopricer.numerics.special import interior


class AbstractFrailty(AbstractPrepared):
    """Given a positive frailty V, a name defaults with probability exp(-V ψ⁻¹(p)).

    ψ is the Laplace transform of V. Subclass it and give `log_generator` and `log_frailty`.

    Args:
        points: The number of nodes, if not the usual one.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.
    """

    @abc.abstractmethod
    def log_generator(self, probabilities: Float[Array, " name"]) -> Float[Array, " name"]:
        """The logarithm of ψ⁻¹.

        Args:
            probabilities: Default probabilities, strictly between 0 and 1.

        Returns:
            One number a name.
        """

    @abc.abstractmethod
    def log_frailty(self) -> eqx.Module:
        """The law of the frailty.

        Returns:
            A callable pytree, which gives log V as an increasing function of a standard normal score.
        """

    def prepare(self) -> AbstractOneFactor:
        return Frailty(self, self.log_frailty(), points=self.points)


class Frailty(AbstractOneFactor):
    """A frailty model with its law tabulated."""

    family: AbstractFrailty
    log_frailty: Parameter
    usual_points: ClassVar[int] = 20

    def thresholds(self, probabilities: Float[Array, " name"]) -> Float[Array, " name"]:
        return self.family.log_generator(interior(probabilities))

    def conditional(
        self, thresholds: Float[Array, "1 name"], scores: Float[Array, "node 1"]
    ) -> Float[Array, "node name"]:
        return self.given(thresholds, self.log_frailty(scores))

    @staticmethod
    def given(thresholds: Float[Array, "1 name"], log_frailty: ArrayLike) -> Float[Array, "node name"]:
        return jnp.exp(-jnp.exp(jnp.minimum(thresholds + log_frailty, 6.0)))

    def sample(
        self, key: PRNGKeyArray, probabilities: Float[Array, "date name"], paths: int
    ) -> Bool[Array, "date path name"]:
        factor_key, key = jax.random.split(key)
        clocks = jnp.log(jax.random.exponential(key, (paths, probabilities.shape[1])))
        latent = clocks - self.log_frailty(jax.random.normal(factor_key, (paths, 1)))
        return latent[None] > jax.vmap(self.thresholds)(probabilities)[:, None]


class Clayton(AbstractFrailty):
    """A gamma frailty, with ψ⁻¹(p) = p^(-θ) - 1 (Laurent and Gregory's 2.3). Early defaults cluster.

    Args:
        theta: From 0, which is independence, to 50. Kendall's tau is θ / (θ + 2).
        points: The number of nodes, if not the usual one.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.
    """

    theta: Parameter = parameter(Domain(0.0, 50.0, search=(1e-4, 20.0), power=0))

    @property
    def _variance(self) -> Array:
        # The floor gives independence, and the one-sided derivative there.
        return self.theta + 1e-10

    def log_generator(self, probabilities: Float[Array, " name"]) -> Float[Array, " name"]:
        power = -self._variance * jnp.log(probabilities)
        return power + jnp.log(-jnp.expm1(-power) / self._variance)

    def log_frailty(self) -> Quantiles:
        return log_unit_gamma(self._variance).quantiles()
