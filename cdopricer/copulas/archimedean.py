"""Gumbel's and Frank's copulas, as frailty models (Laurent and Gregory's 2.3)."""

import math
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.copulas.base import Nodes
from cdopricer.copulas.frailty import AbstractFrailty, Frailty
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.copulas.nodes.panels import tilt_to_marginals
from cdopricer.copulas.nodes.placement import place_nodes
from cdopricer.copulas.one_factor import AbstractOneFactor
from cdopricer.copulas.parameters import Domain, Parameter, parameter
from cdopricer.copulas.stable import log_stable
from cdopricer.numerics.laws import TAIL_EXPONENT, Law, Quantiles
from cdopricer.numerics.special import normal_cdf, normal_quantile

_FRANK_POINTS = 48


class Gumbel(AbstractFrailty):
    """A positive stable frailty, with ψ⁻¹(p) = (-log p)^θ. Names survive together more than they default.

    Args:
        theta: From 1, which is independence, to 20. Kendall's tau is 1 - 1/θ. Near 1 the dependence lies in
            states too rare for the nodes: prices hold, but the derivative in θ is good only from 1.001.
        points: The number of nodes, if not the usual one.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.
    """

    theta: Parameter = parameter(Domain(1.0, 20.0, search=(1.001, 10.0), power=-1))

    @property
    def _gap(self) -> Array:
        # One less the stable law's index. The floor keeps that law from collapsing to a point.
        return 1 - 1 / self.theta + 1e-9

    def log_generator(self, probabilities: Float[Array, " name"]) -> Float[Array, " name"]:
        return jnp.log(-jnp.log(probabilities)) / (1 - self._gap)

    def log_frailty(self) -> Quantiles:
        return log_stable(self._gap).quantiles()

    def prepare(self) -> AbstractOneFactor:
        return _Gumbel(self, self.log_frailty(), points=self.points)


class _Gumbel(Frailty):
    usual_points: ClassVar[int] = 32


class Frank(AbstractFrailty):
    """A frailty on 1, 2, … with the logarithmic law. Its worst state is mild, so senior tranches are safe.

    The generator is ψ⁻¹(p) = -log((1 - exp(-θ p)) / (1 - exp(-θ))).

    Args:
        theta: From 0, which is independence, to 50. Kendall's tau is about θ / 9 while that is small.
        points: The number of nodes, if not the usual 48. Half of them are the frailty's lowest values.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.
    """

    theta: Parameter = parameter(Domain(0.0, 50.0, search=(1e-3, 40.0), power=0))
    is_discrete: ClassVar[bool] = True

    @property
    def _theta(self) -> Array:
        # The floor gives independence, and the one-sided derivative there.
        return self.theta + 1e-10

    def log_generator(self, probabilities: Float[Array, " name"]) -> Float[Array, " name"]:
        reached, left = -self._theta * probabilities, -self._theta * (1 - probabilities)
        return jnp.log(jnp.log1p(jnp.exp(reached) * jnp.expm1(left) / jnp.expm1(reached)))

    def log_frailty(self) -> "_Logarithmic":
        return _Logarithmic.of(self._theta, max((self.points or _FRANK_POINTS) // 2, 8))

    def prepare(self) -> AbstractOneFactor:
        return _Frank(self, self.log_frailty(), points=self.points)


class _Logarithmic(eqx.Module):
    """P(V = k) = q^k / (k θ), where q = 1 - exp(-θ). Above its lowest values, V is taken as continuous."""

    chances: Float[Array, " value"]
    """Of 1, 2, …, with one more than the lowest values."""
    log_rest: Quantiles
    """log V, given that it is above them."""

    @classmethod
    def of(cls, theta: Array, lowest: int) -> "_Logarithmic":
        decay, values = jnp.log1p(1 / jnp.expm1(theta)), np.arange(1.0, lowest + 2)
        start = lowest + 0.5
        # In y, where V = start (1 + exp(y)), the density has no edge.
        rate, zero, one = decay * start, jnp.zeros(()), jnp.ones(())
        law = Law.from_density(
            lambda y: jax.nn.log_sigmoid(y) - rate * jnp.exp(y),
            zero,
            one,
            -TAIL_EXPONENT - jnp.log1p(rate),
            jnp.log(TAIL_EXPONENT / rate),
        )
        rest = Quantiles.inverting(
            zero + math.log(start), one, law.odds, lambda y: jnp.arcsinh(jax.nn.softplus(y))
        )
        return cls(jnp.exp(-decay * values) / (values * theta), rest)

    def __call__(self, scores: Float[Array, "..."]) -> Float[Array, "..."]:
        beyond, above = 1 - jnp.cumsum(self.chances[:-1]), normal_cdf(-scores)
        passed = jnp.searchsorted(-beyond, -above, method="compare_all")
        rest = self.log_rest(-normal_quantile(jnp.minimum(above / (jnp.abs(beyond[-1]) + 1e-30), 1.0)))
        return jnp.log(jnp.where(passed < len(beyond), passed + 1.0, jnp.round(jnp.exp(rest))))


class _Frank(Frailty):
    usual_points: ClassVar[int] = _FRANK_POINTS
    is_discrete: ClassVar[bool] = True

    def nodes(self, probabilities: Float[Array, " name"], focus: Focus) -> Nodes:
        law, thresholds = self.log_frailty, self.thresholds(probabilities)[None, :]
        lowest = len(law.chances) - 1
        # Euler and Maclaurin's correction, for taking the sum over the rest as an integral.
        weights = law.chances * np.append(np.ones(lowest - 1), [23 / 24, 1 / 24])
        first = self.given(thresholds, np.log(np.arange(1.0, lowest + 2))[:, None])
        mass = jnp.maximum(1 - jnp.sum(weights), 0.0)
        rest = place_nodes(
            lambda scores: self.given(thresholds, law.log_rest(scores)[:, None]),
            jnp.clip((probabilities - weights @ first) / (mass + 1e-14), 0, 1),
            focus,
            max(self.node_count(focus) - lowest, 8),
        )
        weights = jnp.concatenate([weights, mass * rest.weights])
        conditional = jnp.concatenate([first, jnp.clip(rest.probabilities, 0, 1)])
        return Nodes(tilt_to_marginals(conditional, weights, probabilities), weights)
