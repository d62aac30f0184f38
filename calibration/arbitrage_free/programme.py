"""Every model of identical names at once, as a linear programme (Bu, Cai, Xia and Yang, 2026).

Names are independent given a factor that only rises with time. The unknowns are the chances that it has
reached each of its levels by each date, and both legs of any tranche are linear in them.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
import scipy  # Its parts load on first use, which spares other commands a second.
from jaxtyping import Array, Float

import cdopricer as cp
from calibration.quotes.quote_set import QuoteSet
from cdopricer.numerics.programs import brief_program
from cdopricer.pricing.legs import period_legs

# A level is a name's chance of a loss given the factor. They crowd where few names default.
_LEVELS = np.sin(np.pi / 2 * np.linspace(0, 1, 49) ** 1.6) ** 2
# The index is priced here as a tranche, which differs from the standard model by less than this share.
_INDEX_SLACK = 1e-3
_INFEASIBLE = 2


class _Linear(NamedTuple):
    """constant + slopes · chances"""

    constant: float
    slopes: Float[np.ndarray, " unknown"]


class Closest(NamedTuple):
    miss: float
    """The least that any model can exceed the quotes' tolerances by, as a share of each quote's size."""
    blame: Float[np.ndarray, " quote"]
    """Each quote's part in that, the index's after the tranches'. Quotes that take no part have zero."""


@brief_program
def _leg_weights(schedule: cp.Schedule, discount: cp.DiscountCurve) -> tuple[Array, Array]:
    """What each leg gains from a unit paid, or outstanding, today and at each coupon date."""
    unit = np.eye(len(schedule.ends) + 1)
    return period_legs(schedule, discount, unit, unit)  # type: ignore[arg-type]


