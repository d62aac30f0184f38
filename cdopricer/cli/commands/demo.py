"""`cdopricer demo`."""

import contextlib
import datetime as dt
import shutil
import tempfile
import threading
from pathlib import Path

import numpy as np

import cdopricer as cp
from cdopricer.cli.commands import calibrate, price, risk
from cdopricer.cli.options.demo import Options
from cdopricer.cli.render import progress
from cdopricer.cli.render.output import notice
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.skew.base_correlation import ByStrike
from cdopricer.risk.book import BaseTranche, Term
from cdopricer.risk.holding_slopes import holding_slopes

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
        threading.Thread(target=_compile_risk, args=[cp.read_pool(pool)], daemon=True).start()
        report = Path("report.html") if options.keep else None
        steps = {
            f"calibrate {quotes} --index CDX.NA.IG --pool {pool} --out {fit}": lambda: calibrate.run(
                calibrate.Options(quotes, index="CDX.NA.IG", pool=pool, out=fit)
            ),
            f"price {trades} --fit {fit}": lambda: price.run(price.Options([trades], [fit])),
            f"risk {trades} --fit {fit}" + (f" --report {report}" if report else ""): lambda: risk.run(
                risk.Options([fit], [trades], report=report)
            ),
        }
        for line, step in steps.items():
            print(f"$ cdopricer {line}\n", flush=True)
            progress.stage("Reading the inputs")
            if not step():
                return False
    return True


def _compile_risk(names: cp.PoolQuotes) -> None:
    """The last step's large program depends only on the pool's shape, so it can compile beside the others."""
    model, date = ByStrike(np.zeros(2)), dt.date(2007, 1, 31)
    pool = cp.Pool(cp.CreditCurves.flat(names.spreads[:, 0]), names.recovery, names.notional)
    pool = with_known_facts(pool, model, pad=True)
    holding = BaseTranche(Term(date, date + dt.timedelta(365), None, False), 0.03).holding()
    others = np.stack([pool.curves.hazards] * 2)
    holding_slopes((holding, model), pool, cp.DiscountCurve.flat(0.0), cp.Recursion(), others)


# A wheel carries the data in this package, and a checkout at its top.
_HERE = Path(__file__).resolve().parents[1]
_DATA = _HERE / "data" if (_HERE / "data").is_dir() else _HERE.parents[1] / "data"
