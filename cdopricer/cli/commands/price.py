"""`cdopricer price`."""

from pathlib import Path

import cdopricer as cp
from cdopricer.cli.inputs.book import Book
from cdopricer.cli.inputs.checks import check_outputs, renames, unused_option, written
from cdopricer.cli.inputs.selection import Selection
from cdopricer.cli.inputs.setting import Result, Setting, each_trade
from cdopricer.cli.options.price import Options
from cdopricer.cli.render.output import number, print_json, print_table
from cdopricer.contracts.trade import AnyTrade
from cdopricer.io.results import as_columns
from cdopricer.pricing.price import price_quietly

# Each figure's header and decimals.
_FIGURES = {
    "value": ("Clean value", 0),
    "par_spread_bp": ("Par spread bp", 2),
    "upfront_pct": ("Upfront %", 3),
    "accrued": ("Accrued", 0),
}
_SEASONED = {"current_notional": ("Current notional", 0)}
_ERRORS = {"value_standard_error": ("Value ±", 0), "par_spread_standard_error_bp": ("Spread ±", 2)}


def run(options: Options) -> bool:
    check_outputs({"--csv": options.csv}, [options.trades, options.fit, options.pool])
    for name in ("paths", "seed"):
        if options.engine != "monte-carlo" and getattr(options, name) != getattr(Options, name):
            unused_option(f"--{name}", "it is for --engine monte-carlo")
    columns = renames(options.column)
    setting = Setting.load(
        options.fit,
        Selection(options.date, options.index, options.model),
        options.pool,
        options.mapping,
        options.engine,
        options.paths,
        options.seed,
        columns,
    )
    book = Book.read(options.trades, setting.fit.quotes.index, columns)
    columns.check_used()
    covered = setting.covers(options.pool, book.trades)
    results = each_trade(
        "Pricing",
        options.trades,
        book.trades,
        lambda trade: _price(options.trades, trade, setting),
        dict.fromkeys(_FIGURES),
    )
    every = book.in_place(results, dict.fromkeys(_FIGURES))
    saved = written(options.csv, lambda path: cp.write_csv(path, as_columns(every)))
    print_json({"trades": every}) if options.json else _print(book.trades, results, setting)
    return covered and saved and all("error" not in result for result in every)


def _price(source: Path, trade: AnyTrade, setting: Setting) -> Result:
    market = setting.market
    legs = price_quietly(
        trade.contract(market.date), market.pool, market.discount, setting.model, setting.engine
    )
    position, upfront = trade.position * float(legs.factor), float(legs.upfront)
    result = {
        "value": position * upfront,
        "par_spread_bp": 1e4 * float(legs.par_spread) if position else None,
        "upfront_pct": 1e2 * upfront if position else None,
        "accrued": -position * float(legs.accrued),
        "current_notional": abs(position),
    }
    if legs.covariance is not None:
        error = legs.standard_error
        return result | dict(
            zip(_ERRORS, (abs(position) * float(error.upfront), 1e4 * float(error.par_spread)), strict=True)
        )
    return result | ({"arbitrage": found} if (found := setting.arbitrage(source, trade)) else {})


def _print(trades: list[AnyTrade], results: list[Result], setting: Setting) -> None:
    figures = _FIGURES | (_SEASONED if setting.market.pool.seasoning()[0] < 1 else {})
    figures |= _ERRORS if isinstance(setting.engine, cp.MonteCarlo) else {}
    rows = [
        [trade.id, trade.label, trade.side, *(number(result.get(key), d) for key, (_, d) in figures.items())]
        for trade, result in zip(trades, results, strict=True)
    ]
    headers = ["Trade", "Contract", "Side", *(header for header, _ in figures.values())]
    print_table(setting.title("Prices"), headers, rows, labels=3)