@dataclasses.dataclass(frozen=True)
class Programme:
    """For one chance of a `crash`, in which all names default at once and recover nothing."""

    quotes: QuoteSet
    market: cp.Market
    crash: float
    other_dates: tuple[float, ...] = ()

    def covering(self, tranche: cp.Tranche) -> "Programme":
        return dataclasses.replace(self, other_dates=tuple(np.asarray(tranche.schedule.ends)))

    @functools.cached_property
    def _dates(self) -> Float[np.ndarray, " date"]:
        quoted = [np.asarray(swap.schedule.ends) for _, swap in self.quotes.index_swaps()]
        return np.unique(np.concatenate([*quoted, self.other_dates]))

    def _payoffs(self, attach: float, detach: float, amortise: bool) -> tuple[np.ndarray, np.ndarray]:
        """The tranche's fractions lost and gone at each level. Strikes are the original ones."""
        pool = self.market.pool
        (factor, loss), sizes = (
            map(float, pool.seasoning()),
            np.asarray(pool.alive) * np.asarray(pool.notional),
        )
        names, recovery = np.count_nonzero(sizes), np.average(pool.recovery, weights=sizes) / (1 - self.crash)
        low, high = np.clip(np.array([attach, detach]) - loss, 0, factor if amortise else 1) / factor
        if high - low < 1e-12:
            raise cp.InputError(f"past defaults have used up {100 * attach:g}-{100 * detach:g}%")
        defaulted = np.arange(names + 1) / names
        laws = (1 - self.crash) * scipy.stats.binom.pmf(np.arange(names + 1)[None], names, _LEVELS[:, None])
        lost = laws @ np.clip((1 - recovery) * defaulted - low, 0, high - low)
        lost += self.crash * _LEVELS * np.clip(1 - low, 0, high - low)
        retired = laws @ np.clip(recovery * defaulted - (1 - high), 0, high - low) if amortise else 0.0
        return lost / (high - low), (lost + retired) / (high - low)

    def _legs(self, tranche: cp.Tranche, attach: float, detach: float) -> tuple[_Linear, _Linear]:
        """Protection and annuity between two strikes, per unit of current notional."""
        dates, (lost, gone) = self._dates, self._payoffs(attach, detach, tranche.amortise)
        on_paid, on_outstanding = map(np.asarray, _leg_weights(tranche.schedule, self.market.discount))
        places = np.searchsorted(dates, np.asarray(tranche.schedule.ends))
        paid, outstanding = (np.bincount(places, x[1:], len(dates)) for x in (on_paid, on_outstanding))
        return (
            _Linear(0.0, np.outer(paid, np.diff(lost)).ravel()),
            _Linear(on_outstanding.sum(), -np.outer(outstanding, np.diff(gone)).ravel()),
        )

    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Each quote's error, then the index's, over its size: as constants and as rows of slopes."""
        index, date = self.quotes.index_terms(self.market.discount), self.quotes.date
        terms: list[tuple[Any, ...]] = [
            (q, q.attach, q.detach, q.upfront, q.running, q.by_upfront, q.market)
            for q in self.quotes.tranches
        ]
        for (own, swap), upfront in zip(
            self.quotes.index_swaps(), np.asarray(index.upfronts)[0], strict=True
        ):
            terms.append((own, 0.0, 1.0, upfront, float(swap.coupon), False, 1e4 * own.spread))
        constants, rows = [], []
        for quote, attach, detach, upfront, running, by_upfront, size in terms:
            whole = cp.Tranche(0.0, 1.0, cp.Schedule.standard(date, quote.maturity))
            protection, annuity = self._legs(whole, attach, detach)
            # The riskless annuity turns a value into a spread. That is linear, and errs on the side of a fit.
            unit = max(abs(size), 1.0) * (1e-2 if by_upfront else 1e-4 * annuity.constant)
            constants.append((-running * annuity.constant - upfront) / unit)
            rows.append((protection.slopes - running * annuity.slopes) / unit)
        return np.array(constants), np.array(rows)

    def _constraints(self, tolerances: Float[np.ndarray, "2 quote"]) -> tuple[Any, np.ndarray]:
        """A x ≤ b: the errors from above and from below, and then the factor's order."""
        (constants, rows), dates, levels = self._errors(), len(self._dates), len(_LEVELS) - 1
        below, above = np.pad(
            tolerances, ((0, 0), (0, len(rows) - tolerances.shape[1])), constant_values=_INDEX_SLACK
        )

        def steps(size: int) -> Any:
            return scipy.sparse.eye(size - 1, size, 1) - scipy.sparse.eye(size - 1, size)

        order = [
            scipy.sparse.kron(scipy.sparse.eye(dates), steps(levels)),
            -scipy.sparse.kron(steps(dates), scipy.sparse.eye(levels)),
        ]
        matrix = scipy.sparse.vstack(
            [scipy.sparse.csr_array(rows), scipy.sparse.csr_array(-rows), *order], format="csr"
        )
        limits = np.concatenate([above - constants, below + constants])
        return matrix, np.pad(limits, (0, matrix.shape[0] - len(limits)))

    def closest(self, tolerances: Float[np.ndarray, "2 quote"]) -> Closest:
        """`tolerances` say how far below and above each tranche quote is near enough, over its size."""
        matrix, limits = self._constraints(tolerances)
        count = len(self.quotes.tranches) + len(self.quotes.index_quotes)
        missing = np.tile(np.arange(count) < len(self.quotes.tranches), 2).astype(float)
        column = scipy.sparse.csr_array(-np.pad(missing, (0, len(limits) - len(missing)))[:, None])
        unknowns = matrix.shape[1]
        bounds = [(0, 1)] * unknowns + [(0, None)]
        found = scipy.optimize.linprog(
            np.eye(1, unknowns + 1, unknowns)[0],
            scipy.sparse.hstack([matrix, column]),
            limits,
            bounds=bounds,
            method="highs-ipm",
        )
        if not found.success:
            raise cp.NoSolutionError(
                f"{self.quotes.label}: no model meets the index's own quotes ({found.message})"
            )
        return Closest(found.fun, np.abs(found.ineqlin.marginals[: 2 * count]).reshape(2, -1).sum(axis=0))

    def extremes(
        self, tranche: cp.Tranche, tolerances: Float[np.ndarray, "2 quote"]
    ) -> Float[np.ndarray, "tranche 2"]:
        """The lowest and highest upfronts; NaN if no model is within the tolerances."""
        matrix, limits = self._constraints(tolerances)
        found = np.full((tranche.attach.size, 2), np.nan)
        terms = map(np.ravel, (tranche.attach, tranche.detach, tranche.coupon))
        for k, (attach, detach, coupon) in enumerate(zip(*terms, strict=True)):
            protection, annuity = self._legs(tranche, attach, detach)
            for side, sign in enumerate((1, -1)):
                slopes = sign * (protection.slopes - coupon * annuity.slopes)
                best = scipy.optimize.linprog(slopes, matrix, limits, bounds=(0, 1), method="highs-ipm")
                if best.status == _INFEASIBLE:
                    return found
                if not best.success:
                    raise cp.NoSolutionError(
                        f"{self.quotes.label}: the linear programme failed: {best.message}"
                    )
                found[k, side] = sign * best.fun - coupon * annuity.constant
        return found
