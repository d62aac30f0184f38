"""`cdopricer loss`."""

import dataclasses
import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np

import cdopricer as cp
from calibration.report.listing import number
from calibration.tranches.models import name_of
from cdopricer.cli.inputs.checks import (
    check_outputs,
    check_rate,
    date_option,
    renames,
    unused_option,
    written,
)
from cdopricer.cli.inputs.loss_model import choose_model, default_probabilities
from cdopricer.cli.inputs.selection import Selection
from cdopricer.cli.options.loss import Options
from cdopricer.cli.render import progress
from cdopricer.cli.render.output import notice, print_table, print_traced
from cdopricer.io.cells import split_number
from cdopricer.io.loans import read_loans_or_spreads
from cdopricer.io.results import as_columns
from cdopricer.io.table import located
from cdopricer.market.pillars import pillar_errors
from cdopricer.numerics.record import warn

_LEVELS = (95.0, 99.0, 99.9)


def run(options: Options) -> bool:
    levels = _levels(options.level or _LEVELS)
    if not 0 < options.horizon <= 100:
        raise cp.InputError(f"--horizon must be above 0 and at most 100 years, but is {options.horizon:g}")
    if options.json and options.top != Options.top:
        unused_option("--top", "--json lists every name")
    check_outputs({"--plot": options.plot, "--csv": options.csv}, [options.pool, options.fit])
    book = _read(options)
    choice = choose_model(
        Selection(options.date, options.index, options.model),
        options.fit,
        options.correlation,
        options.parameter or [],
        book.pool,
        book.correlation,
    )
    progress.stage(f"Losses of {len(book.names):,} names")
    losses = cp.loss_distribution(book.pool, choice.model, options.horizon)
    summary: dict[str, Any] = {"model": name_of(choice.model), "parameters": choice.parameters}
    summary |= _summary(book, losses, options.horizon, levels)
    title = f"{options.pool.name}: {len(book.names):,} names, {options.horizon:g}-year horizon, {choice}"
    saved = True
    if options.plot is not None:
        progress.stage("Drawing the plot")
        from cdopricer.plots.canvas import save
        from cdopricer.plots.losses import loss_distribution

        saved = written(
            options.plot, lambda path: save(loss_distribution(losses, levels.tolist(), title), path)
        )
    saved &= written(options.csv, lambda path: cp.write_csv(path, as_columns(summary["names"])))
    if options.json:
        print_traced(summary)
    else:
        _print_tables(summary, title, options.top)
    for message in book.errors:
        notice(f"error: {message}")
    return saved and not book.errors


@dataclasses.dataclass(frozen=True)
class _Book:
    names: tuple[str, ...]
    pool: cp.Pool
    correlation: np.ndarray | None = None
    errors: Sequence[str] = ()


def _levels(given: Sequence[float]) -> np.ndarray:
    for level in given:
        # Nobody wants a level under 1%, so a number below one can only be a decimal.
        if not (0 < level < 1 or 1 < level < 100):
            raise cp.InputError(f"--level must be below 100%, as in 99.9 or 0.999, but is {level:g}")
    return np.unique([round(level / 100, 14) if level > 1 else level for level in given])


def _lgd(text: str | None) -> float | None:
    if text is None:
        return None
    with located("--lgd"):
        figure, unit = split_number(text, ".")
    # A loss is at most the whole, so a number above one can only be a percentage.
    if unit == "bp" or not 0 <= (lgd := figure / 100 if unit or figure > 1 else figure) <= 1:
        raise cp.InputError(f"--lgd must be from 0 to 1, as in 0.45 or 45%, but is {text}")
    return lgd


