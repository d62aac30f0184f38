"""The options of `cdopricer loss`."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cdopricer.cli.options import names, shared


@dataclasses.dataclass(frozen=True)
class Options:
    """Give POOL's expected loss, VaR, expected shortfall and largest contributors."""

    pool: Annotated[Path, Argument(help="A table with exposure, pd and lgd columns, or with CDS spreads.")]
    horizon: Annotated[float, Option(metavar="YEARS", help="The table's pd is for one year.")] = 1.0
    level: Annotated[
        list[float] | None, Option(metavar="PCT", help="Repeat it for several. Default: 95, 99 and 99.9.")
    ] = None
    correlation: Annotated[
        float | None,
        Option(help="As in 0.2. Default: the table's column, or else Basel's corporate formula."),
    ] = None
    model: Annotated[
        str | None, Option(metavar="NAME", help=f"{', '.join(names.LOSS_COPULAS)}; or one in --fit.")
    ] = None
    parameter: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="One of the model's. Repeat it for each.")
    ] = None
    fit: Annotated[Path | None, Option(help="Take the copula from this fit file.")] = None
    date: Annotated[str | None, Option(metavar="YYYY-MM-DD", help="Of the table's rows, and of the fit.")] = (
        None
    )
    index: Annotated[str | None, Option(metavar="NAME", help="Of the fit.")] = None
    rate: Annotated[float | None, Option(metavar="PCT", help="A flat rate, to bootstrap spreads.")] = None
    top: Annotated[int, Option(min=1, help="How many names the table lists. JSON has them all.")] = 10
    plot: Annotated[Path | None, Option(help="Draw the distribution in this .png, .svg or .pdf.")] = None
    csv: shared.Csv = None
    json: shared.Json = False
    column: shared.Column = None
    lgd: Annotated[
        str | None, Option(metavar="FRACTION", help="For loans that give no loss given default: 0.45 or 45%.")
    ] = None
