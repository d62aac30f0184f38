"""Engines that work on a loss grid, and the derivative rule that they share."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from cdopricer.copulas.nodes.focus import Focus
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.losses.kernels.grid import ON_GRID, choose_unit
from cdopricer.losses.severity import Severity, running_sum
from cdopricer.numerics.checks import InputError

_MOST_NAMES = 16_384

USUAL_POINTS = 8192

Payoff = Callable[[Array], Array]
"""The payoff at losses in grid units. It is zero above the strike."""


class AbstractGridEngine(AbstractNodeEngine):
    """Exact where the losses given default have a common unit that spans the pool in `max_points` steps.

    Otherwise each is split between two grid points, which keeps its mean. `unit`, a fraction of the
    pool's notional, overrides the grid's spacing for unequal losses.
    """

    max_points: int = eqx.field(static=True, default=USUAL_POINTS)
    unit: float | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        if self.max_points < 1:
            raise InputError(f"max_points must be positive, but is {self.max_points}")
        if self.unit is not None and not 1 / self.max_points <= self.unit <= 1:
            raise InputError(f"unit must be between 1 / max_points and 1, but is {self.unit}")

    def refuse_many_names(self, severity: Severity) -> None:
        if severity.copies == 1 and severity.size > _MOST_NAMES:
            raise InputError(
                f"{type(self).__name__}'s time grows as the square of the names, so it takes at most"
                f" {_MOST_NAMES:,} that differ; use Stein() or Saddlepoint(), which are linear"
            )

    def prepare(self, severity: Severity) -> Severity:
        if severity.equal:
            unit = lax.stop_gradient(severity.amounts[0])
        elif self.unit is None:
            unit = choose_unit(
                severity.outcomes * (severity.multiples > 0).reshape(severity.levels, -1), self.max_points
            )
        else:
            unit = jnp.asarray(self.unit)
        return dataclasses.replace(severity, unit=unit)

    def focus(self, severity: Severity, low: Float[Array, ""], high: Float[Array, ""]) -> Focus:
        return dataclasses.replace(severity.focus(low, high), smooth=True)

    @abc.abstractmethod
    def expect(
        self,
        payoff: Payoff,
        probabilities: Array,
        severity: Severity,
        steps: Array,
        level: Array,
        sweep: bool,
    ) -> tuple[Array, Array | None]:
        """The expected payoff at each node, and if `sweep`, its partial in each name's probability.

        `steps` are the names' outcomes and `level` the strike, in grid units.
        """

    def capped_loss(
        self, probabilities: Float[Array, "node name"], severity: Severity, strike: Float[Array, ""]
    ) -> Float[Array, " node"]:
        return _capped_loss(probabilities, severity, strike, engine=self)


class _Sweep(NamedTuple):
    value: Float[Array, " node"]
    partials: Float[Array, "node name"]


def _expect(
    digital: Any,
    probabilities: Array,
    severity: Severity,
    strike: Array,
    engine: AbstractGridEngine,
    sweep: bool,
) -> tuple[Array, Any]:
    """Of the put, in grid units; or of the `digital` that is one below the strike and a half on it."""
    steps, level = lax.stop_gradient(
        (severity.outcomes.ravel() / severity.spacing, strike / severity.spacing)
    )

    def payoff(losses: Array) -> Array:
        room = level - losses
        under = jnp.where(room > ON_GRID, 1.0, jnp.where(room < -ON_GRID, 0.0, 0.5))
        return jnp.where(digital, under, jnp.maximum(room, 0.0))

    return engine.expect(payoff, probabilities, severity, steps, level, sweep)


def _term_tangent(
    digital: _Sweep, probabilities: Array, severity: Severity, tangents: tuple[Any, ...]
) -> Array:
    """The change in E[min(L, K)] as the amounts and the strike move.

    Differentiating the grid would see the false kinks that splitting puts at its points. The true
    derivative in an amount is the probability that the name defaults and the total stays under the
    strike.
    """
    (under, partials), (_, severity_dot, strike_dot) = digital, tangents
    tangent = jnp.zeros_like(under)
    if severity_dot.amounts is not None:
        p, change = (x.reshape(len(x), severity.levels, -1).swapaxes(0, 1) for x in (probabilities, partials))
        # The chance of staying under the strike if a name reaches just each level, then that level or more.
        given = (under[:, None] - jnp.sum(p * change, axis=0))[None] + running_sum(change)
        joint = running_sum((-jnp.diff(p, axis=0, append=0.0) * given)[::-1])[::-1]
        tangent += jnp.einsum(
            "ljn,ln->j", joint, (severity.multiples * severity_dot.amounts).reshape(len(p), -1)
        )
    if strike_dot is not None:
        tangent += strike_dot * (1 - under)
    return tangent


def _terms_move(tangents: tuple[Any, ...]) -> bool:
    return tangents[1].amounts is not None or tangents[2] is not None


@eqx.filter_custom_jvp
def _capped_loss(
    probabilities: Array, severity: Severity, strike: Array, *, engine: AbstractGridEngine
) -> Array:
    return strike - severity.spacing * _expect(False, probabilities, severity, strike, engine, sweep=False)[0]


@_capped_loss.def_jvp
def _(
    primals: tuple[Any, ...], tangents: tuple[Any, ...], *, engine: AbstractGridEngine
) -> tuple[Array, Array]:
    # The price is linear in each probability, so one backward sweep gives every partial.
    (value, partials), digital = _differentiable_sweeps(*primals, engine=engine, both=_terms_move(tangents))
    tangent = jnp.zeros_like(value)
    if tangents[0] is not None:
        tangent += jnp.sum(partials * tangents[0], axis=1)
    if digital is not None:
        tangent += _term_tangent(digital, primals[0], primals[1], tangents)
    return value, tangent


def _sweeps(
    probabilities: Array, severity: Severity, strike: Array, *, engine: AbstractGridEngine, both: bool
) -> tuple[_Sweep, _Sweep | None]:
    """Of the capped loss, and if `both`, of the digital too."""

    def sweep(digital: Any) -> _Sweep:
        return _Sweep(*_expect(digital, probabilities, severity, strike, engine, sweep=True))

    if both:
        # As a loop, the sweep is compiled once.
        values, partials = lax.map(sweep, jnp.array([False, True]))
        put, digital = _Sweep(values[0], partials[0]), _Sweep(values[1], partials[1])
    else:
        put, digital = sweep(False), None
    unit = severity.spacing
    return _Sweep(strike - unit * put.value, -severity.merged * unit * put.partials), digital


_differentiable_sweeps = eqx.filter_custom_jvp(_sweeps)


@_differentiable_sweeps.def_jvp
def _(
    primals: tuple[Any, ...], tangents: tuple[Any, ...], *, engine: AbstractGridEngine, both: bool
) -> tuple[Any, Any]:
    # Second derivatives use the true rule for amounts and strikes too, so Hessians are symmetric.
    probabilities, severity, strike = primals
    results, (capped_dot, digital_dot) = jax.jvp(
        lambda p: _sweeps(p, severity, strike, engine=engine, both=both),
        (probabilities,),
        (jnp.zeros_like(probabilities) if tangents[0] is None else tangents[0],),
    )

    def term_tangent(p: Array) -> Array:
        return _term_tangent(
            _Sweep(*_expect(True, p, severity, strike, engine, sweep=True)), p, severity, tangents
        )

    if _terms_move(tangents):
        moved, pull_back = jax.vjp(term_tangent, probabilities)
        capped_dot = _Sweep(
            capped_dot.value + moved, capped_dot.partials + pull_back(jnp.ones_like(moved))[0]
        )
    return results, (capped_dot, digital_dot)
