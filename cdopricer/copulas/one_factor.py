"""Copulas with one factor, in which a worse factor makes every default more likely."""

import abc
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from cdopricer.copulas.base import AbstractCopula, Nodes
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.copulas.nodes.placement import place_nodes
from cdopricer.numerics.laws import Law, Quantiles
from cdopricer.numerics.special import normal_quantile


class AbstractOneFactor(AbstractCopula):
    """The simplest base for a new copula: give `conditional`, and nodes and sampling follow.

    Args:
        points: The number of nodes, if not the usual one.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.
    """

    usual_points: ClassVar[int] = 32

    def thresholds(self, probabilities: Float[Array, " name"]) -> Float[Array, " name"]:
        """Whatever `conditional` needs of each name. By default, the default probability itself.

        Args:
            probabilities: Each name's default probability by one date.

        Returns:
            One number a name.
        """
        return probabilities

    @abc.abstractmethod
    def conditional(
        self, thresholds: Float[Array, "1 name"], scores: Float[Array, "node 1"]
    ) -> Float[Array, "node name"]:
        """Default probabilities given the factor's normal score.

        They must not rise with the score, and must average to the marginal probabilities.

        Args:
            thresholds: What `thresholds` gave, as a row.
            scores: Values of the factor as a standard normal variable, as a column.

        Returns:
            Probabilities, as [node, name].
        """

    def nodes(self, probabilities: Float[Array, " name"], focus: Focus) -> Nodes:
        thresholds = self.thresholds(probabilities)[None, :]
        return place_nodes(
            lambda z: self.conditional(thresholds, z[:, None]), probabilities, focus, self.node_count(focus)
        )

    def sample(
        self, key: PRNGKeyArray, probabilities: Float[Array, "date name"], paths: int
    ) -> Bool[Array, "date path name"]:
        factor_key, name_key = jax.random.split(key)
        scores = jax.random.normal(factor_key, (paths, 1))
        draws = jax.random.uniform(name_key, (paths, probabilities.shape[1]))
        return lax.map(lambda p: draws < self.conditional(self.thresholds(p)[None, :], scores), probabilities)


class Additive(AbstractOneFactor):
    """A name defaults when the `common` variable plus its own falls below a quantile of their sum."""

    common: Quantiles
    own: Law
    latent: Quantiles

    def thresholds(self, probabilities: Float[Array, " name"]) -> Float[Array, " name"]:
        return self.latent(normal_quantile(probabilities))

    def conditional(
        self, thresholds: Float[Array, "1 name"], scores: Float[Array, "node 1"]
    ) -> Float[Array, "node name"]:
        return self.own.cdf(thresholds - self.common(scores))

    def sample(
        self, key: PRNGKeyArray, probabilities: Float[Array, "date name"], paths: int
    ) -> Bool[Array, "date path name"]:
        scores = jax.random.normal(key, (paths, probabilities.shape[1] + 1))
        latent = self.common(scores[:, :1]) + self.own.quantiles()(scores[:, 1:])
        return latent[None] < self.thresholds(probabilities)[:, None]


def loadings(correlation: Array, floor: float) -> tuple[Array, Array]:
    """The roots of the correlation and of its complement.

    A price is smooth in the correlation at zero, but its root is not. The `floor` turns 0/0 in the
    derivative into the one-sided limit.
    """
    return jnp.sqrt(correlation + floor), jnp.sqrt(1 - correlation + floor)
