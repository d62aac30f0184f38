"""Calibrating by model name: one quote set, or a history of them."""

import concurrent.futures
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import cdopricer as cp
from calibration.history.task import Task
from calibration.quotes.consistency import warn_of_contradictions
from calibration.quotes.quote_set import QuoteSet
from calibration.storage.journal import Journal
from calibration.tranches.models import BASE_CORRELATION
from calibration.tranches.record import Calibration
from calibration.tranches.squared_error import Weighting
from cdopricer.io.table import FilePath
from cdopricer.numerics.interpolation import Extrapolation, Interpolation
from cdopricer.numerics.parallel import run_jobs
from cdopricer.pricing.price import DEFAULT_ENGINE

# The first date of each block starts from the first of the block before. So blocks can run side by side,
# and give the same results wherever they run.
_BLOCK = 8


def calibrate(
    quotes: QuoteSet,
    model: str = BASE_CORRELATION,
    *,
    pool: cp.PoolQuotes | None = None,
    discount: cp.DiscountCurve | None = None,
    recovery: cp.Krekel | None = None,
    interpolation: Interpolation = "linear",
    extrapolation: Extrapolation = "flat",
) -> Calibration:
    """One model, by its command-line name. Bad input raises; unmet quotes give a failed result."""
    return calibrate_history(
        [quotes],
        [model],
        pool=pool,
        discount=discount,
        recovery=recovery,
        interpolation=interpolation,
        extrapolation=extrapolation,
    )[0]


def calibrate_history(
    history: Iterable[QuoteSet],
    models: Sequence[str | cp.AbstractModel] = (BASE_CORRELATION,),
    *,
    pool: cp.PoolQuotes | Callable[[QuoteSet], cp.PoolQuotes | None] | None = None,
    discount: cp.DiscountCurve | Callable[[QuoteSet], cp.DiscountCurve] | None = None,
    weights: Weighting = "1/Q^2",
    fixed: Collection[str] = (),
    starts: int | None = None,
    seed: int = 0,
    engine: cp.AbstractEngine = DEFAULT_ENGINE,
    recovery: cp.Krekel | None = None,
    interpolation: Interpolation = "linear",
    extrapolation: Extrapolation = "flat",
    executor: concurrent.futures.Executor | None = None,
    journal: FilePath | None = None,
    progress: Callable[[int, int, Calibration], None] | None = None,
    partial: bool = False,
) -> list[Calibration]:
    """Each of `models`, a name or a starting point, on each quote set in date order.

    A date starts from an earlier good fit of its index, and a failed date does not stop the rest. `pool` and
    `discount` may be functions of the quote set. Results are appended to the file `journal` as they come, and
    a later call with the same inputs takes them from there. `progress` is given the count done, the total
    and the latest result. An `executor` gives the same results as a serial run.

    With `partial`, a maturity that cannot be met is left out of its fit, as are base correlations above a
    gap, and the result's `left_out` says why. A quote set that is bad input fails alone, unless all are.
    """
    models = [models] if isinstance(models, str | cp.AbstractModel) else models
    tasks = [
        Task(
            quotes,
            model,
            pool(quotes) if callable(pool) else pool,
            discount if discount is None or isinstance(discount, cp.DiscountCurve) else discount(quotes),
            weights,
            (fixed,) if isinstance(fixed, str) else tuple(fixed),
            starts,
            seed,
            engine,
            recovery,
            interpolation,
            extrapolation,
            partial,
        )
        for quotes in sorted(history, key=lambda quotes: (quotes.date, quotes.index))
        for model in models
    ]
    _check(tasks, partial)
    warn_of_contradictions((task.quotes, task.pool, task.discount) for task in tasks[:: len(models) or 1])
    log = None if journal is None else Journal(journal)
    known = [log.find(task, task.model) if log else None for task in tasks]
    series: dict[tuple[str, int], list[int]] = {}
    for k, task in enumerate(tasks):
        series.setdefault((task.quotes.index, k % len(models)), []).append(k)
    results: dict[int, Calibration] = {}

    def run(chains: list[tuple[list[int], list[int]]]) -> None:
        """Each chain has the tasks to run in order, and the earlier ones that they may start from."""
        jobs = [
            (
                [(tasks[k], known[k]) for k in chain],
                [results[k] for k in earlier if results[k].status == "ok"][-1:],
            )
            for chain, earlier in chains
        ]
        # Run here, a chain hands over each result as it comes.
        for job, found in run_jobs(_chain if executor is None else _whole_chain, jobs, executor):
            for k, result in zip(chains[job][0], found, strict=True):
                results[k] = result
                if log and known[k] is None:
                    log.append(tasks[k], result)
                if progress is not None:
                    progress(len(results), len(tasks), result)

    run([(dates[::_BLOCK], []) for dates in series.values()])
    run(
        [
            (dates[k + 1 : k + _BLOCK], dates[: k + 1 : _BLOCK])
            for dates in series.values()
            for k in range(0, len(dates) - 1, _BLOCK)
        ]
    )
    return [results[k] for k in range(len(tasks))]


def _check(tasks: list[Task], partial: bool) -> None:
    faults = []
    for task in tasks:
        task.check_settings()
        try:
            task.check_quotes()
        except cp.InputError as error:
            faults.append(error)
    if faults and (not partial or len(faults) == len(tasks)):
        raise faults[0]


def _chain(steps: list[tuple[Task, Calibration | None]], starts: list[Calibration]) -> Iterator[Calibration]:
    previous = starts[0] if starts else None
    for task, known in steps:
        result = known or task.run(previous)
        previous = result if result.status == "ok" else previous
        yield result


def _whole_chain(
    steps: list[tuple[Task, Calibration | None]], starts: list[Calibration]
) -> list[Calibration]:
    return list(_chain(steps, starts))
