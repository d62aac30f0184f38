"""Choosing among fits and engines."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import jax

import cdopricer as cp
from calibration import Calibration, QuoteSet, load_fits
from cdopricer.cli.inputs.checks import date_option
from cdopricer.io.table import located
from cdopricer.market.names import name_key

_LISTED = 20
ENGINES = {
    "recursion": cp.Recursion(),
    "lattice": cp.Recursion(exact=True),
    "fourier": cp.Fourier(),
    "stein": cp.Stein(),
    "stein-gauss": cp.Stein(poisson=False),
    "stein-poisson": cp.Stein(gauss=False),
    "saddlepoint": cp.Saddlepoint(),
    "saddlepoint-1": cp.Saddlepoint(order=1),
    "large-pool": cp.LargePool(),
    "large-pool-adjusted": cp.LargePool(granularity=True),
}
ENGINE_NAMES = ", ".join([*ENGINES, "monte-carlo"])


def choose_engine(name: str, paths: int = 100_000, seed: int = 0) -> cp.AbstractEngine:
    if name == "monte-carlo":
        return cp.MonteCarlo(jax.random.key(seed), paths)
    if name not in ENGINES:
        raise cp.InputError(f"--engine must be one of {ENGINE_NAMES}, not {name!r}")
    return ENGINES[name]


@dataclasses.dataclass(frozen=True)
class Selection:
    date: str | None = None
    index: str | None = None
    model: str | None = None

    def matches(self, quotes: QuoteSet) -> bool:
        same_index = self.index is None or name_key(self.index) == name_key(quotes.index)
        return date_option(self.date) in (None, quotes.date) and same_index

    def fit(self, path: Path) -> Calibration:
        fits = load_fits(path)
        chosen = [fit for fit in fits if self.matches(fit.quotes) and self.model in (None, fit.name)]
        if not chosen:
            raise cp.InputError(f"{path}: no fit matches; it has {_listing(fits)}")
        if len(chosen) > 1:
            raise cp.InputError(f"{path}: choose a fit with --date, --index or --model: {_listing(chosen)}")
        (fit,) = chosen
        with located(path):
            fit.pricing()
        return fit


def _listing(items: Sequence[Calibration]) -> str:
    more = f"; and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return "; ".join(item.label for item in items[:_LISTED]) + more or "none"
