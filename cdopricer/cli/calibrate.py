"""`cdopricer calibrate`."""

import collections
import contextlib
import functools
from pathlib import Path
from typing import Annotated, Any, get_args

from typer import Argument, Option

import calibration
import cdopricer as cp
from calibration.objective import WEIGHTINGS
from calibration.task import NAMES
from cdopricer.cli import fit_tables, options
from cdopricer.cli.cluster import executor_at
from cdopricer.cli.output import notice, print_json, print_table
from cdopricer.cli.running import Json, check_outputs, check_rate, run
from cdopricer.cli.selection import Selection, choose_engine
from cdopricer.io.results import as_columns
from cdopricer.io.table import located
from cdopricer.losses.base import require_nodes
from cdopricer.numerics.interpolation import Extrapolation, Interpolation

# Fewer dates of one index say too little to be worth the tables.
_DATES_FOR_STATISTICS = 5


def command(
    quotes: Annotated[Path, Argument(help="A table of tranche quotes.")],
    pool: Annotated[Path | None, Option(help="The index's names. Without it they are identical.")] = None,
    rate: Annotated[float | None, Option(metavar="PCT", help="A flat, continuously compounded rate.")] = None,
    curve: Annotated[Path | None, Option(help="A table of interest rates.")] = None,
    model: Annotated[str, Option(metavar="NAME", help=f"{', '.join(NAMES)} or all.")] = "base-correlation",
    recovery: Annotated[
        str,
        Option(
            metavar="LAW", help="fixed, krekel, or Krekel's recovery:probability in %, as 70:35,40:30,10:35."
        ),
    ] = "fixed",
    interpolation: Annotated[
        str, Option(metavar="NAME", help="Of base correlations: linear, cubic or monotone.")
    ] = "linear",
    extrapolation: Annotated[
        str, Option(metavar="NAME", help="Beyond their strikes: flat or linear.")
    ] = "flat",
    weights: Annotated[str, Option(metavar="NAME", help="1/Q^2, 1/Q or bid-offer.")] = "1/Q^2",
    starts: Annotated[
        int | None, Option(min=1, help="Starts of a copula's search. Default: 3 a parameter.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Seeds the random starts.")] = 0,
    engine: Annotated[str, Option(metavar="NAME", help="As for `price`, but not monte-carlo.")] = "recursion",
    compound: Annotated[bool, Option("--compound", help="Also give compound correlations.")] = False,
    scheduler: options.Scheduler = None,
    date: options.Date = None,
    index: options.Index = None,
    out: Annotated[Path | None, Option(help="Where to save the fits.")] = None,
    csv: options.Csv = None,
    report: options.Report = None,
    json: Json = False,
) -> None:
    """Fit a model to each date and index in QUOTES."""

    def work() -> bool:
        _choose("--model", model, (*NAMES, "all"))
        settings = {
            "weights": _choose("--weights", weights, WEIGHTINGS),
            "interpolation": _choose("--interpolation", interpolation, get_args(Interpolation)),
            "extrapolation": _choose("--extrapolation", extrapolation, get_args(Extrapolation)),
            "recovery": _recovery_law(recovery),
            "engine": require_nodes(choose_engine(engine), "calibration"),
        }
        check_outputs({"--out": out, "--csv": csv, "--report": report}, [quotes, pool, curve])
        sets = Selection(date, index).quote_sets(quotes, calibration.read_quotes(quotes))
        discounts = dict(zip(sets, _discounts(quotes, sets, rate, curve), strict=True))
        pool_at = functools.cache(lambda recovery: cp.read_pool(pool, recovery) if pool else None)
        if names := pool_at(sets[0].recovery):
            with located(pool):
                _ = cp.Market(sets[0].date, discounts[sets[0]], names).pool

        several = len(sets) > 1 or model == "all"
        journal = out.with_name(f"{out.name}.partial") if out and several else None
        with executor_at(scheduler) as executor, located(quotes):
            fits = calibration.calibrate_history(
                sets,
                NAMES if model == "all" else [model],
                pool=lambda quotes: pool_at(quotes.recovery),
                discount=discounts.__getitem__,
                starts=starts,
                seed=seed,
                journal=journal,
                progress=_announce if several else None,
                executor=executor,
                **settings,
            )
        failed = [fit for fit in fits if fit.status != "ok"]
        if out is not None and len(failed) < len(fits):
            calibration.save_fits(out, fits)
        if journal is not None:
            journal.unlink()

        found = {}
        for each in sets if compound else []:
            # A quote set whose index cannot be repriced has been reported as failed.
            with contextlib.suppress(cp.NoSolutionError):
                found[each] = calibration.compound_correlations(
                    each, each.market(pool_at(each.recovery), discounts[each])
                )
        _present(fits, found, csv, report, json)
        for fit in failed:
            notice(f"error: {quotes}: {fit.label}: {fit.message}")
        return not failed

    run(work)


def _choose(option: str, value: str, choices: tuple[str, ...]) -> Any:
    if value not in choices:
        raise cp.InputError(f"{option} must be one of {', '.join(choices)}, not {value!r}")
    return value


def _recovery_law(text: str) -> cp.Krekel | None:
    if text in ("fixed", "krekel"):
        return cp.Krekel() if text == "krekel" else None
    try:
        levels, chances = zip(
            *([float(x) / 100 for x in pair.split(":")] for pair in text.split(",")), strict=True
        )
    except ValueError:
        raise cp.InputError(
            f"--recovery must be fixed, krekel or pairs such as 70:35,40:30,10:35, not {text!r}"
        ) from None
    with located("--recovery"):
        return cp.Krekel(levels, chances)


def _announce(done: int, total: int, fit: calibration.Calibration) -> None:
    notice(f"[{done}/{total}] {fit.label}: {fit.status}")


def _present(
    fits: list[calibration.Calibration],
    compound: fit_tables.Compound,
    csv: Path | None,
    report: Path | None,
    json: bool,
) -> None:
    longest = max(collections.Counter(quotes.index for quotes in {fit.quotes for fit in fits}).values())
    statistics = calibration.history_statistics(fits) if longest >= _DATES_FOR_STATISTICS else None
    if csv is not None:
        cp.write_csv(csv, as_columns([row for fit in fits for row in fit.rows()]))
    if report is not None:
        from cdopricer.cli.report import write_calibration_report

        write_calibration_report(report, fits, compound, statistics)
    if not json:
        for table in fit_tables.tables(fits, compound, statistics):
            print_table(*table)
        return
    summaries = [fit.summary() for fit in fits]
    for fit, summary in zip(fits, summaries, strict=True):
        for tranche, found in zip(summary["tranches"], compound.get(fit.quotes, []), strict=False):
            tranche |= {"compound_correlations": found.roots, "reachable": found.reachable}
    print_json({"fits": summaries} | ({"statistics": statistics} if statistics else {}))


def _discounts(
    path: Path, sets: list[calibration.QuoteSet], rate: float | None, curve: Path | None
) -> list[cp.DiscountCurve]:
    if curve is not None:
        if rate is not None:
            raise cp.InputError("give --rate or --curve, not both")
        quoted = cp.read_curve(curve)
        return [quoted.on(quotes.date) for quotes in sets]
    check_rate(rate)
    discounts = []
    for quotes in sets:
        if (flat := quotes.rate if rate is None else rate / 100) is None:
            raise cp.InputError(
                f"{path}: {quotes.label} has no rate: give --rate, --curve or a rate_pct column"
            )
        discounts.append(cp.DiscountCurve.flat(flat))
    return discounts
