"""Base correlation: a Gaussian copula whose correlation depends on the base tranche's strike."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdopricer.copulas.base import AbstractModel
from cdopricer.copulas.gaussian import Gaussian
from cdopricer.copulas.parameters import CORRELATION, Parameter, parameter
from cdopricer.numerics.checks import InputError, checked, increasing


class BaseCorrelation(AbstractModel):
    """Correlations by detachment point, and optionally by maturity in years.

    `correlations` is [strike], or [maturity, strike] with `maturities`. They are linear between
    pillars and flat beyond them. A contract takes one correlation a strike, read at its maturity,
    for all its dates.
    """

    strikes: Parameter
    correlations: Parameter = parameter(CORRELATION, vector=None)
    maturities: Parameter | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.strikes = increasing(self.strikes, "strikes", 1.0)
        shape = self.strikes.shape
        if self.maturities is not None:
            self.maturities = increasing(self.maturities, "maturities")
            shape = self.maturities.shape + shape
        if self.correlations.shape != shape:
            raise InputError(f"correlations must have shape {shape}, not {self.correlations.shape}")

    def correlation(self, strike: object, maturity: object = None) -> Float[Array, "..."]:
        """The correlation at each strike, at one maturity in years."""
        curve = self.correlations
        if self.maturities is not None:
            if maturity is None:
                raise InputError("this surface has maturities, so a maturity is needed")
            time, pillars = checked(maturity, "maturity"), self.maturities
            curve = jax.vmap(lambda column: jnp.interp(time, pillars, column), in_axes=1)(curve)
        return jnp.interp(checked(strike, "strike"), self.strikes, curve)

    def copula(self, strike: Float[Array, ""], maturity: Float[Array, ""]) -> Gaussian:
        return Gaussian(self.correlation(strike, maturity), points=self.points)
