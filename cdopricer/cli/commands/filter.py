"""`cdopricer filter`: the single-risk-factor model on a table of yearly defaults."""

import decimal
from typing import Any

import numpy as np

import calibration
from calibration.report.listing import number
from cdopricer import InputError, dynamic
from cdopricer.cli.inputs.checks import check_decimal_rate, check_outputs, renames, written
from cdopricer.cli.options.filter import Options
from cdopricer.cli.render import progress
from cdopricer.cli.render.output import notice, print_table, print_traced
from cdopricer.dynamic.cohort.filtered import FilteredCohort
from cdopricer.dynamic.cohort.forecast import CohortForecast
from cdopricer.io.defaults import DefaultHistory, read_defaults
from cdopricer.io.results import as_columns, write_csv
from cdopricer.io.table import located
from cdopricer.numerics.checks import checked

_LEVELS = (50.0, 90.0, 95.0, 99.0, 99.9)
_MULTIPLES = np.array([0.5, 1, 1.5, 2, 3])
_ROUND_DOWN = decimal.Context(2, decimal.ROUND_DOWN)


def run(options: Options) -> bool:
    check_outputs({"--plot": options.plot, "--csv": options.csv}, [options.defaults])
    levels = np.array(options.level or _LEVELS)
    for value, name, *limits in (
        (options.alpha or [], "--alpha", 0, 100, "[]"),
        (levels, "--level", 0.001, 99.999, "[]"),
        (options.recovery, "--recovery", 0, 1, "[)"),
        (options.rate, "--rate", -50, 500, "[]"),
        (options.persistence or 0, "--persistence", -1, 1, "()"),
        (options.correlation or 0, "--correlation", 0, 1, "[)"),
    ):
        _check_option(value, name, *limits)
    if options.separate and options.correlation is not None:
        raise InputError("--correlation holds one correlation, so it rules out --separate-correlations")
    check_decimal_rate(options.rate)
    columns = renames(options.column)
    history = read_defaults(options.defaults, obligors=options.obligors, columns=columns)
    columns.check_used()
    with located(options.defaults):
        history = history.only(options.rating) if options.rating else history
        counts = history.obligors, history.defaults
        progress.stage("Estimating the model")
        estimate = calibration.fit_single_risk_factor(
            *counts,
            correlation=options.correlation,
            persistence=options.persistence,
            common_correlation=not options.separate,
            points=options.points,
        )
        past = estimate.model.filter(*counts, points=options.points)
    progress.stage("Forecasting the next year")
    forecasts = _forecasts(history, past, options.obligors, options.rate / 100, options.points)
    document = _fit(history, estimate, past) | {
        "next_year": [
            {"rating": name, "year": history.years[-1] + 1}
            | _outlook(ahead, levels, options.alpha, options.recovery)
            for name, ahead in forecasts.items()
        ]
    }
    saved = True
    if options.plot:
        progress.stage("Drawing the plot")
        from cdopricer.plots.canvas import save
        from cdopricer.plots.defaults import filtered_defaults

        figure = filtered_defaults(history, past, forecasts, (levels / 100).tolist(), options.recovery)
        saved = written(options.plot, lambda path: save(figure, path))
    saved &= written(options.csv, lambda path: write_csv(path, as_columns(document["years"])))
    (print_traced if options.json else _print)(document)
    if not estimate.converged:
        notice("error: the search did not converge; these are the figures of its best point")
    return saved and estimate.converged and len(forecasts) == len(history.ratings)


def _check_option(values: Any, name: str, low: Any, high: Any, ends: Any) -> None:
    for value in np.atleast_1d(values):
        checked(value, name, low, high, ends=ends)


def _forecasts(
    history: DefaultHistory, past: FilteredCohort, obligors: int | None, rate: float, points: int
) -> dict[str, CohortForecast]:
    forecasts, discount = {}, dynamic.FactorDiscount(rate)
    for k, name in enumerate(history.ratings):
        if size := obligors or history.obligors[-1, k] - history.defaults[-1, k]:
            forecasts[name] = past.forecast(obligors=size, rating=k, discount=discount, points=points)
        else:
            notice(f"error: {name} has no survivors in {history.years[-1]}; give --obligors for its forecast")
    return forecasts


