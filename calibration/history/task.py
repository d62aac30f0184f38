"""One calibration of a history, and its warm start."""

import dataclasses
from typing import Any

import cdopricer as cp
from calibration.arbitrage_free.fit import fit_arbitrage_free
from calibration.history.partial import adjacent_part, unmet_index_maturity, without
from calibration.quotes.quote_set import QuoteSet, with_quoted_spreads
from calibration.tranches.base_correlation import UnmetQuote, bootstrap, check_contiguous
from calibration.tranches.fit import fit
from calibration.tranches.marks import from_marks
from calibration.tranches.models import ARBITRAGE_FREE, BASE_CORRELATION, STARTS, name_of
from calibration.tranches.record import Calibration
from calibration.tranches.reference import at_close
from calibration.tranches.squared_error import Weighting, quote_weights
from cdopricer.losses.base import require_nodes
from cdopricer.numerics.interpolation import Extrapolation, Interpolation
from cdopricer.numerics.record import recording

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
    partial: bool = False
    """Whether quotes that cannot be fitted are left out, instead of failing the rest."""

    @property
    def size(self) -> int:
        """The number of names in the market."""
        identical = max(round(self.quotes.names * (self.quotes.factor or 1.0)), 1)
        return identical if self.pool is None else len(self.pool.names)

    @property
    def name(self) -> str:
        return self.model if isinstance(self.model, str) else name_of(self.model)

    def check_settings(self) -> None:
        require_nodes(self.engine, "calibration")
        if isinstance(self.model, str) and self.model not in NAMES:
            raise cp.InputError(f"the model must be one of {', '.join(NAMES)}, not {self.model!r}")

    def check_quotes(self) -> None:
        _, loss = self.quotes.seasoning(self.pool)
        if self.recovery is not None and self.pool is not None:
            self.recovery.check(self.pool.by_name("recovery"), ~self.pool.alive, self.pool.names)
        if self.name not in (BASE_CORRELATION, ARBITRAGE_FREE) and not self.quotes._is_marked:
            quote_weights(self.quotes, self.weights)
        elif (self.name == BASE_CORRELATION or self.quotes._is_marked) and not self.partial:
            check_contiguous(self.quotes, loss)

    @property
    def options(self) -> dict[str, Any]:
        """As JSON holds them."""
        chosen = {
            key: getattr(self, key)
            for key in ("weights", "starts", "seed", "interpolation", "extrapolation", "partial")
        }
        laws = {key: x and repr(x) for key, x in {"engine": self.engine, "recovery": self.recovery}.items()}
        return {"model": self.name, "fixed": list(self.fixed)} | chosen | laws

    def run(self, previous: Calibration | None) -> Calibration:
        """Its provenance holds the warnings of the fit itself, which may be made in another process."""
        with recording() as record:
            try:
                fit = at_close(
                    self._run_in_part(previous) if self.partial else self._run(previous), self.pool
                )
            except cp.NoSolutionError as error:
                fit = Calibration(self.quotes, self.name, str(error))
        return dataclasses.replace(fit, provenance=cp.Provenance._of(record, self.options))

    def _run(self, previous: Calibration | None) -> Calibration:
        market = self.quotes.market(self.pool, self.discount)
        task = dataclasses.replace(self, quotes=with_quoted_spreads(self.quotes, market.discount))
        if self.quotes._is_marked:
            marked = from_marks(task.quotes, market, self._template, self.engine)
            if self.name == BASE_CORRELATION:
                return marked
            task = dataclasses.replace(self, quotes=marked.quotes)
        if self.name == ARBITRAGE_FREE:
            # Its solution is unique, so it needs no earlier date to start from.
            start: Any = (
                cp.ArbitrageFree(recovery=self.recovery) if isinstance(self.model, str) else self.model
            )
            engine = require_nodes(self.engine, "calibration")
            return fit_arbitrage_free(start, task.quotes, market, engine, self.fixed)
        return task._bootstrap(market) if self.name == BASE_CORRELATION else task._fit(market, previous)

    def _run_in_part(self, previous: Calibration | None) -> Calibration:
        """Leaves out one maturity after another, until the rest can be fitted."""
        quotes: QuoteSet | None = self.quotes
        reasons: list[str] = []
        try:
            self.check_quotes()
            if self.name == BASE_CORRELATION:
                quotes, reasons = adjacent_part(self.quotes, self.quotes.seasoning(self.pool)[1])
            while quotes is not None:
                try:
                    result = dataclasses.replace(self, quotes=quotes)._run(previous)
                except cp.NoSolutionError as error:
                    if isinstance(error, UnmetQuote):
                        maturity, reason = error.maturity, str(error)
                    else:
                        maturity = unmet_index_maturity(quotes, self.pool, self.discount)
                        reason = f"{error}. Check the index's quote to that maturity"
                    quotes = (
                        None
                        if maturity is None
                        else without(quotes, quotes.by_maturity.get(maturity, []), maturity)
                    )
                    reasons.append(
                        reason + ("" if quotes is None else f". The maturity {maturity} is left out")
                    )
                else:
                    if result.status == "ok":
                        return dataclasses.replace(result, left_out=tuple(reasons))
                    quotes, reasons = None, [*reasons, result.message]
        except cp.InputError as error:
            reasons.append(str(error).removeprefix(self.quotes.label).lstrip(",: "))
        return Calibration(self.quotes, self.name, "; ".join(reasons))

    @property
    def _template(self) -> cp.BaseCorrelation:
        rules: Any = {"interpolation": self.interpolation, "extrapolation": self.extrapolation}
        return cp.BaseCorrelation([1.0], [0.0], recovery=self.recovery, **rules)

    def _bootstrap(self, market: cp.Market) -> Calibration:
        model, fitted = bootstrap(self.quotes, market, self._template, self.engine)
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
