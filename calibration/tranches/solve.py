"""Calibration as a pure function: the door that checks and pads, and the traced cores behind it."""

from collections.abc import Collection, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

import cdopricer as cp
from calibration.search.coordinates import Coordinates
from calibration.search.least_squares import PRECISE, check_optimiser
from calibration.tranches.bootstrap import SAME_STRIKE, Bootstrap
from calibration.tranches.implicit import Solution, solution
from calibration.tranches.squared_error import SquaredError
from calibration.tranches.structure import QuotedStructure
from cdopricer.losses.base import require_nodes
from cdopricer.numerics.checks import (
    CAUSES,
    Status,
    array_module,
    checked,
    on_host,
    raise_on_status,
    require,
    require_type,
)
from cdopricer.numerics.display import described
from cdopricer.numerics.programs import program
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.price import DEFAULT_ENGINE
from cdopricer.pricing.skew.base_correlation import read


class Solved(eqx.Module):
    """What `solve` finds. The fitted parameters and the residuals are NaN unless `status` is zero.

    Attributes:
        model: The calibrated model, of the same kind as the start.
        residuals: Model less quote, in decimals and unweighted. They have the tranches' shape, after an axis
            for a sequence of maturities. If those differ in shape, the residuals are one flat array.
        status: A `cdopricer.Status` code.
    """

    model: Any
    residuals: Float[Array, "..."]
    status: Int[Array, ""]

    def __repr__(self) -> str:
        return described(self, {"model": self.model, "residuals": self.residuals, "status": self.status})


def solve(
    start: cp.AbstractModel,
    tranche: cp.Tranche | Sequence[cp.Tranche],
    quotes: Any,
    pool: cp.Pool,
    discount: cp.DiscountCurve,
    by_spread: Any = False,
    weights: Any = 1.0,
    *,
    fixed: Collection[str] = (),
    optimiser: Any = None,
    max_steps: int = 1000,
    engine: cp.AbstractEngine = DEFAULT_ENGINE,
) -> Solved:
    """Calibrates a model to tranche quotes, as a pure function for `jit`, `vmap` and `grad`.

    Derivatives in the quotes, weights, tranches, pool, curve and fixed parameters follow from the conditions
    that hold at the solution, in forward and reverse mode. A parameter at a bound stays there. Parameters
    that the quotes do not identify have no derivative, and it is NaN.

    Args:
        start: Where the search begins. A `BaseCorrelation` is bootstrapped at its strikes, among which every
            detachment below 100% must be, and comes back at the tranches' maturities. Any copula is fitted by
            weighted least squares, to the optimum nearest this start.
        tranche: The quoted tranches of one maturity, or a sequence of those in order of maturity.
        quotes: Upfronts on each tranche's coupon, or par spreads where `by_spread`, in decimals. For several
            maturities, give a row for each, or one flat array.
        pool: The index's names.
        discount: The discount curve.
        by_spread: Which quotes are par spreads: one flag, or one a tranche, or one a quote.
        weights: What multiplies each squared error, in the same shapes. A bootstrap leaves no error to weigh.
        fixed: A copula's parameters to hold, such as "dof_common" or "correlations[0]".
        optimiser: A `LevenbergMarquardt`, or an optax optimiser, whose optimum Newton steps then refine. By
            default the parameters are found to their last digits.
        max_steps: The most steps that the optimiser may take.
        engine: Any but Monte Carlo.

    Returns:
        The model, its residuals and a status. Under a JAX transformation, a failure is a status and NaN.

    Raises:
        InputError: For bad input. Called bare, `NoSolutionError` for a quote that cannot be met, or a search
            that does not converge.

    Example:
        >>> tranche = cp.Tranche([0.0, 0.03], [0.03, 0.07], cp.Schedule.regular(5.0), coupon=0.01)
        >>> pool, discount = cp.Pool(cp.CreditCurves.flat([0.01] * 125)), cp.DiscountCurve.flat(0.03)
        >>> quotes = cp.price(tranche, pool, discount, cp.Gaussian(0.3)).upfront
        >>> solved = calibration.solve(cp.Gaussian(0.1), tranche, quotes, pool, discount)
        >>> round(float(solved.model.correlation), 8)
        0.3
    """
    if not isinstance(start, cp.AbstractModel) or isinstance(start, cp.MappedCorrelation):
        raise cp.InputError(
            f"start must be a copula such as Gaussian(0.3), or a BaseCorrelation, not {start!r}"
        )
    require_type(pool, cp.Pool, "pool")
    require_type(discount, cp.DiscountCurve, "discount")
    require(lambda steps: steps >= 1, max_steps, message="max_steps must be at least 1")
    tranches = list(tranche) if isinstance(tranche, Sequence) else [tranche]
    quoted = _quoted(tranches, quotes, by_spread, weights)
    market = quoted, with_known_facts(pool, start, pad=True), discount, require_nodes(engine, "calibration")
    model: cp.AbstractModel
    if isinstance(start, cp.BaseCorrelation):
        if fixed or optimiser is not None:
            raise cp.InputError(
                "base correlations are bootstrapped, so they take no optimiser and none is fixed"
            )
        model, found = _bootstrapped(Bootstrap(*market, start.points, start.recovery), start)
    else:
        check_optimiser(optimiser := PRECISE if optimiser is None else optimiser)
        coordinates = Coordinates.of(start, fixed)
        problem = SquaredError(*market, coordinates, optimiser, on_host(max_steps))
        model, found = _fitted(problem, coordinates.point(lax.stop_gradient(start)))
    _raise_on_failure(found.status, quoted, isinstance(start, cp.BaseCorrelation))
    return _solved(
        model, found, _Shapes(tuple(t.attach.shape for t in tranches), isinstance(tranche, Sequence))
    )


