"""The Student-t copula."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from cdopricer.copulas.base import AbstractCopula, AbstractPrepared, Nodes
from cdopricer.copulas.focus import Focus
from cdopricer.copulas.gaussian import gaussian_latent, gaussian_states
from cdopricer.copulas.panels import place_panels, tilt_to_marginals
from cdopricer.copulas.parameters import CORRELATION, Domain, Parameter, parameter
from cdopricer.numerics.laws import Quantiles, log_unit_gamma, student_t
from cdopricer.numerics.special import normal_cdf, normal_quantile


class StudentT(AbstractPrepared):
    """Gaussian latent variables, all divided by one √(χ² / `dof`). Names cluster at any `correlation`."""

    correlation: Parameter = parameter(CORRELATION)
    dof: Parameter = parameter(Domain(1.0, 1e6, search=(2.0, 500.0), power=-1))

    def prepare(self) -> AbstractCopula:
        log_square = log_unit_gamma(2 / self.dof).quantiles()
        return _StudentT(
            self.correlation,
            student_t(self.dof).quantiles(),
            log_square.times(jnp.asarray(0.5)),
            points=self.points,
        )


class _StudentT(AbstractCopula):
    correlation: Float[Array, ""]
    latent: Quantiles
    log_divisor: Quantiles
    usual_points: ClassVar[int] = 30
    many_nodes: ClassVar[bool] = True

    def nodes(self, probabilities: Float[Array, " name"], focus: Focus) -> Nodes:
        thresholds = self.latent(normal_quantile(probabilities))
        # The names most likely to default are those that carry the loss to the strike.
        shares = focus.amounts * (probabilities + 1e-12)
        typical = self.latent(normal_quantile(shares @ probabilities / jnp.sum(shares)))

        def summary(scores: Array) -> tuple[Array, Array]:
            return typical * jnp.exp(self.log_divisor(scores)), jnp.sqrt(self.correlation + 1e-4)

        scores, weights = place_panels(summary, jnp.zeros((0, 2)), focus, self.node_count(focus))
        given = normal_cdf(jnp.exp(self.log_divisor(scores))[:, None] * thresholds[None, :])
        given = tilt_to_marginals(given, weights, probabilities)
        inner = self.points and max(self.points // 2, 16)
        return gaussian_states(
            given, jnp.broadcast_to(self.correlation, weights.shape), weights, focus, inner
        )

    def sample(
        self, key: PRNGKeyArray, probabilities: Float[Array, "date name"], paths: int
    ) -> Bool[Array, "date path name"]:
        divisor_key, key = jax.random.split(key)
        latent = gaussian_latent(key, self.correlation[None, None], paths, probabilities.shape[1])
        latent /= jnp.exp(self.log_divisor(jax.random.normal(divisor_key, (paths, 1))))
        return latent[None] < self.latent(normal_quantile(probabilities))[:, None]
