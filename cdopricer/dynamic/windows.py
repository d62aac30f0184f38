"""Finding where a density has its mass, and quadrature there. Nodes carry no derivative."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, PRNGKeyArray

from cdopricer.numerics.checks import InputError
from cdopricer.numerics.special import normal_cdf

LogDensity = Callable[[Array], Array]

_PROBES = 33


def window(log_density: LogDensity, reach: float, depth: float | Array) -> tuple[Array, Array, Array]:
    """The ends of the range where a one-peaked log density is within `depth` of its top, and the peak.

    Each round probes the last range evenly, until that stops narrowing it.
    """

    def zoom(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x = jnp.linspace(state[0], state[1], _PROBES)
        values = lax.stop_gradient(log_density(x))
        values = jnp.where(jnp.isfinite(values), values, -jnp.inf)
        inside, step = values >= jnp.max(values) - depth, x[1] - x[0]
        low = jnp.maximum(jnp.min(jnp.where(inside, x, jnp.inf)) - step, state[0])
        high = jnp.minimum(jnp.max(jnp.where(inside, x, -jnp.inf)) + step, state[1])
        return low, high, x[jnp.argmax(values)], (high - low < 0.7 * (state[1] - state[0])) & (step > 1e-14)

    start = tuple(map(jnp.asarray, (np.float64(-reach), np.float64(reach), np.float64(0), True)))
    low, high, peak, _ = lax.while_loop(lambda state: state[3], zoom, start)
    return low, high, peak


class Interval(eqx.Module):
    """An open range of values. It is mapped to the line by a logarithm, or with two ends by a probit.

    Args:
        low: The lower end, or minus infinity.
        high: The upper end, or infinity.
    """

    low: float = eqx.field(static=True, default=-math.inf)
    high: float = eqx.field(static=True, default=math.inf)

    def __check_init__(self) -> None:
        if not self.low < self.high:
            raise InputError(f"an interval's low end must be below its high end: {self.low}, {self.high}")

    @property
    def ends(self) -> int:
        return math.isfinite(self.low) + math.isfinite(self.high)

    @property
    def reach(self) -> float:
        """How far along the line float64 can follow."""
        return (1e9, 100.0, 8.0)[self.ends]

    def contains(self, value: Array) -> Array:
        return (value > self.low) & (value < self.high)

    def from_line(self, x: Array) -> Array:
        if self.ends == 2:
            return self.low + (self.high - self.low) * normal_cdf(x)
        if self.ends == 1:
            return self.low + jnp.exp(x) if math.isfinite(self.low) else self.high - jnp.exp(-x)
        return x

    def to_line(self, value: Array) -> Array:
        if self.ends == 2:
            return ndtri((value - self.low) / (self.high - self.low))
        if self.ends == 1:
            return jnp.log(value - self.low) if math.isfinite(self.low) else -jnp.log(self.high - value)
        return value

    def log_slope(self, x: Array) -> Array:
        """Of `from_line`."""
        if self.ends == 2:
            return math.log((self.high - self.low) / math.sqrt(2 * math.pi)) - x * x / 2
        return x * (self.ends if math.isfinite(self.low) else -self.ends)

    def nodes(self, log_density: LogDensity, count: int) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
        """Values and the masses there. The rule is even in asinh about the peak, to follow heavy tails."""

        def on_line(x: Array) -> Array:
            return log_density(self.from_line(x)) + self.log_slope(x)

        lows, highs, _ = jax.vmap(lambda depth: window(on_line, self.reach, depth))(jnp.array([2.0, 45.0]))
        centre, scale = (lows[0] + highs[0]) / 2, (highs[0] - lows[0]) / 2
        t = jnp.linspace(
            jnp.arcsinh((lows[1] - centre) / scale), jnp.arcsinh((highs[1] - centre) / scale), count
        )
        x = centre + scale * jnp.sinh(t)
        # A node so near an end that it rounds onto it is given no mass.
        inside = self.contains(self.from_line(x))
        x = jnp.where(inside, x, centre)
        return self.from_line(x), jnp.where(
            inside, jnp.exp(on_line(x)) * scale * jnp.cosh(t) * (t[1] - t[0]), 0.0
        )

    def sample(
        self, key: PRNGKeyArray, log_density: LogDensity, shape: tuple[int, ...]
    ) -> tuple[Array, Array]:
        """Draws by inverting the tabulated distribution function, and the mass that the table holds."""
        values, masses = self.nodes(log_density, 4096)
        below = (jnp.cumsum(masses) - masses / 2) / jnp.sum(masses)
        return jnp.interp(jax.random.uniform(key, shape), below, values), jnp.sum(masses)


class Outcomes(eqx.Module):
    """The values that a discrete observation can take.

    Args:
        values: All of them.
    """

    values: tuple[float, ...] = eqx.field(static=True, converter=lambda values: tuple(map(float, values)))

    def contains(self, value: Array) -> Array:
        return jnp.isin(value, jnp.array(self.values))

    def nodes(self, log_density: LogDensity, count: int) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
        return (values := jnp.array(self.values)), jnp.exp(log_density(values))

    def sample(
        self, key: PRNGKeyArray, log_density: LogDensity, shape: tuple[int, ...]
    ) -> tuple[Array, Array]:
        values, masses = self.nodes(log_density, len(self.values))
        return jax.random.choice(key, values, shape, p=masses), jnp.sum(masses)
