"""`cdopricer demo`."""

import contextlib
import shutil
import tempfile
from pathlib import Path

from cdopricer import InputError
from cdopricer.cli import calibrate, price, progress, risk
from cdopricer.cli.commands.demo import Options
from cdopricer.cli.output import notice

_FILES = ("quotes.csv", "illustrative-pool.csv", "trades.csv", "scenarios.csv", "README.md")


def run(options: Options) -> bool:
    if options.keep is not None:
        try:
            options.keep.mkdir()
        except OSError as error:
            raise InputError(f"{options.keep}: cannot be made: {error.strerror}") from None
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(options.keep or scratch):
        for name in _FILES:
            shutil.copyfile(_DATA / name, name)
        notice("The quotes are published ones; the names and trades are generated. A first run compiles.")
        quotes, pool, trades, fit = map(Path, (*_FILES[:3], "fit.json"))
        report = Path("report.html") if options.keep else None
        steps = {
            f"calibrate {quotes} --index CDX.NA.IG --pool {pool} --out {fit}": lambda: calibrate.run(
                calibrate.Options(quotes, index="CDX.NA.IG", pool=pool, out=fit)
            ),
            f"price {trades} --fit {fit}": lambda: price.run(price.Options(trades, fit)),
            f"risk {trades} --fit {fit}" + (f" --report {report}" if report else ""): lambda: risk.run(
                risk.Options(fit, trades, report=report)
            ),
        }
        for line, step in steps.items():
            print(f"$ cdopricer {line}\n", flush=True)
            progress.stage("Reading the inputs")
            if not step():
                return False
    return True


# A wheel carries the data beside this file, and a checkout at its top.
_HERE = Path(__file__).resolve().parent
_DATA = _HERE / "data" if (_HERE / "data").is_dir() else _HERE.parents[1] / "data"
