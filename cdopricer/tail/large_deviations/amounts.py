"""Laws of the amount lost on a default."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cdopricer.numerics.beta import beta_shapes, tilted_rule
from cdopricer.numerics.checks import (
    InputError,
    checked,
    require,
    require_unit_sum,
)
from cdopricer.numerics.lattice import common_unit
from cdopricer.tail.large_deviations.transform import AbstractAmount, Support

_BETA_POINTS = 257


def _positive(value: Any, name: str) -> Float[Array, ""]:
    array = checked(value, name, 0, ends="()")
    if array.ndim:
        raise InputError(f"{name} must be a scalar, but has shape {array.shape}")
    return array


class FixedAmount(AbstractAmount):
    """Every default loses `amount`.

    Args:
        amount: In any unit, which is then that of all losses.
    """

    amount: Float[Array, ""]

    def __init__(self, amount: Any = 1.0) -> None:
        self.amount = _positive(amount, "amount")

    def cumulant(self, tilt: Float[Array, "..."]) -> Float[Array, "..."]:
        return tilt * self.amount

    def support(self) -> Support:
        return Support(self.amount, self.amount, 0.0, 0.0)

    def is_valid(self) -> Bool[Array, ""]:
        return self.amount > 0

    def span(self, origin: Float[Array, ""]) -> Float[Array, ""]:
        return self.amount - origin


class DiscreteAmount(AbstractAmount):
    """One of `amounts`, with these `probabilities`.

    It is a lattice law if the amounts have a common unit of at least a ten-thousandth of the smallest.

    Args:
        amounts: The possible losses on default, in any one unit.
        probabilities: Their chances, which add to one.
    """

    amounts: Float[Array, " value"]
    probabilities: Float[Array, " value"]

    def __init__(self, amounts: Any, probabilities: Any) -> None:
        self.amounts = checked(amounts, "amounts", 0, ends="[)")
        self.probabilities = checked(probabilities, "probabilities", 0, 1)
        if self.amounts.ndim != 1 or self.amounts.shape != self.probabilities.shape:
            raise InputError("amounts and probabilities must be lists of one length")
        require_unit_sum(self.probabilities, "probabilities")
        require(np.dot, self.amounts, self.probabilities, message="some amount above zero must be possible")

    def cumulant(self, tilt: Float[Array, "..."]) -> Float[Array, "..."]:
        exponents = jnp.tensordot(tilt, self.amounts, axes=0)
        return jax.nn.logsumexp(exponents, axis=-1, b=jnp.broadcast_to(self.probabilities, exponents.shape))

    def support(self) -> Support:
        possible = self.probabilities > 0
        low = jnp.min(self.amounts, where=possible, initial=jnp.inf)
        high = jnp.max(self.amounts, where=possible, initial=0.0)
        return Support(
            low, high, *(jnp.log((self.amounts == end) @ self.probabilities) for end in (low, high))
        )

    def is_valid(self) -> Bool[Array, ""]:
        # Loose enough for a finite difference in one probability.
        adds_up = jnp.abs(jnp.sum(self.probabilities) - 1) <= 1e-3
        return jnp.all((self.amounts >= 0) & (self.probabilities >= 0)) & adds_up

    def span(self, origin: Float[Array, ""]) -> Float[Array, ""]:
        return common_unit(jnp.where(self.probabilities > 0, self.amounts - origin, 0.0))


class BetaAmount(AbstractAmount):
    """`exposure` times a beta variable with this `mean` and standard `deviation`.

    Args:
        mean: The loss given default, as a fraction of the exposure.
        deviation: Its standard deviation, as a fraction too.
        exposure: In any unit, which is then that of all losses.
    """

    mean: Float[Array, ""]
    deviation: Float[Array, ""]
    exposure: Float[Array, ""]

    def __init__(self, mean: Any, deviation: Any, exposure: Any = 1.0) -> None:
        self.mean, self.deviation = _positive(mean, "mean"), _positive(deviation, "deviation")
        self.exposure = _positive(exposure, "exposure")
        message = "a beta amount needs a mean below 1, and a deviation below the root of mean (1 - mean)"
        require(lambda mean, deviation: deviation**2 < mean * (1 - mean), mean, deviation, message=message)

    def cumulant(self, tilt: Float[Array, "..."]) -> Float[Array, "..."]:
        # JAX's hyp1f1, which is this integral, overflows at the tilts of rare events.
        a, b = beta_shapes(self.mean, self.deviation)
        tilts = jnp.append(jnp.ravel(tilt) * self.exposure, 0.0)
        logs = jax.nn.logsumexp(tilted_rule(a, b, tilts, _BETA_POINTS)[1], axis=-1)
        return (logs[:-1] - logs[-1]).reshape(jnp.shape(tilt))

    def support(self) -> Support:
        return Support(0.0, self.exposure)

    def is_valid(self) -> Bool[Array, ""]:
        return (self.deviation > 0) & (self.deviation**2 < self.mean * (1 - self.mean)) & (self.exposure > 0)

    def expectation(self) -> Float[Array, ""]:
        return self.mean * self.exposure


class PoissonAmount(AbstractAmount):
    """`unit` times one plus a Poisson count with mean `extra` (Example 3.10).

    Args:
        unit: The smallest loss on default, in any unit.
        extra: The mean number of further units.
    """

    unit: Float[Array, ""]
    extra: Float[Array, ""]

    def __init__(self, unit: Any, extra: Any) -> None:
        self.unit, self.extra = _positive(unit, "unit"), _positive(extra, "extra")

    def cumulant(self, tilt: Float[Array, "..."]) -> Float[Array, "..."]:
        return tilt * self.unit + self.extra * jnp.expm1(tilt * self.unit)

    def support(self) -> Support:
        return Support(self.unit, np.inf, -self.extra)

    def is_valid(self) -> Bool[Array, ""]:
        return (self.unit > 0) & (self.extra > 0)

    def span(self, origin: Float[Array, ""]) -> Float[Array, ""]:
        return self.unit

    def tilt_at(self, position: Float[Array, "..."]) -> Float[Array, "..."]:
        return 3 * position / self.unit


class ExponentialAmount(AbstractAmount):
    """Exponential with this `mean`. Its cumulant is infinite from a tilt of 1 / `mean`.

    Args:
        mean: The mean loss on default, in any unit.
    """

    mean: Float[Array, ""]

    def __init__(self, mean: Any) -> None:
        self.mean = _positive(mean, "mean")

    def cumulant(self, tilt: Float[Array, "..."]) -> Float[Array, "..."]:
        finite = tilt * self.mean < 1
        return jnp.where(finite, -jnp.log1p(-jnp.where(finite, tilt * self.mean, 0.0)), jnp.inf)

    def support(self) -> Support:
        return Support(0.0, np.inf)

    def is_valid(self) -> Bool[Array, ""]:
        return self.mean > 0

    def tilt_at(self, position: Float[Array, "..."]) -> Float[Array, "..."]:
        return -jnp.expm1(-position) / self.mean
