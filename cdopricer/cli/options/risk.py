"""The options of `cdopricer risk`."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cdopricer.cli.options import shared


@dataclasses.dataclass(frozen=True)
class Options:
    """Give the Greeks of each trade and of the book, with hedges, scenarios, explain and value at risk."""

    fit: shared.Fit
    trades: Annotated[
        list[Path] | None, Argument(help="Tables of trades. Without any: the quoted tranches.")
    ] = None
    pool: shared.OtherPool = None
    mapping: shared.Mapping = None
    correlations: Annotated[
        str, Option(metavar="NAME", help="As spreads move, they are held, remapped or recalibrated.")
    ] = "held"
    hedge: Annotated[bool, Option("--hedge", help="Add risk to the fit's quotes, and their hedges.")] = False
    scenarios: Annotated[Path | None, Option(help="A table of shocks to revalue under.")] = None
    since: Annotated[
        list[Path] | None,
        Option(metavar="FIT", help="Explain the profit since this earlier fit. May be repeated."),
    ] = None
    since_date: Annotated[str | None, Option(metavar="YYYY-MM-DD", help="The earlier fit's date.")] = None
    since_pool: Annotated[list[Path] | None, Option(help="The bespoke pools on that earlier date.")] = None
    book: Annotated[bool, Option("--book", help="Only the whole book's Greeks, which is much faster.")] = (
        False
    )
    engine: shared.Engine = None
    top: Annotated[int, Option(min=1, help="How many names the table lists. JSON has them all.")] = 10
    scheduler: shared.Scheduler = None
    date: shared.Date = None
    index: shared.Index = None
    model: shared.Model = None
    csv: shared.Csv = None
    report: shared.Report = None
    json: shared.Json = False
    column: shared.Column = None
    calendar: shared.Calendar = None
    hedge_trades: Annotated[
        Path | None,
        Option(metavar="CSV", help="As --hedge, and write the book's hedges as a table of trades."),
    ] = None
    history: Annotated[
        list[Path] | None,
        Option(metavar="FITS", help="Add value at risk under these fits' daily moves. May be repeated."),
    ] = None
    level: Annotated[float, Option(metavar="PCT", help="The confidence level of value at risk.")] = 99.0
    since_trades: Annotated[
        list[Path] | None,
        Option(metavar="TRADES", help="The trades on the earlier date, for options' volatilities."),
    ] = None
    by: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Group the names' risk by this column of the pools.")
    ] = None
    hedge_standard: Annotated[
        bool, Option("--hedge-standard", help="As --hedge, at standard coupons with upfronts.")
    ] = False
    hedge_lot: Annotated[
        float, Option(metavar="NOTIONAL", help="As --hedge, rounded to multiples of this.")
    ] = 0.0
    hedge_minimum: Annotated[
        float, Option(metavar="NOTIONAL", help="As --hedge, with no line below this.")
    ] = 0.0
