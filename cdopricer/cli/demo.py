"""`cdopricer demo`."""

import contextlib
import shutil
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from cdopricer import InputError
from cdopricer.cli import calibrate, price, risk
from cdopricer.cli.output import notice
from cdopricer.cli.running import run

_FILES = ("quotes.csv", "illustrative-pool.csv", "trades.csv", "scenarios.csv", "README.md")


def command(
    keep: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="A new folder for the inputs, the fit and a report.")
    ] = None,
) -> None:
    """Calibrate real CDX quotes, then price and risk five trades."""

    def work() -> bool:
        if keep is not None:
            try:
                keep.mkdir()
            except OSError as error:
                raise InputError(f"{keep}: cannot be made: {error.strerror}") from None
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(keep or scratch):
            for name in _FILES:
                shutil.copyfile(_DATA / name, name)
            notice("The quotes are published ones; the names and trades are generated. A first run compiles.")
            quotes, pool, trades, fit = map(Path, (*_FILES[:3], "fit.json"))
            report = Path("report.html") if keep else None
            steps = {
                f"calibrate {quotes} --index CDX.NA.IG --pool {pool} --out {fit}": lambda: calibrate.command(
                    quotes, index="CDX.NA.IG", pool=pool, out=fit
                ),
                f"price {trades} --fit {fit}": lambda: price.command(trades, fit),
                f"risk {trades} --fit {fit}" + f" --report {report}" * bool(keep): lambda: risk.command(
                    fit, trades, report=report
                ),
            }
            for line, step in steps.items():
                print(f"$ cdopricer {line}\n", flush=True)
                try:
                    step()
                except typer.Exit as done:
                    if done.exit_code:
                        raise
        return True

    run(work)


# A wheel carries the data beside this file, and a checkout at its top.
_HERE = Path(__file__).resolve().parent
_DATA = _HERE / "data" if (_HERE / "data").is_dir() else _HERE.parents[1] / "data"
