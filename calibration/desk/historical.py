"""Value at risk and expected shortfall of a book, under the daily moves of a history of fits."""

import concurrent.futures
import dataclasses
import datetime as dt
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

import cdopricer as cp
from calibration.desk.result import DeskResult, Row
from calibration.desk.run import Run
from calibration.desk.venue import Venue
from calibration.hedging.moves import Move, name_ratios, times
from calibration.report.listing import Listing, number
from calibration.tranches.record import Calibration
from cdopricer.market.names import name_key
from cdopricer.numerics.parallel import run_jobs
from cdopricer.numerics.record import replay_stamps, warn
from cdopricer.positions.book import Position

_DAYS_PER_JOB = 16
_WORST_DAYS = 3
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


class ValueAtRisk(DeskResult):
    """What `Desk.value_at_risk` finds. Its `columns()` have a row for each day's move and currency.

    Attributes:
        results: The profits, value at risk and expected shortfall in each currency, by its code.
    """

    def __init__(
        self,
        run: Run,
        history: Iterable[Calibration],
        level: float,
        executor: concurrent.futures.Executor | None,
    ) -> None:
        super().__init__(run)
        past, self._parts = list(history), list[Row]()
        self.results: dict[str | None, HistoricalRisk] = {}
        check_history(run, past, level)
        for currency, sections in run.by_currency().items():
            if not (books := [(x.venue, own) for x in sections if (own := run.valued(x, "value at risk"))]):
                continue
            run.progress("Revaluing under each past day's move")
            part: Row = {"currency": currency, "level_pct": round(100 * level, 10)}
            try:
                found = self.results[currency] = _replay(books, past, level, executor)
            except cp.InputError as error:
                run.fail(f"value at risk: {error}", error)
                part |= {"value_at_risk": None, "expected_shortfall": None, "days": [], "error": str(error)}
            else:
                days: Any = {
                    day: {"profit": x} for day, x in zip(found.dates, found.profit.tolist(), strict=True)
                }
                for day, message in found.errors.items():
                    run.fail(f"the move to {day} is left out: {message}")
                    days[day] = {"profit": None, "error": message}
                part |= {"value_at_risk": found.value_at_risk, "expected_shortfall": found.expected_shortfall}
                part["days"] = [{"date": day.isoformat()} | days[day] for day in sorted(days)]
            self._parts.append(part)

    def _rows(self) -> list[Row]:
        return [{"currency": x["currency"], "error": None} | day for x in self._parts for day in x["days"]]

    def _document(self) -> Row:
        return {"historical": self._parts} if self._parts else {}

    def _tables(self, currency: str | None) -> Iterator[Listing]:
        for past in (part for part in self._parts if part["currency"] == currency):
            days = sorted((x for x in past["days"] if x["profit"] is not None), key=lambda day: day["profit"])
            losses = {
                "Value at risk": past["value_at_risk"],
                "Expected shortfall": past["expected_shortfall"],
            }
            losses |= {f"The move to {day['date']}": -day["profit"] for day in days[:_WORST_DAYS]}
            title = f"One day's loss at {past['level_pct']:g}%, under {len(days)} past moves"
            rows = [[label, number(loss, 0)] for label, loss in losses.items()]
            yield Listing(f"{title}, with the worst of them", ["", "Loss"], rows)


def check_history(run: Run, history: Sequence[Calibration], level: float) -> None:
    """It is quick, so it can come before other work that would be lost."""
    if not 0.5 <= level < 1:
        raise cp.InputError(f"level must be from 0.5 to below 1, as in 0.99, but is {level:g}")
    replay_stamps(*history)
    for sections in run.by_currency().values():
        _common_history(_fits(section.venue for section in sections), history)


def _fits(venues: Iterable[Venue]) -> list[Calibration]:
    return list(dict.fromkeys(fit for venue in venues for fit in venue.fits))


def _common_history(fits: Sequence[Calibration], history: Sequence[Calibration]) -> list[list[Calibration]]:
    """For each of today's fits, its index's on the dates that all the indices have."""
    by_date = []
    for today in fits:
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
            f"the histories of {', '.join(fit.quotes.index for fit in fits)} share fewer than two dates"
        )
    return [[own[day]._at_close for day in days] for own in by_date]


Book = tuple[Venue, Sequence[Position]]


def _replay(
    books: Sequence[Book], history: Sequence[Calibration], level: float, executor: Any
) -> HistoricalRisk:
    fits = _fits(venue for venue, _ in books)
    series = _common_history(fits, history)
    days, moves = [fit.quotes.date for fit in series[0]], []
    for old, new in itertools.pairwise(zip(*series, strict=True)):
        pairs = dict(zip(fits, zip(old, new, strict=True), strict=True))
        by_fit = {today.quotes.index: Move.between(*pair, today) for today, pair in pairs.items()}
        moves.append((by_fit, [_ratios(venue, pairs) for venue, _ in books]))
    # A worker is sent the inputs alone.
    books = [(dataclasses.replace(venue, sources=()), positions) for venue, positions in books]
    jobs = [(books, moves[k : k + _DAYS_PER_JOB]) for k in range(0, len(moves), _DAYS_PER_JOB)]
    found = {
        days[k + 1]: result
        for job, results in sorted(run_jobs(_profits, jobs, executor))
        for k, result in enumerate(results, job * _DAYS_PER_JOB)
    }
    errors = {day: result for day, result in found.items() if isinstance(result, str)}
    if not (kept := tuple(day for day in found if day not in errors)):
        raise cp.InputError(f"no day's move can be valued; that of {days[1]}: {errors[days[1]]}")
    _warn_of_thin_history(days, len(kept), level)
    return HistoricalRisk(level, kept, np.array([found[day] for day in kept]), errors)


def _ratios(venue: Venue, pairs: dict[Calibration, tuple[Calibration, Calibration]]) -> np.ndarray | None:
    """Those of a bespoke's spreads. Each name takes the move that the history of its own index gives it."""
    if venue.pool is None:
        return None
    masks = list(venue.follows.values()) or [np.ones(1)]
    ratios = (name_ratios(*pairs[fit], venue.state.market) for fit in venue.fits)
    return np.sum([names[:, None] * x for names, x in zip(masks, ratios, strict=True)], axis=0)


def _profits(books: Sequence[Book], moves: Sequence[tuple[dict[str, Move], list[Any]]]) -> list[float | str]:
    """Each day's profit, or why it has none."""

    def value(book: Book, fits: Sequence[Calibration], pool: cp.PoolQuotes | None) -> float:
        state = book[0].state_of(fits, pool)
        return sum(float(position.value(state).sum()) for position in book[1])

    today, found = sum(value(book, book[0].fits, book[0].pool) for book in books), list[float | str]()
    for by_fit, ratios in moves:
        profit, moved = -today, dict[Calibration, Calibration]()
        try:
            for book, own in zip(books, ratios, strict=True):
                venue = book[0]
                moved |= {x: by_fit[x.quotes.index].applied(x) for x in venue.fits if x not in moved}
                profit += value(
                    book, [moved[fit] for fit in venue.fits], venue.pool and times(venue.pool, own)
                )
            found.append(profit)
        except cp.InputError as error:
            found.append(f"{venue.label}: {error}")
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
