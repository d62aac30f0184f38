"""What each default adds to the quantity being tranched: its loss, or its recovered amount."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float


class Severity(eqx.Module):
    """Amounts as fractions of the pool's notional, with the static facts known about them."""

    amounts: Float[Array, " name"]
    equal: bool | None = eqx.field(static=True, default=None)
    """Whether all amounts are equal; None if that is known only at run time."""
    copies: int = eqx.field(static=True, default=1)
    """Above one, there is a single entry, which stands for this many identical names."""
    unit: Float[Array, ""] | None = None
    """The spacing of the loss grid, once a grid engine has chosen it."""

    @property
    def size(self) -> int:
        return self.copies * self.amounts.shape[-1]

    @property
    def total(self) -> Float[Array, ""]:
        return self.copies * jnp.sum(self.amounts)

    def mean(self, probabilities: Float[Array, "... name"]) -> Float[Array, "..."]:
        return self.copies * (probabilities @ self.amounts)
