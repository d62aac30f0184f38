"""A desk's figures on generated books. Run this file to print them, for a release's sample."""

import contextlib
import dataclasses
import datetime as dt
import json
import tempfile

import jax
import numpy as np

jax.config.update("jax_enable_x64", True)

from books import BOOK, FIVE_YEARS, NAMES, OTHER_NAMES, QUOTES, fitted, on_day, other_fit  # noqa: E402
from support import DATA, run_json  # noqa: E402

import calibration  # noqa: E402
import cdopricer as cp  # noqa: E402

FORWARD = cp.Trade("forward", 0.03, 0.1, "7Y", 0.02, 2e7, start=dt.date(2009, 3, 20), upfront=0.01)
BASKET = cp.BasketTrade("basket", 2, 3, "5Y", 0.01, 5e6)
HEDGE = cp.Trade("hedge", 0.03, 0.07, FIVE_YEARS, 0.0064, 1e7, on_index=True)
FIT, POOL = ("--fit", "fit.json"), ("--pool", "pool.csv")
SHOCKS = "--scenarios", DATA / "scenarios.csv"
SINCE = "--since", "history.json", "--since-date", "2007-01-30"
PAST = "--history", "history.json", "--level", "50"
RUNS = {
    "price": ("price", "book.csv", *FIT, "--cash-flows", "flows.csv"),
    "price a bespoke": ("price", "book.csv", *FIT, *POOL),
    "held": ("risk", "book.csv", *FIT, "--hedge", *SHOCKS, *SINCE, *PAST),
    "remapped": ("risk", "between.csv", *FIT, "--book", "--correlations", "remapped", *SHOCKS),
    "recalibrated": ("risk", "book.csv", *FIT, "--book", "--correlations", "recalibrated"),
    "bespoke": (
        "risk",
        "book.csv",
        *FIT,
        *POOL,
        "--hedge",
        *SHOCKS,
        *SINCE,
        "--since-pool",
        "old.csv",
        *PAST,
    ),
    "bespoke recalibrated": ("risk", "book.csv", *FIT, *POOL, "--book", "--correlations", "recalibrated"),
    "two indices": ("risk", "two.csv", *FIT, "--fit", "other.json", "--book", "--hedge", *SHOCKS),
    "copula": ("risk", "book.csv", "--fit", "copula.json", "--book", "--hedge", *SHOCKS),
    "basket": ("risk", "basket.csv", "--fit", "copula.json", "--pool", "five.csv", "--hedge"),
}


def write_pool(path, pool):
    spreads = {str(t): (1e4 * x).tolist() for t, x in zip(pool.tenors, pool.spreads.T, strict=True)}
    cp.write_csv(path, {"name": list(pool.names), "recovery": pool.by_name("recovery").tolist()} | spreads)


def write_inputs():
    """Into the working folder."""
    earlier = dataclasses.replace(NAMES, spreads=NAMES.spreads * np.linspace(0.95, 1.01, 125)[:, None])
    calibration.save_fits("fit.json", [fitted()])
    calibration.save_fits("other.json", [other_fit()])
    calibration.save_fits("history.json", [fitted(on_day(-1, 0.98, -0.004, 0.001), earlier), fitted()])
    five = dataclasses.replace(QUOTES, tranches=QUOTES.tranches[:5], index_quotes=QUOTES.index_quotes[:1])
    calibration.save_fits(
        "copula.json", [calibration.fit(cp.Gaussian(0.2), five, five.market(NAMES), starts=1)]
    )
    wider = np.where(np.arange(100) < 60, 1, 1.5)[:, None]
    for path, names in ("pool.csv", NAMES), ("old.csv", earlier):
        write_pool(path, cp.PoolQuotes(OTHER_NAMES.names[:100], NAMES.tenors, wider * names.spreads[:100]))
    write_pool("five.csv", cp.PoolQuotes(NAMES.names[:5], NAMES.tenors, NAMES.spreads[:5]))
    cp.write_trades("book.csv", [*BOOK, FORWARD, HEDGE])
    # On a pillar, the released remapped derivatives took whichever side of its kink rounding chose.
    between = [dataclasses.replace(t, attach=0.04, detach=0.08) for t in (BOOK[1], FORWARD)]
    cp.write_trades("between.csv", [BOOK[0], *between, *BOOK[2:]])
    cp.write_trades("basket.csv", [BASKET])
    indices = {"CDX.NA.IG": BOOK, "Second": BOOK[::2]}
    two = [dataclasses.replace(t, id=f"{t.id} {k}", index=k) for k, own in indices.items() for t in own]
    cp.write_trades("two.csv", two)


def thinned(value):
    """With every twentieth name, and nine digits, which keeps the sample small."""
    if isinstance(value, dict):
        return {key: thinned(x[3::20] if key == "names" else x) for key, x in value.items()}
    if isinstance(value, list):
        return [thinned(x) for x in value]
    return float(f"{value:.9g}") if isinstance(value, float) else value


def figures(name):
    return thinned(run_json(*RUNS[name]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_inputs()
        print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(figures(name))}" for name in RUNS) + "\n}")
