"""`cdopricer loss`."""

import dataclasses
import datetime as dt
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

import cdopricer as cp
from calibration.models import name_of
from cdopricer.cli import options
from cdopricer.cli.loss_model import COPULAS, choose_model
from cdopricer.cli.output import notice, number, print_json, print_table
from cdopricer.cli.running import Json, check_outputs, check_rate, run
from cdopricer.cli.selection import Selection
from cdopricer.io.cells import parse_date
from cdopricer.io.loans import read_loans_or_spreads
from cdopricer.io.results import as_columns
from cdopricer.io.table import located

_LEVELS = (95.0, 99.0, 99.9)


def command(
    pool: Annotated[Path, Argument(help="A table with exposure, pd and lgd columns, or with CDS spreads.")],
    horizon: Annotated[float, Option(metavar="YEARS", help="The table's pd is for one year.")] = 1.0,
    level: Annotated[
        list[float] | None, Option(metavar="PCT", help="Repeat it for several. Default: 95, 99 and 99.9.")
    ] = None,
    correlation: Annotated[
        float | None,
        Option(help="As in 0.2. Default: the table's column, or else Basel's corporate formula."),
    ] = None,
    model: Annotated[
        str | None, Option(metavar="NAME", help=f"{', '.join(COPULAS)}; or one in --fit.")
    ] = None,
    parameter: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="One of the model's. Repeat it for each.")
    ] = None,
    fit: Annotated[Path | None, Option(help="Take the copula from this fit file.")] = None,
    date: Annotated[str | None, Option(metavar="YYYY-MM-DD", help="Of the spreads, and of the fit.")] = None,
    index: Annotated[str | None, Option(metavar="NAME", help="Of the fit.")] = None,
    rate: Annotated[float | None, Option(metavar="PCT", help="A flat rate, to bootstrap spreads.")] = None,
    top: Annotated[int, Option(min=1, help="How many names the table lists. JSON has them all.")] = 10,
    plot: Annotated[Path | None, Option(help="Draw the distribution in this .png, .svg or .pdf.")] = None,
    csv: options.Csv = None,
    json: Json = False,
) -> None:
    """Give POOL's expected loss, VaR, expected shortfall and largest contributors."""

    def work() -> bool:
        levels = _levels(level or _LEVELS)
        if not 0 < horizon <= 100:
            raise cp.InputError(f"--horizon must be above 0 and at most 100 years, but is {horizon:g}")
        check_outputs({"--plot": plot, "--csv": csv}, [pool, fit])
        book = _read(pool, date, rate)
        choice = choose_model(
            Selection(date, index, model), fit, correlation, parameter or [], book.pool, book.correlation
        )
        losses = cp.loss_distribution(book.pool, choice.model, horizon)
        summary: dict[str, Any] = {"model": name_of(choice.model), "parameters": choice.parameters}
        summary |= _summary(book, losses, horizon, levels)
        title = f"{pool.name}: {len(book.names):,} names, {horizon:g}-year horizon, {choice}"
        if plot is not None:
            from cdopricer.plots.canvas import save
            from cdopricer.plots.losses import loss_distribution

            save(loss_distribution(losses, levels.tolist(), title), plot)
        if csv is not None:
            cp.write_csv(csv, as_columns(summary["names"]))
        if json:
            print_json(summary)
        else:
            _print_tables(summary, title, top)
        return True

    run(work)


@dataclasses.dataclass(frozen=True)
class _Book:
    names: tuple[str, ...]
    pool: cp.Pool
    correlation: np.ndarray | None = None


def _levels(given: Sequence[float]) -> np.ndarray:
    for level in given:
        # Nobody wants a level under 1%, so a number below one can only be a decimal.
        if not (0 < level < 1 or 1 < level < 100):
            raise cp.InputError(f"--level must be below 100%, as in 99.9 or 0.999, but is {level:g}")
    return np.unique([round(level / 100, 14) if level > 1 else level for level in given])


def _read(path: Path, date: str | None, rate: float | None) -> _Book:
    with located("--date"):
        day = dt.date.today() if date is None else parse_date(date)
    check_rate(rate)
    table = read_loans_or_spreads(path)
    if isinstance(table, cp.LoanBook):
        if rate is not None:
            notice("note: --rate is for CDS spreads, and is not used")
        return _Book(table.names, table.pool, table.correlation)
    if date is None or rate is None:
        notice(f"note: spreads are taken on {day} at a rate of {rate or 0:g}%; see --date and --rate")
    with located(path):
        return _Book(table.names, cp.Market(day, cp.DiscountCurve.flat((rate or 0.0) / 100), table).pool)


def _summary(book: _Book, losses: cp.LossDistribution, horizon: float, levels: np.ndarray) -> dict[str, Any]:
    """In currency. The contributions are to the shortfall at the highest level, largest first."""
    exposure = np.asarray(book.pool.notional) * np.asarray(book.pool.alive)
    total = float(exposure.sum())
    pd = np.asarray(book.pool.curves.default_probability(horizon))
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
