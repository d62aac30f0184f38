"""A calibration's outcome, with everything needed to price from it."""

import dataclasses
import functools
from typing import Any

import numpy as np

import cdopricer as cp
from calibration.quotes.quote_set import QuoteSet
from calibration.quotes.terms import TrancheQuote
from calibration.tranches.diagnostics import Diagnostics
from calibration.tranches.models import parameters_of
from cdopricer.io.results import as_columns
from cdopricer.market.dates import years_between
from cdopricer.market.ownership import copy_inputs
from cdopricer.pricing.price import DEFAULT_ENGINE


@dataclasses.dataclass(frozen=True, eq=False)
class Calibration:
    """One model fitted to one quote set, with everything needed to price from it.

    Attributes:
        quotes: What was fitted. For supplied base correlations, the quotes that they imply.
        name: The model's name on the command line.
        message: Why it failed, or what else is worth knowing.
        market: The market that reprices the index, at its close if the quotes give one. None if it failed.
        model: The fitted model. None if it failed.
        model_quotes: In the market's units, in the order of `quotes.tranches`.
        diagnostics: Of a copula's fit. A bootstrap has none.
        engine: The one that it was fitted with, and prices with by default.
        left_out: In a partial fit, why each of the missing quotes is not among `quotes`.
        model_deltas: If the dealer gives any delta, each tranche's `index_delta` at the reference level.
        provenance: Where it came from, if `calibrate` or `calibrate_history` made it.
    """

    quotes: QuoteSet
    name: str
    message: str = ""
    market: cp.Market | None = None
    model: cp.AbstractModel | None = None
    model_quotes: np.ndarray | None = None
    diagnostics: Diagnostics | None = None
    engine: cp.AbstractEngine = DEFAULT_ENGINE
    left_out: tuple[str, ...] = dataclasses.field(default=(), kw_only=True)
    model_deltas: tuple[float, ...] | None = dataclasses.field(default=None, kw_only=True)
    provenance: cp.Provenance | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        copy_inputs(self)

    @property
    def status(self) -> str:
        """Either "ok" or "failed"."""
        return "failed" if self.model is None else "ok"

    @property
    def label(self) -> str:
        """The index, the date and the model."""
        return f"{self.quotes.label} {self.name}"

    @property
    def sse(self) -> float | None:
        """The sum of squared relative quote errors. None if it failed."""
        return None if self.model_quotes is None else self.quotes.sse(self.model_quotes)

    @property
    def residuals(self) -> np.ndarray:
        """Model less market, in the market's units."""
        if self.model_quotes is None:
            raise cp.InputError(f"{self.label} failed: {self.message}")
        return self.model_quotes - self.quotes.market_quotes

    @property
    def _at_close(self) -> "Calibration":
        """With the quotes that its market stands at: each moved by the model to the index's close."""
        return self if self.model is None or self.quotes._at_close is self.quotes else self._moved_to_close

    @functools.cached_property
    def _moved_to_close(self) -> "Calibration":
        repriced = self.quotes.model_quotes(*self.pricing(), self.engine)
        pairs = zip(self.quotes.tranches, (repriced - self.model_quotes).tolist(), strict=True)
        quotes = dataclasses.replace(self.quotes._at_close, tranches=tuple(q._shifted(x) for q, x in pairs))
        return dataclasses.replace(self, quotes=quotes, model_quotes=repriced)

    def pricing(
        self, pool: cp.PoolQuotes | None = None, mapping: cp.AbstractMapping | None = None
    ) -> tuple[cp.Market, cp.AbstractModel]:
        """The market and model for trades on the fitted pool, or on a bespoke `pool`.

        Args:
            pool: The names of a bespoke.
            mapping: How base correlations move to it, by default by expected-loss share. Without a `pool`, it
                maps them to maturities beyond the quoted ones.

        Returns:
            The two, as `price_trade`, `trade_risk` and `run_scenarios` take them.
        """
        if self.market is None or self.model is None:
            raise cp.InputError(f"the fit {self.label} failed, and cannot price: {self.message}")
        market = self.market if pool is None else self.market.with_names(pool)
        if not isinstance(self.model, cp.BaseCorrelation):
            if mapping is not None:
                raise cp.InputError(
                    f"a mapping is for base correlations; {self.name} serves any pool as it is"
                )
            return market, self.model
        if pool is None and mapping is None:
            return market, self.model
        only = years_between(self.quotes.date, self.quotes.tranches[0].maturity)
        maturity = only if self.model.maturities is None else None
        return market, cp.MappedCorrelation(
            self.model, self.market.pool, mapping or cp.ExpectedLossShare(), maturity
        )

    def __repr__(self) -> str:
        if self.model is None or self.model_quotes is None:
            return f"Calibration({self.label}, failed: {self.message})"
        rows = [
            f"  {quote.label:>22}: market {quote.describe(quote.market)}, model {quote.describe(value)}"
            for quote, value in zip(self.quotes.tranches, self.model_quotes, strict=True)
        ]
        notes = [f"  {note}" for note in (self.message, *self.left_out) if note]
        return "\n".join(
            [f"Calibration({self.label}, SSE {self.sse:.4g})", f"  {self.model!r}", *rows, *notes]
        )

    def summary(self) -> dict[str, Any]:
        """The fit as `cdopricer calibrate --json` prints it.

        Returns:
            Plain lists, dictionaries and numbers.
        """
        fitted, deltas, traced = self.model_quotes, self.model_deltas, self.provenance
        closes = [
            {"maturity": q.maturity.isoformat(), "reference_bp": 1e4 * q.spread, "close_bp": 1e4 * q.close}
            for q in self.quotes.index_quotes
            if q.close is not None
        ]
        extras = {
            "left_out": list(self.left_out),
            "index_closes": closes,
            "provenance": traced and traced.summary(),
        }
        return {
            "date": self.quotes.date.isoformat(),
            "index": self.quotes.index,
            "model": self.name,
            "status": self.status,
            "message": self.message,
            "parameters": {} if self.model is None else parameters_of(self.model),
            "sse": self.sse,
            "diagnostics": self.diagnostics and dataclasses.asdict(self.diagnostics),
            "tranches": [
                {
                    "maturity": quote.maturity.isoformat(),
                    "attach_pct": round(100 * quote.attach, 10),
                    "detach_pct": round(100 * quote.detach, 10),
                    "unit": "upfront_pct" if quote.by_upfront else "running_bp",
                    "market": quote.market if quote.correlation is None else None,
                    "model": None if fitted is None else float(fitted[k]),
                    "base_correlation": self._base_correlation(quote),
                }
                | ({"quoted_delta": quote.delta, "model_delta": deltas[k]} if deltas else {})
                for k, quote in enumerate(self.quotes.tranches)
            ],
        } | {key: value for key, value in extras.items() if value}

    def rows(self) -> list[dict[str, Any]]:
        """The rows of `columns`, each as a dictionary."""
        summary = self.summary()
        shared = {key: summary[key] for key in ("date", "index", "status", "sse")} | {"model_name": self.name}
        return [shared | tranche for tranche in summary["tranches"]]

    def columns(self) -> dict[str, list[Any]]:
        """The figures as a table.

        Returns:
            Columns by name, with a row a quote, as `pandas.DataFrame` takes them.
        """
        return as_columns(self.rows())

    def _base_correlation(self, quote: TrancheQuote) -> float | None:
        if not isinstance(self.model, cp.BaseCorrelation) or quote.detach == 1:
            return None
        return float(self.model.correlation(quote.detach, years_between(self.quotes.date, quote.maturity)))
