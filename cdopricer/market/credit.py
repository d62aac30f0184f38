"""Credit curves, and their bootstrap from CDS quotes."""

import datetime as dt
import functools
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from cdopricer.market import dates
from cdopricer.market.dates import Holidays, Roll
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.isda import cds_legs
from cdopricer.market.schedule import Schedule, stack_schedules
from cdopricer.numerics import piecewise
from cdopricer.numerics.checks import (
    InputError,
    NoSolutionError,
    Status,
    array_module,
    broadcast,
    checked,
    constant,
    first_failure,
    increasing,
    on_host,
    require,
    require_float64,
    within,
)
from cdopricer.numerics.display import described
from cdopricer.numerics.programs import large_program
from cdopricer.numerics.roots import Root, find_root
from cdopricer.numerics.shapes import extended, padded_size, with_fields

MAX_HAZARD = 1e3
# A hazard this far below zero is rounding in a quote that implies none.
HAZARD_ROUNDING = 1e-12


class CreditCurves(eqx.Module):
    """Piecewise-flat hazard rates for many names, on shared pillars in years (ACT/365F).

    Args:
        times: The pillars, in years, increasing.
        hazards: Defaults a year, as [name, pillar]. Each holds up to its pillar, and the last holds for ever.
        failures: `Status` codes in that shape, which a bootstrap fills in. They are held as floats, so that
            `jax.grad` accepts the curves.
    """

    times: Float[Array, " pillar"]
    hazards: Float[Array, "name pillar"]
    failures: Float[Array, "name pillar"]

    def __init__(self, times: Any, hazards: Any, failures: Array | None = None) -> None:
        self.times = increasing(times, "times")
        self.hazards = checked(hazards, "hazards", -HAZARD_ROUNDING)
        if self.hazards.shape[1:] != self.times.shape or not self.hazards.size:
            raise InputError(f"hazards must have shape [name, {len(self.times)}], not {self.hazards.shape}")
        self.failures = constant(np.zeros(self.hazards.shape)) if failures is None else failures

    def __repr__(self) -> str:
        return described(self, {"times": self.times, "hazards": self.hazards})

    @classmethod
    def flat(cls, hazards: Any) -> Self:
        """One constant hazard a name.

        Args:
            hazards: Defaults a year, one a name. A scalar is a single name.

        Returns:
            Curves with one pillar.

        Example:
            >>> round(float(cp.CreditCurves.flat(0.02).survival(5.0)[0]), 6)  # exp(-0.1)
            0.904837
        """
        hazards = checked(hazards, "hazards", 0, ends="[)")
        if hazards.ndim > 1:
            raise InputError(f"flat hazards must have shape [name], not {hazards.shape}")
        return cls([1.0], on_host(hazards).reshape(-1, 1))

    @classmethod
    def bootstrap(
        cls,
        date: dt.date,
        tenors: Sequence[str | dt.date],
        spreads: Any,
        recovery: Any,
        discount: DiscountCurve,
        *,
        upfronts: Any = 0.0,
        quoted: Any = True,
        names: Sequence[str] | None = None,
        roll: Roll = "single-name",
        holidays: Holidays = (),
    ) -> "CreditCurves":
        """The curves that reprice standard CDS, differentiable in every quote.

        Args:
            date: The trade date.
            tenors: Such as "5Y", or maturity dates, in order.
            spreads: As [name, tenor], in decimals: par spreads, or running coupons beside `upfronts`.
            recovery: A fraction of the notional: one number, or one a name.
            discount: The discount curve.
            upfronts: Clean, paid by the buyer, as fractions of the notional.
            quoted: Where it is false a quote is ignored, and the hazard stays flat across its tenor.
            names: Labels for errors.
            roll: How a tenor becomes a date: as for a "single-name" CDS or an "index", or "quarterly".
            holidays: Dates that are not business days, beside weekends.

        Returns:
            Curves with a pillar at each maturity.

        Raises:
            NoSolutionError: If no hazard meets a quote. Where inputs are traced, `status` says so instead.

        Example:
            >>> date, discount = dt.date(2007, 1, 31), cp.DiscountCurve.flat(0.03)
            >>> curves = cp.CreditCurves.bootstrap(date, ["3Y", "5Y"], [[0.004, 0.006]], 0.4, discount)
            >>> np.round(np.asarray(curves.hazards), 4).tolist()
            [[0.0067, 0.016]]
        """
        quotes = CdsQuotes(date, tenors, spreads, upfronts, quoted, roll, holidays)
        return quotes.curves(recovery, discount, names, tenors)

    @property
    def size(self) -> int:
        """The number of names."""
        return self.hazards.shape[0]

    def with_pillars(self, count: int) -> Self:
        """The same curves on more pillars, the extra ones ending empty intervals."""
        columns = {key: extended(getattr(self, key), count, axis=1) for key in ("hazards", "failures")}
        return with_fields(self, times=extended(self.times, count), **columns)

    @property
    def status(self) -> Array:
        """A `Status` code for each name: that of its first failed pillar."""
        first = jnp.argmax(self.failures != 0, axis=1)
        failure = jnp.take_along_axis(self.failures, first[:, None], axis=1)[:, 0].astype(int)
        return first_failure(
            (failure == 0, failure),
            (jnp.isfinite(self.hazards).all(axis=1), Status.INVALID_MARKET),
            ((self.hazards >= -HAZARD_ROUNDING).all(axis=1), Status.NEGATIVE_HAZARD),
        )

    def survival(self, times: ArrayLike) -> Float[Array, "name ..."]:
        """The probability that each name has not defaulted.

        Args:
            times: In years, in any shape.

        Returns:
            Probabilities, with the names on a new first axis.
        """
        return jnp.exp(-piecewise.integrate(self.times, self.hazards, jnp.asarray(times)))

    def default_probability(self, times: ArrayLike) -> Float[Array, "name ..."]:
        """The probability that each name has defaulted.

        Args:
            times: In years, in any shape.

        Returns:
            Probabilities, with the names on a new first axis.
        """
        return -jnp.expm1(-piecewise.integrate(self.times, self.hazards, jnp.asarray(times)))


