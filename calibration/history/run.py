"""Calibrating by model name: one quote set, or a history of them."""

import concurrent.futures
import dataclasses
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any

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
from cdopricer.numerics.record import Notice, Record, command_record, recording, replay_stamps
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
    weights: Weighting = "1/Q^2",
    fixed: Collection[str] = (),
    starts: int | None = None,
    seed: int = 0,
    engine: cp.AbstractEngine = DEFAULT_ENGINE,
    partial: bool = False,
) -> Calibration:
    """Fits one model, by its command-line name, to one day's quotes.

    Args:
        quotes: One index's quotes on one date.
        model: A name that `cdopricer calibrate --model` takes, such as "base-correlation" or "mixture".
        pool: The index's names, which are first scaled to reprice it. By default they are identical.
        discount: The discount curve. By default it is flat at the quotes' rate.
        recovery: A `Krekel` law, to tie recoveries to the latent variables. By default they are fixed.
        interpolation: Of base correlations: "linear", a natural "cubic" spline, or a "monotone" cubic.
        extrapolation: Beyond their strikes: "flat", or "linear" along the end tangent.
        weights: Of a copula's squared errors: "1/Q^2", "1/Q" or "bid-offer".
        fixed: A copula's parameters to hold, such as "dof_common".
        starts: How many starting points a copula's search takes. By default, as in `fit`.
        seed: For those starting points.
        engine: The numerical method: any but Monte Carlo.
        partial: Whether a maturity that cannot be met is left out, as the command does, instead of failing
            the fit. Its `left_out` then says why.

    Returns:
        The fit, which can price. If the quotes cannot be met, its `status` is "failed" and `message` says
        why.

    Raises:
        InputError: For bad input.

    Example:
        >>> end = dt.date(2011, 12, 20)
        >>> equity = calibration.TrancheQuote(end, 0.0, 0.03, upfront=0.2009, running=0.05)
        >>> index = calibration.IndexQuote(end, spread=0.003137)
        >>> quotes = calibration.QuoteSet(dt.date(2007, 1, 31), "CDX", (equity,), (index,), rate=0.05)
        >>> round(float(calibration.calibrate(quotes).model.correlation(0.03)), 3)
        0.149
    """
    search: Any = {"weights": weights, "fixed": fixed, "starts": starts, "seed": seed, "engine": engine}
    rules: Any = {"recovery": recovery, "interpolation": interpolation, "extrapolation": extrapolation}
    return calibrate_history(
        [quotes], [model], pool=pool, discount=discount, partial=partial, **search, **rules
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

    A date starts from an earlier good fit of its index, and a failed date does not stop the rest.

    Args:
        history: Quote sets, of any dates and indices.
        models: Names as for `calibrate`, or copulas to start from.
        pool: The index's names, or a function that gives them for a quote set. By default they are identical.
        discount: The discount curve, or a function that gives it. By default it is flat at the quotes' rate.
        weights: Of a copula's squared errors: "1/Q^2", "1/Q" or "bid-offer".
        fixed: A copula's parameters to hold, such as "dof_common".
        starts: How many starting points a full search takes. By default, as in `fit`.
        seed: For those starting points.
        engine: The numerical method: any but Monte Carlo.
        recovery: A `Krekel` law, to tie recoveries to the latent variables. By default they are fixed.
        interpolation: Of base correlations: "linear", a natural "cubic" spline, or a "monotone" cubic.
        extrapolation: Beyond their strikes: "flat", or "linear" along the end tangent.
        executor: Runs blocks of dates side by side, with the same results as a serial run.
        journal: A file to which results are appended as they come. A later call with the same inputs takes
            them from there.
        progress: Called with the count done, the total and the latest result.
        partial: Whether a maturity that cannot be met is left out of its fit, as are base correlations above
            a gap; the result's `left_out` says why. A quote set that is bad input then fails alone, unless
            all are.

    Returns:
        The fits, by date, then index, then model.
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
    with recording() as checks:
        warn_of_contradictions((task.quotes, task.pool, task.discount) for task in tasks[:: len(models) or 1])
    shared = command_record() or checks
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
                results[k] = result = _traced(result, tasks[k], shared)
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


def _traced(fit: Calibration, task: Task, shared: Record) -> Calibration:
    """With the files behind it and all the warnings about them."""
    own = fit.provenance.warnings if fit.provenance else ()
    with recording() as record:
        shared.replay()
        replay_stamps(task.quotes, task.pool, task.discount)
        Record(dict.fromkeys(map(Notice, own))).replay()
    return dataclasses.replace(fit, provenance=cp.Provenance._of(record, task.options))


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
