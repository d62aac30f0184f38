"""`cdopricer price`."""

import functools
from pathlib import Path
from typing import Any

import cdopricer as cp
from calibration.report.listing import number
from cdopricer.cli.inputs import arbitrage
from cdopricer.cli.inputs.book import Book
from cdopricer.cli.inputs.checks import check_outputs, renames, unused_option, written
from cdopricer.cli.inputs.desk import Desk
from cdopricer.cli.inputs.selection import Selection
from cdopricer.cli.inputs.setting import Result, Setting, each_trade
from cdopricer.cli.options.price import Options
from cdopricer.cli.render.output import notice, print_json, print_table
from cdopricer.contracts.trade import AnyTrade
from cdopricer.io.results import as_columns

# Each figure's header and decimals.
_FIGURES = {
    "value": ("Clean value", 0),
    "par_spread_bp": ("Par spread bp", 2),
    "upfront_pct": ("Upfront %", 3),
    "accrued": ("Accrued", 0),
}
_SEASONED = {"current_notional": ("Current notional", 0)}
_PROFIT = {"profit": ("Profit", 0)}
# These are shown if any trade has them.
_OTHERS = {
    "lowest_upfront_pct": ("Lowest %", 3),
    "highest_upfront_pct": ("Highest %", 3),
    "volatility_pct": ("Volatility %", 2),
    "forward_spread_bp": ("Forward bp", 2),
    "value_standard_error": ("Value ±", 0),
    "par_spread_standard_error_bp": ("Spread ±", 2),
}
_BLANK: Result = dict.fromkeys([*_FIGURES, *_PROFIT])
_BOUNDS, _BOUND_COLUMNS = "upfront_bounds_pct", ("lowest_upfront_pct", "highest_upfront_pct")
_TOTALS = ("value", "accrued", "profit")


def run(options: Options) -> bool:
    outputs = {"--csv": options.csv, "--cash-flows": options.cash_flows}
    check_outputs(outputs, [*options.trades, *options.fit, options.pool])
    for name in ("paths", "seed"):
        if options.engine != "monte-carlo" and getattr(options, name) != getattr(Options, name):
            unused_option(f"--{name}", "it is for --engine monte-carlo")
    if options.cash_flows and options.engine == "monte-carlo":
        raise cp.InputError("--cash-flows needs expected losses by date, which monte-carlo does not keep")
    if options.bounds and options.pool:
        raise cp.InputError(
            "--bounds follows from the index's own quotes, which do not bound a bespoke --pool"
        )
    columns = renames(options.column)
    book = Book.read(options.trades, columns, options.calendar)
    fits = Selection(options.date, options.index, options.model).fits(options.fit, book.labels)
    load = functools.partial(
        Setting.load, engine=options.engine, paths=options.paths, seed=options.seed, columns=columns
    )
    desk = Desk.of(book, fits, options.pool, options.mapping, load)
    columns.check_used()
    if options.bounds and not any(isinstance(trade, cp.Trade) for trade in book.trades):
        unused_option("--bounds", "no trade is a tranche")

    covered, results, totals = True, book.failures(_BLANK), dict[str | None, Result]()
    for group in desk.groups:
        trades, currency = group.section.trades, group.section.currency
        covered &= group.setting.covers(options.pool, trades)
        priced = functools.partial(_price, book.source, group.setting, options)
        total = totals.setdefault(currency, {"currency": currency} | dict.fromkeys(_TOTALS, 0.0))
        for result in each_trade("Pricing", book.source, trades, priced, _BLANK):
            results.append(result | desk.labels(group))
            total |= {key: total[key] + (result[key] or 0.0) for key in _TOTALS}
    results = book.in_order(results)
    arbitrage.warn(desk.book.source, (group.setting.arbitrages for group in desk.groups))
    rows = list(map(_flat, results))
    saved = written(options.csv, lambda path: cp.write_csv(path, as_columns(rows)))
    saved &= written(options.cash_flows, lambda path: _write_cash_flows(path, results))
    if options.json:
        print_json({"trades": results, "totals": list(totals.values())})
    else:
        _print(desk, rows, list(totals.values()))
    return covered and saved and all("error" not in result for result in results)


