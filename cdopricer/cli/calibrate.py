"""`cdopricer calibrate`."""

import collections
import contextlib
import functools
from pathlib import Path
from typing import Any, get_args

import calibration
import cdopricer as cp
from calibration.objective import WEIGHTINGS
from calibration.task import NAMES
from cdopricer.cli import fit_tables, progress
from cdopricer.cli.checks import check_outputs, check_rate
from cdopricer.cli.cluster import executor_at
from cdopricer.cli.commands.calibrate import Options
from cdopricer.cli.output import notice, print_json, print_table
from cdopricer.cli.selection import Selection, choose_engine
from cdopricer.io.results import as_columns
from cdopricer.io.table import located
from cdopricer.losses.base import require_nodes
from cdopricer.numerics.interpolation import Extrapolation, Interpolation

# Fewer dates of one index say too little to be worth the tables.
_DATES_FOR_STATISTICS = 5


def run(options: Options) -> bool:
    _choose("--model", options.model, (*NAMES, "all"))
    settings = {
        "weights": _choose("--weights", options.weights, WEIGHTINGS),
        "interpolation": _choose("--interpolation", options.interpolation, get_args(Interpolation)),
        "extrapolation": _choose("--extrapolation", options.extrapolation, get_args(Extrapolation)),
        "recovery": _recovery_law(options.recovery),
        "engine": require_nodes(choose_engine(options.engine), "calibration"),
    }
    check_outputs(
        {"--out": options.out, "--csv": options.csv, "--report": options.report},
        [options.quotes, options.pool, options.curve],
    )
    sets = Selection(options.date, options.index).quote_sets(
        options.quotes, calibration.read_quotes(options.quotes)
    )
    discounts = dict(zip(sets, _discounts(options.quotes, sets, options.rate, options.curve), strict=True))
    pool_at = functools.cache(lambda recovery: cp.read_pool(options.pool, recovery) if options.pool else None)
    if names := pool_at(sets[0].recovery):
        with located(options.pool):
            _ = cp.Market(sets[0].date, discounts[sets[0]], names).pool

    several = len(sets) > 1 or options.model == "all"
    journal = options.out.with_name(f"{options.out.name}.partial") if options.out and several else None
    progress.stage(
        f"Calibrating {sets[0].label}" if len(sets) == 1 else f"Calibrating {len(sets)} quote sets"
    )
    with executor_at(options.scheduler) as executor, located(options.quotes):
        fits = calibration.calibrate_history(
            sets,
            NAMES if options.model == "all" else [options.model],
            pool=lambda quotes: pool_at(quotes.recovery),
            discount=discounts.__getitem__,
            starts=options.starts,
            seed=options.seed,
            journal=journal,
            progress=_announce if several else None,
            executor=executor,
            **settings,
        )
    failed = [fit for fit in fits if fit.status != "ok"]
    if options.out is not None and len(failed) < len(fits):
        calibration.save_fits(options.out, fits)
    if journal is not None:
        journal.unlink()

    found = {}
    for each in sets if options.compound else []:
        progress.stage(f"Compound correlations: {each.label}")
        # A quote set whose index cannot be repriced has been reported as failed.
        with contextlib.suppress(cp.NoSolutionError):
            found[each] = calibration.compound_correlations(
                each, each.market(pool_at(each.recovery), discounts[each])
            )
    _present(fits, found, options.csv, options.report, options.json)
    for fit in failed:
        notice(f"error: {options.quotes}: {fit.label}: {fit.message}")
    return not failed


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
    progress.stage(f"Calibrating: {done} of {total} fits done, the last on {fit.quotes.date}")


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
        progress.stage("Writing the report")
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
