"""The normal inverse Gaussian copula."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from cdopricer.copulas.base import AbstractPrepared
from cdopricer.copulas.one_factor import Additive, loadings
from cdopricer.copulas.parameters import CORRELATION, Domain, Parameter, parameter
from cdopricer.numerics.laws import centred_nig

_MAX_SKEW = 0.999


class NIG(AbstractPrepared):
    """Normal inverse Gaussian factors whose sum is one too (Leijdekker's 5.4.4).

    The common factor has δ = α and mean zero, so its variance is one only if β is zero.

    Args:
        correlation: The pairwise correlation of the latent variables, from 0 to 1.
        alpha: From 0.01. The smaller it is, the heavier the tails.
        beta: The skew, with |β| < α. A negative one makes the lower tail the heavier.
        points: The number of nodes, if not the usual one.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.
    """

    correlation: Parameter = parameter(CORRELATION)
    alpha: Parameter = parameter(Domain(0.01, 1e4, search=(0.02, 50.0), power=0))
    beta: Parameter = parameter(Domain(search=(-50.0, 50.0)))

    def constraints(self) -> dict[str, Bool[Array, ""]]:
        return {"beta must be smaller than alpha in size": jnp.abs(self.beta) < self.alpha}

    def search_range(self, name: str, known: Mapping[str, Array]) -> tuple[Parameter, Parameter]:
        low, high = super().search_range(name, known)
        if name == "beta":
            return -_MAX_SKEW * known["alpha"], _MAX_SKEW * known["alpha"]
        if name == "alpha" and "beta" in known:
            return jnp.maximum(low, jnp.abs(known["beta"]) / _MAX_SKEW), high
        return low, high

    def prepare(self) -> Additive:
        common, own = loadings(self.correlation, 1e-9)
        # All three laws are the common factor's, with its parameters in proportion.
        sizes = jnp.stack([common, own, jnp.hypot(common, own)]) / common
        laws = jax.vmap(lambda size: centred_nig(size * self.alpha, size * self.beta))(sizes)
        quantiles = jax.vmap(lambda law: law.quantiles())(laws)
        factor, name, latent = (
            jax.tree.map(lambda x, k=k: x[k], tree) for k, tree in enumerate((quantiles, laws, quantiles))
        )
        return Additive(
            factor.times(common), name.times(own), latent.times(common * sizes[2]), points=self.points
        )