def _quoted(tranches: list[cp.Tranche], quotes: Any, by_spread: Any, weights: Any) -> QuotedStructure:
    if not tranches or not all(isinstance(t, cp.Tranche) for t in tranches):
        raise cp.InputError(f"tranche must be a Tranche, or a sequence with one a maturity, not {tranches!r}")
    if len({(t.amortise, t.reset) for t in tranches}) > 1:
        raise cp.InputError("all maturities must agree in amortise and reset")
    columns = (
        _by_maturity(quotes, tranches, "quotes", shared=False),
        _by_maturity(by_spread, tranches, "by_spread", 0, 1),
        _by_maturity(weights, tranches, "weights", 0),
    )
    require(lambda *rows: any(x.any() for x in rows), *columns[2], message="some weight must be above zero")
    rows = []
    for tranche, quote, spread, weight in zip(tranches, *columns, strict=True):
        xp = array_module(tranche, quote, spread)
        require(lambda q, s: (q >= 0) | (s == 0), quote, spread, message="a par spread must not be negative")
        running = xp.where(spread > 0, quote, on_host(tranche.coupon).ravel())
        rows.append((with_fields(tranche, coupon=running), xp.where(spread > 0, 0.0, quote), spread, weight))
    return QuotedStructure.stacked(rows)


def _by_maturity(
    value: Any, tranches: list[cp.Tranche], name: str, *ends: float, shared: bool = True
) -> list[Any]:
    """A flat array for each maturity. If `shared`, one number or one row may serve them all."""
    sizes = [tranche.attach.size for tranche in tranches]
    if isinstance(value, list | tuple) and len(value) == len(sizes) > 1 and any(map(_is_row, value)):
        return [
            _by_maturity(x, [t], name, *ends, shared=shared)[0] for x, t in zip(value, tranches, strict=True)
        ]
    array = on_host(checked(value, name, *ends))
    xp, shape = array_module(array), tranches[0].attach.shape
    alike = all(tranche.attach.shape == shape for tranche in tranches)
    if array.shape == (sum(sizes),) or (alike and array.shape == (len(sizes), *shape)):
        return xp.split(array.ravel(), np.cumsum(sizes)[:-1])
    if (shared and array.ndim == 0) or (alike and array.shape == shape and (shared or len(sizes) == 1)):
        return [xp.broadcast_to(array.ravel(), (size,)) for size in sizes]
    counts = " + ".join(map(str, sizes))
    raise cp.InputError(
        f"{name} must have an entry for each of {counts} tranches, but has shape {array.shape}"
    )


