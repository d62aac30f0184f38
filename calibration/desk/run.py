"""One call of a desk: its trades on their venues, and what has failed or been said so far."""

import collections
import contextlib
import dataclasses
import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import cdopricer as cp
from calibration.desk.checks import check_quotes, warn_of_disagreements
from calibration.desk.placing import Section, Venues
from cdopricer.contracts.trade import AnyTrade
from cdopricer.losses.base import require_nodes
from cdopricer.numerics.record import Record, command_record, recording, replay_stamps, warn
from cdopricer.positions.book import Faults, Position, as_list, each, resolve

T = TypeVar("T")
Trades = AnyTrade | Iterable[AnyTrade]
Progress = Callable[[str], object]


class Run:
    def __init__(
        self, venues: Venues, trades: Trades, record: Record, strict: bool, progress: Progress | None
    ) -> None:
        """A `strict` run raises for whatever fails, and lets ids repeat."""
        self.venues, self.record, self._strict = venues, record, strict
        self.progress, self.options = progress or (lambda text: None), dict[str, Any]()
        self.note = ""
        """What the titles add about the trades."""
        self.book = trades if isinstance(trades, cp.TradeBook) else cp.TradeBook({})
        entries: list[Any] = list(self.book.entries.items()) or [(x.id, x) for x in as_list(trades)]
        replay_stamps(self.book, *(entry for _, entry in entries))
        self.ids: list[str] = [name for name, _ in entries]
        if not strict and (twice := [name for name, n in collections.Counter(self.ids).items() if n > 1]):
            raise cp.InputError(f"more than one trade has the id {twice[0]}")
        self.trades = {
            k: entry for k, (_, entry) in enumerate(entries) if not isinstance(entry, cp.InputError)
        }
        self.sections, faults = venues.divide(self.trades, self.book.indices)
        self.refused = {k: str(entry) for k, (_, entry) in enumerate(entries) if k not in self.trades}
        self.refused |= {k: self.book._fault(self.trades[k], x.field, str(x)) for k, x in faults.items()}
        self.errors: dict[int, str] = dict(sorted(self.refused.items()))
        """Why each failed trade failed, by its place."""
        self.failures: list[str] = []
        for place, message in self.errors.items():
            self.fail(f"trade {self.ids[place]}: {message}")
        used = {section.venue.pool_label for section in self.sections}
        if (
            not strict
            and self.sections
            and record.options
            and (spare := [x for x in venues.pools if x not in used])
        ):
            why = "every trade is on the index" if used == {None} else f"no trade is on {', '.join(spare)}"
            warn("--pool has no effect, since %s", why)
        for message in (message for section in self.sections for message in check_quotes(section)):
            self.fail(message)
        warn_of_disagreements([section.venue for section in self.sections])

    def fail(self, message: str, error: cp.InputError | None = None) -> None:
        """In a strict run, an `error` is raised as it is."""
        if self._strict and (error or message.startswith("trade ")):
            raise error or cp.InputError(message)
        if message not in self.failures:
            self.failures.append(message)

    def located(self, message: str) -> str:
        return f"{self.book.source}: {message}" if self.book.source else message

    def by_currency(self) -> dict[str | None, list[Section]]:
        found = collections.defaultdict(list)
        for section in self.sections:
            found[section.currency].append(section)
        return dict(found)

    def pools(self) -> list[cp.PoolQuotes]:
        """Those that price a trade, and then the fits' own."""
        bespokes = [section.venue.pool for section in self.sections if section.venue.pool]
        return bespokes + [fit.market.quotes for fit in self.venues.fits if fit.market]

    def labels(self, section: Section) -> dict[str, Any]:
        """What tells a section's results from the others'."""
        if len(self.sections) == 1:
            return {}
        pool = {"pool": section.venue.pool_label} if len(self.venues.pools) > 1 else {}
        return {"index": section.venue.label, "currency": section.currency} | pool

    def each(
        self,
        stage: str,
        section: Section,
        work: Callable[[Position], T],
        errors: dict[int, str],
        *,
        pooled: bool = False,
        date: dt.date | None = None,
        trades: Sequence[AnyTrade] | None = None,
        ahead: Callable[[list[Position]], contextlib.AbstractContextManager[Any]] = contextlib.nullcontext,
    ) -> list[tuple[Position, T]]:
        """`work` on each position, whose places are the book's. A trade that fails goes to `errors`."""
        faults: Faults = {}
        positions = resolve(
            trades or section.trades, section.venue.state.market, date=date, pooled=pooled, faults=faults
        )

        def tracked(position: Position) -> T:
            self.progress(f"{stage}: trade {section.places[position.places[0]] + 1} of {len(self.ids)}")
            return work(position)

        with ahead(positions):
            found = list(each(tracked, positions, faults))
        for place, error in sorted((section.places[k], error) for k, error in faults.items()):
            self.fail(self.located(f"trade {self.ids[place]}: {error}"), error)
            errors[place] = str(error)
            self.errors.setdefault(place, str(error))
        return [
            (dataclasses.replace(x, places=tuple(section.places[k] for k in x.places)), y) for x, y in found
        ]

    def valued(self, section: Section, purpose: str) -> list[Position]:
        """Those of its trades that have a value today, pooled."""
        require_nodes(section.venue.engine, purpose)
        found = self.each("Checking", section, lambda x: x.value(section.venue.state), {}, pooled=True)
        return [position for position, _ in found]


@contextlib.contextmanager
def running(
    venues: Venues,
    trades: Trades,
    options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    strict: bool = False,
) -> Iterator[Run]:
    with recording() as record:
        (command_record() or record).replay()
        run = Run(venues, trades, record, strict, progress)
        run.options |= options or {}
        yield run
