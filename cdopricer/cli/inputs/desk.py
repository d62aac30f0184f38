"""A book's trades, each with what values it: the fit of its index, and any bespoke pool."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from calibration import Calibration
from calibration.hedging.sections import Section, divide
from cdopricer.cli.inputs.book import Book
from cdopricer.cli.inputs.checks import unused_option
from cdopricer.cli.inputs.setting import Result, Setting


class Group(NamedTuple):
    section: Section
    setting: Setting


@dataclasses.dataclass(frozen=True)
class Desk:
    book: Book
    fits: Sequence[Calibration]
    groups: list[Group]
    """With no good trade, it is one with none."""

    @classmethod
    def of(
        cls,
        book: Book,
        fits: Sequence[Calibration],
        pool: Path | None,
        mapping: str | None,
        load: Callable[[Calibration, Path | None, str | None], Setting],
    ) -> Self:
        """`load` takes a fit, and the pool and mapping that apply. Each trade that is refused is reported."""

        @functools.cache
        def setting(fit: Calibration, bespoke: bool) -> Setting:
            return load(fit, pool, mapping) if bespoke or pool is None else load(fit, None, None)

        sections, faults = divide(
            book.trades, fits, lambda fit: setting(fit, True).pool, None, None, book.labels
        )
        for trade, fault in faults:
            book.refuse(trade, fault)
        book.report_refused()
        if not sections:
            first = next((fit for fit in fits if fit.status == "ok"), fits[0])
            sections = [Section(first, setting(first, True).pool, None, first.engine, None, ())]
        if pool is not None and all(section.pool is None for section in sections):
            unused_option("--pool", "every trade is on the index")
        groups = []
        for section in sections:
            own = setting(section.fit, section.pool is not None)
            groups.append(Group(dataclasses.replace(section, mapping=own.mapping, engine=own.engine), own))
        return cls(book, fits, groups)

    @property
    def is_divided(self) -> bool:
        """Whether more than one market prices it."""
        return len(self.groups) > 1

    def labels(self, group: Group) -> Result:
        """What tells a group's results from the others'."""
        return {"index": group.section.label, "currency": group.section.currency} if self.is_divided else {}

    def title(self, subject: str, groups: Sequence[Group] | None = None) -> str:
        return f"{subject} on {'; '.join(group.setting.description for group in groups or self.groups)}"
