"""The one minimiser: damped Newton steps inside a box, in a `lax` loop.

optimistix's solvers take no bounds, and real optima lie on them: a mixture state at zero correlation, a
loading of one. This one holds a coordinate at its bound while the gradient pushes outwards.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Array, Bool, Float, Int

# A gain below this share of the cost is lost in the pricer's own error, so there the gradient alone leads.
_UNSEEN = 1e-9
_MOST_UNSEEN_STEPS = 12
_NEAR = 1e-6


class Box(NamedTuple):
    low: Any = 0.0
    high: Any = 1.0
    longest: Any = 0.3
    """The furthest that a coordinate may move in one step."""
    bend: Callable[[Array], Array] | None = None
    """Turns a step into a move, the same to first order, along which the quadratic holds for longer."""
    near: float | None = None
    """After a gain below this share, the search starts to learn the curvature that the quadratic omits."""


class Quadratic(NamedTuple):
    """Near a point, a step s changes the `cost` by 2 gradient·s + s·curvature·s."""

    cost: Float[Array, ""]
    gradient: Float[Array, " coordinate"]
    curvature: Float[Array, "coordinate coordinate"]
    size: Float[Array, ""]
    """What a gain in the cost is compared with."""
    stiffness: Float[Array, " coordinate"]
    """What each unit of damping adds to the curvature's diagonal."""
    details: Any = None
    """Whatever is wanted at the minimum. For least squares, a tuple that starts (residuals, Jacobian)."""

    def unexplained(self, new: "Quadratic", step: Array) -> Array:
        """The part of the change in the gradient that the curvature does not account for."""
        if isinstance(self.details, tuple):
            (_, before, *_), (residuals, after, *_) = self.details, new.details
            return residuals @ (after - before)
        return new.gradient - self.gradient - (self.curvature + new.curvature) / 2 @ step

    def gain(self, step: Array) -> Array:
        return -step @ (2 * self.gradient + self.curvature @ step)

    def step(self, point: Array, damping: Any, box: Box) -> Array:
        """The damped Newton step, or NaN if it is no minimum. A coordinate stops at the edge of the box."""
        curvature = self.curvature + jnp.diag(damping * self.stiffness + 1e-300)

        def hold_next(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            step, free, _ = state
            pull = -self.gradient - curvature @ jnp.where(free, 0.0, step)
            step = cho_solve(cho_factor(among(free, curvature)), jnp.where(free, pull, step))
            inside = jnp.clip(step, box.low - point, box.high - point)
            leaving = free & (jnp.abs(step) > jnp.abs(inside))
            # Only the first to meet its bound, since the others may turn back once it is held.
            first = leaving & (jnp.arange(len(step)) == jnp.argmin(jnp.where(leaving, inside / step, 2.0)))
            return jnp.where(first, inside, step), free & ~first, leaving.any()

        held = ((point <= box.low) & (self.gradient > 0)) | ((point >= box.high) & (self.gradient < 0))
        return lax.while_loop(lambda s: s[2], hold_next, (jnp.zeros_like(point), ~held, jnp.asarray(True)))[0]

    def promise(self, point: Array, box: Box) -> Array:
        """What a step with next to no damping would gain."""
        return self.gain(self.step(point, 1e-8 * self.scale(), box))

    def scale(self) -> Array:
        """The damping that would double the largest curvature."""
        return jnp.max(jnp.diag(self.curvature) / self.stiffness) + 1e-300


def among(free: Bool[Array, " coordinate"], matrix: Array) -> Array:
    """`matrix` among the free coordinates, and the identity for the others."""
    return jnp.where(jnp.outer(free, free), matrix, jnp.eye(len(free)))


class Minimum(NamedTuple):
    point: Float[Array, " coordinate"]
    local: Quadratic
    """Its cost is infinite if the start could not be valued."""
    steps: Int[Array, ""]
    converged: Bool[Array, ""]


class _Search(NamedTuple):
    best: Minimum
    trial: Array
    expected: Array
    """The gain that the quadratic predicts for `trial`."""
    damping: Array
    growth: Array
    """Of the damping, if the trial fails."""
    reach: Array
    """The share of the box's longest step that is allowed."""
    earlier: Array
    """The costs before each of the last three accepted steps."""
    omitted: Array
    """An estimate of the curvature that the quadratic leaves out."""
    helps: Array
    """Whether that estimate improved the last prediction, and so is used for the next."""
    unseen_steps: Array


def minimise(
    quadratic: Callable[[Array], Quadratic], start: Array, tolerance: Any, max_steps: Any, box: Box
) -> Minimum:
    """Stops once three accepted steps together gain less than `tolerance` of the quadratic's size."""
    # The first pass of the loop values the start, so that `quadratic` is traced and compiled only once.
    quadratic = jax.jit(quadratic)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(quadratic, start))._replace(cost=jnp.float64(jnp.inf))
    nowhere, one = Minimum(start, blank, jnp.int64(-1), jnp.asarray(False)), jnp.ones(())
    first = _Search(
        nowhere,
        start,
        one,
        one,
        one,
        one,
        jnp.full(3, jnp.inf, float),
        blank.curvature,
        nowhere.converged,
        jnp.int64(0),
    )

    def going(s: _Search) -> Array:
        return (s.best.steps < 0) | (
            ~s.best.converged & (s.best.steps < max_steps) & (s.best.local.cost < jnp.inf)
        )

    def advance(s: _Search) -> _Search:
        return _proposed(_judged(s, quadratic(s.trial), box), tolerance, box)

    return lax.while_loop(going, advance, first).best


