"""Base correlation: a Gaussian copula whose correlation depends on the base tranche's strike."""

from typing import get_args

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from cdopricer.copulas.base import AbstractModel
from cdopricer.copulas.gaussian import Gaussian
from cdopricer.copulas.parameters import CORRELATION, Parameter, parameter
from cdopricer.numerics.checks import InputError, checked, increasing
from cdopricer.numerics.interpolation import Extrapolation, Interpolation, interpolate
from cdopricer.numerics.programs import brief_program

EXPECTED_LOSS: Interpolation = "expected-loss"


class BaseCorrelation(AbstractModel):
    """Correlations by original detachment point, and optionally by maturity in years.

    A contract takes one correlation a strike, read at its maturity, for all its dates. It is interpolated
    first in maturity and then in strike, and kept in [0, 1]. Beyond the maturities it is flat.

    Args:
        strikes: Detachment points, increasing, as fractions of the original notional.
        correlations: Pairwise asset correlations, as [strike], or as [maturity, strike] with `maturities`.
        maturities: In years, increasing.
        points: The number of nodes, if not the usual one.
        recovery: A `Krekel` law, to tie recoveries to the latent variables.
        interpolation: "linear", a natural "cubic" spline, or a "monotone" cubic. "expected-loss" interpolates
            each date's base expected losses instead, so that they rise and are concave in the strike wherever
            the pillars allow. Correlations off the pillars are then linear, and serve only for amortisation.
        extrapolation: Beyond the strikes: "flat", or "linear" along the end tangent.

    Example:
        >>> round(float(cp.BaseCorrelation([0.03, 0.07], [0.15, 0.25]).correlation(0.05)), 6)
        0.2
    """

    strikes: Parameter
    correlations: Parameter = parameter(CORRELATION, vector=None)
    maturities: Parameter | None = None
    interpolation: Interpolation = eqx.field(static=True, default="linear", kw_only=True)
    extrapolation: Extrapolation = eqx.field(static=True, default="flat", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.strikes = increasing(self.strikes, "strikes", 1.0)
        shape = self.strikes.shape
        if self.maturities is not None:
            self.maturities = increasing(self.maturities, "maturities")
            shape = self.maturities.shape + shape
        if self.correlations.shape != shape:
            raise InputError(f"correlations must have shape {shape}, not {self.correlations.shape}")
        for name, kind in (("interpolation", Interpolation), ("extrapolation", Extrapolation)):
            if getattr(self, name) not in get_args(kind):
                raise InputError(f"{name} must be {' or '.join(get_args(kind))}, not {getattr(self, name)!r}")
        if self.interpolation == EXPECTED_LOSS and self.extrapolation != "flat":
            raise InputError(
                "expected-loss interpolation runs from 0 to 100% itself, so it takes no extrapolation"
            )

    def is_valid(self) -> Bool[Array, ""]:
        return super().is_valid() & jnp.all(jnp.diff(self.strikes, prepend=-jnp.inf) > 0)

    def correlation(self, strike: object, maturity: object = None) -> Float[Array, "..."]:
        """Reads the skew or surface.

        Args:
            strike: Detachment points, as fractions of the original notional.
            maturity: One maturity, in years. A surface needs it.

        Returns:
            The correlation at each strike.
        """
        if self.maturities is not None and maturity is None:
            raise InputError("this surface has maturities, so a maturity is needed")
        time = checked(0.0 if maturity is None else maturity, "maturity")
        return read(self, checked(strike, "strike"), time).correlations

    def curve(self, maturity: Float[Array, ""]) -> Float[Array, " strike"]:
        """The correlations at `strikes`."""
        if (pillars := self.maturities) is None:
            return self.correlations
        return jax.vmap(lambda column: interpolate(maturity, pillars, column, self.interpolation, "flat"), 1)(
            self.correlations
        )

    def copula(self, strike: Float[Array, ""], maturity: Float[Array, ""]) -> Gaussian:
        if self.interpolation == EXPECTED_LOSS:
            raise InputError(
                "expected-loss interpolation has no copula between the pillars, and this needs one"
            )
        return Gaussian(self.correlation(strike, maturity), points=self.points, recovery=self.recovery)


class ByStrike(AbstractModel):
    """A skew already read at one contract's strikes, so that its pillars are no part of compiled code."""

    correlations: Parameter
    pillars: Float[Array, "2 pillar"] | None = None
    """Their strikes and correlations, where expected losses are interpolated between them."""

    def is_valid(self) -> Bool[Array, ""]:
        return jnp.isfinite(self.correlations).all()

    def pick(self, place: Array) -> Gaussian:
        return Gaussian(jnp.asarray(self.correlations)[place], points=self.points)

    def copula(self, strike: Float[Array, ""], maturity: Float[Array, ""]) -> Gaussian:
        return self.pick(jnp.asarray(0))


@brief_program
def read(skew: BaseCorrelation, strikes: Array, maturity: Array) -> ByStrike:
    """NaN if the skew is not valid."""
    found = interpolate(strikes, skew.strikes, skew.curve(maturity), skew.interpolation, skew.extrapolation)
    found = jnp.where(found < 0, 0.0, jnp.where(found > 1, 1.0, found))
    poison = jnp.where(skew.is_valid(), 1.0, jnp.nan)
    pillars = jnp.stack([skew.strikes, skew.curve(maturity)]) if skew.interpolation == EXPECTED_LOSS else None
    return ByStrike(found * poison, pillars, points=skew.points, recovery=skew.recovery)
