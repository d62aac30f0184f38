"""Value at risk and expected shortfall of a book, under the daily moves of a history of fits."""

import concurrent.futures
import dataclasses
import datetime as dt
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

import cdopricer as cp
from calibration.hedging.moves import Move
from calibration.hedging.sections import Section, sections_of
from calibration.tranches.record import Calibration
from cdopricer.contracts.trade import AnyTrade
from cdopricer.losses.base import require_nodes
from cdopricer.market.names import name_key
from cdopricer.numerics.parallel import run_jobs
from cdopricer.numerics.record import warn
from cdopricer.pricing.own_terms import with_options_pinned
from cdopricer.risk.valuer import Valuer

_DAYS_PER_JOB = 16
# A long weekend still lies between two business days.
_LONGEST_DAY = dt.timedelta(5)


@dataclasses.dataclass(frozen=True, eq=False)
class HistoricalRisk:
    """What a book's trades in one currency would make under each past day's move, with no time passing.

    Attributes:
        level: The confidence level, as a decimal.
        dates: The day on which each move ended.
        profit: The change in clean value under each, in currency and to the holder.
        errors: The days whose move could not be valued, and why. They are left out of the rest.
    """

    level: float
    dates: tuple[dt.date, ...]
    profit: Float[np.ndarray, " day"]
    errors: dict[dt.date, str]

    @property
    def value_at_risk(self) -> float:
        """The smallest loss that is not exceeded on a fraction `level` of the days, in currency."""
        # The margin keeps 0.55 x 100, which rounds to just above 55, from counting as 56 days.
        return float(np.sort(-self.profit)[max(int(np.ceil(self.level * len(self.profit) - 1e-9)) - 1, 0)])

    @property
    def expected_shortfall(self) -> float:
        """The mean loss on the worst fraction 1 - `level` of the days, in currency."""
        excess = np.maximum(-self.profit - self.value_at_risk, 0.0)
        return self.value_at_risk + float(excess.mean()) / (1 - self.level)

    def columns(self) -> dict[str, list[Any]]:
        """The figures as a table.

        Returns:
            Columns by name, with a row a day, as `pandas.DataFrame` takes them.
        """
        return {"date": list(self.dates), "profit": self.profit.tolist()}

    def __repr__(self) -> str:
        figures = (
            f"value_at_risk={self.value_at_risk:,.2f}, expected_shortfall={self.expected_shortfall:,.2f}"
        )
        return f"HistoricalRisk({100 * self.level:g}% over {len(self.dates)} days: {figures})"


