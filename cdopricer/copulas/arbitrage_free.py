"""A factor law free enough to meet every tranche quote, with recoveries that fall in a crash."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from scipy import special

from cdopricer.copulas.base import AbstractCopula, AbstractModel, Nodes
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.copulas.parameters import Domain, Parameter, parameter
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.roots import find_root

# A fit file's `tilts` mean something only with these constants, so they must not change.
# The factor's states, from the worst. Each has a fixed chance, and the bad ones are finely divided.
_EDGES = np.concatenate([[0.0], special.expit(np.linspace(-9, 4, 31)), [1.0]])
_CHANCES = np.diff(_EDGES)
# The default probabilities at which the law is free. A band of defaults is centred on each.
_KNOTS = np.concatenate([[0.0], special.expit([-7.5, -6.5, *np.linspace(-5.8, -1, 13), -0.2, 1]), [1.0]])
_BEFORE, _AFTER = np.diff(_KNOTS, prepend=0.0), np.diff(_KNOTS, append=1.0)
_BANDS = (_BEFORE + _AFTER) / 2
_SHAPE = 15, 16


def _gaussian_log_odds(correlation: float) -> Float[np.ndarray, "band state"]:
    scores = special.ndtri((_EDGES[1:] + _EDGES[:-1]) / 2)
    thresholds = special.ndtri(np.cumsum(_BANDS)[:-1])[:, None]
    log_survival = special.log_ndtr((np.sqrt(correlation) * scores - thresholds) / np.sqrt(1 - correlation))
    return np.log(np.expm1(-np.diff(log_survival, axis=0, prepend=0.0)))


def _interpolation(places: np.ndarray, count: int) -> np.ndarray:
    return np.transpose([np.interp(places, np.arange(count), row) for row in np.eye(count)])


_PRIOR = _gaussian_log_odds(0.2)
_TO_BANDS = _interpolation(np.arange(len(_PRIOR)) - 2.0, _SHAPE[0])
_TO_STATES = _interpolation(np.linspace(0, _SHAPE[1] - 1, len(_CHANCES)), _SHAPE[1])


class ArbitrageFree(AbstractModel):
    """A model of losses that can meet every tranche quote at every maturity.

    Names are independent given a factor. The law of their conditional default probability is non-parametric,
    and changes with time as their own default probability grows. In no state does it fall, so neither do
    losses. With chance `crash`, names instead default together, riskiest first, and recover nothing;
    otherwise they recover a little more than their own recovery. So every name keeps its default probability
    and its expected loss at every date. `calibration.fit(ArbitrageFree(), quotes)` finds the parameters.

    Args:
        tilts: What is added to the log odds of default under a Gaussian copula with correlation 0.2, as
            [15, 16]. Rows run from low to high default probabilities, and columns from the worst state up.
        crash: The share of each name's defaults that come in a crash, from 0 to 0.5. Every recovery must be
            below 1 - `crash`.
        points: Must be None, since the states are fixed.
        recovery: Must be None, since the model has its own recoveries.
    """

    tilts: Parameter = parameter(Domain(-25.0, 25.0), vector=None, default_factory=lambda: np.zeros(_SHAPE))
    crash: Parameter = parameter(Domain(0.0, 0.5, search=(0.001, 0.25)), default=0.15)
    is_discrete: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tilts.shape != _SHAPE:
            raise InputError(f"tilts must have shape {_SHAPE}, not {self.tilts.shape}")
        if self.points is not None or self.recovery is not None:
            raise InputError(
                "ArbitrageFree has its own states and recoveries, so it takes no points or recovery"
            )

    def copula(self, strike: Float[Array, ""], maturity: Float[Array, ""]) -> AbstractCopula:
        raise InputError("ArbitrageFree mixes two copulas with different recoveries, so it has no single one")

    def penalty(self) -> Float[Array, " term"]:
        """Tilts should be smooth across states, steady through time, and small."""
        tilts = self.tilts
        terms = jnp.diff(tilts, n=2, axis=1), jnp.diff(tilts, axis=0), 0.1 * tilts, 10 * (self.crash - 0.1)
        return 6e-4 * jnp.concatenate([jnp.ravel(term) for term in terms])

    def _without_crash(self) -> "Tabulated":
        def next_band(alive: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            log_odds, band = row

            def defaults(level: Array) -> Array:
                return alive * jax.nn.sigmoid(level + log_odds)

            # One level for all states, at which the band has its share of defaults.
            level = find_root(
                lambda x: jnp.log(_CHANCES @ defaults(x) / band + 1e-100), -90.0, 90.0, 0 * band
            )
            found = defaults(level.value)
            return alive - found, found

        log_odds = _PRIOR + _TO_BANDS @ self.tilts @ _TO_STATES.T
        last, earlier = lax.scan(next_band, jnp.ones(len(_CHANCES)), (log_odds, _BANDS[:-1]))
        return Tabulated(jnp.concatenate([earlier, last[None]]))


def band_shares(probabilities: Float[Array, " name"]) -> Float[Array, "band name"]:
    """How much of each band these default probabilities have passed."""
    # A band is a triangle about its knot. They add to one everywhere, which keeps every marginal.
    past, before, after = probabilities[None] - _KNOTS[:, None], _BEFORE[:, None], _AFTER[:, None]
    rising = jnp.where(past < -before, 0.0, before + past) ** 2 / np.maximum(2 * before, 1e-100)
    beyond = jnp.where(past > after, after, past)
    falling = before / 2 + beyond - beyond**2 / np.maximum(2 * after, 1e-100)
    return jnp.where((past < 0) | (after == 0), rising, falling) / _BANDS[:, None]


class Tabulated(AbstractCopula):
    """In each state, the chance that a name's default falls in each band. A spline joins the bands."""

    defaults: Float[Array, "band state"]
    chances: ClassVar[np.ndarray] = _CHANCES
    is_discrete: ClassVar[bool] = True

    def _conditional(self, probabilities: Float[Array, " name"]) -> Float[Array, "state name"]:
        return self.defaults.T @ band_shares(probabilities)

    def nodes(self, probabilities: Float[Array, " name"], focus: Focus) -> Nodes:
        return Nodes(self._conditional(probabilities), jnp.asarray(_CHANCES))

    def sample(
        self, key: PRNGKeyArray, probabilities: Float[Array, "date name"], paths: int
    ) -> Bool[Array, "date path name"]:
        state_key, key = jax.random.split(key)
        states = jax.random.choice(state_key, len(_CHANCES), (paths,), p=jnp.asarray(_CHANCES))
        own = jax.random.uniform(key, (1, paths, probabilities.shape[1]))
        return own < jax.vmap(self._conditional)(probabilities)[:, states]
