"""The options of `cdopricer filter`."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cdopricer.cli.options import names, shared


@dataclasses.dataclass(frozen=True)
class Options:
    """Estimate and filter the single-risk-factor model on DEFAULTS, and forecast the next year."""

    defaults: Annotated[Path, Argument(help="A table of default counts or rates, by year and rating.")]
    rating: Annotated[list[str] | None, Option(metavar="NAME", help="Only this rating. May be repeated.")] = (
        None
    )
    persistence: Annotated[float | None, Option(help="Hold the factor's autocorrelation; 0 for none.")] = None
    correlation: Annotated[float | None, Option(help="Hold the asset correlation, as a decimal.")] = None
    separate: Annotated[bool, Option("--separate-correlations", help="One correlation a rating.")] = False
    alpha: Annotated[
        list[float] | None, Option(metavar="PCT", help="A threshold to price. May be repeated.")
    ] = None
    level: Annotated[list[float] | None, Option(metavar="PCT", help="A loss quantile. May be repeated.")] = (
        None
    )
    obligors: Annotated[
        int | None,
        Option(min=1, max=10**9, help="Next year's in each rating, and a cohort's size for default rates."),
    ] = None
    recovery: Annotated[float, Option(help="As a decimal, for the losses.")] = 0.0
    rate: Annotated[float, Option(metavar="PCT", help="Continuously compounded, for the prices.")] = 0.0
    points: Annotated[int, Option(min=32, max=4096, help="Quadrature nodes a year.")] = names.FILTER_POINTS
    plot: Annotated[Path | None, Option(help="Where to draw the results: a PNG, SVG or PDF.")] = None
    csv: shared.Csv = None
    json: shared.Json = False
    column: shared.Column = None