def historical_risk(
    trades: AnyTrade | Iterable[AnyTrade],
    fits: Calibration | Iterable[Calibration],
    history: Iterable[Calibration],
    level: float = 0.99,
    *,
    pool: cp.PoolQuotes | None = None,
    mapping: cp.AbstractMapping | None = None,
    engine: cp.AbstractEngine | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> dict[str | None, HistoricalRisk]:
    """Revalues today's book in full under each day's move in spreads, rates and correlations.

    Spreads move by the day's ratios, and zero rates and the model by its differences. Recoveries and options'
    volatilities are held, and no default is repeated.

    Args:
        trades: Of any kinds. Each takes the fit of its `index`.
        fits: Today's, one for each index.
        history: Fits of those indices by the same models, as from `calibrate_history`. Failed ones, and those
            after today's, are passed over. A currency's moves join the dates that all its indices have.
        level: The confidence level, as a decimal.
        pool: A bespoke pool, as in `book_risk`. A name with no history moves as the index did.
        mapping: How base correlations move to it, again on each day. By default, by expected-loss share.
        engine: Any but Monte Carlo. By default, that of each fit.
        executor: Shares the days among its workers, such as Dask's.

    Returns:
        The profits, value at risk and expected shortfall in each currency, by its code.

    Raises:
        InputError: For a trade that has no value today, or a history with no move that can be valued.
    """
    past = list(history)
    found = sections_of(trades, fits, pool, mapping, engine)
    return {currency: replay(sections, past, level, executor) for currency, sections in found.items()}


def common_history(sections: Sequence[Section], history: Sequence[Calibration]) -> list[list[Calibration]]:
    """For each section, its index's fits on the dates that all the sections have."""
    by_date = []
    for today in (section.fit for section in sections):
        own: dict[dt.date, Calibration] = {}
        for fit in history:
            alike = name_key(fit.quotes.index) == name_key(today.quotes.index) and fit.name == today.name
            usable = alike and fit.status == "ok" and fit.quotes.date <= today.quotes.date
            if usable and own.setdefault(fit.quotes.date, fit) is not fit:
                raise cp.InputError(f"the history has the fit {fit.label} twice")
        if len(own) < 2:
            raise cp.InputError(
                f"a move needs two {today.name} fits of {today.quotes.index} up to {today.quotes.date}, but"
                f" the history has {len(own)}"
            )
        by_date.append(own)
    if len(days := sorted(set.intersection(*map(set, by_date)))) < 2:
        raise cp.InputError(
            f"the histories of {', '.join(s.label for s in sections)} share fewer than two dates"
        )
    return [[own[day] for day in days] for own in by_date]


def replay(
    sections: Sequence[Section],
    history: Sequence[Calibration],
    level: float,
    executor: concurrent.futures.Executor | None,
) -> HistoricalRisk:
    """Of sections in one currency."""
    if not 0.5 <= level < 1:
        raise cp.InputError(f"level must be from 0.5 to below 1, as in 0.99, but is {level:g}")
    series = common_history(sections, history)
    days = [fit.quotes.date for fit in series[0]]
    starts, jobs = range(0, len(days) - 1, _DAYS_PER_JOB), []
    for section, fits in zip(sections, series, strict=True):
        trades = with_options_pinned(section.trades, section.pricing()[0])
        pinned = dataclasses.replace(section, trades=tuple(trades))
        moves = [Move.between(old, new, section.fit, section.pool) for old, new in itertools.pairwise(fits)]
        jobs += [(pinned, moves[k : k + _DAYS_PER_JOB]) for k in starts]
    profits, errors = np.zeros((len(sections), len(days) - 1)), {}
    for job, results in run_jobs(_profits, jobs, executor):
        row, batch = divmod(job, len(starts))
        for k, result in enumerate(results, starts[batch]):
            if isinstance(result, str):
                errors[days[k + 1]] = f"{sections[row].label}: {result}"
            else:
                profits[row, k] = result
    if not (kept := [k for k, day in enumerate(days[1:]) if day not in errors]):
        raise cp.InputError(f"no day's move can be valued; that of {days[1]}: {errors[days[1]]}")
    _warn_of_thin_history(days, len(kept), level)
    valued = tuple(days[k + 1] for k in kept)
    return HistoricalRisk(level, valued, profits.sum(axis=0)[kept], dict(sorted(errors.items())))


def _profits(section: Section, moves: Sequence[Move]) -> list[float | str]:
    """Each move's profit, or why it has none."""

    def value(fit: Calibration, pool: cp.PoolQuotes | None) -> float:
        valuer = Valuer(*fit.pricing(pool, section.mapping), require_nodes(section.engine, "value at risk"))
        return valuer.value(valuer.book(section.trades))

    today, found = value(section.fit, section.pool), list[float | str]()
    for move in moves:
        try:
            found.append(value(*move.applied(section.fit, section.pool)) - today)
        except cp.InputError as error:
            found.append(str(error))
    return found


def _warn_of_thin_history(days: Sequence[dt.date], moves: int, level: float) -> None:
    if gaps := [(a, b) for a, b in itertools.pairwise(days) if b - a > _LONGEST_DAY]:
        warn(
            "%d of the history's moves span over five days, the first from %s to %s; each counts as one",
            *(len(gaps), *gaps[0]),
        )
    if moves * (1 - level) < 1 - 1e-9:
        warn(
            "the history has %d moves, and a level of %g%% needs %d: both figures are the worst day's loss",
            *(moves, 100 * level, np.ceil(1 / (1 - level) - 1e-9)),
        )
