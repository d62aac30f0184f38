"""The double-t copula."""

from collections.abc import Mapping
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool

from cdopricer.copulas.base import AbstractPrepared
from cdopricer.copulas.one_factor import Additive, loadings
from cdopricer.copulas.parameters import CORRELATION, DEGREES_OF_FREEDOM, Parameter, parameter
from cdopricer.numerics.laws import student_t, symmetric_sum


class _DoubleT(Additive):
    # Fits reach under one degree of freedom, where each name steps to default at its own value of the factor.
    usual_points: ClassVar[int] = 48


class DoubleT(AbstractPrepared):
    """The latent variable is √c Y + √(1 - c) εᵢ, with Student's t for both (Leijdekker's 5.4.3).

    Args:
        correlation: c, from 0 to 1.
        dof_common: The degrees of freedom of Y: a real number from 0.5.
        dof_idiosyncratic: Those of εᵢ.
        unit_variance: Whether both variables are first scaled to variance one, as by Hull and White. That
            needs more than two degrees of freedom.
        points: The number of nodes, if not the usual one.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.
    """

    correlation: Parameter = parameter(CORRELATION)
    dof_common: Parameter = parameter(DEGREES_OF_FREEDOM)
    dof_idiosyncratic: Parameter = parameter(DEGREES_OF_FREEDOM)
    unit_variance: bool = eqx.field(static=True, default=False)

    def constraints(self) -> dict[str, Bool[Array, ""]]:
        if not self.unit_variance:
            return {}
        return {
            "unit variance needs more than 2 degrees of freedom": (self.dof_common > 2)
            & (self.dof_idiosyncratic > 2)
        }

    def search_range(self, name: str, known: Mapping[str, Array]) -> tuple[Parameter, Parameter]:
        low, high = super().search_range(name, known)
        return 2.01 if self.unit_variance and name != "correlation" else low, high

    def prepare(self) -> Additive:
        terms = []
        for weight, dof in zip(
            loadings(self.correlation, 1e-9), (self.dof_common, self.dof_idiosyncratic), strict=True
        ):
            law = student_t(dof).times(weight * jnp.sqrt(1 - 2 / dof) if self.unit_variance else weight)
            terms.append((law, law.quantiles()))
        return _DoubleT(terms[0][1], terms[1][0], symmetric_sum(*terms), points=self.points)