class CdsQuotes(eqx.Module):
    """CDS quotes with their dates resolved, so that a bootstrap can run inside compiled code."""

    schedules: Schedule
    spreads: Float[Array, "name tenor"]
    upfronts: Float[Array, "name tenor"]
    quoted: Bool[Array, "name tenor"]

    def __init__(
        self,
        date: dt.date,
        tenors: Sequence[str | dt.date],
        spreads: Any,
        upfronts: Any = 0.0,
        quoted: Any = True,
        roll: Roll = "single-name",
        holidays: Holidays = (),
    ) -> None:
        self.schedules = term_structure(date, tenors, roll, holidays)
        quoted = on_host(quoted).astype(bool)
        if quoted.ndim and on_host(spreads).shape == quoted.shape:
            spreads = array_module(spreads, quoted).where(quoted, on_host(spreads), 0.0)
        spreads = checked(spreads, "spreads", 0, ends="[)")
        if spreads.ndim not in (1, 2) or spreads.shape[-1] != len(tenors) or not spreads.size:
            raise InputError(f"spreads must have shape [name, {len(tenors)}], not {spreads.shape}")
        self.spreads, self.upfronts, self.quoted = (
            constant(array_module(x).atleast_2d(x))
            for x in (
                spreads,
                broadcast(checked(upfronts, "upfronts"), spreads.shape, "upfronts"),
                broadcast(constant(quoted), spreads.shape, "quoted"),
            )
        )
        require(
            lambda quoted: quoted.any(axis=1), self.quoted, message=lambda row: f"name {row} has no quote"
        )

    def padded(self, size: int) -> Self:
        fields = ("spreads", "upfronts", "quoted")
        return with_fields(self, **{name: extended(getattr(self, name), size) for name in fields})

    def curves(
        self,
        recovery: Any,
        discount: DiscountCurve,
        names: Sequence[str] | None = None,
        tenors: Sequence[object] | None = None,
    ) -> CreditCurves:
        """The bootstrapped curves. `names` and `tenors` label errors."""
        recovery = broadcast(
            checked(recovery, "recovery", 0, 1, ends="[)"), self.spreads.shape[:1], "recovery"
        )
        curves = self.solve(recovery, discount)

        def message(row: int, column: int) -> str:
            name = f"name {row}" if names is None else names[row]
            pillar = f"pillar {column}" if tenors is None else tenors[column]
            quote = f"{name}, {pillar}: the quote of {1e4 * np.asarray(self.spreads)[row, column]:g} bp"
            return f"{quote} {explain_failure(int(np.asarray(curves.failures)[row, column]))}"

        require(np.logical_not, curves.failures, message=message, error=NoSolutionError)
        return curves

    def solve(self, recovery: Float[Any, " name"], discount: DiscountCurve) -> CreditCurves:
        """The bootstrapped curves, with any failure in their status."""
        size = padded_size(len(recovery))
        return first_names(_bootstrap(self.padded(size), extended(recovery, size), discount), len(recovery))


