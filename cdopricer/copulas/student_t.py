"""The Student-t copula."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from cdopricer.copulas.base import AbstractCopula, AbstractPrepared, Nodes
from cdopricer.copulas.gaussian import gaussian_latent
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.copulas.nodes.placement import place_on_lines
from cdopricer.copulas.one_factor import loadings
from cdopricer.copulas.parameters import CORRELATION, Domain, Parameter, parameter
from cdopricer.numerics.laws import Quantiles, log_unit_gamma, student_t
from cdopricer.numerics.special import normal_quantile, quick_normal_cdf


class StudentT(AbstractPrepared):
    """Gaussian latent variables, all divided by one √(χ² / `dof`). Names cluster at any `correlation`.

    Args:
        correlation: The pairwise correlation of the Gaussian variables, from 0 to 1.
        dof: The degrees of freedom: a real number from 1.
        points: The number of nodes, if not the usual one.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.
    """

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
    usual_points: ClassVar[int] = 16
    many_nodes: ClassVar[bool] = True

    def nodes(self, probabilities: Float[Array, " name"], focus: Focus) -> Nodes:
        # The two factors are turned so that the loss crosses the strike along the first. It is then
        # smooth in the second, at any correlation.
        common, own = loadings(self.correlation, 1e-14)
        thresholds = self.latent(normal_quantile(probabilities))[None, :] / own
        sine, cosine = self._direction(probabilities, focus)

        def conditional(scores: Array, offset: Array) -> Array:
            divisor = jnp.exp(self.log_divisor(sine * scores + cosine * offset))
            shift = common / own * (cosine * scores - sine * offset)
            return quick_normal_cdf(divisor[:, None] * thresholds - shift[:, None])

        count = self.node_count(focus)
        return place_on_lines(conditional, probabilities, focus, count, round(2 * count**0.5))

    def _direction(self, probabilities: Float[Array, " name"], focus: Focus) -> tuple[Array, Array]:
        """In the divisor's score and the Gaussian factor: where the loss falls fastest, near the strike."""
        total = focus.copies * jnp.sum(focus.amounts)
        strike = normal_quantile(jnp.clip((focus.low + focus.high) / 2 / total, 1e-3, 1 - 1e-3))
        mean = focus.amounts @ probabilities / jnp.sum(focus.amounts)
        scores = jnp.linspace(-6.0, 6.0, 49)
        typical, slopes = jax.jvp(
            lambda z: self.latent(normal_quantile(mean)) * jnp.exp(self.log_divisor(z)),
            (scores,),
            (jnp.ones_like(scores),),
        )
        gaps = (typical - strike * jnp.sqrt(1 - self.correlation + 1e-4)) ** 2 / (self.correlation + 0.1)
        slope = -jax.nn.softmax(-(scores**2 + gaps) / 2) @ slopes
        common = jnp.sqrt(self.correlation + 1e-4)
        return slope / jnp.hypot(slope, common), common / jnp.hypot(slope, common)

    def sample(
        self, key: PRNGKeyArray, probabilities: Float[Array, "date name"], paths: int
    ) -> Bool[Array, "date path name"]:
        divisor_key, key = jax.random.split(key)
        latent = gaussian_latent(key, self.correlation[None, None], paths, probabilities.shape[1])
        latent /= jnp.exp(self.log_divisor(jax.random.normal(divisor_key, (paths, 1))))
        return latent[None] < self.latent(normal_quantile(probabilities))[:, None]
