"""A book divided among the fits that price it."""

import collections
import dataclasses
from collections.abc import Callable, Collection, Iterable, Sequence

import cdopricer as cp
from calibration.tranches.record import Calibration
from cdopricer.contracts.trade import AnyTrade
from cdopricer.market.names import name_key, same_index
from cdopricer.numerics.record import warn
from cdopricer.risk.book import as_list


@dataclasses.dataclass(frozen=True, eq=False)
class Section:
    """The trades that one market and model price: those of a fit's index, or of a bespoke `pool`."""

    fit: Calibration
    pool: cp.PoolQuotes | None
    mapping: cp.AbstractMapping | None
    engine: cp.AbstractEngine
    currency: str | None
    trades: tuple[AnyTrade, ...]

    @property
    def label(self) -> str:
        return self.fit.quotes.index + ("" if self.pool is None else " (bespoke)")

    def pricing(self) -> tuple[cp.Market, cp.AbstractModel]:
        return self.fit.pricing(self.pool, self.mapping)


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


def divide(
    trades: Sequence[AnyTrade],
    fits: Sequence[Calibration],
    pool_of: Callable[[Calibration], cp.PoolQuotes | None],
    mapping: cp.AbstractMapping | None,
    engine: cp.AbstractEngine | None,
    labels: Iterable[str | None] = (),
) -> tuple[list[Section], list[tuple[AnyTrade, Unplaced]]]:
    """The sections, and the trades that are in none. `labels` are the indices of the book's other rows."""
    by_index = {fit.quotes.index: fit for fit in fits}
    if not fits or len(set(map(name_key, by_index))) < len(fits):
        raise cp.InputError(f"give one fit for each index, not: {'; '.join(f.label for f in fits) or 'none'}")
    named = dict.fromkeys(label for label in (*(trade.index for trade in trades), *labels) if label)
    meant = {label: by_index[index] for label, index in match_indices(named, by_index).items()}
    for label, fit in meant.items():
        if name_key(label) != name_key(fit.quotes.index):
            warn("the trades on %s are priced on the fit of %s", label, fit.quotes.index)

    held: dict[Calibration, list[AnyTrade]] = collections.defaultdict(list)
    faults, sections = [], []
    for trade in trades:
        try:
            held[_fit_of(trade, fits, meant)].append(trade)
        except Unplaced as fault:
            faults.append((trade, fault))
    for fit, own in held.items():
        currency, pool = _currency(fit, own), pool_of(fit)
        groups: dict[bool, list[AnyTrade]] = collections.defaultdict(list)
        for trade in own:
            if trade.currency is None or trade.currency.upper() == currency:
                groups[pool is not None and _is_bespoke(trade, pool)].append(trade)
            else:
                message = (
                    f"is in {trade.currency}, but the fit of {fit.quotes.index} is taken to be in {currency}"
                )
                faults.append(
                    (trade, Unplaced(f"{message}: price it from a fit in its own currency", "currency"))
                )
        for bespoke, some in groups.items():
            rule = mapping if bespoke or pool is None else None
            sections.append(
                Section(fit, pool if bespoke else None, rule, engine or fit.engine, currency, (*some,))
            )
    _warn_of_sums(sections)
    return sections, faults


def sections_of(
    trades: AnyTrade | Iterable[AnyTrade],
    fits: Calibration | Iterable[Calibration],
    pool: cp.PoolQuotes | None,
    mapping: cp.AbstractMapping | None,
    engine: cp.AbstractEngine | None,
) -> dict[str | None, list[Section]]:
    """By currency. A trade that no fit can price raises."""
    listed = [fits] if isinstance(fits, Calibration) else list(fits)
    sections, faults = divide(as_list(trades), listed, lambda _: pool, mapping, engine)
    for trade, fault in faults:
        raise cp.InputError(f"trade {trade.id}: its {fault.field} {fault}")
    return by_currency(sections)


def by_currency(sections: Iterable[Section]) -> dict[str | None, list[Section]]:
    found = collections.defaultdict(list)
    for section in sections:
        found[section.currency].append(section)
    return dict(found)


def _fit_of(trade: AnyTrade, fits: Sequence[Calibration], meant: dict[str, Calibration]) -> Calibration:
    indices = ", ".join(fit.quotes.index for fit in fits)
    if trade.index:
        if (fit := meant.get(trade.index)) is None:
            raise Unplaced(
                f"is {trade.index}, but the {'fit is' if len(fits) == 1 else 'fits are'} of {indices}:"
                " add a fit of its own index, or spell the index as its fit does"
            )
    elif len(fits) == 1:
        (fit,) = fits
    else:
        holders = (fit for fit in meant.values() or fits if _holds(fit, trade))
        if (fit := next(holders, None)) is None:
            absent = f"no pool has {trade.name}, and " if isinstance(trade, cp.CDSTrade) else ""
            raise Unplaced(f"is blank, but {absent}there are fits of {indices}: name one")
    if fit.status != "ok":
        raise Unplaced(f"is {fit.quotes.index}, whose fit failed: {fit.message}")
    return fit


def _holds(fit: Calibration, trade: AnyTrade) -> bool:
    if not isinstance(trade, cp.CDSTrade) or fit.market is None:
        return False
    return bool(fit.market.quotes.positions([trade.name])[0] >= 0)


def _is_bespoke(trade: AnyTrade, pool: cp.PoolQuotes) -> bool:
    if isinstance(trade, cp.CDSTrade):
        return bool(pool.positions([trade.name])[0] >= 0)
    return isinstance(trade, cp.BasketTrade) or (isinstance(trade, cp.Trade) and not trade.on_index)


def _currency(fit: Calibration, trades: Sequence[AnyTrade]) -> str | None:
    """A fit has one discount curve. If its quotes give no currency, its trades' commonest is taken."""
    if fit.quotes.currency:
        return fit.quotes.currency.upper()
    counts = collections.Counter(trade.currency.upper() for trade in trades if trade.currency)
    if (usual := max(counts, key=counts.__getitem__, default=None)) is not None:
        warn("the discount curve of %s is taken to be that of %s", fit.quotes.index, usual)
    return usual


def _warn_of_sums(sections: Sequence[Section]) -> None:
    unknown = dict.fromkeys(section.fit.quotes.index for section in sections if section.currency is None)
    if len(unknown) > 1:
        warn(
            "no currency is given for %s, so their figures are added. If they differ, give the trades or the"
            " quotes a column currency",
            " or ".join(unknown),
            label="warning",
        )
    if len({section.fit.quotes.date for section in sections}) > 1:
        listed = "; ".join(dict.fromkeys(section.fit.quotes.label for section in sections))
        message = "the fits are of different dates, and each values its trades on its own: %s"
        warn(message, listed, label="warning")
