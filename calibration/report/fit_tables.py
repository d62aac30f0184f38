"""Fits and their statistics, as tables."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from calibration.quotes.quote_set import QuoteSet
from calibration.report.listing import Listing, number
from calibration.tranches.compound import CompoundCorrelation
from calibration.tranches.record import Calibration

_LONGEST_LIST = 8


Compound = dict[QuoteSet, list[CompoundCorrelation]]


def tables(
    fits: Sequence[Calibration], compound: Compound, statistics: dict[str, Any] | None
) -> Iterator[Listing]:
    for quotes, grouped in itertools.groupby(fits, key=lambda fit: fit.quotes):
        if len(group := list(grouped)) > 1:
            yield from _comparison(group)
        elif group[0].status == "ok":
            yield from _one(group[0])
        if quotes in compound:
            yield from _compound(quotes.label, compound[quotes])
    if statistics:
        yield from _statistics(statistics)


def _describe(fit: Calibration) -> str:
    errors = fit.diagnostics.standard_errors if fit.diagnostics else {}
    parts = []
    for name, error in errors.items():
        values = np.ravel(getattr(fit.model, name))
        if len(values) > _LONGEST_LIST:
            parts.append(f"{len(values)} {name}")
            continue
        pairs = zip(values, np.ravel(error), strict=True)
        parts.append(
            f"{name} " + ", ".join(f"{v:.4g}" + ("" if e is None else f" ± {e:.2g}") for v, e in pairs)
        )
    return "; ".join(parts)


def _quote_cells(tranche: dict[str, Any]) -> list[str]:
    unit = "upfront %" if tranche["unit"] == "upfront_pct" else "spread bp"
    return [
        tranche["maturity"],
        f"{tranche['attach_pct']:g}-{tranche['detach_pct']:g}%",
        unit,
        number(tranche["market"], 4),
    ]


def _one(fit: Calibration) -> Iterator[Listing]:
    skew = fit.diagnostics is None
    rows = [
        [
            *_quote_cells(t),
            number(t["model"], 4),
            number(t["model"] - t["market"], 4),
            *([number(t["base_correlation"], 4)] if skew else []),
            *(number(t[key], 2) for key in ("quoted_delta", "model_delta") if key in t),
        ]
        for t in fit.summary()["tranches"]
    ]
    headers = ["Maturity", "Tranche", "Quote", "Market", "Model", "Error"]
    if skew:
        headers.append("Base correlation")
    headers += ["Quoted delta", "Model delta"] if fit.model_deltas else []
    lines = [fit.label + ("" if skew else f", SSE {fit.sse:.4g}"), _describe(fit), fit.message]
    lines += [
        f"To {x['maturity']}: fitted at the index's {x['reference_bp']:.6g} bp,"
        f" and moved to its close of {x['close_bp']:.6g}"
        for x in fit.summary().get("index_closes", [])
    ]
    yield Listing("\n".join(filter(None, lines)), headers, rows, labels=3)


def _comparison(fits: Sequence[Calibration]) -> Iterator[Listing]:
    """Several models of one quote set, side by side."""
    columns = [fit.summary()["tranches"] for fit in fits]
    rows = [
        [*_quote_cells(row[0]), *(number(t["model"], 2) for t in row)] for row in zip(*columns, strict=True)
    ]
    rows.append(["SSE", "", "", "", *("failed" if fit.sse is None else number(fit.sse, 4) for fit in fits)])
    yield Listing(
        fits[0].quotes.label,
        ["Maturity", "Tranche", "Quote", "Market", *(fit.name for fit in fits)],
        rows,
        labels=3,
    )
    notes = [[fit.name, _describe(fit), fit.message] for fit in fits if fit.diagnostics]
    yield Listing("Parameters", ["Model", "Values and standard errors", "Notes"], notes, labels=3)


def _compound(label: str, found: Sequence[CompoundCorrelation]) -> Iterator[Listing]:
    yield Listing(
        f"{label} compound correlations",
        ["Tranche", "Correlations"],
        [[c.quote.label, str(c)] for c in found],
        labels=2,
    )


def _figures(title: str, rows: dict[str, dict[str, Any]], columns: Sequence[str]) -> Iterator[Listing]:
    if rows:
        cells = ([label, *(number(row[column], 4) for column in columns)] for label, row in rows.items())
        yield Listing(title, ["", *(column.replace("_", " ") for column in columns)], list(cells))


def _matrix(title: str, matrix: dict[str, dict[str, float | None]]) -> Iterator[Listing]:
    if len(matrix) > 1:
        cells = (
            [f"{k} {label}", *(number(x, 2) for x in row.values())]
            for k, (label, row) in enumerate(matrix.items(), 1)
        )
        yield Listing(title, ["", *map(str, range(1, len(matrix) + 1))], list(cells))


def _statistics(statistics: dict[str, Any]) -> Iterator[Listing]:
    spread = ("mean", "std", "min", "max")
    for model in statistics["models"]:
        title = f"{model['index']} {model['model']}"
        rows = {"SSE": model["sse"], "weighted SSE": model["weighted_sse"]}
        few = len(model["parameters"]) <= _LONGEST_LIST
        yield from _figures(
            f"{title}: {model['dates']} dates, {model['failed']} failed",
            rows | (model["parameters"] if few else {}),
            spread,
        )
        yield from _figures(f"{title}: mean errors", model["errors"], ("absolute", "relative"))
        yield from _matrix(
            f"{title}: correlations of parameters", model["parameter_correlations"] if few else {}
        )
    regressions, skews = statistics["regressions"], statistics["base_correlations"]
    yield from _figures("Quotes", {label: row["quote"] for label, row in regressions.items()}, spread)
    line = ("intercept", "intercept_error", "slope", "slope_error", "r_squared")
    yield from _figures("Quotes regressed on the index spread", regressions, line)
    yield from _matrix("Correlations of the regression residuals", statistics["residual_correlations"])
    rows = {
        label: row | {"with_residual": skews["with_residuals"][label]}
        for label, row in skews["summary"].items()
    }
    yield from _figures("Base correlations", rows, (*spread, "with_residual"))
    yield from _matrix("Correlations of base correlations", skews["correlations"])
