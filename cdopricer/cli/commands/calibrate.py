"""`cdopricer calibrate`."""

import contextlib
from pathlib import Path
from typing import Any, get_args

import calibration
import cdopricer as cp
from calibration.history.task import NAMES
from calibration.tranches.base_correlation import adjacent
from calibration.tranches.models import ARBITRAGE_FREE, BASE_CORRELATION
from calibration.tranches.squared_error import WEIGHTINGS
from cdopricer.cli.inputs.checks import check_outputs, unused_option, written
from cdopricer.cli.inputs.cluster import executor_at
from cdopricer.cli.inputs.markets import Markets, read_markets
from cdopricer.cli.inputs.selection import choose_engine
from cdopricer.cli.options.calibrate import Options
from cdopricer.cli.render import progress
from cdopricer.cli.render.output import notice, print_listing, print_traced
from cdopricer.io.table import located
from cdopricer.losses.base import require_nodes
from cdopricer.numerics.interpolation import Extrapolation, Interpolation
from cdopricer.numerics.record import warn

Compound = dict[calibration.QuoteSet, list[calibration.CompoundCorrelation]]


def run(options: Options) -> bool:
    _choose("--model", options.model, (*NAMES, "all"))
    settings = {
        "weights": _choose("--weights", options.weights, tuple(WEIGHTINGS)),
        "interpolation": _choose("--interpolation", options.interpolation, get_args(Interpolation)),
        "extrapolation": _choose("--extrapolation", options.extrapolation, get_args(Extrapolation)),
        "recovery": _recovery_law(options.recovery),
        "engine": require_nodes(choose_engine(options.engine), "calibration"),
    }
    check_outputs(
        {"--out": options.out, "--csv": options.csv, "--report": options.report},
        [options.quotes, options.pool, options.curve],
    )
    if options.model == ARBITRAGE_FREE and settings["recovery"] is not None:
        raise cp.InputError("the arbitrage-free model has its own recoveries, so it takes no --recovery")
    if (options.interpolation, options.extrapolation) == ("expected-loss", "linear"):
        raise cp.InputError(
            "--interpolation expected-loss runs from 0 to 100%, so it takes no --extrapolation"
        )
    _notice_unused(options)
    markets = read_markets(options)
    sets, models = list(markets.pools), NAMES if options.model == "all" else (options.model,)
    if options.model == "all" and settings["recovery"] is not None:
        warn("%s has its own recoveries, so it is left out", ARBITRAGE_FREE)
        models = tuple(name for name in models if name != ARBITRAGE_FREE)
    if options.model == BASE_CORRELATION and not markets.errors and not markets.failed:
        _refuse_gaps(options.quotes, markets)

    several = len(sets) > 1 or options.model == "all"
    journal = options.out.with_name(f"{options.out.name}.partial") if options.out and several else None
    progress.stage(
        f"Calibrating {sets[0].label}" if len(sets) == 1 else f"Calibrating {len(sets)} quote sets"
    )
    with executor_at(options.scheduler) as executor, located(options.quotes):
        fits = calibration.calibrate_history(
            sets,
            models,
            pool=markets.pools.__getitem__,
            discount=markets.discounts.__getitem__,
            starts=options.starts,
            seed=options.seed,
            journal=journal,
            progress=_announce if several else None,
            executor=executor,
            partial=True,
            **settings,
        )
    fits += [
        calibration.Calibration(each, name, why) for each, why in markets.failed.items() for name in models
    ]
    fits.sort(key=lambda fit: (fit.quotes.date, fit.quotes.index))
    any_good = any(fit.status == "ok" for fit in fits)
    saved = written(options.out if any_good else None, lambda path: calibration.save_fits(path, fits))
    if journal is not None and saved:
        journal.unlink()

    compound = _compound(fits, markets, settings["engine"], settings["recovery"]) if options.compound else {}
    shown = _present(fits, compound, markets.errors, options)
    errors = markets.errors + [
        f"{options.quotes}: {fit.label}: {message}"
        for fit in fits
        for message in (fit.left_out if fit.status == "ok" else [fit.message])
    ]
    for message in errors:
        notice(f"error: {message}")
    return saved and shown and not errors


def _notice_unused(options: Options) -> None:
    names: tuple[str, ...]
    if options.model == BASE_CORRELATION:
        names, reason = ("weights", "starts", "seed"), "base correlations meet each quote, with no search"
    elif options.model == ARBITRAGE_FREE:
        names = "weights", "starts", "seed", "interpolation", "extrapolation"
        reason = "the arbitrage-free model meets each quote, and has one solution"
    else:
        names = () if options.model == "all" else ("interpolation", "extrapolation")
        reason = f"it is for base correlations, and the model is {options.model}"
    for name in names:
        if getattr(options, name) != getattr(Options, name):
            unused_option(f"--{name}", reason)


def _refuse_gaps(path: Path, markets: Markets) -> None:
    """If no maturity of any date has adjacent tranches, the table is wrong for base correlation."""
    faults = []
    with located(path):
        for quotes, pool in markets.pools.items():
            try:
                _, loss = quotes.seasoning(pool)
            except cp.InputError:
                return  # That is the fault to report, and the calibration does.
            faults += [(quotes, adjacent(group, loss)[1]) for group in quotes.by_maturity.values()]
        if all(fault for _, fault in faults):
            raise cp.InputError(f"{faults[0][0].label}, {faults[0][1]}")


def _compound(
    fits: list[calibration.Calibration],
    markets: Markets,
    engine: cp.AbstractEngine,
    recovery: cp.Krekel | None,
) -> Compound:
    given = {each.label: each for each in markets.pools}
    found = {}
    for fit in fits:
        if fit.quotes not in found and (each := given.get(fit.quotes.label)):
            progress.stage(f"Compound correlations: {each.label}")
            # A quote set that has no market has been reported as failed.
            with contextlib.suppress(cp.InputError):
                # The fit's own market may have moved on to the index's close.
                market = None if any(quote.close for quote in each.index_quotes) else fit.market
                market = market or each.market(markets.pools[each], markets.discounts[each])
                found[fit.quotes] = calibration.compound_correlations(
                    fit.quotes, market, engine=engine, recovery=recovery
                )
    return found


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
    fits: list[calibration.Calibration], compound: Compound, errors: list[str], options: Options
) -> bool:
    """Whether every file was written."""
    report = calibration.FitReport(fits, compound)
    done = written(options.csv, lambda path: cp.write_csv(path, report.columns()))
    progress.stage("Writing the report")
    done &= written(options.report, report.write)
    if options.json:
        print_traced(report.summary() | ({"errors": errors} if errors else {}))
    for table in [] if options.json else report.tables():
        print_listing(table)
    return done
