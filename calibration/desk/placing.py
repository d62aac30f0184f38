"""Which fits and which pool price each trade."""

import collections
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

import cdopricer as cp
from calibration.desk.venue import Source, Venue
from calibration.tranches.record import Calibration
from cdopricer.contracts.trade import AnyTrade
from cdopricer.io.table import located
from cdopricer.market.names import name_key, same_index
from cdopricer.market.pillars import BadPillar
from cdopricer.numerics.checks import require_type
from cdopricer.numerics.record import Record, recording, replay_stamps, warn

T = TypeVar("T")
Pools = Mapping[str, cp.PoolQuotes | cp.PoolTable] | cp.PoolQuotes | cp.PoolTable | None
Fits = tuple[Calibration, ...]
_LISTED = 8


class Section(NamedTuple):
    """The trades that one venue prices, and their places in the book."""

    venue: Venue
    currency: str | None
    trades: tuple[AnyTrade, ...]
    places: tuple[int, ...]


class Unplaced(cp.InputError):
    """No fit can price a trade, because of its field `field`."""

    def __init__(self, message: str, field: str = "index") -> None:
        super().__init__(message)
        self.field = field


def match_indices(labels: Collection[str], indices: Collection[str]) -> dict[str, str]:
    """The index that each label means, if any does. With one index and one label, the label means it."""
    if len(indices) == 1 and len(set(map(name_key, labels))) == 1:
        return {label: index for label in labels for index in indices}
    return {
        label: index
        for index in indices
        for label in same_index(index, labels)
        if same_index(label, indices) == [index]
    }


