"""`cdopricer risk`."""

import dataclasses
import functools
import typing
from pathlib import Path

import cdopricer as cp
from calibration import Calibration, Desk, Report, load_fits
from cdopricer.cli.inputs.checks import check_outputs, renames, unused_option, written
from cdopricer.cli.inputs.cluster import executor_at
from cdopricer.cli.inputs.pools import headers, name_indices, read_pools
from cdopricer.cli.inputs.selection import Selection, choose_engine, choose_mapping
from cdopricer.cli.options.risk import Options
from cdopricer.cli.render import progress
from cdopricer.cli.render.output import present
from cdopricer.io.renames import Renames

_CORRELATIONS = ("held", "remapped", "recalibrated")


def run(options: Options) -> bool:
    _check(options)
    columns, by = renames(options.column), options.by or []
    read = functools.partial(cp.read_book, calendar=options.calendar, columns=columns)
    book = read(options.trades) if options.trades else None
    selection = Selection(options.date, options.index, options.model)
    pools = read_pools("--pool", options.pool, book, columns, by)
    fits = selection.fits(options.fit, book.indices if book else (), bool(book) and name_indices(pools))
    groups = [*headers(pools), *(key for fit in fits if fit.market for key in fit.market.quotes.attributes)]
    scenarios = (
        cp.read_scenarios(options.scenarios, columns=columns, groups=groups) if options.scenarios else []
    )
    since = _earlier(options, fits, book, columns) if _explains(options) else None
    earlier_trades = [x for path in options.since_trades or [] for x in cp.read_trades(path, columns=columns)]
    columns.check_used()
    with executor_at(options.scheduler) as executor:
        report = _desk(options, fits, pools).report(
            book,
            correlations=typing.cast(typing.Any, options.correlations),
            by_trade=not options.book,
            by=by,
            top=options.top,
            hedge=options.hedge or options.hedge_trades is not None,
            standard=options.hedge_standard,
            lot=options.hedge_lot,
            minimum=options.hedge_minimum,
            scenarios=scenarios,
            since=since,
            earlier_trades=earlier_trades,
            history=[fit for path in options.history for fit in load_fits(path)] if options.history else None,
            level=options.level / 100,
            executor=executor,
        )
    saved = written(options.csv, lambda path: cp.write_csv(path, report.columns()))
    saved &= written(options.hedge_trades, functools.partial(_write_hedges, report, options))
    progress.stage("Writing the report")
    saved &= written(options.report, report.write)
    return present(report, options.json) and saved


def _check(options: Options) -> None:
    outputs = {"--csv": options.csv, "--report": options.report, "--hedge-trades": options.hedge_trades}
    earlier = options.since, options.since_pool, options.since_trades
    listed = (options.fit, options.trades, options.pool, options.history, *earlier)
    check_outputs(outputs, [options.scenarios, *(path for paths in listed for path in paths or [])])
    if options.correlations not in _CORRELATIONS:
        raise cp.InputError(
            f"--correlations must be one of {', '.join(_CORRELATIONS)}, not {options.correlations!r}"
        )
    if options.scheduler and not (options.scenarios or options.history):
        raise cp.InputError("--scheduler runs scenarios and past days, so it needs --scenarios or --history")
    if _explains(options) and bool(options.pool) != bool(options.since_pool):
        raise cp.InputError("to explain a bespoke pool's profit, give both --pool and --since-pool")
    if options.since_trades and not _explains(options):
        raise cp.InputError("--since-trades is for a profit explain, so it needs --since or --since-date")
    if not 50 <= options.level < 100:
        raise cp.InputError(f"--level is in per cent, from 50 to below 100, but is {options.level:g}")
    if options.json and options.top != Options.top:
        unused_option("--top", "--json lists every name")
    if options.level != Options.level and not options.history:
        unused_option("--level", "it is for --history")
    if options.calendar and not options.trades:
        unused_option("--calendar", "the quoted tranches are priced as they were fitted")


def _explains(options: Options) -> bool:
    return bool(options.since or options.since_date or options.since_pool)


def _desk(options: Options, fits: list[Calibration], pools: typing.Any) -> Desk:
    engine = choose_engine(options.engine) if options.engine else None
    return Desk(fits, pools, mapping=choose_mapping(options.mapping), engine=engine, progress=progress.stage)


def _earlier(options: Options, fits: list[Calibration], book: cp.TradeBook | None, columns: Renames) -> Desk:
    """With a fit for each of today's indices that the earlier files have."""
    paths = options.since or options.fit
    earlier = Selection(options.since_date).like(paths, fits)
    return _desk(
        options, earlier, read_pools("--since-pool", options.since_pool, book, columns, options.by or [])
    )


def _write_hedges(report: Report, options: Options, path: Path) -> None:
    if report.hedges is None or not report.hedges.exact:
        raise cp.InputError("no trade has a hedge")
    # The fit knows only weekends, and --calendar would otherwise apply to its hedges in a later run.
    calendar = "weekends" if options.calendar else None
    cp.write_trades(path, [dataclasses.replace(trade, calendar=calendar) for trade in report.hedges.trades()])
