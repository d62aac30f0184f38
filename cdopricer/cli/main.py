"""The command line's entry point."""

import gc
import io
import logging
import os
import sys
from pathlib import Path

import jax
import typer
from platformdirs import user_cache_path

import calibration
import cdopricer
from cdopricer.cli import calibrate, demo, filter, loss, price, risk
from cdopricer.numerics.programs import keep_programs

app = typer.Typer(
    help="Calibrate, price and hedge tranches and baskets.",
    epilog="Exit status: 0 done; 1 something could not be fitted or priced; 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in (calibrate, price, risk, loss, filter, demo):
    app.command(module.__name__.rpartition(".")[2])(module.command)


def _keep_compilations() -> None:
    """Compiling costs more than any command's arithmetic, so it is kept between runs."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        jax.config.update("jax_compilation_cache_dir", str(user_cache_path("cdopricer") / "jax"))
    if folder := jax.config.values["jax_compilation_cache_dir"]:
        keep_programs(Path(folder) / "programs", [Path(p.__path__[0]) for p in (cdopricer, calibration)])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("note: %(message)s"))
    logging.getLogger("cdopricer").addHandler(handler)
    _keep_compilations()
    # Collecting the long-lived objects of tracing would take a third of its time, and slow the exit.
    gc.freeze()
    gc.set_threshold(200_000, 20, 100)
    try:
        app()
    finally:
        gc.freeze()
