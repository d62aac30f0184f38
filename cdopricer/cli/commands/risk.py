"""`cdopricer risk`."""

import collections
import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cdopricer as cp
from calibration import Calibration, QuoteRisk, load_fits
from calibration.hedging.historical import common_history, replay
from calibration.hedging.netting import added_hedges, netted
from calibration.hedging.risk import CORRELATIONS
from calibration.hedging.scenarios import shock
from calibration.hedging.sections import Section
from calibration.report import risk_document, risk_tables
from calibration.report.quoted import QUOTED_NOTIONAL, quoted_trades
from calibration.report.risk_document import BLANK
from cdopricer.cli.commands.group_risk import GroupRisk
from cdopricer.cli.inputs import arbitrage
from cdopricer.cli.inputs.book import Book
from cdopricer.cli.inputs.checks import check_outputs, renames, unused_option, written
from cdopricer.cli.inputs.cluster import executor_at
from cdopricer.cli.inputs.desk import Desk, Group
from cdopricer.cli.inputs.selection import Selection
from cdopricer.cli.inputs.setting import Result, Setting
from cdopricer.cli.options.risk import Options
from cdopricer.cli.render import progress
from cdopricer.cli.render.output import notice, print_json, print_table
from cdopricer.io.renames import Renames
from cdopricer.io.results import as_columns
from cdopricer.io.table import located
from cdopricer.losses.base import require_nodes

Currencies = dict[str | None, list[GroupRisk]]


def run(options: Options) -> bool:
    _check(options)
    columns = renames(options.column)
    shocks = options.scenarios and cp.read_scenarios(options.scenarios, columns=columns)
    desk = _desk(options, columns)
    earlier = [_earlier(group, options, columns) for group in desk.groups]
    columns.check_used()
    history = _history(desk, options.history or [])

    currencies: Currencies = collections.defaultdict(list)
    for group, before in zip(desk.groups, earlier, strict=True):
        currencies[group.section.currency].append(GroupRisk(desk.book.source, group, before, options))
    statements = {currency: _statement(desk, risks) for currency, risks in currencies.items()}
    if shocks or history:
        with executor_at(options.scheduler) as executor:
            _revalue(statements, currencies, desk, shocks or [], history, options, executor)
    for currency, risks in currencies.items() if any(earlier) else ():
        rows = [row | desk.labels(risk.group) for risk in risks for row in risk.explain()]
        statements[currency]["explain"] = desk.book.in_order(rows)
    # A trade that no fit takes has no currency either, so it is listed with the first.
    first = next(iter(statements.values()))
    first["trades"] = desk.book.in_order(first["trades"] + desk.book.failures(BLANK))

    arbitrage.warn(desk.book.source, (group.setting.arbitrages for group in desk.groups))
    saved = _present(desk, currencies, list(statements.values()), options)
    covered = all(risk.covered for risks in currencies.values() for risk in risks)
    return covered and saved and not any(map(risk_document.errors, statements.values()))


def _check(options: Options) -> None:
    outputs = {"--csv": options.csv, "--report": options.report, "--hedge-trades": options.hedge_trades}
    listed = (options.fit, options.trades, options.since, options.history)
    inputs = [path for paths in listed for path in paths or []]
    check_outputs(outputs, [*inputs, options.pool, options.scenarios, options.since_pool])
    if options.correlations not in CORRELATIONS:
        raise cp.InputError(
            f"--correlations must be one of {', '.join(CORRELATIONS)}, not {options.correlations!r}"
        )
    if options.scheduler and not (options.scenarios or options.history):
        raise cp.InputError("--scheduler runs scenarios and past days, so it needs --scenarios or --history")
    if _explains(options) and (options.pool is None) != (options.since_pool is None):
        raise cp.InputError("to explain a bespoke pool's profit, give both --pool and --since-pool")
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


def _desk(options: Options, columns: Renames) -> Desk:
    selection = Selection(options.date, options.index, options.model)
    if options.trades:
        book = Book.read(options.trades, columns, options.calendar)
        fits = selection.fits(options.fit, book.labels)
    else:
        fits = [selection.fit(options.fit)]
        book = Book(", ".join(map(str, options.fit)), {trade.id: trade for trade in quoted_trades(fits[0])})
    load = functools.partial(Setting.load, engine=options.engine, columns=columns)
    desk = Desk.of(book, fits, options.pool, options.mapping, load)
    for _, setting in desk.groups:
        require_nodes(setting.engine, "risk")
        if options.correlations == "remapped" and not isinstance(setting.fit.model, cp.BaseCorrelation):
            raise cp.InputError("only base correlations can be remapped; a copula's are held or recalibrated")
    return desk


def _earlier(group: Group, options: Options, columns: Renames) -> Setting | None:
    if not _explains(options):
        return None
    today = group.setting
    fit = Selection(options.since_date, today.fit.quotes.index, today.fit.name).fit(
        options.since or options.fit
    )
    pool = None if today.pool is None else options.since_pool
    mapping = None if today.mapping is None else options.mapping
    return Setting.load(fit, pool, mapping, options.engine, columns=columns)


def _history(desk: Desk, paths: Sequence[Path]) -> list[Calibration]:
    """Checked before the work, so that none is lost."""
    history = [fit for path in paths for fit in load_fits(path)]
    for currency in {group.section.currency for group in desk.groups} if paths else ():
        with located(", ".join(map(str, paths))):
            common_history([s for s, _ in desk.groups if s.currency == currency], history)
    return history


