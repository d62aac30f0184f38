"""The solution of a calibration as a differentiable function of its inputs.

Some conditions hold at a solution: a bootstrap's residuals vanish, and so does the gradient of a fit's
squared error. They go on holding as the inputs move, which fixes the derivative (the implicit function
theorem). So the search itself is never differentiated.
"""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

import cdopricer as cp
from calibration.tranches.structure import QuotedStructure
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.numerics.checks import array_module
from cdopricer.numerics.loops import keeping_rules, looped_under_vmap


class Solution(NamedTuple):
    point: Float[Array, " coordinate"]
    residuals: Float[Array, "*maturity tranche"]
    """Model less quote, in decimals."""
    status: Int[Array, "*maturity tranche"]


class AbstractProblem(eqx.Module):
    quoted: QuotedStructure
    pool: cp.Pool
    discount: cp.DiscountCurve
    engine: AbstractNodeEngine

    @abc.abstractmethod
    def search(self, start: Float[Array, " coordinate"]) -> Solution: ...

    @abc.abstractmethod
    def residuals(self, point: Float[Array, " coordinate"]) -> Float[Array, "*maturity tranche"]: ...

    @abc.abstractmethod
    def condition_slopes(self, point: Array, moving: Any) -> tuple[Bool[Array, " coordinate"], Array, Any]:
        """Which coordinates are free, and the Jacobians of their conditions: in the point, and in the leaves
        of this problem that `moving` marks. Conditions are on the first axis."""


def point_slopes(problem: AbstractProblem, point: Float[Array, " coordinate"], moving: Any) -> Any:
    """A solution's Jacobian in each leaf of `problem` that `moving` marks, as [coordinate, *leaf]."""
    return implicit_slopes(*problem.condition_slopes(point, moving))


def implicit_slopes(free: Bool[Any, " coordinate"], by_point: Any, by_inputs: Any) -> Any:
    """The same from the Jacobians of the conditions. A coordinate that is not `free` stays where it is."""
    xp = array_module(free, by_point, by_inputs)
    both = xp.outer(free, free)
    inverse = xp.linalg.inv(xp.where(both, by_point, xp.eye(len(free)))) * both
    return jax.tree.map(lambda x: -xp.tensordot(inverse, x, 1), by_inputs)


@eqx.filter_custom_jvp
def solution(problem: AbstractProblem, start: Float[Array, " coordinate"]) -> Solution:
    # One case at a time, so that each stops after its own steps.
    return looped_under_vmap(type(problem).search)(problem, start)


@solution.def_jvp
def _(primals: tuple[Any, Array], tangents: tuple[Any, Any]) -> tuple[Solution, tuple[Any, ...]]:
    (problem, _), (tangent, _), found = primals, tangents, keeping_rules(solution)(*primals)
    if not (moves := jax.tree.leaves(tangent)):
        return found, Solution(None, None, None)  # type: ignore[arg-type]
    moving = jax.tree.map(lambda _, t: t is not None, problem, tangent)
    slopes = jax.tree.leaves(looped_under_vmap(point_slopes)(problem, found.point, moving))
    shift = sum(jnp.tensordot(slope, move, move.ndim) for slope, move in zip(slopes, moves, strict=True))
    _, change = eqx.filter_jvp(type(problem).residuals, (problem, found.point), (tangent, shift))
    return found, Solution(shift, change, None)  # type: ignore[arg-type]
