"""The options of `cdopricer calibrate`."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cdopricer.cli.options import names, shared


@dataclasses.dataclass(frozen=True)
class Options:
    """Fit a model to each date and index in QUOTES."""

    quotes: Annotated[Path, Argument(help="A table of tranche quotes.")]
    pool: Annotated[Path | None, Option(help="The index's names. Without it they are identical.")] = None
    rate: Annotated[float | None, Option(metavar="PCT", help="A flat, continuously compounded rate.")] = None
    curve: Annotated[Path | None, Option(help="A table of interest rates.")] = None
    model: Annotated[str, Option(metavar="NAME", help=f"{', '.join(names.FITTED_MODELS)} or all.")] = (
        "base-correlation"
    )
    recovery: Annotated[
        str,
        Option(
            metavar="LAW", help="fixed, krekel, or Krekel's recovery:probability in %, as 70:35,40:30,10:35."
        ),
    ] = "fixed"
    interpolation: Annotated[
        str, Option(metavar="NAME", help="Of base correlations: linear, cubic, monotone or expected-loss.")
    ] = "linear"
    extrapolation: Annotated[str, Option(metavar="NAME", help="Beyond their strikes: flat or linear.")] = (
        "flat"
    )
    weights: Annotated[str, Option(metavar="NAME", help="1/Q^2, 1/Q or bid-offer.")] = "1/Q^2"
    starts: Annotated[
        int | None, Option(min=1, help="Starts of a copula's search. Default: 3 a parameter.")
    ] = None
    seed: Annotated[int, Option(min=0, help="Seeds the random starts.")] = 0
    engine: Annotated[str, Option(metavar="NAME", help="As for `price`, but not monte-carlo.")] = "recursion"
    compound: Annotated[bool, Option("--compound", help="Also give compound correlations.")] = False
    scheduler: shared.Scheduler = None
    date: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="Only this date; or the date, if QUOTES gives none.")
    ] = None
    index: Annotated[
        str | None, Option(metavar="NAME", help="Only this index; or the index, if QUOTES gives none.")
    ] = None
    out: Annotated[Path | None, Option(help="Where to save the fits.")] = None
    csv: shared.Csv = None
    report: shared.Report = None
    json: shared.Json = False
    column: shared.Column = None
    coupon: Annotated[
        float | None, Option(metavar="BP", help="The running coupon of upfronts and prices that give none.")
    ] = None
