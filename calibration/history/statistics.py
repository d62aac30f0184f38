"""Statistics of a history of fits, as in Leijdekker's Tables 5.2 to 5.14 and section 4.5."""

import collections
import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from calibration.quotes.quote_set import QuoteSet
from calibration.quotes.terms import TrancheQuote
from calibration.tranches.models import BASE_CORRELATION
from calibration.tranches.record import Calibration
from cdopricer.copulas.parameters import domains
from cdopricer.market.dates import years_between

Series = dict[str, dict[dt.date, float]]


def history_statistics(fits: Sequence[Calibration]) -> dict[str, Any]:
    """The statistics of Leijdekker's Tables 5.2 to 5.14 and section 4.5.

    Args:
        fits: From `calibrate_history`.

    Returns:
        Plain data, with None wherever too few dates or a constant series leave a figure undefined. `models`
        has the errors and parameters of each index and model. `regressions` has each tranche's quotes, in
        points or bp, against the index spread in bp (4.13), and `residual_correlations` what that leaves.
        `base_correlations` correlates those series with each other, and each with its tranche's regression
        residual.
    """
    groups = collections.defaultdict(list)
    for fit in fits:
        groups[fit.quotes.index, fit.name].append(fit)
    regressions, residuals = _regressions({fit.quotes for fit in fits if not fit.quotes._is_marked})
    skews = parameter_series([fit for fit in fits if fit.name == BASE_CORRELATION and fit.status == "ok"])
    return {
        "models": [
            {"index": index, "model": name} | _model(group) for (index, name), group in groups.items()
        ],
        "regressions": regressions,
        "residual_correlations": _correlations(residuals),
        "base_correlations": {
            "summary": {label: _summary(values.values()) for label, values in skews.items()},
            "correlations": _correlations(skews),
            "with_residuals": {
                label: _correlation(values, residuals.get(label, {})) for label, values in skews.items()
            },
        },
    }


def _label(quotes: QuoteSet, quote: TrancheQuote) -> str:
    """By tenor, so that a series runs on across index rolls, and by unit, so that it never mixes two."""
    tenor = round(years_between(quotes.date, quote.maturity))
    unit = " upfront" if quote.by_upfront else ""
    return f"{quotes.index} {tenor}Y {100 * quote.attach:g}-{100 * quote.detach:g}%{unit}"


def _series(points: Iterable[tuple[str, dt.date, float | None]]) -> Series:
    series: Series = {}
    for label, date, value in points:
        if value is not None:
            series.setdefault(label, {})[date] = float(value)
    return series


def parameter_series(fits: Sequence[Calibration]) -> Series:
    """By date: each base correlation, or each of a copula's parameters."""
    skews = (
        (_label(fit.quotes, quote), fit.quotes.date, row["base_correlation"])
        for fit in fits
        for quote, row in zip(fit.quotes.tranches, fit.summary()["tranches"], strict=True)
    )
    return _series(skews) | _series(
        (f"{name}[{k}]" if getattr(fit.model, name).ndim else name, fit.quotes.date, value)
        for fit in fits
        if fit.name != BASE_CORRELATION
        for name in domains(fit.model)
        for k, value in enumerate(np.ravel(getattr(fit.model, name)))
    )


def _summary(values: Iterable[float]) -> dict[str, float | None]:
    x = np.array(list(values))
    figures: dict[str, Any] = {"mean": np.mean, "min": np.min, "max": np.max}
    return {key: float(f(x)) if len(x) else None for key, f in figures.items()} | {
        "std": float(x.std(ddof=1)) if len(x) > 1 else None
    }


def _correlation(first: dict[dt.date, float], second: dict[dt.date, float]) -> float | None:
    pairs = np.array([(value, second[date]) for date, value in first.items() if date in second])
    return (
        float(np.corrcoef(pairs.T)[0, 1])
        if len(pairs) > 2 and (np.ptp(pairs, axis=0) > 1e-12).all()
        else None
    )


def _correlations(series: Series) -> dict[str, dict[str, float | None]]:
    return {a: {b: _correlation(series[a], series[b]) for b in series} for a in series}


def _model(fits: list[Calibration]) -> dict[str, Any]:
    good = [fit for fit in fits if fit.status == "ok"]
    errors = collections.defaultdict(list)
    for fit in good:
        for quote, error in zip(fit.quotes.tranches, np.abs(fit.residuals), strict=True):
            errors[_label(fit.quotes, quote)].append((error, error / max(abs(quote.market), 1.0)))
    parameters = parameter_series([fit for fit in good if fit.name != BASE_CORRELATION])
    return {
        "dates": len(fits),
        "failed": len(fits) - len(good),
        "sse": _summary(fit.sse for fit in good if fit.sse is not None),
        "weighted_sse": _summary(fit.diagnostics.weighted_sse for fit in good if fit.diagnostics),
        "errors": {
            label: dict(zip(("absolute", "relative"), np.mean(x, axis=0).tolist(), strict=True))
            for label, x in errors.items()
        },
        "parameters": {label: _summary(values.values()) for label, values in parameters.items()},
        "parameter_correlations": _correlations(parameters),
    }


def _regressions(history: set[QuoteSet]) -> tuple[dict[str, Any], Series]:
    rows = [
        (_label(s, q), s, q) for s in sorted(history, key=lambda s: (s.index, s.date)) for q in s.tranches
    ]
    quoted = _series((label, s.date, q.market) for label, s, q in rows)
    spreads = _series(
        (label, s.date, 1e4 * i.spread)
        for label, s, q in rows
        for i in s.index_quotes
        if i.maturity == q.maturity
    )
    results, residuals = {}, {}
    for label, values in quoted.items():
        x, y = np.array(list(spreads[label].values())), np.array(list(values.values()))
        correlation = _correlation(values, spreads[label])
        line: dict[str, float | None] = dict.fromkeys(
            ("intercept", "slope", "intercept_error", "slope_error", "r_squared")
        )
        if correlation is not None:
            (slope, intercept), covariance = np.polyfit(x, y, 1, cov=True)
            figures = intercept, slope, *np.sqrt(np.diag(covariance))[::-1], correlation**2
            line = dict(zip(line, map(float, figures), strict=True))
            residuals[label] = dict(zip(values, y - intercept - slope * x, strict=True))
        results[label] = {
            "dates": len(y),
            "quote": _summary(y),
            "index_spread_bp": _summary(x),
            "correlation": correlation,
        } | line
    return results, residuals