def _read(options: Options) -> _Book:
    date, rate, columns = date_option(options.date), options.rate, renames(options.column)
    check_rate(rate)
    table = read_loans_or_spreads(
        options.pool, _lgd(options.lgd), date, columns, date_is_spare=bool(options.fit)
    )
    columns.check_used()
    if isinstance(table, cp.LoanBook):
        if rate is not None:
            warn("--rate is for CDS spreads, and is not used")
        return _Book(table.names, table.pool, table.correlation)
    if options.lgd is not None:
        raise cp.InputError("--lgd is for a loan book; beside CDS spreads, give a column recovery")
    day = date or max(table.dates, default=dt.date.today())
    if (date is None and len(table.dates) != 1) or rate is None:
        warn("spreads are taken on %s at a rate of %g%%; see --date and --rate", day, rate or 0)
    discount = cp.DiscountCurve.flat((rate or 0.0) / 100)
    quotes, bad = table.on(day, discount, 0.4)
    errors = pillar_errors(options.pool, bad, day + dt.timedelta(days=365 * options.horizon))
    return _Book(quotes.names, cp.Market(day, discount, quotes).pool, errors=errors)


def _summary(book: _Book, losses: cp.LossDistribution, horizon: float, levels: np.ndarray) -> dict[str, Any]:
    """In currency. The contributions are to the shortfall at the highest level, largest first."""
    exposure = np.asarray(book.pool.notional) * np.asarray(book.pool.alive)
    total = float(exposure.sum())
    pd = default_probabilities(book.pool, horizon)
    expected = exposure * pd * (1 - np.asarray(book.pool.recovery))
    parts = total * np.asarray(losses.contributions(levels[-1]))

    def amount(name: str, fraction: float) -> dict[str, float]:
        return {name: total * float(fraction), f"{name}_pct": 100 * float(fraction)}

    measures = zip(
        levels,
        np.asarray(losses.value_at_risk(levels)),
        np.asarray(losses.expected_shortfall(levels)),
        strict=True,
    )
    return {
        "horizon": horizon,
        "exposure": total,
        **amount("expected_loss", float(losses.expected_loss)),
        "levels": [
            {
                "level_pct": round(100 * level, 12),
                **amount("value_at_risk", var),
                **amount("expected_shortfall", shortfall),
            }
            for level, var, shortfall in measures
        ],
        "names": [
            {
                "name": book.names[k],
                "exposure": exposure[k],
                "pd": pd[k],
                "expected_loss": expected[k],
                "contribution": parts[k],
            }
            for k in np.argsort(-parts, kind="stable")
        ],
    }


def _print_tables(summary: dict[str, Any], title: str, top: int) -> None:
    # A book in millions, or in weights, needs decimals that one in currency does not.
    decimals = int(np.clip(np.ceil(6 - np.log10(summary["exposure"])), 0, 8))

    def measure(label: str, entry: dict[str, Any], key: str) -> list[str]:
        return [label, number(entry[key], decimals), number(entry[f"{key}_pct"], 3)]

    rows = [["Exposure", number(summary["exposure"], decimals), number(100, 3)]]
    rows.append(measure("Expected loss", summary, "expected_loss"))
    for entry in summary["levels"]:
        rows.append(measure(f"VaR at {entry['level_pct']:.10g}%", entry, "value_at_risk"))
        rows.append(measure(f"Expected shortfall at {entry['level_pct']:.10g}%", entry, "expected_shortfall"))
    print_table(title, ["Measure", "Amount", "% of exposure"], rows)

    highest = summary["levels"][-1]
    shortfall = highest["expected_shortfall"]
    print_table(
        f"Largest contributors to expected shortfall at {highest['level_pct']:.10g}%",
        ["Name", "Exposure", "PD %", "Expected loss", "Contribution", "Share %"],
        (
            [
                name["name"],
                number(name["exposure"], decimals),
                number(100 * name["pd"], 3),
                number(name["expected_loss"], decimals),
                number(name["contribution"], decimals),
                number(
                    100 * name["contribution"] / shortfall
                    if highest["expected_shortfall_pct"] > 1e-8
                    else None,
                    2,
                ),
            ]
            for name in summary["names"][:top]
        ),
    )
