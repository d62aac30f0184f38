"""Least squares on the unit box.

optimistix's Levenberg-Marquardt takes no bounds, and real optima lie on them: a mixture state at zero
correlation, a loading of one. This one holds a coordinate at its bound while the gradient pushes outwards.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from calibration.tranches.objective import Objective

Linearisation = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_EXACT = 1e-20
_LONGEST_STEP = 0.3


class Run(NamedTuple):
    point: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray
    steps: int
    converged: bool

    @property
    def cost(self) -> float:
        finite = np.isfinite(self.residuals).all() and np.isfinite(self.jacobian).all()
        return float(self.residuals @ self.residuals) if finite else np.inf

    def damped_step(self, damping: float) -> np.ndarray:
        """The Levenberg-Marquardt step. A coordinate that would leave the box stops at its edge."""
        step, free = np.zeros_like(self.point), np.ones(len(self.point), dtype=bool)
        gradient = self.jacobian.T @ self.residuals
        free &= ~(((self.point <= 0) & (gradient > 0)) | ((self.point >= 1) & (gradient < 0)))
        while free.any():
            u, s, vt = np.linalg.svd(self.jacobian[:, free], full_matrices=False)
            remaining = self.residuals + self.jacobian[:, ~free] @ step[~free]
            step[free] = -vt.T @ (s / (s**2 + damping) * (u.T @ remaining))
            inside = np.clip(step, -self.point, 1 - self.point)
            if (inside == step).all():
                break
            # Only the first to meet its bound, since the others may turn back once it is held.
            first = np.argmin(np.divide(inside, step, out=np.ones_like(step), where=step != 0))
            step[first], free[first] = inside[first], False
        return step

    def predicted_gain(self, step: np.ndarray) -> float:
        return self.cost - float(np.sum((self.residuals + self.jacobian @ step) ** 2))


@dataclasses.dataclass(frozen=True)
class LevenbergMarquardt:
    """Stops once three accepted steps together gain less than `tolerance` of the squared error."""

    tolerance: float = 1e-4

    def run(self, objective: Linearisation, start: np.ndarray, max_steps: int) -> Run:
        best = Run(start, *objective(start), 0, False)
        if best.cost == np.inf:
            return best
        damping, growth, costs = (
            1e-3 * float(np.max(np.sum(best.jacobian**2, axis=0))) + 1e-300,
            2.0,
            [best.cost],
        )
        longest = _LONGEST_STEP
        for steps in range(max_steps):
            while np.max(np.abs(step := best.damped_step(damping))) > longest:
                damping *= 2
            stalled = len(costs) > 3 and costs[-4] - best.cost < self.tolerance * best.cost
            settled = (
                np.max(np.abs(step)) < 1e-11
                or abs(best.predicted_gain(step)) < 1e-5 * self.tolerance * best.cost
            )
            # Even an undamped step promises next to nothing.
            flat = (
                0 <= best.predicted_gain(best.damped_step(1e-6 * damping)) < 1e-2 * self.tolerance * best.cost
            )
            if best.cost < _EXACT or stalled or settled or flat:
                return best._replace(steps=steps, converged=True)
            point = np.clip(best.point + step, 0, 1)
            trial = Run(point, *objective(point), 0, False)
            if trial.cost < best.cost:
                # Nielsen's rule: trust the linear model more the better it predicted.
                agreement = (best.cost - trial.cost) / max(best.predicted_gain(step), 1e-300)
                damping, growth = damping * max(0.1, 1 - (2 * min(agreement, 1) - 1) ** 3), 2.0
                best, longest = trial, _LONGEST_STEP
                costs.append(best.cost)
            else:
                damping, growth = damping * growth, 2 * growth
                # Where the damping is still negligible, raising it would try the same point again.
                longest = 0.75 * np.max(np.abs(step))
        return best._replace(steps=max_steps)


def run_optax(optimiser: Any, objective: Objective, start: np.ndarray, max_steps: int) -> Run:
    """Any optax optimiser, on angles whose squared sines are the coordinates. It keeps its best point."""
    import optax

    # Off the bounds, where the angles' gradient vanishes.
    angles = jnp.arcsin(jnp.sqrt(np.clip(start, 1e-4, 1 - 1e-4)))
    state, best, lowest = optax.with_extra_args_support(optimiser).init(angles), start, np.inf
    for steps in range(1, max_steps + 1):
        point = np.sin(np.asarray(angles)) ** 2
        angles, state, cost = _optax_step(optimiser, objective, angles, state)
        if cost < lowest:
            best, lowest = point, float(cost)
        if steps % 25 == 0 or steps == max_steps:
            run = Run(best, *objective(best), steps, False)
            if run.cost == np.inf:
                return run
            # Converged if even a Gauss-Newton step promises next to nothing.
            gain = run.predicted_gain(run.damped_step(1e-8 * np.sum(run.jacobian**2) + 1e-300))
            if gain < 1e-3 * run.cost + 1e-12:
                return run._replace(converged=True)
    return run


@eqx.filter_jit
def _optax_step(optimiser: Any, objective: Objective, angles: Array, state: Any) -> tuple[Array, Any, Array]:
    import optax

    def cost(angles: Array) -> Array:
        return jnp.sum(objective.residuals(jnp.sin(angles) ** 2) ** 2)

    value, gradient = jax.value_and_grad(cost)(angles)
    update = optax.with_extra_args_support(optimiser).update
    change, state = update(gradient, state, angles, value=value, grad=gradient, value_fn=cost)
    return angles + change, state, value