def _fit(history: DefaultHistory, estimate: calibration.Estimate, past: FilteredCohort) -> dict[str, Any]:
    parameters = []
    for name in ("default_probability", "correlation", "persistence"):
        values = np.asarray(getattr(estimate.model, name))
        for k, value in enumerate(values.ravel().tolist()):
            label = f"{name}[{k}]" if values.ndim else name
            notes = {
                "held": label not in estimate.standard_errors,
                "at bound": label in estimate.at_bound,
                "unidentified": label in estimate.unidentified,
            }
            parameters.append(
                {
                    "name": name,
                    "rating": history.ratings[k] if values.ndim else None,
                    "value": value,
                    "standard_error": estimate.standard_errors.get(label),
                    "note": next((note for note, applies in notes.items() if applies), None),
                }
            )
    mean, std, smoothed = (100 * np.asarray(x) for x in (past.mean, past.std, past.smoothed_mean))
    years = [
        {
            "year": year,
            "rating": name,
            "obligors": int(history.obligors[t, k]),
            "defaults": int(history.defaults[t, k]),
            "filtered_pct": float(mean[t, k]),
            "filtered_std_pct": float(std[t, k]),
            "smoothed_pct": float(smoothed[t, k]),
        }
        for k, name in enumerate(history.ratings)
        for t, year in enumerate(history.years)
    ]
    summary = {"log_likelihood": estimate.log_likelihood, "converged": estimate.converged}
    return summary | {"parameters": parameters, "years": years}


def _outlook(
    ahead: CohortForecast, levels: np.ndarray, alphas: list[float] | None, recovery: float
) -> dict[str, Any]:
    mean, size = float(ahead.mean), int(ahead.obligors)
    if not alphas:
        # Round multiples of the expected frequency, since ratings differ a thousandfold in it.
        shares = np.clip(mean * _MULTIPLES, np.arange(1, 6) / size, 1)
        alphas = [float(_ROUND_DOWN.create_decimal_from_float(100 * share)) for share in shares]
    prices = np.asarray(ahead.alpha_to_default(np.array(alphas) / 100)).tolist()
    quantiles = np.asarray(ahead.quantile(levels / 100)).tolist()
    return {
        "obligors": size,
        "default_probability_pct": 100 * mean,
        "loss_quantiles": [
            {"level_pct": level, "defaults": round(size * share), "loss_pct": 100 * (1 - recovery) * share}
            for level, share in zip(levels.tolist(), quantiles, strict=True)
        ],
        "alpha_to_default": [
            {"alpha_pct": a, "price": p} for a, p in dict(zip(alphas, prices, strict=True)).items()
        ],
    }


def _print(document: dict[str, Any]) -> None:
    print_table(
        f"Single-risk-factor model, log-likelihood {document['log_likelihood']:.3f}",
        ["Parameter", "Rating", "Estimate", "Standard error"],
        (
            [
                p["name"].replace("_", " "),
                p["rating"] or "",
                number(p["value"], 5),
                p["note"] or number(p["standard_error"], 5),
            ]
            for p in document["parameters"]
        ),
        labels=2,
    )
    print_table(
        "Default probability",
        ["Rating", "Year", "Obligors", "Defaults", "Filtered %", "Deviation %", "Smoothed %"],
        (
            [y["rating"], str(y["year"]), number(y["obligors"], 0), number(y["defaults"], 0)]
            + [number(y[key], 3) for key in ("filtered_pct", "filtered_std_pct", "smoothed_pct")]
            for y in document["years"]
        ),
    )
    if not (outlooks := document["next_year"]):
        return
    print_table(
        f"Loss quantiles for {outlooks[0]['year']}, % of notional",
        [
            "Rating",
            "Obligors",
            "Default probability %",
            *(f"{q['level_pct']:g}%" for q in outlooks[0]["loss_quantiles"]),
        ],
        (
            [o["rating"], number(o["obligors"], 0), number(o["default_probability_pct"], 3)]
            + [number(q["loss_pct"], 3) for q in o["loss_quantiles"]]
            for o in outlooks
        ),
    )
    print_table(
        f"α-to-default swaps for {outlooks[0]['year']}, paying 1 if at least α default",
        ["Rating", "α %", "Price"],
        (
            [o["rating"], f"{a['alpha_pct']:g}", number(a["price"], 5)]
            for o in outlooks
            for a in o["alpha_to_default"]
        ),
    )
