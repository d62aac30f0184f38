"""`cdopricer demo`."""

import contextlib
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import cdopricer as cp
from cdopricer.cli.commands import calibrate, price, risk
from cdopricer.cli.options.demo import Options
from cdopricer.cli.render import progress
from cdopricer.cli.render.output import notice
from cdopricer.numerics.programs import sharing_cores
from cdopricer.positions.ahead import compiling
from cdopricer.positions.tranche import tranche_programs
from cdopricer.pricing.skew.base_correlation import EXPECTED_LOSS

_FILES = ("quotes.csv", "illustrative-pool.csv", "trades.csv", "scenarios.csv", "README.md")


def run(options: Options) -> bool:
    if options.keep is not None:
        try:
            options.keep.mkdir()
        except OSError as error:
            raise cp.InputError(f"{options.keep}: cannot be made: {error.strerror}") from None
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(options.keep or scratch):
        for name in _FILES:
            shutil.copyfile(_DATA / name, name)
        notice("The quotes are published ones; the names and trades are generated. A first run compiles.")
        quotes, pool, trades, fit = map(Path, (*_FILES[:3], "fit.json"))
        choices = f"--index CDX.NA.IG --pool {pool} --interpolation {EXPECTED_LOSS}"
        report = Path("report.html") if options.keep else None
        steps = {
            f"calibrate {quotes} {choices} --out {fit}": lambda: calibrate.run(
                calibrate.Options(quotes, index="CDX.NA.IG", pool=pool, interpolation=EXPECTED_LOSS, out=fit)
            ),
            f"price {trades} --fit {fit}": lambda: price.run(price.Options([trades], [fit])),
            f"risk {trades} --fit {fit}" + (f" --report {report}" if report else ""): lambda: risk.run(
                risk.Options([fit], [trades], report=report)
            ),
        }
        with sharing_cores(), compiling(lambda: _later_programs(cp.read_pool(pool))):
            for line, step in steps.items():
                print(f"$ cdopricer {line}\n", flush=True)
                progress.stage("Reading the inputs")
                if not step():
                    return False
    return True


def _later_programs(names: cp.PoolQuotes) -> list[Callable[[], object]]:
    """Those of `price` and `risk`, on a pool and a skew of the shapes that `calibrate` will give."""
    pool = cp.Pool(cp.CreditCurves.flat(names.spreads[:, 0]), names.recovery, names.notional)
    skew = cp.BaseCorrelation(
        np.arange(1, 6) / 10, np.zeros((3, 5)), [1.0, 2.0, 3.0], interpolation=EXPECTED_LOSS
    )
    return tranche_programs(pool, cp.DiscountCurve.flat(0.0), skew, cp.Recursion())


# A wheel carries the data in this package, and a checkout at its top.
_HERE = Path(__file__).resolve().parents[1]
_DATA = _HERE / "data" if (_HERE / "data").is_dir() else _HERE.parents[1] / "data"
