"""The affine model's risk premia, from a term structure of CDS."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from calibration.search.coordinates import Coordinates
from calibration.search.least_squares import LevenbergMarquardt, Run, linearised, search
from cdopricer import InputError, dynamic
from cdopricer.dynamic import guards
from cdopricer.numerics.checks import checked
from cdopricer.numerics.programs import program

_WIDTH = 20.0
"""Of the range, about its start, in which each premium is sought."""


@dataclasses.dataclass(frozen=True)
class RiskPremia:
    """A discount factor fitted to CDS quotes.

    Attributes:
        discount: The fitted discount factor.
        errors: The model's CDS quotes over the market's, less one, in the quotes' shape.
        bond_errors: The same for the riskless bonds, if any were given.
        at_bound: Premia at an end of their search range.
        unidentified: Premia that can move together without moving any quote.
        converged: Whether the search has stopped improving. Read `errors` to see how well it did.
    """

    discount: dynamic.AffineDiscount
    errors: np.ndarray
    bond_errors: np.ndarray
    at_bound: tuple[str, ...]
    unidentified: tuple[str, ...]
    converged: bool


class _Quotes(eqx.Module):
    model: dynamic.AffineContagion
    state: dynamic.AffineState
    free: Coordinates
    centre: Array
    market: Array
    recovery: Array | None
    rows: tuple[int, ...] = eqx.field(static=True)
    columns: tuple[int, ...] = eqx.field(static=True)

    def discount(self, point: Any) -> dynamic.AffineDiscount:
        return self.free.model(self.centre + _WIDTH * (point - 0.5))

    def errors(self, point: Array) -> Array:
        curves = self.model.term_structure(self.state, max(self.rows) + 1, self.discount(point))
        cds = curves.forward_cds if self.recovery is None else curves.par_spread(self.recovery)
        model = jnp.append(cds[np.ix_(self.rows, self.columns)], curves.bond[np.array(self.rows)])
        return model[: len(self.market)] / self.market - 1

    @program
    def run(self) -> Run:
        return search(
            LevenbergMarquardt(1e-10), linearised(self.errors), jnp.full(self.centre.shape, 0.5), 300
        )


def fit_risk_premia(
    model: dynamic.AffineContagion,
    state: dynamic.AffineState,
    maturities: Sequence[int],
    *,
    spreads: Any = None,
    forwards: Any = None,
    bonds: Any = None,
    recovery: float = 0.4,
    segments: Sequence[int] | None = None,
    start: dynamic.AffineDiscount | None = None,
    free: Collection[str] = ("surprise",),
) -> RiskPremia:
    """Fits a discount factor to a CDS term structure, by least squares on relative errors.

    Args:
        model: The historical dynamics.
        state: Today's factors and counts.
        maturities: In whole periods.
        spreads: Par spreads, in decimals a period, as [maturity] or [maturity, segment].
        forwards: Forward CDS prices, in the same shape, in place of `spreads`.
        bonds: Riskless zero-coupon prices at the same maturities. They keep the premia from moving interest
            rates.
        recovery: The fraction recovered on default, for `spreads`.
        segments: The positions of the quoted segments. By default, all.
        start: Where the search begins. It also gives the premia that are held.
        free: What moves, such as "surprise" or "factors[2]".

    Returns:
        The discount factor, and its errors.
    """
    if (spreads is None) == (forwards is None):
        raise InputError("give either spreads or forwards")
    rows = tuple(guards.size(maturity, "maturities") - 1 for maturity in np.atleast_1d(maturities))
    columns = tuple(
        range(len(model.names)) if segments is None else (guards.size(j, "segments", 0) for j in segments)
    )
    if not rows or not columns or max(columns) >= len(model.names):
        raise InputError(f"give at least one maturity, and segments from 0 to {len(model.names) - 1}")
    quotes = np.asarray(checked(forwards if spreads is None else spreads, "quotes", 0, ends="(]"))
    if quotes.shape != (len(rows), len(columns)) and (len(columns) > 1 or quotes.shape != (len(rows),)):
        raise InputError(
            f"quotes must be [{len(rows)} maturities, {len(columns)} segments], not {quotes.shape}"
        )
    riskless = np.zeros(0) if bonds is None else np.asarray(checked(bonds, "bonds", 0, ends="(]"))
    if bonds is not None and riskless.shape != (len(rows),):
        raise InputError(f"bonds must have one price for each of the {len(rows)} maturities")
    start = dynamic.AffineDiscount() if start is None else start
    model.term_structure(state, max(rows) + 1, start)
    if start.factors.ndim == 0:
        start = eqx.tree_at(lambda d: d.factors, start, jnp.full(model.loadings.shape[1], start.factors))
    moving = Coordinates.of(start, free, moving=True)
    if (count := len(moving.labels())) > quotes.size + riskless.size:
        raise InputError(f"{count} premia need at least as many quotes")
    kept = None if spreads is None else guards.scalar(recovery, "recovery", 0, 1, ends="[)")
    centre, market = jax.device_put((moving.point(start), np.append(quotes, riskless)))
    problem = _Quotes(model, state, moving, centre, market, kept, rows, columns)
    run = problem.run().in_numpy()
    _, strengths, directions = np.linalg.svd(run.jacobian)
    silent = (np.abs(directions[strengths <= 1e-9 * max(strengths[0], 1.0)]) > 1e-3).any(axis=0)
    labels = np.array(moving.labels())
    return RiskPremia(
        problem.discount(run.point),
        run.residuals[: quotes.size].reshape(quotes.shape),
        run.residuals[quotes.size :],
        tuple(labels[(run.point <= 0) | (run.point >= 1)].tolist()),
        tuple(labels[silent].tolist()),
        run.converged,
    )
