"""What each default adds to the quantity being tranched: its loss, or its recovered amount."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from cdopricer.losses.recovery import BetaFraction


class Severity(eqx.Module):
    """Expected amounts as fractions of the pool's notional, with the static facts known about them."""

    amounts: Float[Array, " name"]
    equal: bool | None = eqx.field(static=True, default=None)
    """Whether all amounts are fixed and equal; None if that is known only at run time."""
    copies: int = eqx.field(static=True, default=1)
    """Above one, there is a single entry, which stands for this many identical names."""
    law: BetaFraction | None = None
    """The amounts' distribution, if they are random."""
    unit: Float[Array, ""] | None = None
    """The spacing of the loss grid, once a grid engine has chosen it."""
    transform: Complex[Array, "name frequency"] | None = None
    """Random amounts' characteristic functions, once the Fourier engine has tabulated them."""

    @property
    def size(self) -> int:
        return self.copies * self.amounts.shape[-1]

    @property
    def total(self) -> Float[Array, ""]:
        """The largest possible sum."""
        return self.copies * jnp.sum(self.amounts if self.law is None else self.law.sizes)

    def mean(self, probabilities: Float[Array, "... name"]) -> Float[Array, "..."]:
        return self.copies * (probabilities @ self.amounts)

    def name_cumulants(self, probabilities: Float[Array, "node name"]) -> tuple[Array, Array, Array]:
        """The mean, variance and third cumulant of each name's loss."""
        p, amount = probabilities, self.amounts[None, :]
        mean, variance, third = p * amount, p * (1 - p) * amount**2, p * (1 - p) * (1 - 2 * p) * amount**3
        if self.law is not None:
            own_variance, own_third = (x[None, :] for x in self.law.central_moments())
            variance, third = (
                variance + p * own_variance,
                third + p * (3 * (1 - p) * amount * own_variance + own_third),
            )
        return mean, variance, third

    def sum(self, terms: Float[Array, "node name"]) -> Float[Array, " node"]:
        """Over all names."""
        return terms @ jnp.full(terms.shape[1], float(self.copies))
