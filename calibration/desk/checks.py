"""What a desk warns of before it trusts a figure: missing quotes, pools that disagree, and arbitrage."""

import contextlib
import datetime as dt
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

import cdopricer as cp
from calibration.desk.placing import Section
from calibration.desk.venue import Venue, has_stand_ins
from cdopricer.market.names import name_key
from cdopricer.market.pillars import pillar_errors
from cdopricer.numerics.record import Notice, Record, warn
from cdopricer.pricing.skew.warnings import MaterialArbitrage

_LISTED = 10
_LARGEST = 3


def check_quotes(section: Section) -> list[str]:
    """An error for each quote that the trades need and their pool has left out. The fit's get a warning."""
    venue, date, ends = section.venue, section.venue.state.market.date, dict[str, dt.date]()
    if not venue.bad_pillars and not any(fit.left_out for fit in venue.fits):
        return []
    for trade in section.trades:
        # A maturity that is not a standard one fails its own trade later.
        with contextlib.suppress(cp.InputError):
            ends[trade.id] = trade.maturity_on(date)
    for fit in (fit for fit in venue.fits if fit.left_out):
        tops = {end: group[-1].detach for end, group in fit.quotes.by_maturity.items()}
        modelled = [trade for trade in section.trades if trade.id in ends and trade._modelled]
        if beyond := [t.id for t in modelled if getattr(t, "detach", 1) > tops.get(ends[t.id], 0)]:
            warn(
                "the fit %s left out some quotes, so these trades rest on other maturities or strikes than"
                " their own: %s",
                *(fit.label, ", ".join(beyond[:_LISTED])),
                label="warning",
            )
    return pillar_errors(venue.path, venue.bad_pillars, max(ends.values(), default=date))


def warn_of_disagreements(venues: Sequence[Venue]) -> None:
    """Risk is netted by name, which takes a name to have one curve."""
    fits = dict.fromkeys(fit for venue in venues for fit in venue.fits if not has_stand_ins(fit))
    markets = {f"the pool of {fit.quotes.index}": fit.pricing()[0] for fit in fits}
    markets |= {f"the pool {x.pool_label or 'of the bespoke'}": x.state.market for x in venues if x.pool}
    first: dict[str, tuple[str, np.ndarray, tuple[dt.date, ...]]] = {}
    for label, market in markets.items() if len(markets) > 1 else ():
        differing: dict[str, list[str]] = {}
        for name, figures, ends in _curves(market):
            other, known, maturities = first.setdefault(name_key(name), (label, figures, ends))
            if other != label and (ends != maturities or np.abs(figures - known).max() > 1e-9):
                differing.setdefault(other, []).append(name)
        for other, names in differing.items():
            more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
            warn(
                "%s and %s disagree on the quotes, recovery or default of %s. Each prices its trades on its"
                " own, and their risk is netted as if the name had one curve",
                *(other, label, ", ".join(names[:_LISTED]) + more),
                label="warning",
            )


def _curves(market: cp.Market) -> Iterator[tuple[str, np.ndarray, tuple[dt.date, ...]]]:
    quotes, maturities = market.quotes, np.array(market.maturities)
    rows = quotes.names, np.asarray(quotes.spreads), quotes.by_name("recovery"), quotes.alive
    for name, spreads, recovery, alive in zip(*rows, strict=True):
        quoted = alive & ~np.isnan(spreads)
        yield name, np.append(spreads[quoted], recovery), tuple(maturities[quoted])


def described(found: Mapping[str, MaterialArbitrage], source: str, by_command: bool) -> dict[str, str]:
    """Each trade's arbitrage in words. One warning is logged for them all."""
    remedies = 'interpolation="expected-loss"', "ArbitrageFree"
    if by_command:
        remedies = "`calibrate --interpolation expected-loss`", "`calibrate --model arbitrage-free`"
    texts = {name: arbitrage.describe(*remedies) for name, arbitrage in found.items()}
    lines = [f"  {name}: {texts[name]}" for name in sorted(found, key=lambda x: -found[x].size_bp)[:_LARGEST]]
    if len(found) > len(lines):
        where = "--json gives" if by_command else "are in the column warnings"
        lines.append(f"  and {len(found) - len(lines)} smaller ones, which {where}")
    if lines:
        start = f"{source}: " if source else ""
        warn(
            "%san arbitrage in the base correlations moves these prices:\n%s",
            start,
            "\n".join(lines),
            label="warning",
        )
    Record({Notice(f"trade {name}: {text}", name): None for name, text in texts.items()}).replay()
    return texts