def _statement(desk: Desk, risks: Sequence[GroupRisk]) -> Result:
    """The Greeks in one currency."""
    trades = desk.book.in_order([row | desk.labels(risk.group) for risk in risks for row in risk.trades])
    if not desk.is_divided:
        return {"trades": trades, "book": risks[0].book}
    book = risks[0].book
    if len(risks) > 1:
        measured = [risk.measured for risk in risks if risk.measured]
        book = risk_document.netted_greeks(netted(measured)) if measured else BLANK
        if hedges := _hedges(risks):
            book |= {
                "hedges": [{"index": x.quotes.index} | row for x in hedges for row in risk_document.hedges(x)]
            }
    indices = [desk.labels(risk.group) | risk.book for risk in risks]
    return {
        "trades": trades,
        "book": {"currency": risks[0].group.section.currency} | book,
        "indices": indices,
    }


def _hedges(risks: Sequence[GroupRisk]) -> list[QuoteRisk]:
    return added_hedges([risk.hedges for risk in risks if risk.hedges])


def _revalue(
    statements: dict[str | None, Result],
    currencies: Currencies,
    desk: Desk,
    shocks: list[cp.Scenario],
    history: list[Calibration],
    options: Options,
    executor: Any,
) -> None:
    """Adds the scenarios and the value at risk of the trades that could be valued."""
    valued = {code: [r.measured.section for r in risks if r.measured] for code, risks in currencies.items()}
    if shocks and (sections := [section for own in valued.values() for section in own]):
        progress.stage(f"Revaluing under {len(shocks)} scenarios")
        if options.correlations == "recalibrated":
            notice(
                "note: scenarios hold the correlations, since a shock does not say how the quotes would move"
            )
        with located(options.scenarios):
            correlations = "remapped" if options.correlations == "remapped" else "held"
            results = shock(sections, shocks, desk.fits, correlations, executor)
        for currency, found in results.items():
            statements[currency]["scenarios"] = risk_document.scenarios(found)
            for name, message in found.errors.items():
                notice(f"error: scenario {name}: {message}")
    for currency, own in valued.items():
        if history and own:
            progress.stage("Revaluing under each past day's move")
            past = _historical(own, history, options.level, executor)
            statements[currency]["historical"] = [{"currency": currency} | past]


def _historical(sections: list[Section], history: list[Calibration], level: float, executor: Any) -> Result:
    try:
        found = replay(sections, history, level / 100, executor)
    except cp.InputError as error:
        notice(f"error: value at risk: {error}")
        return {
            "level_pct": level,
            "value_at_risk": None,
            "expected_shortfall": None,
            "days": [],
            "error": str(error),
        }
    for day, message in found.errors.items():
        notice(f"error: the move to {day} is left out: {message}")
    return risk_document.historical(found)


def _present(desk: Desk, currencies: Currencies, statements: list[Result], options: Options) -> bool:
    """Whether every file was written."""
    note = f", correlations {options.correlations}"
    note += "" if options.trades else f"; each quoted tranche bought on {QUOTED_NOTIONAL:,.0f}"
    rows = (
        [row for statement in statements for row in risk_tables.flat_rows(statement)] if options.csv else []
    )
    saved = written(options.csv, lambda path: cp.write_csv(path, as_columns(rows)))
    every = [risk for risks in currencies.values() for risk in risks]
    saved &= written(options.hedge_trades, lambda path: _write_hedges(path, every, options))
    if options.report is not None:
        progress.stage("Writing the report")
        from calibration.report.risk_page import write_risk_report

        title, fits = desk.title("Risk") + note, list(dict.fromkeys(g.setting.fit for g in desk.groups))
        saved &= written(options.report, lambda path: write_risk_report(path, title, fits, statements))
    if options.json:
        document = risk_document.whole(statements)
        print_json(document | {"trades": desk.book.in_order(document["trades"])})
        return saved
    for (currency, risks), statement in zip(currencies.items(), statements, strict=True):
        subject = f"Risk in {currency}" if currency and desk.is_divided else "Risk"
        title = desk.title(subject, [risk.group for risk in risks]) + note
        for table in risk_tables.tables(title, statement, options.top):
            print_table(*table)
    return saved


def _write_hedges(path: Path, risks: Sequence[GroupRisk], options: Options) -> None:
    if not (hedges := _hedges(risks)):
        raise cp.InputError("no trade has a hedge")
    sections = {risk.group.section.fit.quotes.index: risk.group.section for risk in risks}
    trades: list[cp.Trade | cp.IndexTrade] = []
    for hedge in hedges:
        section = sections[hedge.quotes.index]
        if not isinstance(section.fit.model, cp.BaseCorrelation):
            notice(
                f"note: {section.fit.label} need not meet its quotes. The hedges cancel the risk when marked"
                " at those quotes; priced by the model they show a profit, and leave some risk"
            )
        # The fit knows only weekends, and --calendar would otherwise apply to its hedges in a later run.
        terms: Any = {"currency": section.currency, "calendar": options.calendar and "weekends"}
        trades += [dataclasses.replace(trade, **terms) for trade in hedge.trades()]
    cp.write_trades(path, trades)
