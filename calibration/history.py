"""Calibrating by model name: one quote set, or a history of them."""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Sequence

import cdopricer as cp
from calibration.base_correlation import bootstrap_base_correlation, check_contiguous
from calibration.fitting import fit
from calibration.journal import Journal
from calibration.models import BASE_CORRELATION, STARTS, name_of
from calibration.objective import Weighting, error_scales
from calibration.quotes import QuoteSet
from calibration.record import Calibration
from cdopricer.io.table import FilePath
from cdopricer.losses.base import require_nodes
from cdopricer.pricing.price import DEFAULT_ENGINE

NAMES = (BASE_CORRELATION, *STARTS)
# Beyond this, yesterday's parameters are only one start among the others.
_WARM_DAYS = 31


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """Everything that one calibration depends on."""

    quotes: QuoteSet
    model: str | cp.AbstractModel
    pool: cp.PoolQuotes | None
    discount: cp.DiscountCurve | None
    weights: Weighting
    fixed: tuple[str, ...]
    starts: int | None
    seed: int
    engine: cp.AbstractEngine

    @property
    def name(self) -> str:
        return self.model if isinstance(self.model, str) else name_of(self.model)

    def check(self) -> None:
        require_nodes(self.engine, "calibration")
        if isinstance(self.model, str) and self.model not in NAMES:
            raise cp.InputError(f"the model must be one of {', '.join(NAMES)}, not {self.model!r}")
        if self.name == BASE_CORRELATION:
            check_contiguous(self.quotes)
        else:
            error_scales(self.quotes, self.weights)

    def run(self, previous: Calibration | None) -> Calibration:
        try:
            market = self.quotes.market(self.pool, self.discount)
            return self._bootstrap(market) if self.name == BASE_CORRELATION else self._fit(market, previous)
        except cp.NoSolutionError as error:
            return Calibration(self.quotes, self.name, str(error))

    def _bootstrap(self, market: cp.Market) -> Calibration:
        model = bootstrap_base_correlation(self.quotes, market, self.engine)
        fitted = self.quotes.model_quotes(market, model, self.engine)
        residuals = [
            f"{quote.label} is fixed by the index: its residual is {quote.describe(value - quote.market)}"
            for quote, value in zip(self.quotes.tranches, fitted, strict=True)
            if quote.detach == 1
        ]
        return Calibration(
            self.quotes, BASE_CORRELATION, "; ".join(residuals), market, model, fitted, engine=self.engine
        )

    def _fit(self, market: cp.Market, previous: Calibration | None) -> Calibration:
        def attempt(start: cp.AbstractModel, starts: int | None) -> Calibration:
            return fit(
                start,
                self.quotes,
                market,
                weights=self.weights,
                fixed=self.fixed,
                starts=starts,
                seed=self.seed,
                engine=self.engine,
            )

        tries = []
        if previous is not None and previous.model is not None:
            tries.append(attempt(previous.model, 1))
            recent = (self.quotes.date - previous.quotes.date).days <= _WARM_DAYS
            # A warm start that does much worse than the day before may be in the wrong valley.
            if recent and _cost(tries[0]) <= 1.5 * _cost(previous) + 1e-3:
                return tries[0]
        tries.append(
            attempt(STARTS[self.model]() if isinstance(self.model, str) else self.model, self.starts)
        )
        return min(tries, key=_cost)


def _cost(result: Calibration) -> float:
    return float("inf") if result.diagnostics is None else result.diagnostics.weighted_sse


def calibrate(
    quotes: QuoteSet,
    model: str = BASE_CORRELATION,
    *,
    pool: cp.PoolQuotes | None = None,
    discount: cp.DiscountCurve | None = None,
) -> Calibration:
    """One model, by its command-line name. Bad input raises; unmet quotes give a failed result."""
    return calibrate_history([quotes], [model], pool=pool, discount=discount)[0]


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
    journal: FilePath | None = None,
    progress: Callable[[int, int, Calibration], None] | None = None,
) -> list[Calibration]:
    """Each of `models`, a name or a starting point, on each quote set in date order.

    A date starts from the last good fit of its index, and a failed date does not stop the rest. `pool` and
    `discount` may be functions of the quote set. Results are appended to the file `journal` as they come, and
    a later call with the same inputs takes them from there. `progress` is given the count done, the total
    and the latest result.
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
        )
        for quotes in sorted(history, key=lambda quotes: (quotes.date, quotes.index))
        for model in models
    ]
    for task in tasks:
        task.check()
    log = None if journal is None else Journal(journal)
    results: list[Calibration] = []
    latest: dict[tuple[str, int], Calibration] = {}
    for count, task in enumerate(tasks):
        series = task.quotes.index, count % len(models)
        result = log and log.find(task, task.model)
        if not result:
            result = task.run(latest.get(series))
            if log:
                log.append(task, result)
        if result.status == "ok":
            latest[series] = result
        results.append(result)
        if progress is not None:
            progress(count + 1, len(tasks), result)
    return results