def first_names(curves: CreditCurves, count: int) -> CreditCurves:
    """Without the padding."""
    rows = {key: constant(on_host(getattr(curves, key))[:count]) for key in ("hazards", "failures")}
    return with_fields(curves, **rows)


def term_structure(
    date: dt.date, maturities: Sequence[str | dt.date], roll: Roll, holidays: Holidays = ()
) -> Schedule:
    """Standard schedules to increasing maturities, stacked."""
    if isinstance(maturities, str) or not len(maturities):
        raise InputError(f"tenors must be a non-empty list such as ['3Y', '5Y'], not {maturities!r}")
    ends = [dates.standard_maturity(dates.as_date(date, "date"), m, roll) for m in maturities]
    for k in range(1, len(ends)):
        if ends[k] <= ends[k - 1]:
            raise InputError(f"tenors must increase, but {maturities[k]} follows {maturities[k - 1]}")
    require_float64()
    return _stacked(date, tuple(ends), frozenset(holidays))


@functools.lru_cache(maxsize=256)
def _stacked(date: dt.date, ends: tuple[dt.date, ...], holidays: Holidays) -> Schedule:
    return stack_schedules([Schedule.standard(date, end, holidays=holidays) for end in ends])


def hazard_failure(root: Root) -> Array:
    """The `Status` of a search for a hazard, or for a factor on hazards."""
    return first_failure(
        (~jnp.isnan(root.side), Status.INVALID_MARKET),
        (root.side <= 0, Status.UNREACHABLE_QUOTE),
        (root.value >= -HAZARD_ROUNDING, Status.NEGATIVE_HAZARD),
    ).astype(float)


def explain_failure(status: int) -> str:
    if status == Status.NEGATIVE_HAZARD:
        return "needs a negative hazard: it is too low beside the shorter quotes"
    if status == Status.UNREACHABLE_QUOTE:
        return "is higher than any hazard can meet, given the recovery and the shorter quotes"
    return "cannot be valued: an input is not a finite number"


@large_program
def _bootstrap(quotes: CdsQuotes, recovery: Float[Array, " name"], discount: DiscountCurve) -> CreditCurves:
    pillars = quotes.schedules.horizon
    columns = jnp.arange(len(pillars))

    def solve(state: tuple[Array, Array], row: tuple[Any, ...]) -> tuple[tuple[Array, Array], Array]:
        hazards, last_quoted = state
        column, schedule, spread, upfront, quoted = row
        unsolved = quoted[:, None] & (columns[None, :] > last_quoted[:, None])
        spread = jnp.where(quoted, spread, 0.0)

        def value(hazard: Array) -> Array:
            trial = jnp.where(unsolved, hazard[:, None], hazards)
            default, annuity = cds_legs(schedule, pillars, trial, discount)
            return jnp.where(quoted, (1 - recovery) * default - spread * annuity - upfront, hazard)

        span = schedule.maturity - jnp.where(last_quoted < 0, 0.0, pillars[last_quoted])
        root = find_root(value, -1e-3, MAX_HAZARD, spread / (1 - recovery), slope=(1 - recovery) * span)
        hazards = jnp.where(unsolved, root.value[:, None], hazards)
        return (hazards, jnp.where(quoted, column, last_quoted)), hazard_failure(root)

    start = jnp.zeros_like(quotes.spreads), jnp.full(recovery.shape, -1)
    rows = (columns, quotes.schedules, quotes.spreads.T, quotes.upfronts.T, quotes.quoted.T)
    (hazards, _), failures = lax.scan(solve, start, rows)
    valid = within(recovery, 0, 1, "[)") & quotes.quoted.any(axis=1)
    failures = jnp.where(valid[:, None], failures.T, float(Status.INVALID_MARKET))
    return CreditCurves(
        pillars, hazards * jnp.where(failures.any(axis=1, keepdims=True), jnp.nan, 1.0), failures
    )