def _price(source: str, setting: Setting, options: Options, trade: AnyTrade) -> Result:
    found = cp.price_trade(trade, setting.market, setting.model, setting.engine)

    def scaled(scale: float, figure: float | None) -> float | None:
        return None if figure is None else scale * figure

    result: Result = {
        "value": found.value,
        "par_spread_bp": scaled(1e4, found.par_spread),
        "upfront_pct": scaled(1e2, found.upfront),
        "accrued": found.accrued + 0.0,
        "current_notional": found.current_notional,
        "profit": found.profit,
    }
    others = {
        "volatility_pct": scaled(1e2, found.volatility),
        "forward_spread_bp": scaled(1e4, found.forward_spread),
        "value_standard_error": found.value_standard_error,
        "par_spread_standard_error_bp": scaled(1e4, found.par_spread_standard_error),
        "arbitrage": setting.arbitrages.of(trade),
        "cash_flows": _cash_flows(trade, setting) if options.cash_flows else None,
    }
    result |= {key: figure for key, figure in others.items() if figure is not None}
    bounded = options.bounds and isinstance(trade, cp.Trade) and found.upfront is not None
    return result | _bounds(source, trade, setting) if bounded else result


def _bounds(source: str, trade: Any, setting: Setting) -> Result:
    """A trade that has none keeps its price."""
    try:
        if trade.fixed_recovery is not None:
            raise cp.InputError("the quotes are for the market's recoveries, and this trade fixes its own")
        return {_BOUNDS: (100 * setting.bounds.of(trade.contract(setting.market.date))).tolist()}
    except cp.InputError as error:
        notice(f"error: {source}: trade {trade.id} has no bounds: {error}")
        return {_BOUNDS: None, "error": str(error)}


def _flat(result: Result) -> Result:
    """For a table."""
    bounds = dict(zip(_BOUND_COLUMNS, result.get(_BOUNDS) or (), strict=False))
    return {key: x for key, x in result.items() if key not in ("cash_flows", _BOUNDS)} | bounds


def _cash_flows(trade: AnyTrade, setting: Setting) -> list[Result]:
    columns = cp.cash_flows(trade, setting.market, setting.model, setting.engine).columns()
    columns |= {key: [day.isoformat() for day in columns[key]] for key in ("start", "end", "payment")}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _write_cash_flows(path: Path, results: list[Result]) -> None:
    rows = [
        {"trade": result["id"]} | {key: result[key] for key in ("currency",) if key in result} | flow
        for result in results
        for flow in result.get("cash_flows", [])
    ]
    cp.write_csv(path, as_columns(rows))


def _print(desk: Desk, results: list[Result], totals: list[Result]) -> None:
    trades = {trade.id: trade for trade in desk.book.trades}
    seasoned = any(group.setting.market.pool.seasoning()[0] < 1 for group in desk.groups)
    figures = _FIGURES | (_SEASONED if seasoned else {})
    figures |= _PROFIT if any(trade.upfront is not None for trade in trades.values()) else {}
    figures |= {key: form for key, form in _OTHERS.items() if any(key in result for result in results)}
    labels = ["index", "currency"] if desk.is_divided else []

    def row(first: list[str], result: Result) -> list[str]:
        amounts = (number(result.get(key), decimals) for key, (_, decimals) in figures.items())
        return [*first, *(result.get(key) or "" for key in labels), *amounts]

    rows = [row([t.id, t.label, t.side], result) for result in results if (t := trades.get(result["id"]))]
    rows += [row(["Total", "", ""], total) for total in totals if desk.is_divided]
    headers = [
        "Trade",
        "Contract",
        "Side",
        *map(str.capitalize, labels),
        *(text for text, _ in figures.values()),
    ]
    print_table(desk.title("Prices"), headers, rows, labels=3 + len(labels))