def _judged(s: _Search, found: Quadratic, box: Box) -> _Search:
    """With the trial accepted or not, and the damping set accordingly."""
    old, step, first = s.best.local, s.trial - s.best.point, s.best.steps < 0
    finite = jnp.isfinite(found.cost + jnp.sum(found.gradient) + jnp.sum(found.curvature))
    found = found._replace(cost=jnp.where(finite, found.cost, jnp.inf))
    gain, unseen = old.cost - found.cost, s.expected < _UNSEEN * old.size
    # Nielsen's rule: trust the quadratic more, the better it predicted.
    agreement = jnp.where(unseen, 1.0, jnp.minimum(gain / jnp.maximum(s.expected, 1e-300), 1.0))
    eased = s.damping * jnp.maximum(0.1, 1 - (2 * agreement - 1) ** 3)
    accepted = s._replace(
        best=s.best._replace(point=s.trial, local=found),
        damping=jnp.where(first, 1e-3 * found.scale(), jnp.maximum(eased, 1e-17 * found.scale())),
        growth=jnp.full((), 2.0, float),
        reach=jnp.ones(()),
        earlier=jnp.append(s.earlier[1:], old.cost),
        omitted=jnp.where(
            ~first & (gain < (box.near or _NEAR) * old.size), _secant_update(s.omitted, old, found, step), 0.0
        ),
    )
    # Where the damping is still negligible, raising it alone would try the same point again.
    shorter = 0.75 * jnp.max(jnp.abs(step) / box.longest)
    rejected = s._replace(
        damping=s.damping * s.growth, growth=2 * s.growth, reach=jnp.where(shorter > 0, shorter, 1.0)
    )
    accept = first | (gain > jnp.where(unseen, -10 * _UNSEEN * old.size, 0.0))
    new = jax.tree.map(lambda a, b: jnp.where(accept, a, b), accepted, rejected)
    plain_miss = gain - old.gain(step)
    helps = unseen | (jnp.abs(plain_miss + step @ s.omitted @ step) < jnp.abs(plain_miss))
    return new._replace(
        best=new.best._replace(steps=s.best.steps + 1), helps=helps, unseen_steps=s.unseen_steps + unseen
    )


def _secant_update(omitted: Array, old: Quadratic, new: Quadratic, step: Array) -> Array:
    """Dennis, Gay and Welsch (1981). Without it, a fit with large residuals gains its last digits slowly."""
    change = new.gradient - old.gradient
    unexplained = old.unexplained(new, step)
    # The omitted part shrinks with the residuals, and so must its estimate.
    omitted *= jnp.minimum(jnp.abs(step @ unexplained) / (jnp.abs(step @ omitted @ step) + 1e-300), 1.0)
    error = unexplained - omitted @ step
    axis = change / (change @ step)
    update = jnp.outer(error, axis) + jnp.outer(axis, error) - (error @ step) * jnp.outer(axis, axis)
    return jnp.where(change @ step > 0, omitted + update, omitted)


def _proposed(s: _Search, tolerance: Any, box: Box) -> _Search:
    """With the next trial, and whether it is worth making."""
    point, local = (
        s.best.point,
        s.best.local._replace(curvature=s.best.local.curvature + jnp.where(s.helps, s.omitted, 0.0)),
    )

    def too_long(state: tuple[Array, Array]) -> Array:
        return (
            ~(jnp.abs(state[1]) <= s.reach * box.longest).all()
            & (state[0] < jnp.inf)
            & (local.cost < jnp.inf)
        )

    damping, step = lax.while_loop(
        too_long,
        lambda state: (2 * state[0], local.step(point, 2 * state[0], box)),
        (s.damping / 2, jnp.full_like(point, jnp.nan)),
    )
    enough, expected = tolerance * local.size, local.gain(step)
    promise = local.gain(local.step(point, 1e-6 * damping, box))
    converged = (
        (local.size < 1e-16 * tolerance)
        | (jnp.abs(s.earlier[0] - local.cost) < enough)
        | (jnp.max(jnp.abs(step)) < 1e-11)
        | (jnp.abs(expected) < 1e-5 * enough)
        | ((promise >= 0) & (promise < 1e-2 * enough))
        | (s.unseen_steps >= _MOST_UNSEEN_STEPS)
    )
    step = step if box.bend is None else box.bend(step)
    # Exactly on a bound, whatever the rounding.
    trial = jnp.select([step <= box.low - point, step >= box.high - point], [box.low, box.high], point + step)
    best = s.best._replace(converged=converged & (local.cost < jnp.inf))
    return s._replace(best=best, trial=trial, expected=expected, damping=damping)
