"""Least squares on the unit box, by Levenberg-Marquardt or by any optax optimiser."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from calibration.search.bounded import Box, Quadratic, minimise
from cdopricer import InputError

Residuals = Callable[[Array], Array]
Linearisation = Callable[[Any], tuple[Any, ...]]
"""Gives the residuals at a point, their Jacobian, and anything else that is wanted at the optimum."""

# optax has arrived once a Gauss-Newton step promises less than this share of the error.
_ARRIVED = 1e-3
_STEPS_BETWEEN_CHECKS = 25
_UNIT_BOX = Box()


class Run(NamedTuple):
    point: Any
    residuals: Any
    jacobian: Any
    steps: Any
    converged: Any
    extras: tuple[Any, ...] = ()

    @property
    def cost(self) -> float:
        finite = np.isfinite(self.residuals).all() and np.isfinite(self.jacobian).all()
        return float(self.residuals @ self.residuals) if finite else np.inf

    def in_numpy(self) -> "Run":
        return jax.tree.map(np.asarray, self)._replace(steps=int(self.steps), converged=bool(self.converged))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class LevenbergMarquardt:
    """Stops once three accepted steps together gain less than `tolerance` of the squared error.

    Args:
        tolerance: That share, as a decimal.
    """

    tolerance: float = dataclasses.field(default=1e-4, metadata={"static": True})

    def run(self, objective: Linearisation, start: np.ndarray, max_steps: int) -> Run:
        """On any Python function that gives residuals and their Jacobian, which the loop calls back."""
        shapes = tuple(jax.ShapeDtypeStruct(np.shape(x), float) for x in objective(start))

        def linearise(point: Array) -> tuple[Array, Array]:
            return jax.pure_callback(lambda x: tuple(objective(np.asarray(x))), shapes, point)

        return search(self, linearise, jnp.asarray(start, float), max_steps).in_numpy()


PRECISE = LevenbergMarquardt(1e-16)
"""To the last digits of the parameters, as a derivative through the optimum needs."""


def check_optimiser(optimiser: Any) -> None:
    if not isinstance(optimiser, LevenbergMarquardt) and not hasattr(optimiser, "update"):
        raise InputError(f"optimiser must be a LevenbergMarquardt or an optax optimiser, not {optimiser!r}")


def linearised(residuals: Residuals) -> Linearisation:
    return lambda point: jax.jacfwd(lambda x: (residuals(x),) * 2, has_aux=True)(point)[::-1]


def search(
    optimiser: Any,
    linearise: Linearisation,
    start: Float[Array, " coordinate"],
    max_steps: Any,
    box: Box = _UNIT_BOX,
) -> Run:
    """A pure function. With no steps, it only values the start."""

    def gauss_newton(point: Array) -> Quadratic:
        residuals, jacobian, *_ = found = linearise(point)
        cost, ones = residuals @ residuals, jnp.ones_like(point)
        return Quadratic(cost, residuals @ jacobian, jacobian.T @ jacobian, cost, ones, found)

    if isinstance(optimiser, LevenbergMarquardt):
        point, local, steps, converged = minimise(gauss_newton, start, optimiser.tolerance, max_steps, box)
    else:
        point, local, steps, converged = _descend(optimiser, jax.jit(gauss_newton), start, max_steps)
    residuals, jacobian, *extras = local.details
    return Run(point, residuals, jacobian, steps, converged, tuple(extras))


def _descend(optimiser: Any, quadratic: Callable[[Array], Quadratic], start: Array, max_steps: Any) -> Any:
    """optax takes no bounds, so it moves angles whose squared sines are the coordinates."""
    import optax

    optimiser = optax.with_extra_args_support(optimiser)

    def with_gradient(angles: Array) -> tuple[Quadratic, Array]:
        local = quadratic(jnp.sin(angles) ** 2)
        return local, 2 * local.gradient * jnp.sin(2 * angles)

    # For a line search. It reuses the Jacobian, so the pricer is not differentiated a second way.
    cost = jax.custom_jvp(lambda angles: with_gradient(angles)[0].cost)
    cost.defjvps(lambda tangent, _, angles: with_gradient(angles)[1] @ tangent)

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        angles, state, best, steps, _ = carry
        local, gradient = with_gradient(angles)
        better = (local.cost < best[1].cost) | (steps == 0)
        point, kept = jax.tree.map(lambda a, b: jnp.where(better, a, b), (jnp.sin(angles) ** 2, local), best)
        change, state = optimiser.update(
            gradient, state, angles, value=local.cost, grad=gradient, value_fn=cost
        )
        checked = ((steps + 1) % _STEPS_BETWEEN_CHECKS == 0) | (steps + 1 == max_steps)
        arrived = checked & (kept.promise(point, Box()) < _ARRIVED * kept.cost + 1e-12)
        return angles + change, state, (point, kept), steps + 1, arrived

    def going(carry: tuple[Any, ...]) -> Array:
        (_, kept), steps, arrived = carry[2:]
        return (steps == 0) | (~arrived & (steps < max_steps) & jnp.isfinite(kept.cost))

    # Off the bounds, where the angles' gradient vanishes.
    angles = jnp.arcsin(jnp.sqrt(jnp.clip(start, 1e-4, 1 - 1e-4)))
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(quadratic, start))
    first = angles, optimiser.init(angles), (start, blank), jnp.int64(0), jnp.asarray(False)
    *_, best, steps, arrived = lax.while_loop(going, advance, first)
    return *best, steps, arrived
