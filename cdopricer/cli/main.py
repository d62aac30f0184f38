"""The commands' arguments, and their exit status."""

import io
import logging
import os
import sys
from pathlib import Path
from typing import Annotated

import jax
import typer
from platformdirs import user_cache_path
from typer import Argument, Option

from calibration.history import NAMES
from cdopricer.cli import calibrate as calibrate_command
from cdopricer.cli import filter as filter_command
from cdopricer.cli import trades as trade_commands
from cdopricer.cli.running import Json, run
from cdopricer.cli.selection import ENGINE_NAMES, Selection

app = typer.Typer(
    help="Calibrate, price and hedge tranches and baskets.",
    epilog="Exit status: 0 done; 1 something could not be fitted or priced; 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

Date = Annotated[str | None, Option(metavar="YYYY-MM-DD", help="Only this date.")]
Index = Annotated[str | None, Option(metavar="NAME", help="Only this index.")]
Model = Annotated[str | None, Option(metavar="NAME", help="Only this model.")]
Fit = Annotated[Path, Option(help="A fit file from `calibrate --out`.")]
Engine = Annotated[str | None, Option(metavar="NAME", help=f"{ENGINE_NAMES}. Default: that of the fit.")]
OtherPool = Annotated[Path | None, Option(help="Other names than the fit's, such as a basket's.")]


@app.command()
def calibrate(
    quotes: Annotated[Path, Argument(help="A table of tranche quotes.")],
    pool: Annotated[Path | None, Option(help="The index's names. Without it they are identical.")] = None,
    rate: Annotated[float | None, Option(metavar="PCT", help="A flat, continuously compounded rate.")] = None,
    curve: Annotated[Path | None, Option(help="A table of interest rates.")] = None,
    model: Annotated[str, Option(metavar="NAME", help=f"{', '.join(NAMES)} or all.")] = "base-correlation",
    weights: Annotated[str, Option(metavar="NAME", help="1/Q^2, 1/Q or bid-offer.")] = "1/Q^2",
    starts: Annotated[
        int | None, Option(min=1, help="Starts of a copula's search. Default: 3 a parameter.")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Seeds the random starts.")] = 0,
    engine: Annotated[str, Option(metavar="NAME", help="As for `price`, but not monte-carlo.")] = "recursion",
    compound: Annotated[bool, Option("--compound", help="Also give compound correlations.")] = False,
    out: Annotated[Path | None, Option(help="Where to save the fits.")] = None,
    date: Date = None,
    index: Index = None,
    json: Json = False,
) -> None:
    """Fit a model to each date and index in QUOTES."""
    options = calibrate_command.Options(pool, rate, curve, weights, starts, seed, engine, compound, out, json)
    run(lambda: calibrate_command.run(quotes, Selection(date, index, model), options))


@app.command()
def price(
    trades: Annotated[Path, Argument(help="A table of trades.")],
    fit: Fit,
    pool: OtherPool = None,
    engine: Engine = None,
    paths: Annotated[int, Option(min=2, help="For monte-carlo.")] = 100_000,
    seed: Annotated[int, Option(min=0, help="For monte-carlo.")] = 0,
    date: Date = None,
    index: Index = None,
    model: Model = None,
    json: Json = False,
) -> None:
    """Value TRADES from a fit."""
    setting = trade_commands.Setting(fit, Selection(date, index, model), pool, engine, paths, seed)
    run(lambda: trade_commands.price(trades, setting, json))


@app.command()
def risk(
    fit: Fit,
    trades: Annotated[
        Path | None, Argument(help="A table of trades. Without it: the quoted tranches.")
    ] = None,
    pool: OtherPool = None,
    engine: Engine = None,
    top: Annotated[int, Option(min=1, help="How many names the table lists. JSON has them all.")] = 10,
    date: Date = None,
    index: Index = None,
    model: Model = None,
    json: Json = False,
) -> None:
    """Give each trade's index delta and correlation01, and each name's CS01 and jump to default."""
    setting = trade_commands.Setting(fit, Selection(date, index, model), pool, engine)
    run(lambda: trade_commands.risk(trades, setting, top, json))


app.command("filter")(filter_command.command)


def _keep_compilations() -> None:
    """Compiling costs more than any command's arithmetic, so it is kept between runs."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        jax.config.update("jax_compilation_cache_dir", str(user_cache_path("cdopricer") / "jax"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("note: %(message)s"))
    logging.getLogger("cdopricer").addHandler(handler)
    _keep_compilations()
    app()
