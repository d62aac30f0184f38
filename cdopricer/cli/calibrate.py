"""`cdopricer calibrate`."""

import collections
import contextlib
import dataclasses
import functools
import itertools
from pathlib import Path
from typing import Any, cast

import calibration
import cdopricer as cp
from calibration.history import NAMES
from calibration.objective import WEIGHTINGS, Weighting
from cdopricer.cli import fit_tables
from cdopricer.cli.output import notice, print_json
from cdopricer.cli.running import check_output
from cdopricer.cli.selection import Selection, choose_engine
from cdopricer.io.table import located
from cdopricer.losses.base import require_nodes

# Fewer dates of one index say too little to be worth the tables.
_DATES_FOR_STATISTICS = 5


@dataclasses.dataclass(frozen=True)
class Options:
    pool: Path | None
    rate: float | None
    curve: Path | None
    weights: str
    starts: int | None
    seed: int
    engine: str
    compound: bool
    out: Path | None
    as_json: bool


def run(path: Path, selection: Selection, options: Options) -> bool:
    """Returns whether every fit succeeded."""
    if selection.model not in (*NAMES, "all"):
        raise cp.InputError(f"--model must be one of {', '.join(NAMES)} or all, not {selection.model!r}")
    if options.weights not in WEIGHTINGS:
        raise cp.InputError(f"--weights must be one of {', '.join(WEIGHTINGS)}, not {options.weights!r}")
    engine = require_nodes(choose_engine(options.engine), "calibration")
    check_output(options.out, [path, options.pool, options.curve], "--out")
    sets = selection.quote_sets(path, calibration.read_quotes(path))
    discounts = dict(zip(sets, _discounts(path, sets, options.rate, options.curve), strict=True))
    pool_at = functools.cache(lambda recovery: cp.read_pool(options.pool, recovery) if options.pool else None)
    if names := pool_at(sets[0].recovery):
        with located(options.pool):
            _ = cp.Market(sets[0].date, discounts[sets[0]], names).pool

    several = len(sets) > 1 or selection.model == "all"
    journal = options.out.with_name(f"{options.out.name}.partial") if options.out and several else None
    with located(path):
        fits = calibration.calibrate_history(
            sets,
            NAMES if selection.model == "all" else [str(selection.model)],
            pool=lambda quotes: pool_at(quotes.recovery),
            discount=discounts.__getitem__,
            weights=cast(Weighting, options.weights),
            starts=options.starts,
            seed=options.seed,
            engine=engine,
            journal=journal,
            progress=(lambda done, total, fit: notice(f"[{done}/{total}] {fit.label}: {fit.status}"))
            if several
            else None,
        )
    failed = [fit for fit in fits if fit.status != "ok"]
    if options.out is not None and len(failed) < len(fits):
        calibration.save_fits(options.out, fits)
    if journal is not None:
        journal.unlink()

    compound = {}
    for quotes in sets if options.compound else []:
        # A quote set whose index cannot be repriced has been reported as failed.
        with contextlib.suppress(cp.NoSolutionError):
            market = quotes.market(pool_at(quotes.recovery), discounts[quotes])
            compound[quotes] = calibration.compound_correlations(quotes, market)
    longest = max(collections.Counter(quotes.index for quotes in sets).values())
    statistics = calibration.history_statistics(fits) if longest >= _DATES_FOR_STATISTICS else None
    (_print_json if options.as_json else _print_tables)(fits, compound, statistics)
    for fit in failed:
        notice(f"error: {path}: {fit.label}: {fit.message}")
    return not failed


Compound = dict[calibration.QuoteSet, list[calibration.CompoundCorrelation]]


def _print_json(
    fits: list[calibration.Calibration], compound: Compound, statistics: dict[str, Any] | None
) -> None:
    summaries = [fit.summary() for fit in fits]
    for fit, summary in zip(fits, summaries, strict=True):
        for tranche, found in zip(summary["tranches"], compound.get(fit.quotes, []), strict=False):
            tranche |= {"compound_correlations": found.roots, "reachable": found.reachable}
    print_json({"fits": summaries} | ({"statistics": statistics} if statistics else {}))


def _print_tables(
    fits: list[calibration.Calibration], compound: Compound, statistics: dict[str, Any] | None
) -> None:
    for quotes, grouped in itertools.groupby(fits, key=lambda fit: fit.quotes):
        if len(group := list(grouped)) > 1:
            fit_tables.print_comparison(group)
        elif group[0].status == "ok":
            fit_tables.print_fit(group[0])
        if quotes in compound:
            fit_tables.print_compound(quotes.label, compound[quotes])
    if statistics:
        fit_tables.print_statistics(statistics)


def _discounts(
    path: Path, sets: list[calibration.QuoteSet], rate: float | None, curve: Path | None
) -> list[cp.DiscountCurve]:
    if curve is not None:
        if rate is not None:
            raise cp.InputError("give --rate or --curve, not both")
        quoted = cp.read_curve(curve)
        return [quoted.on(quotes.date) for quotes in sets]
    if rate is not None and not -50 <= rate <= 100:
        raise cp.InputError(f"--rate must be between -50 and 100 per cent, but is {rate:g}")
    discounts = []
    for quotes in sets:
        if (flat := quotes.rate if rate is None else rate / 100) is None:
            raise cp.InputError(
                f"{path}: {quotes.label} has no rate: give --rate, --curve or a rate_pct column"
            )
        discounts.append(cp.DiscountCurve.flat(flat))
    return discounts