def _is_row(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def _poison(status: Array) -> Array:
    # A factor, so that the gradient of a failure is not a plausible zero.
    return jnp.where(status.any(), jnp.nan, 1.0)


@program
def _fitted(problem: SquaredError, start: Array) -> tuple[cp.AbstractModel, Solution]:
    found = solution(problem, start)
    return problem.coordinates.model(found.point * _poison(found.status)), found


@program
def _bootstrapped(problem: Bootstrap, start: cp.BaseCorrelation) -> tuple[cp.BaseCorrelation, Solution]:
    def curve(quoted: QuotedStructure) -> tuple[Array, Solution]:
        detach, order = quoted.tranche.detach, jnp.argsort(quoted.tranche.detach)
        guess = read(lax.stop_gradient(start), *lax.stop_gradient((detach, quoted.tranche.schedule.maturity)))
        found = solution(with_fields(problem, quoted=quoted), guess.correlations)
        listed = (jnp.abs(detach[:, None] - start.strikes[None, :]) <= SAME_STRIKE).any(axis=1) | (
            detach == 1
        )
        status = jnp.where(listed & (detach < 1).any(), found.status, Status.INVALID_CONTRACT.value)
        # A strike that this maturity does not quote lies on the line between its neighbours.
        pillars = jnp.where(detach < 1, found.point, found.point[jnp.argmax(detach * (detach < 1))])
        return jnp.interp(start.strikes, detach[order], pillars[order]), found._replace(status=status)

    curves, found = lax.map(curve, problem.quoted)
    maturities = problem.quoted.tranche.schedule.maturity
    ordered = jnp.diff(maturities, prepend=0.0)[:, None] > 0
    found = found._replace(status=jnp.where(ordered, found.status, Status.INVALID_CONTRACT.value))
    curves = curves * _poison(found.status)
    if start.maturities is None and len(maturities) == 1:
        return with_fields(start, correlations=curves[0]), found
    return with_fields(start, correlations=curves, maturities=maturities), found


def _raise_on_failure(status: Array, quoted: QuotedStructure, bootstrap: bool) -> None:
    def describe(row: int, k: int, cause: str) -> str:
        attach, detach = (100 * np.asarray(x)[row, k] for x in (quoted.tranche.attach, quoted.tranche.detach))
        years = np.asarray(quoted.tranche.schedule.ends)[row, -1]
        return f"{attach:g}-{detach:g}% to {years:.3g} years: {cause}"

    terms = "a quoted tranche must not be used up by past defaults"
    if bootstrap:
        terms += (
            ", and a bootstrap needs increasing maturities, each with tranches that adjoin from 0% and detach"
            " at the start's strikes"
        )
    for code, cause, error in (
        (Status.INVALID_CONTRACT, terms, cp.InputError),
        (Status.UNREACHABLE_QUOTE, "no base correlation reaches its quote", cp.NoSolutionError),
    ):
        message = lambda row, k, cause=cause: describe(row, k, cause)  # noqa: E731
        require(lambda status, code=code: status != code, status, message=message, error=error)
    stopped = CAUSES[Status.NOT_CONVERGED]
    require(lambda status: status != Status.NOT_CONVERGED, status, message=stopped, error=cp.NoSolutionError)
    raise_on_status(status, "calibrate")


class _Shapes(eqx.Module):
    by_maturity: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    is_sequence: bool = eqx.field(static=True)


@program
def _solved(model: cp.AbstractModel, found: Solution, shapes: _Shapes) -> Solved:
    first, *others = shapes.by_maturity
    rows = [
        row[: int(np.prod(shape))] for row, shape in zip(found.residuals, shapes.by_maturity, strict=True)
    ]
    residuals = jnp.concatenate(rows) * _poison(found.status)
    if all(shape == first for shape in others):
        residuals = residuals.reshape((-1, *first) if shapes.is_sequence else first)
    return Solved(model, residuals, found.status.ravel()[jnp.argmax(found.status.ravel() != 0)])
