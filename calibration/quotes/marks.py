"""Rows that give a base correlation in place of a tranche's quote."""

import dataclasses
import datetime as dt
import itertools
from collections.abc import Collection

from calibration.quotes.rows import missing
from calibration.quotes.terms import TrancheQuote
from cdopricer.io import columns
from cdopricer.io.table import Row

COLUMN = "base_correlation"


def are_marks(present: Collection[str]) -> bool:
    """Whether a table with these columns gives base correlations. Any quotes beside them win."""
    return COLUMN in present and {"upfront_pct", "price", "upfront_bid_pct"}.isdisjoint(present)


def mark(row: Row, maturity: dt.date, coupon: float | None) -> TrancheQuote | None:
    """Of the base tranche. None for the whole index, which no correlation affects."""
    if row.has("attach_pct") or ("tranche" in row.values and not row.has("detach_pct")):
        _, detach = columns.strikes(row)
    else:
        detach = row.number("detach_pct", 1e-6, 1)
    if detach == 1:
        row.notice(
            COLUMN, "no correlation affects the tranche up to 100%, so its row is skipped", "whole index"
        )
        return None
    if not row.has(COLUMN):
        raise missing(row, COLUMN, f"is {row.values[COLUMN] or 'blank'}, so {100 * detach:g}% has no pillar")
    if (correlation := row.number(COLUMN, 0)) > 1:
        raise row.error(
            COLUMN, f"must be at most 1, but is {row.text(COLUMN)}; for per cent, head it {COLUMN}_pct"
        )
    running = next((row.number(column, 0) for column in ("running_bp", "coupon_bp") if row.has(column)), None)
    if running is None and coupon is not None:
        running = coupon
        row.source.used.add("--coupon")
    quoted_as = "spread" if running is None else "upfront"
    return TrancheQuote(maturity, 0.0, detach, 0.0, running or 0.0, quoted_as, correlation=correlation)  # type: ignore[arg-type]


def stacked(marks: list[tuple[TrancheQuote, Row]]) -> list[tuple[TrancheQuote, Row]]:
    """Each attached where the one below it detaches, so that a missing mark costs only itself."""
    ordered = sorted(marks, key=lambda pair: (pair[0].maturity, pair[0].detach))
    return ordered[:1] + [
        (dataclasses.replace(quote, attach=below.detach) if below.maturity == quote.maturity else quote, row)
        for (below, _), (quote, row) in itertools.pairwise(ordered)
    ]
