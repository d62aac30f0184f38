"""The options that several commands take."""

from pathlib import Path
from typing import Annotated

from typer import Option

from cdopricer.cli.options import names

Date = Annotated[str | None, Option(metavar="YYYY-MM-DD", help="Only this date.")]
Index = Annotated[str | None, Option(metavar="NAME", help="Only this index.")]
Model = Annotated[str | None, Option(metavar="NAME", help="Only this model.")]
Fit = Annotated[list[Path], Option(help="A fit file from `calibrate --out`. Repeat it for several indices.")]
Calendar = Annotated[
    str | None, Option(metavar="NAME", help="Holidays of the trades that give none, as in 'New York+London'.")
]
Engine = Annotated[
    str | None, Option(metavar="NAME", help=f"{', '.join(names.ENGINES)}. Default: that of the fit.")
]
OtherPool = Annotated[
    list[Path] | None,
    Option(help="A bespoke pool, or a basket's names. Repeat it for the pools that the trades name."),
]
Mapping = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help=f"How base correlations move: {', '.join(f'{k} ({x})' for k, x in names.MAPPINGS.items())}."
        " Default with --pool: lp.",
    ),
]
Column = Annotated[
    list[str] | None,
    Option(metavar="OURS=THEIRS", help="Read the column headed THEIRS as OURS. May be repeated."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON document instead of tables.")]
Csv = Annotated[Path | None, Option(help="Also write the results to this CSV file.")]
Report = Annotated[Path | None, Option(metavar="HTML", help="Also write a self-contained page with charts.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler. Needs the `cluster` extra.")
]
