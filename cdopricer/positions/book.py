"""Trades gathered into positions. This is the one place that asks what kind a trade is."""

import collections
import datetime as dt
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from cdopricer.contracts.trade import AnyTrade, BasketTrade, CDSTrade, IndexTrade, OptionTrade, Trade
from cdopricer.market.names import name_key
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import warn
from cdopricer.positions.base import AbstractPosition
from cdopricer.positions.basket import BasketPosition
from cdopricer.positions.option import OptionPosition
from cdopricer.positions.state import State
from cdopricer.positions.swap import CDSPosition, IndexPosition
from cdopricer.positions.terms import Term
from cdopricer.positions.tranche import TranchePosition

T = TypeVar("T")
Position = AbstractPosition[Any]
Faults = dict[int, InputError]
"""Why each failed trade failed, by its place in the book."""

_KINDS: dict[type, type[Position]] = {
    Trade: TranchePosition,
    BasketTrade: BasketPosition,
    IndexTrade: IndexPosition,
    CDSTrade: CDSPosition,
    OptionTrade: OptionPosition,
}


def resolve(
    trades: Sequence[AnyTrade],
    market: Market,
    *,
    date: dt.date | None = None,
    pooled: bool = False,
    faults: Faults | None = None,
) -> list[Position]:
    """Pinned on `market`, as of its date or another. A trade that fails goes to `faults`, or else raises."""
    groups: dict[tuple[type[Position], Term, Hashable], list[Any]] = collections.defaultdict(list)
    for place, trade in enumerate(trades):
        kind = next(kind for known, kind in _KINDS.items() if isinstance(trade, known))
        try:
            term, pinned = Term.of(trade, date or market.date), kind.pinned(trade, market)
            groups[kind, term, kind.key(trade)].append((pinned, place))
        except InputError as error:
            if faults is None:
                raise
            faults[place] = error
    found = []
    for (kind, term, _), members in groups.items():
        size = int(min(kind.most_pooled if pooled else AbstractPosition.most_pooled, len(members)))
        for k in range(0, len(members), size):
            own, places = zip(*members[k : k + size], strict=True)
            found.append(kind(own, places, term, pooled))
    return found


def each(
    work: Callable[[Position], T], positions: Iterable[Position], faults: Faults | None = None
) -> Iterator[tuple[Position, T]]:
    """Each with its `work`. With `faults`, a position that fails is halved until the bad trades are alone."""
    for position in positions:
        try:
            found = work(position)
        except InputError as error:
            if faults is None:
                raise
            if half := len(position.trades) // 2:
                yield from each(work, map(position.part, (slice(half), slice(half, None))), faults)
            else:
                faults[position.places[0]] = error
        else:
            yield position, found


def programs(positions: Iterable[Position], state: State) -> list[Callable[[], object]]:
    """The slowest programs of one position of each kind, to compile ahead."""
    kinds = {type(position): position for position in reversed(list(positions))}
    return [job for position in kinds.values() for job in position.programs(state)]


def as_list(trades: AnyTrade | Iterable[AnyTrade]) -> list[AnyTrade]:
    listed = [trades] if isinstance(trades, AnyTrade) else list(trades)
    if not listed:
        raise InputError("there are no trades")
    for trade in listed:
        if not isinstance(trade, AnyTrade):
            raise InputError(f"a trade must be one such as Trade or IndexTrade, not {trade!r}")
    return listed


def on_one_market(trades: AnyTrade | Iterable[AnyTrade]) -> list[AnyTrade]:
    """`as_list`, for trades that one market prices and whose figures are added up."""
    listed = as_list(trades)
    if len(codes := sorted({t.currency.upper() for t in listed if t.currency})) > 1:
        raise InputError(
            f"the trades are in {' and '.join(codes)}, which cannot be added; calibration.Desk keeps"
            " currencies apart"
        )
    if len(indices := {name_key(t.index): t.index for t in listed if t.index}) > 1:
        warn(
            "the trades are on %s, but one market prices all; calibration.Desk takes a fit for each",
            " and ".join(indices.values()),
        )
    if len(pools := {name_key(t.pool): t.pool or "the index" for t in listed if t.pool is not None}) > 1:
        warn(
            "the trades are on %s, but one market prices all; calibration.Desk takes a pool for each",
            " and ".join(pools.values()),
        )
    return listed
