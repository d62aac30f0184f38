"""One calibration of a history, and its warm start."""

import dataclasses

import cdopricer as cp
from calibration.base_correlation import bootstrap_base_correlation, check_contiguous
from calibration.fitting import fit
from calibration.models import BASE_CORRELATION, STARTS, name_of
from calibration.objective import Weighting, error_scales
from calibration.quote_set import QuoteSet
from calibration.record import Calibration
from cdopricer.losses.base import require_nodes
from cdopricer.numerics.interpolation import Extrapolation, Interpolation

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
    recovery: cp.Krekel | None
    interpolation: Interpolation
    extrapolation: Extrapolation

    @property
    def name(self) -> str:
        return self.model if isinstance(self.model, str) else name_of(self.model)

    def check(self) -> None:
        require_nodes(self.engine, "calibration")
        if isinstance(self.model, str) and self.model not in NAMES:
            raise cp.InputError(f"the model must be one of {', '.join(NAMES)}, not {self.model!r}")
        _, loss = self.quotes.seasoning(self.pool)
        if self.recovery is not None and self.pool is not None:
            self.recovery.check(self.pool.by_name("recovery"), ~self.pool.alive, self.pool.names)
        if self.name == BASE_CORRELATION:
            check_contiguous(self.quotes, loss)
        else:
            error_scales(self.quotes, self.weights)

    def run(self, previous: Calibration | None) -> Calibration:
        try:
            market = self.quotes.market(self.pool, self.discount)
            return self._bootstrap(market) if self.name == BASE_CORRELATION else self._fit(market, previous)
        except cp.NoSolutionError as error:
            return Calibration(self.quotes, self.name, str(error))

    def _bootstrap(self, market: cp.Market) -> Calibration:
        model = bootstrap_base_correlation(
            self.quotes,
            market,
            self.engine,
            recovery=self.recovery,
            interpolation=self.interpolation,
            extrapolation=self.extrapolation,
        )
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
        start = STARTS[self.model]() if isinstance(self.model, str) else self.model
        tries.append(
            attempt(dataclasses.replace(start, recovery=self.recovery or start.recovery), self.starts)
        )
        return min(tries, key=_cost)


def _cost(result: Calibration) -> float:
    return float("inf") if result.diagnostics is None else result.diagnostics.weighted_sse
