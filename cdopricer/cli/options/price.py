"""The options of `cdopricer price`."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cdopricer.cli.options import shared


@dataclasses.dataclass(frozen=True)
class Options:
    """Value TRADES from the fits of their indices."""

    trades: Annotated[list[Path], Argument(help="A table of trades, or several.")]
    fit: shared.Fit
    pool: shared.OtherPool = None
    mapping: shared.Mapping = None
    engine: shared.Engine = None
    paths: Annotated[int, Option(min=2, help="For monte-carlo.")] = 100_000
    seed: Annotated[int, Option(min=0, help="For monte-carlo.")] = 0
    date: shared.Date = None
    index: shared.Index = None
    model: shared.Model = None
    csv: shared.Csv = None
    json: shared.Json = False
    column: shared.Column = None
    calendar: shared.Calendar = None
    cash_flows: Annotated[
        Path | None, Option(metavar="CSV", help="Also write each trade's expected cash flows.")
    ] = None
    bounds: Annotated[
        bool, Option("--bounds", help="Add each tranche's lowest and highest upfront that the quotes allow.")
    ] = False
