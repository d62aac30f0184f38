"""Choosing among fits and engines."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import jax

import cdopricer as cp
from calibration import Calibration, QuoteSet, load_fits
from calibration.desk.placing import match_indices
from cdopricer.cli.inputs.checks import date_option
from cdopricer.io.table import located
from cdopricer.market.names import name_key
from cdopricer.pricing.skew.mapping import MAPPING_NAMES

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


def choose_mapping(name: str | None) -> cp.AbstractMapping | None:
    if name is not None and name not in MAPPING_NAMES:
        raise cp.InputError(f"--mapping must be one of {', '.join(MAPPING_NAMES)}, not {name!r}")
    return MAPPING_NAMES.get(name or "")


@dataclasses.dataclass(frozen=True)
class Selection:
    date: str | None = None
    index: str | None = None
    model: str | None = None

    def matches(self, quotes: QuoteSet) -> bool:
        same_index = self.index is None or name_key(self.index) == name_key(quotes.index)
        return date_option(self.date) in (None, quotes.date) and same_index

    def like(self, paths: Sequence[Path], others: Sequence[Calibration]) -> list[Calibration]:
        """A fit of the index and model of each of the `others`. An index that is absent is passed over."""
        known = {name_key(fit.quotes.index) for path in paths for fit in load_fits(path)}
        wanted = [fit for fit in others if name_key(fit.quotes.index) in known] or others[:1]
        return [Selection(self.date, x.quotes.index, x.name).fits(paths, ())[0] for x in wanted]

    def fits(self, paths: Sequence[Path], labels: Sequence[str], by_pool: bool = False) -> list[Calibration]:
        """One fit; or one for each index, if there are several and the trades name theirs in `labels`.

        A book whose pools' names say which index they follow is `by_pool`, and may need every index.
        """
        source, fits = ", ".join(map(str, paths)), [fit for path in paths for fit in load_fits(path)]
        chosen = [fit for fit in fits if self.matches(fit.quotes) and self.model in (None, fit.name)]
        if not chosen:
            raise cp.InputError(f"{source}: no fit matches; it has {_listing(fits)}")
        by_index = {name_key(fit.quotes.index): fit for fit in chosen}
        several = len(by_index) > 1 and (bool(labels) or by_pool)
        indices = [fit.quotes.index for fit in by_index.values()]
        named = indices if by_pool else match_indices(labels, indices).values()
        for key in dict.fromkeys(map(name_key, named)) if several else [None]:
            if len(rivals := [fit for fit in chosen if key in (None, name_key(fit.quotes.index))]) > 1:
                hint = "" if labels or len(by_index) == 1 else "; or give the trades a column index"
                raise cp.InputError(
                    f"{source}: choose a fit with --date, --index or --model: {_listing(rivals)}{hint}"
                )
        if not several:
            with located(source):
                chosen[0].pricing()
        return list(by_index.values())


def _listing(items: Sequence[Calibration]) -> str:
    more = f"; and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return "; ".join(item.label for item in items[:_LISTED]) + more or "none"
