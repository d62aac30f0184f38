"""Warnings, and the files that were read, gathered so that a result can carry them."""

import contextlib
import contextvars
import dataclasses
import logging
import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")


class Notice(NamedTuple):
    message: str
    trade: str | None = None
    """The id of the one trade that it is about, if there is one."""


@dataclasses.dataclass
class Record:
    """What has happened since `recording` began, in order and with no repeats."""

    notices: dict[Notice, None] = dataclasses.field(default_factory=dict)
    inputs: dict[tuple[str, str], None] = dataclasses.field(default_factory=dict)
    """Each file's name and SHA-256."""
    options: dict[str, Any] = dataclasses.field(default_factory=dict)
    """Those of the command that is running, if one is."""

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(notice.message for notice in self.notices))

    def of_trade(self, trade: str) -> list[str]:
        return [notice.message for notice in self.notices if notice.trade == trade]

    def replay(self) -> None:
        """Adds this to the open records, for work that is reused or was done elsewhere. It logs nothing."""
        for record in _OPEN.get():
            record.notices |= self.notices
            record.inputs |= self.inputs


_OPEN: contextvars.ContextVar[tuple[Record, ...]] = contextvars.ContextVar("records", default=())
# By identity, and beside the values: one that is a JAX tree can take no further field.
_STAMPS: dict[int, Record] = {}


@contextlib.contextmanager
def recording(options: dict[str, Any] | None = None) -> Iterator[Record]:
    """Records nest, and each thread has its own. An inner one keeps the `options` of those around it."""
    outer = _OPEN.get()
    record = Record(options=(outer[-1].options if outer else {}) | (options or {}))
    token = _OPEN.set((*outer, record))
    try:
        yield record
    finally:
        _OPEN.reset(token)


def warn(message: str, *figures: object, trade: str | None = None, label: str = "note") -> None:
    """Records `message % figures`, and logs it unless an open record has it. A command prints its `label`."""
    text, records = message % figures if figures else message, _OPEN.get()
    if not records or Notice(text, trade) not in records[0].notices:
        logging.getLogger("cdopricer").warning("%s", text, extra={"label": label})
    Record({Notice(text, trade): None}).replay()


def command_record() -> Record | None:
    """All that the running command has read and said so far, if one is running."""
    records = _OPEN.get()
    if not records or not records[0].options:
        return None
    return Record(dict(records[0].notices), dict(records[0].inputs), records[0].options)


def stamped(value: T, record: Record) -> T:
    """`value`, which now remembers what was read and said as it was made. A changed copy does not."""
    if id(value) not in _STAMPS:
        weakref.finalize(value, _STAMPS.pop, id(value), None).atexit = False
    _STAMPS[id(value)] = record
    return value


def replay_stamps(*values: object) -> None:
    """Adds what each of the `stamped` ones remembers to the open records."""
    records = (_STAMPS.get(id(value)) for value in values)
    for record in {id(record): record for record in records if record}.values():
        record.replay()