class Venues:
    """A desk's fits and pools. Each venue is built when a trade first needs it, and is then kept."""

    def __init__(
        self,
        fits: Calibration | Iterable[Calibration],
        pools: Pools,
        mapping: cp.AbstractMapping | None,
        engine: cp.AbstractEngine | None,
    ) -> None:
        self.given = (fits,) if isinstance(fits, Calibration) else tuple(fits)
        for fit in self.given:
            require_type(fit, Calibration, "each fit")
        self.fits = tuple(fit._at_close for fit in self.given)
        if not self.fits or len({name_key(fit.quotes.index) for fit in self.fits}) < len(self.fits):
            listed = "; ".join(fit.label for fit in self.fits)
            raise cp.InputError(f"give one fit for each index, not: {listed or 'none'}")
        self.pools = dict(pools) if isinstance(pools, Mapping) else {} if pools is None else {"": pools}
        for label, pool in self.pools.items():
            if not isinstance(label, str) or not isinstance(pool, cp.PoolQuotes | cp.PoolTable):
                raise cp.InputError(f"pools takes what read_pool gives, by label; not {label!r}: {pool!r}")
        self._labels = {name_key(label): label for label in self.pools}
        if len(self._labels) < len(self.pools):
            raise cp.InputError(f"two of the pools have one label: {', '.join(self.pools)}")
        self.mapping, self.engine, self._sources = mapping, engine, {fit: Source(fit) for fit in self.fits}
        self._kept: dict[object, tuple[object, Record]] = {}

    def _once(self, key: object, make: Callable[[], T]) -> T:
        """Each later use carries the warnings of the first."""
        if key not in self._kept:
            with recording() as record:
                self._kept[key] = make(), record
        found, record = self._kept[key]
        record.replay()
        return found  # type: ignore[return-value]

    def names(self, label: str, fit: Calibration | None = None) -> tuple[cp.PoolQuotes, list[BadPillar]]:
        """A pool on a fit's date and curve, with the quotes that are left out of it."""
        if isinstance(pool := self.pools[label], cp.PoolQuotes):
            replay_stamps(pool)
            return pool, []
        day = fit or next((fit for fit in self.fits if fit.status == "ok"), self.fits[0])
        return self._once(
            (label, day), lambda: pool.on(day.quotes.date, day.pricing()[0].discount, day.quotes.recovery)
        )

    def venue(self, fits: Fits, label: str | None, lone: bool = False) -> Venue:
        """`label` is None for the index. A `lone` pool is one that the trades do not name."""

        def make() -> Venue:
            pool, bad = (None, []) if label is None else self.names(label, fits[0])
            follows = {} if pool is None or len(fits) == 1 else self._follows(pool, fits)
            title = " + ".join(fit.quotes.index for fit in fits)
            title += "" if label is None else f" ({label if label and not lone else 'bespoke'})"
            mapping = self.mapping if pool is not None or not self.pools else None
            sources, engine = tuple(self._sources[fit] for fit in fits), self.engine or fits[0].engine
            path = getattr(self.pools.get(label), "path", label and f"pool {label}")  # type: ignore[arg-type]
            venue = Venue(fits, title, label, pool, follows, mapping, engine, sources, path, bad)
            market, model = venue.state.market, venue.state.models[0]
            with located(path or fits[0].label):
                _ = market.pool
                if model.recovery is not None:
                    model.recovery.check(market.pool.recovery, market.pool.defaulted, market.quotes.names)
            return venue

        return self._once((fits, label, lone), make)

    def divide(
        self, trades: Mapping[int, AnyTrade], indices: Iterable[str] = ()
    ) -> tuple[list[Section], dict[int, Unplaced]]:
        """The sections, and by place the trades that are in none. `indices` are those of any bad rows."""
        replay_stamps(*self.given)
        meant = self._meant([*(trade.index for trade in trades.values()), *indices])
        lone = self._lone_pool(trades.values())
        held, faults = collections.defaultdict(list), {}
        for place, trade in trades.items():
            try:
                label = self._pool_of(trade, lone, meant)
                held[self._fits_of(trade, label, meant), label].append(place)
            except Unplaced as fault:
                faults[place] = fault
        sections = []
        for lead in dict.fromkeys(fits[0] for fits, _ in held):
            own = {key: places for key, places in held.items() if key[0][0] is lead}
            currency = _currency(lead, [trades[k] for k in sorted(k for x in own.values() for k in x)])
            for key, places in own.items():
                faults |= {k: x for k in places if (x := _foreign(trades[k], lead, currency))}
                if not (kept := tuple(place for place in places if place not in faults)):
                    continue
                try:
                    venue = self.venue(*key, lone is not None)
                except cp.InputError as error:
                    if len(self.pools) < 2 or key[1] is None:
                        raise
                    faults |= dict.fromkeys(
                        kept, Unplaced(f"is {key[1]}, which has no price: {error}", "pool")
                    )
                else:
                    sections.append(Section(venue, currency, tuple(trades[k] for k in kept), kept))
        _warn_of_sums(sections)
        return sections, faults

    def _meant(self, labels: Iterable[str | None], subject: str = "trades on") -> dict[str, Calibration]:
        by_index = {fit.quotes.index: fit for fit in self.fits}
        meant = match_indices(dict.fromkeys(filter(None, labels)), by_index)
        for label, index in meant.items():
            if name_key(label) != name_key(index):
                warn("the %s %s are priced on the fit of %s", subject, label, index)
        return {label: by_index[index] for label, index in meant.items()}

    def _lone_pool(self, trades: Collection[AnyTrade]) -> str | None:
        """The label of the one pool that serves a book whose trades name none."""
        if "" in self.pools:
            return ""
        if not self.pools or any(trade.pool for trade in trades):
            return None
        if len(self.pools) == 1:
            return next(iter(self.pools))
        if any(map(_is_unnamed_bespoke, trades)):
            warn("no trade names its pool, so all are on the index, and not on %s", _listed(self.pools))
        return None

    def _pool_of(self, trade: AnyTrade, lone: str | None, meant: dict[str, Calibration]) -> str | None:
        def has_name(label: str) -> bool:
            return _has(self.names(label)[0], trade)

        if trade.pool:
            label = self._labels.get(name_key(trade.pool))
            if label is None:
                known = f"the pools are {_listed(self.pools)}" if any(self.pools) else "no pool has a label"
                raise Unplaced(f"is {trade.pool}, but {known}: add that pool, or leave it blank", "pool")
            if getattr(trade, "on_index", False):
                raise Unplaced(
                    f"is {trade.pool}, but on_index keeps the trade on the index: clear one", "pool"
                )
            return label
        if trade._name is None:
            return lone if _is_unnamed_bespoke(trade) else None
        if lone is not None and trade.pool is None and has_name(lone):
            return lone
        # A CDS needs only its name's curve, wherever that is quoted.
        fits = [meant[trade.index]] if trade.index in meant else self.fits
        if any(fit.market and _has(fit.market.quotes, trade) for fit in fits):
            return None
        return next(filter(has_name, self.pools), None)

    def _fits_of(self, trade: AnyTrade, label: str | None, meant: dict[str, Calibration]) -> Fits:
        """The first is the one whose date and discount curve it takes."""
        indices = ", ".join(fit.quotes.index for fit in self.fits)
        pool = None if label is None else self.names(label)[0]
        if trade.index:
            if (fit := meant.get(trade.index)) is None:
                known = "fit is" if len(self.fits) == 1 else "fits are"
                raise Unplaced(
                    f"is {trade.index}, but the {known} of {indices}:"
                    " add a fit of its own index, or spell the index as its fit does"
                )
            fits = [fit]
        elif pool is not None and any(pool.column("index") or ()):
            fits = self._followed(trade, pool)
        elif len(self.fits) == 1:
            fits = list(self.fits)
        else:
            holders = [x for x in meant.values() or self.fits if x.market and _has(x.market.quotes, trade)]
            if not (fits := holders[:1]):
                where = "pool" if pool is None else "index"
                absent = f"no {where} has {trade._name}, and " if trade._name else ""
                column = "" if pool is None else ", or give its pool a column index"
                raise Unplaced(f"is blank, but {absent}there are fits of {indices}: name one{column}")
        for fit in fits:
            if fit.status != "ok":
                raise Unplaced(f"is {fit.quotes.index}, whose fit failed: {fit.message}")
        return tuple(fits)

    def _name_fits(self, pool: cp.PoolQuotes) -> list[Calibration | None]:
        """The fit that each name follows. With no index, it is the first that has it, or the only one."""

        def make() -> list[Calibration | None]:
            labels = pool.column("index") or ()
            meant = self._meant(labels, "names of")
            held = [(x, x.market.quotes.positions(pool.names) >= 0) for x in self.fits if x.market]
            only = self.fits[0] if len(self.fits) == 1 else None
            return [
                meant.get(label) if label else next((fit for fit, has in held if has[row]), only)
                for row, label in enumerate(labels)
            ]

        return self._once(pool, make)

    def _followed(self, trade: AnyTrade, pool: cp.PoolQuotes) -> list[Calibration]:
        fits, sizes = self._name_fits(pool), collections.defaultdict[Calibration, float](float)
        rows = (
            pool.positions([trade._name]) if trade._name and _has(pool, trade) else np.flatnonzero(pool.alive)
        )
        for row, notional in zip(rows, pool.by_name("notional")[rows], strict=True):
            if (fit := fits[row]) is None:
                index = (pool.column("index") or ())[row]
                follows = f"follows {index}, which has no fit" if index else "has no index"
                known = ", ".join(fit.quotes.index for fit in self.fits)
                raise Unplaced(
                    f"has the name {pool.names[row]}, which {follows}; there are fits of {known}", "pool"
                )
            sizes[fit] += notional
        found = sorted(sizes, key=lambda x: (_foreign(trade, x, x.quotes.currency) is not None, -sizes[x]))
        if len(found) > 1 and (
            odd := [x for x in found if x.model and not isinstance(x.model, cp.BaseCorrelation)]
        ):
            message = f"follows several indices, which only base correlations can blend, but {odd[0].label}"
            raise Unplaced(f"{message} is a copula: give the trade one index", "pool")
        if len({fit.quotes.date for fit in found}) > 1:
            raise Unplaced(f"follows fits of different dates: {'; '.join(x.label for x in found)}", "pool")
        return found

    def _follows(self, pool: cp.PoolQuotes, fits: Fits) -> dict[str, np.ndarray]:
        """A defaulted name may follow none of these fits, and goes with the first."""
        own = [fit if fit in fits else fits[0] for fit in self._name_fits(pool)]
        return {fit.quotes.index: np.array([x is fit for x in own]) for fit in fits}


