"""`cdopricer price`."""

import cdopricer as cp
from calibration import Desk
from cdopricer.cli.inputs.checks import check_outputs, renames, unused_option, written
from cdopricer.cli.inputs.pools import name_indices, read_pools
from cdopricer.cli.inputs.selection import Selection, choose_engine, choose_mapping
from cdopricer.cli.options.price import Options
from cdopricer.cli.render import progress
from cdopricer.cli.render.output import present


def run(options: Options) -> bool:
    outputs = {"--csv": options.csv, "--cash-flows": options.cash_flows}
    check_outputs(outputs, [*options.trades, *options.fit, *(options.pool or [])])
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
    book = cp.read_book(options.trades, calendar=options.calendar, columns=columns)
    pools = read_pools("--pool", options.pool, book, columns)
    selection = Selection(options.date, options.index, options.model)
    desk = Desk(
        selection.fits(options.fit, book.indices, name_indices(pools)),
        pools,
        mapping=choose_mapping(options.mapping),
        engine=choose_engine(options.engine, options.paths, options.seed) if options.engine else None,
        progress=progress.stage,
    )
    columns.check_used()
    prices = desk.price(book, cash_flows=options.cash_flows is not None, bounds=options.bounds)
    saved = written(options.csv, lambda path: cp.write_csv(path, prices.columns()))
    saved &= written(options.cash_flows, lambda path: cp.write_csv(path, prices.cash_flows()))
    return present(prices, options.json) and saved
