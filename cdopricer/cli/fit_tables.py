"""Fits and their statistics, as terminal tables."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from calibration import Calibration, CompoundCorrelation
from cdopricer.cli.output import number, print_table

_LONGEST_LIST = 8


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


def print_fit(fit: Calibration) -> None:
    skew = fit.diagnostics is None
    rows = [
        [
            *_quote_cells(t),
            number(t["model"], 4),
            number(t["model"] - t["market"], 4),
            *[number(t["base_correlation"], 4)] * skew,
        ]
        for t in fit.summary()["tranches"]
    ]
    headers = ["Maturity", "Tranche", "Quote", "Market", "Model", "Error", *["Base correlation"] * skew]
    lines = [fit.label + ("" if skew else f", SSE {fit.sse:.4g}"), _describe(fit), fit.message]
    print_table("\n".join(filter(None, lines)), headers, rows, labels=3)


def print_comparison(fits: Sequence[Calibration]) -> None:
    """Several models of one quote set, side by side."""
    columns = [fit.summary()["tranches"] for fit in fits]
    rows = [
        [*_quote_cells(row[0]), *(number(t["model"], 2) for t in row)] for row in zip(*columns, strict=True)
    ]
    rows.append(["SSE", "", "", "", *("failed" if fit.sse is None else number(fit.sse, 4) for fit in fits)])
    print_table(
        fits[0].quotes.label,
        ["Maturity", "Tranche", "Quote", "Market", *(fit.name for fit in fits)],
        rows,
        labels=3,
    )
    notes = [[fit.name, _describe(fit), fit.message] for fit in fits if fit.diagnostics]
    print_table("Parameters", ["Model", "Values and standard errors", "Notes"], notes, labels=3)


def print_compound(label: str, found: Sequence[CompoundCorrelation]) -> None:
    print_table(
        f"{label} compound correlations",
        ["Tranche", "Correlations"],
        ([c.quote.label, str(c)] for c in found),
        labels=2,
    )


def _print_figures(title: str, rows: dict[str, dict[str, Any]], columns: Sequence[str]) -> None:
    if rows:
        cells = ([label, *(number(row[column], 4) for column in columns)] for label, row in rows.items())
        print_table(title, ["", *(column.replace("_", " ") for column in columns)], cells)


def _print_matrix(title: str, matrix: dict[str, dict[str, float | None]]) -> None:
    if len(matrix) > 1:
        cells = (
            [f"{k} {label}", *(number(x, 2) for x in row.values())]
            for k, (label, row) in enumerate(matrix.items(), 1)
        )
        print_table(title, ["", *map(str, itertools.islice(itertools.count(1), len(matrix)))], cells)


def print_statistics(statistics: dict[str, Any]) -> None:
    spread = ("mean", "std", "min", "max")
    for model in statistics["models"]:
        title = f"{model['index']} {model['model']}"
        rows = {"SSE": model["sse"], "weighted SSE": model["weighted_sse"]}
        few = len(model["parameters"]) <= _LONGEST_LIST
        _print_figures(
            f"{title}: {model['dates']} dates, {model['failed']} failed",
            rows | (model["parameters"] if few else {}),
            spread,
        )
        _print_figures(f"{title}: mean errors", model["errors"], ("absolute", "relative"))
        _print_matrix(f"{title}: correlations of parameters", model["parameter_correlations"] if few else {})
    regressions, skews = statistics["regressions"], statistics["base_correlations"]
    _print_figures("Quotes", {label: row["quote"] for label, row in regressions.items()}, spread)
    line = ("intercept", "intercept_error", "slope", "slope_error", "r_squared")
    _print_figures("Quotes regressed on the index spread", regressions, line)
    _print_matrix("Correlations of the regression residuals", statistics["residual_correlations"])
    rows = {
        label: row | {"with_residual": skews["with_residuals"][label]}
        for label, row in skews["summary"].items()
    }
    _print_figures("Base correlations", rows, (*spread, "with_residual"))
    _print_matrix("Correlations of base correlations", skews["correlations"])
