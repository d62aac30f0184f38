"""A copula's weighted squared error on quoted tranches, and its minimum, as pure functions."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

import cdopricer as cp
from calibration.quotes.quote_set import QuoteSet
from calibration.search import least_squares
from calibration.search.bounded import Box, among
from calibration.search.coordinates import Coordinates
from calibration.search.least_squares import PRECISE, LevenbergMarquardt, Run
from calibration.tranches.implicit import AbstractProblem, Solution
from calibration.tranches.structure import QuotedStructure
from cdopricer.numerics.checks import Status, first_failure
from cdopricer.numerics.programs import program
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.tranche.legs import model_status, remaining, tranche_legs

Weighting = Literal["1/Q^2", "1/Q", "bid-offer"]
WEIGHTINGS = {"1/Q^2": 2.0, "1/Q": 1.0, "bid-offer": 0.0}
"""The power of its own quote by which each weight falls."""


def quote_weights(quotes: QuoteSet, weights: str) -> Float[np.ndarray, " quote"]:
    """What each squared error, in the market's units, is multiplied by."""
    if weights not in WEIGHTINGS:
        raise cp.InputError(f"weights must be one of {', '.join(WEIGHTINGS)}, not {weights!r}")
    if weights != "bid-offer":
        return np.maximum(np.abs(quotes.market_quotes), 1.0) ** -WEIGHTINGS[weights]
    halves = []
    for quote in quotes.tranches:
        if quote.bid is None or quote.offer is None or quote.offer <= quote.bid:
            raise cp.InputError(
                f"{quotes.label}, {quote.label}: bid-offer weights need a bid and a higher offer"
            )
        halves.append(quote.scale * (quote.offer - quote.bid) / 2)
    return np.array(halves) ** -2.0


class SquaredError(AbstractProblem):
    coordinates: Coordinates
    optimiser: Any = PRECISE
    max_steps: Int[Any, ""] = eqx.field(default_factory=lambda: np.asarray(1000))
    near: ClassVar[float | None] = None

    def priced_on(self, point: Float[Array, " coordinate"]) -> tuple[cp.Pool, cp.AbstractModel]:
        return self.pool, self.coordinates.model(point)

    def movable(self, point: Float[Array, " coordinate"]) -> Bool[Array, " coordinate"]:
        return self.coordinates.movable(point)

    def bend(self, step: Float[Array, " coordinate"]) -> Float[Array, " coordinate"]:
        return self.coordinates.bend(step)

    def penalty(self, point: Float[Array, " coordinate"]) -> Float[Array, " term"]:
        return self.coordinates.model(point).penalty()

    def stretched(self, errors: Float[Array, "maturity tranche"]) -> Float[Array, "maturity tranche"]:
        """What is squared and weighted."""
        return errors

    def _errors(self, point: Array, quoted: QuotedStructure) -> Float[Array, " tranche"]:
        pool, model = self.priced_on(point)
        legs = tranche_legs(quoted.tranche, pool, self.discount, model, self.engine)
        return quoted.errors(legs.protection, legs.annuity)

    def searched_errors(self, point: Array, quoted: QuotedStructure) -> Float[Array, " tranche"]:
        """Those of one maturity, as `run` sees them."""
        return self._errors(point, quoted)

    def residuals(self, point: Float[Array, " coordinate"]) -> Float[Array, "maturity tranche"]:
        return lax.map(functools.partial(self._errors, point), self.quoted)

    @program
    def run(self, start: Float[Any, " coordinate"], max_steps: Any) -> Run:
        """Its residuals are the weighted errors, then the penalty. Its extra is the plain errors."""
        mode = jax.jacrev if len(start) > 2 * self.quoted.weights.shape[1] else jax.jacfwd

        def linearise(point: Array) -> tuple[Array, ...]:
            both = mode(lambda x, quoted: (self.searched_errors(x, quoted),) * 2, has_aux=True)
            jacobian, errors = lax.map(functools.partial(both, point), self.quoted)
            roots = jnp.sqrt(self.quoted.weights)
            values, slopes = jax.jvp(lambda e: roots * self.stretched(e), (errors,), (jnp.ones_like(errors),))
            penalty, penalty_rows = least_squares.linearised(self.penalty)(point)
            rows = (slopes[..., None] * jacobian).reshape(-1, len(point))
            return jnp.append(values, penalty), jnp.concatenate([rows, penalty_rows]), errors

        box = Box(bend=self.bend, near=self.near)
        return least_squares.search(self.optimiser, linearise, start, max_steps, box)

    def search(self, start: Float[Array, " coordinate"]) -> Solution:
        run = self.run(start, self.max_steps)
        converged = run.converged
        if not isinstance(self.optimiser, LevenbergMarquardt):
            # optax finds the optimum to a few digits, and a derivative through it needs them all.
            precise = with_fields(self, optimiser=PRECISE)
            run = precise.run(run.point, jnp.where(converged, self.max_steps, 0))
        total = jnp.sum(run.residuals) + jnp.sum(run.jacobian)
        return Solution(run.point, run.extras[0], self.status(start, total, converged & run.converged))

    def status(self, start: Array, total: Array, converged: Array) -> Int[Array, "maturity tranche"]:
        """`total` is a sum of everything that must be finite."""

        def is_open(tranche: cp.Tranche) -> Array:
            return tranche.is_valid() & (remaining(tranche, *self.pool.seasoning()) > 0)

        terms = jax.vmap(is_open)(self.quoted.tranche) & (self.quoted.weights >= 0)
        inputs = model_status(self.pool, self.discount, self.coordinates.model(start), terms)
        return first_failure(
            (inputs == 0, inputs), (jnp.isfinite(total), Status.NOT_FINITE), (converged, Status.NOT_CONVERGED)
        )

    def condition_slopes(self, point: Array, moving: Any) -> tuple[Array, Array, Any]:
        inputs, rest = eqx.partition(self, moving)

        def cost(point: Array, inputs: Any) -> Array:
            problem = eqx.combine(inputs, rest)
            return problem.cost(point, problem.residuals(point))

        hessian, by_inputs = mixed_derivatives(cost, point, inputs)
        return self.movable(point), hessian * self.identified(point, hessian), by_inputs

    def cost(self, point: Array, errors: Array) -> Float[Array, ""]:
        return jnp.sum(self.quoted.weights * self.stretched(errors) ** 2) + jnp.sum(self.penalty(point) ** 2)

    def identified(self, point: Array, hessian: Array) -> Float[Array, ""]:
        """One at a strict minimum. Elsewhere the quotes do not fix the parameters, and it is NaN."""
        free = self.movable(point)
        scale = jnp.max(jnp.abs(hessian) * jnp.outer(free, free)) + 1e-300
        flattest = jnp.linalg.eigvalsh(lax.stop_gradient(among(free, hessian / scale)))[0]
        terms = jnp.sum(self.quoted.weights > 0) + self.penalty(point).size
        return jnp.where((flattest > 1e-14) & (terms >= jnp.sum(free)), 1.0, jnp.nan)


def mixed_derivatives(cost: Callable[..., Array], point: Array, *others: Any) -> tuple[Any, ...]:
    """Those of `cost(point, *others)` in each coordinate, on a first axis, and in each argument.

    They are symmetric, so one forward pass a coordinate gives them for any number of other inputs.
    """
    gradient = jax.grad(cost, tuple(range(1 + len(others))))
    return lax.map(
        lambda axis: jax.jvp(lambda x: gradient(x, *others), (point,), (axis,))[1], jnp.eye(len(point))
    )
