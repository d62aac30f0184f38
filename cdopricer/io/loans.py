"""The loan book table."""

import collections
import logging
import re

import numpy as np

from cdopricer.io.cells import tenor_label
from cdopricer.io.pool_table import read_pool
from cdopricer.io.table import FilePath, Row, Table, read_table
from cdopricer.market.loans import LoanBook
from cdopricer.market.snapshot import PoolQuotes
from cdopricer.numerics.checks import InputError

_LOG = logging.getLogger("cdopricer")
_ALIASES = {
    "ead": "exposure",
    "exposure_at_default": "exposure",
    "default_probability": "pd",
    "probability_of_default": "pd",
    "loss_given_default": "lgd",
    "recovery_rate": "recovery",
    "asset_correlation": "correlation",
}
_NAMES = ("name", "id", "loan_id", "loan", "obligor", "borrower", "ticker", "company")
_PD = ("pd", "pd_pct", "pd_bp")
_REQUIRED = ["exposure or notional", " or ".join(_PD), "lgd or lgd_pct or recovery"]


def read_loans(path: FilePath) -> LoanBook:
    """A table with a row a loan, and the columns `exposure`, `pd` and `lgd`. Each row defaults on its own."""
    return _loans(path, read_table(path, _REQUIRED, _ALIASES))


def read_loans_or_spreads(path: FilePath) -> LoanBook | PoolQuotes:
    try:
        table = read_table(path, _REQUIRED, _ALIASES)
    except InputError as error:
        try:
            columns = read_table(path, ["name or ticker or company"], _ALIASES).columns
        except InputError:
            raise error from None
        if not any(map(tenor_label, columns)):
            raise InputError(f"{error}; nor has it CDS spreads, under a tenor such as 5Y") from None
        if "exposure" in columns:
            raise InputError(f"{path}: beside CDS spreads, call the exposure column notional") from None
        return read_pool(path)
    return _loans(path, table)


def _loans(path: FilePath, table: Table) -> LoanBook:
    def one_of(*columns: str) -> str | None:
        found = [column for column in columns if column in table.columns]
        if len(found) > 1:
            raise InputError(f"{path}: has both {found[0]} and {found[1]}; keep one")
        return found[0] if found else None

    def fractions(*columns: str) -> np.ndarray | None:
        return np.array([_fraction(row, column) for row in rows]) if (column := one_of(*columns)) else None

    size = "exposure" if "exposure" in table.columns else "notional"
    exposure = np.array([row.number(size, 0) for row in table.rows])
    rows = [row for row, amount in zip(table.rows, exposure, strict=True) if amount > 0]
    if not rows:
        raise InputError(f"{path}: has no loan with an exposure above zero")
    if skipped := len(table.rows) - len(rows):
        _LOG.warning("%s: loans without exposure are left out: %d", path, skipped)

    label = next((column for column in _NAMES if column in table.columns), None)
    names = tuple(row.text(label) if label else row.place.rpartition(", ")[2] for row in rows)
    for name, row in zip(names, rows, strict=True):
        # With average probabilities beside it, a total would pass for one huge loan.
        if re.fullmatch(r"(grand |sub-? ?)?totals?:?|sum", name, re.IGNORECASE):
            raise InputError(f"{row.place}: is a total, not a loan; remove it")
    if repeated := [name for name, count in collections.Counter(names).items() if count > 1]:
        _LOG.warning(
            "%s: %s is on several rows, which default separately; merge one borrower's loans",
            path,
            repeated[0],
        )

    pd, lgd = fractions(*_PD), fractions("lgd", "lgd_pct", "recovery")
    assert pd is not None
    assert lgd is not None
    lgd = 1 - lgd if "recovery" in table.columns else lgd
    if (deviation := fractions("lgd_deviation", "lgd_deviation_pct")) is not None:
        for k in np.flatnonzero((deviation == 0) | (deviation**2 >= lgd * (1 - lgd))):
            raise InputError(
                f"{rows[k].place}: lgd_deviation must be above 0 and below the root of lgd (1 - lgd)"
            )
    return LoanBook(
        names, exposure[exposure > 0], pd, lgd, fractions("correlation", "correlation_pct"), deviation
    )


def _fraction(row: Row, column: str) -> float:
    if (value := row.number(column, 0)) > 1:
        advice = "100%" if column.endswith(("_pct", "_bp")) else "1, as in 0.45 or 45%"
        raise row.error(column, f"must be at most {advice}, but is {row.text(column)}")
    return value
