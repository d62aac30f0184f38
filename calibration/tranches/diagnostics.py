"""What the Jacobian at an optimum says about the parameters."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from calibration.search.coordinates import AT_BOUND, Coordinates
from calibration.search.least_squares import Run
from cdopricer.numerics.programs import brief_program

# A direction this much flatter than the steepest is lost in the pricer's quadrature error.
_FLAT = 1e-6


@dataclasses.dataclass(frozen=True)
class Diagnostics:
    weights: str
    steps: int
    """Those of the run that won."""
    weighted_sse: float
    standard_errors: dict[str, Any]
    """Shaped like each free parameter. An entry is None where it is held, at a bound or not identified, or
    where no quote is spare to estimate the noise from."""
    at_bound: list[str]
    unidentified: list[str]
    fixed: list[str]

    def describe(self) -> str:
        notes = (
            ("at a bound of the search", self.at_bound),
            ("not identified by these quotes", self.unidentified),
        )
        return "; ".join(f"{brief(names)} {note}" for note, names in notes if names)


def brief(names: list[str]) -> str:
    if len(names) > 6:
        names = list(dict.fromkeys(name.split("[")[0] for name in names))
    return ", ".join(names)


@brief_program
def parameter_slopes(coordinates: Coordinates, point: np.ndarray) -> dict[str, Array]:
    return jax.jacfwd(coordinates.values)(point)


def diagnose(run: Run, coordinates: Coordinates, weights: str, fixed: list[str]) -> Diagnostics:
    """Gauss-Newton standard errors, for a noise of half the bid-offer or else of the residuals' size."""
    residuals, labels = run.residuals, np.array(coordinates.labels())
    bound = (run.point < AT_BOUND) | (run.point > 1 - AT_BOUND)
    directions, strengths = np.zeros((0, len(labels))), np.zeros(0)
    if not bound.all():
        _, s, vt = np.linalg.svd(run.jacobian * ~bound, full_matrices=False)
        seen = s > max(_FLAT * s[0], 1e-9)
        directions, strengths = vt[seen], s[seen]
    spare = len(residuals) - len(strengths)
    noise = 1.0 if weights == "bid-offer" else np.sqrt(residuals @ residuals / spare) if spare else None

    errors, unidentified = {}, []
    for name, given in parameter_slopes(coordinates, run.point).items():
        slopes = np.asarray(given).reshape(-1, len(labels)) * ~bound
        size, along = np.sum(slopes**2, axis=1), slopes @ directions.T
        loose = size - np.sum(along**2, axis=1) > 1e-4 * size
        spread = np.sqrt(np.sum((along / strengths) ** 2, axis=1))
        # A bound may move with another parameter, whose error would then pass for this one's.
        own = [f"{name}[{k}]" if given.ndim > 1 else name for k in range(len(size))]
        entries = [
            None if noise is None or bad else float(noise * x)
            for x, bad in zip(spread, loose | (size == 0) | np.isin(own, labels[bound]), strict=True)
        ]
        errors[name] = np.array(entries, dtype=object).reshape(given.shape[:-1]).tolist()
        unidentified += [own[k] for k in np.flatnonzero(loose)]
    return Diagnostics(
        weights, run.steps, float(residuals @ residuals), errors, labels[bound].tolist(), unidentified, fixed
    )