def _listed(labels: Collection[str]) -> str:
    more = f" and {len(labels) - _LISTED} more" if len(labels) > _LISTED else ""
    return ", ".join(list(labels)[:_LISTED]) + more


def _is_unnamed_bespoke(trade: AnyTrade) -> bool:
    return trade._modelled and trade.pool is None and not getattr(trade, "on_index", False)


def _has(pool: cp.PoolQuotes, trade: AnyTrade) -> bool:
    return trade._name is not None and bool(pool.positions([trade._name])[0] >= 0)


def _foreign(trade: AnyTrade, fit: Calibration, currency: str | None) -> Unplaced | None:
    if trade.currency is None or trade.currency.upper() == (currency or "").upper():
        return None
    message = f"is in {trade.currency}, but the fit of {fit.quotes.index} is taken to be in {currency}"
    return Unplaced(f"{message}: price it from a fit in its own currency", "currency")


def _currency(fit: Calibration, trades: Sequence[AnyTrade]) -> str | None:
    """A fit has one discount curve. If its quotes give no currency, its trades' commonest is taken."""
    if fit.quotes.currency:
        return fit.quotes.currency.upper()
    counts = collections.Counter(trade.currency.upper() for trade in trades if trade.currency)
    if (usual := max(counts, key=counts.__getitem__, default=None)) is not None:
        warn("the discount curve of %s is taken to be that of %s", fit.quotes.index, usual)
    return usual


def _warn_of_sums(sections: Sequence[Section]) -> None:
    unknown = dict.fromkeys(
        section.venue.fits[0].quotes.index for section in sections if section.currency is None
    )
    if len(unknown) > 1:
        warn(
            "no currency is given for %s, so their figures are added. If they differ, give the trades or the"
            " quotes a column currency",
            " or ".join(unknown),
            label="warning",
        )
    if len({section.venue.fits[0].quotes.date for section in sections}) > 1:
        listed = "; ".join(dict.fromkeys(section.venue.fits[0].quotes.label for section in sections))
        message = "the fits are of different dates, and each values its trades on its own: %s"
        warn(message, listed, label="warning")
