"""Engines that work on a loss grid, and the derivative rule that they share."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.losses.grid import ON_GRID, choose_unit
from cdopricer.losses.severity import Severity, running_sum
from cdopricer.numerics.checks import InputError

_MOST_NAMES = 16_384

Payoff = Callable[[int], Float[Array, " grid"]]
"""The payoff on a grid of a given size. It is zero above the strike."""


class AbstractGridEngine(AbstractNodeEngine):
    """Exact where the losses given default have a common unit that spans the pool in `max_points` steps.

    Otherwise each is split between two grid points, which keeps its mean. `unit`, a fraction of the
    pool's notional, overrides the grid's spacing for unequal losses.
    """

    max_points: int = eqx.field(static=True, default=8192)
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


def _put(room: Array) -> Array:
    return jnp.maximum(room, 0.0)


def _under(room: Array) -> Array:
    """One below the strike, and a half on it."""
    return jnp.where(room > ON_GRID, 1.0, jnp.where(room < -ON_GRID, 0.0, 0.5))


def _expect(
    shape: Callable[[Array], Array],
    probabilities: Array,
    severity: Severity,
    strike: Array,
    engine: AbstractGridEngine,
    sweep: bool,
) -> tuple[Array, Array | None]:
    steps, level = lax.stop_gradient(
        (severity.outcomes.ravel() / severity.spacing, strike / severity.spacing)
    )
    return engine.expect(
        lambda size: shape(level - jnp.arange(size)), probabilities, severity, steps, level, sweep
    )


def _term_tangent(
    probabilities: Array,
    severity: Severity,
    strike: Array,
    engine: AbstractGridEngine,
    tangents: tuple[Any, Any],
) -> Array:
    """The change in E[min(L, K)] as the amounts and the strike move.

    Differentiating the grid would see the false kinks that splitting puts at its points. The true
    derivative in an amount is the probability that the name defaults and the total stays under the
    strike.
    """
    severity_dot, strike_dot = tangents
    under, partials = _expect(_under, probabilities, severity, strike, engine, sweep=True)
    assert partials is not None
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


@eqx.filter_custom_jvp
def _capped_loss(
    probabilities: Array, severity: Severity, strike: Array, *, engine: AbstractGridEngine
) -> Array:
    return strike - severity.spacing * _expect(_put, probabilities, severity, strike, engine, sweep=False)[0]


@_capped_loss.def_jvp
def _(
    primals: tuple[Any, ...], tangents: tuple[Any, ...], *, engine: AbstractGridEngine
) -> tuple[Array, Array]:
    # The price is linear in each probability, so one backward sweep gives every partial.
    probabilities_dot, severity_dot, strike_dot = tangents
    value, partials = _with_partials(*primals, engine=engine)
    tangent = jnp.zeros_like(value)
    if probabilities_dot is not None:
        tangent += jnp.sum(partials * probabilities_dot, axis=1)
    if severity_dot.amounts is not None or strike_dot is not None:
        probabilities, severity, strike = primals
        tangent += _term_tangent(probabilities, severity, strike, engine, (severity_dot, strike_dot))
    return value, tangent


def _sweep(
    probabilities: Array, severity: Severity, strike: Array, engine: AbstractGridEngine
) -> tuple[Array, Array]:
    put, partials = _expect(_put, probabilities, severity, strike, engine, sweep=True)
    assert partials is not None
    return strike - severity.spacing * put, -severity.merged * severity.spacing * partials


@eqx.filter_custom_jvp
def _with_partials(
    probabilities: Array, severity: Severity, strike: Array, *, engine: AbstractGridEngine
) -> tuple[Array, Array]:
    return _sweep(probabilities, severity, strike, engine)


@_with_partials.def_jvp
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...], *, engine: AbstractGridEngine) -> tuple[Any, Any]:
    # Second derivatives use the true rule for amounts and strikes too, so Hessians are symmetric.
    probabilities, severity, strike = primals
    probabilities_dot, severity_dot, strike_dot = tangents
    if probabilities_dot is None:
        probabilities_dot = jnp.zeros_like(probabilities)
    results, (value_dot, partials_dot) = jax.jvp(
        lambda p: _sweep(p, severity, strike, engine), (probabilities,), (probabilities_dot,)
    )
    if severity_dot.amounts is not None or strike_dot is not None:
        moved, pull_back = jax.vjp(
            lambda p: _term_tangent(p, severity, strike, engine, (severity_dot, strike_dot)),
            probabilities,
        )
        value_dot += moved
        partials_dot += pull_back(jnp.ones_like(moved))[0]
    return results, (value_dot, partials_dot)
