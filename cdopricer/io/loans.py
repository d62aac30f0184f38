"""The loan book table."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np

from cdopricer.io.borrowers import by_borrower
from cdopricer.io.cells import tenor_label
from cdopricer.io.columns import amount, refuse_mixed_currencies
from cdopricer.io.pool_table import PoolTable
from cdopricer.io.snapshots import by_date, choose_date
from cdopricer.io.table import ColumnNames, FilePath, Row, Table, read_table
from cdopricer.market.loans import LoanBook
from cdopricer.market.names import name_key
from cdopricer.numerics.checks import InputError, checked
from cdopricer.numerics.record import warn

_ALIASES = {
    "ead": "exposure",
    "exposure_at_default": "exposure",
    "default_probability": "pd",
    "probability_of_default": "pd",
    "loss_given_default": "lgd",
    "recovery_rate": "recovery",
    "asset_correlation": "correlation",
}
_LOAN_IDS = ("id", "loan_id", "loan", "loan_number", "facility_id", "facility", "account_id", "contract_id")
_PARTIES = ("borrower", "obligor", "counterparty", "customer", "client", "debtor", "issuer")
# The first that a table has says whose loan it is: a code is surer than a name.
_BORROWERS = (
    *(f"{party}_{word}" for word in ("id", "code", "number", "no", "ref") for party in _PARTIES),
    *_PARTIES,
    *(f"{party}_name" for party in _PARTIES),
    *("ticker", "company", "name"),
)
_LABELS = ("name", *_LOAN_IDS[:3], "obligor", "borrower", "ticker", "company", *_LOAN_IDS[3:], *_BORROWERS)
_PD = ("pd", "pd_pct", "pd_bp")
_LGD = ("lgd", "lgd_pct", "recovery")
_DEVIATION = ("lgd_deviation", "lgd_deviation_pct")
_CORRELATION = ("correlation", "correlation_pct")
_OPTIONAL = (*_LABELS, *_LGD, *_DEVIATION, *_CORRELATION, "currency", "date")


def read_loans(
    path: FilePath, *, lgd: float | None = None, date: dt.date | None = None, columns: ColumnNames = None
) -> LoanBook:
    """Reads a row a loan, with the columns `exposure`, `pd` and `lgd`.

    Args:
        path: A CSV, TSV or xlsx file.
        lgd: The loss given default of loans that give none, as a decimal.
        date: Chooses the rows of a table with a date column.
        columns: The file's own header for any of our columns.

    Returns:
        The book, in which one borrower's loans have become one, since they default together.
    """
    return _loans(path, _table(path, columns), lgd, date)


def read_loans_or_spreads(
    path: FilePath, lgd: float | None, date: dt.date | None, columns: ColumnNames, *, date_is_spare: bool
) -> LoanBook | PoolTable:
    """`date_is_spare` says that the date has another use, so that a loan book need not have one."""
    try:
        table = _table(path, columns)
    except InputError as error:
        try:
            named = read_table(path, ["name"], _ALIASES, columns=columns)
        except InputError:
            raise error from None
        try:
            spreads = PoolTable(path, None, columns)
        except InputError as other:
            if "has no spread column" not in str(other):
                raise
            raise InputError(f"{error}. Nor has it CDS spreads, under a tenor such as 5Y") from None
        if "exposure" in named.columns:
            raise InputError(f"{path}: beside CDS spreads, call the exposure column notional") from None
        return spreads
    if lgd is None and set(_LGD).isdisjoint(table.columns) and any(map(tenor_label, table.columns)):
        return PoolTable(path, None, columns)
    if date is not None and not date_is_spare and "date" not in table.columns:
        warn("--date has no effect, since %s is a loan book with no column date", path)
    return _loans(path, table, lgd, date)


def _table(path: FilePath, columns: ColumnNames) -> Table:
    required = ["exposure or notional", " or ".join(_PD)]
    return read_table(path, required, _ALIASES, optional=_OPTIONAL, columns=columns)


def _loans(path: FilePath, table: Table, default_lgd: float | None, date: dt.date | None) -> LoanBook:
    def first_of(columns: Sequence[str]) -> str | None:
        """One that the user has chosen comes first."""
        found = [column for column in columns if column in table.columns]
        return min(found, key=lambda column: table.headers[column].rank >= 0, default=None)

    def one_of(columns: Sequence[str]) -> str | None:
        found = [column for column in columns if column in table.columns]
        if len(found) > 1 and min(table.headers[column].rank for column in found) >= 0:
            raise InputError(f"{path}: has both {found[0]} and {found[1]}; keep one")
        return first_of(found)

    def fractions(columns: Sequence[str]) -> np.ndarray | None:
        return np.array([_fraction(row, column) for row in rows]) if (column := one_of(columns)) else None

    size, label = first_of(("exposure", "notional")), first_of(_LABELS)
    borrower, loan = first_of(_BORROWERS), first_of(_LOAN_IDS)
    assert size is not None
    key = loan or borrower
    days = by_date(table.rows, "date", lambda row: name_key(row.values[key]) if key else row.place)
    given = days[choose_date(path, days, date)]
    exposure = np.array([_exposure(row, size) for row in given])
    if not (rows := [row for row, amount in zip(given, exposure, strict=True) if amount > 0]):
        raise InputError(f"{path}: has no loan with an exposure above zero")
    if skipped := len(given) - len(rows):
        warn("%s: loans without exposure are left out: %d", path, skipped)
    refuse_mixed_currencies(rows, size)

    names = tuple(row.text(label) if label and row.filled(label) else row.line for row in rows)
    for name, row in zip(names, rows, strict=True):
        # With average probabilities beside it, a total would pass for one huge loan.
        if re.fullmatch(r"(grand |sub-? ?)?totals?:?|sum", name, re.IGNORECASE):
            raise InputError(f"{row.place}: is a total, not a loan; remove it")

    pd, lgd = fractions(_PD), _lgd(path, rows, one_of(_LGD), default_lgd)
    assert pd is not None
    if (deviation := fractions(_DEVIATION)) is not None:
        for k in np.flatnonzero((deviation == 0) | (deviation**2 >= lgd * (1 - lgd))):
            raise InputError(
                f"{rows[k].place}: lgd_deviation must be above 0 and below the root of lgd (1 - lgd)"
            )
    book = LoanBook(names, exposure[exposure > 0], pd, lgd, fractions(_CORRELATION), deviation)
    if owner := borrower or loan:
        book = by_borrower(path, book, [row.text(owner) if row.has(owner) else None for row in rows])
    table.notice_unused()
    return book


def _exposure(row: Row, column: str) -> float:
    if (value := amount(row, column)) < 0:
        raise row.error(column, f"must be at least 0, but is {row.text(column)}")
    return value


def _lgd(path: FilePath, rows: Sequence[Row], column: str | None, default: float | None) -> np.ndarray:
    if default is not None:
        checked(default, "lgd", 0, 1)
        if column and all(row.filled(column) for row in rows):
            warn("%s: every loan has its own loss given default, so --lgd is not used", path)
    elif column is None:
        raise InputError(
            f"{path}: has no column lgd or lgd_pct or recovery. Give one for all loans, as in --lgd 0.45;"
            " or if it has another header, add --column lgd=HEADER"
        )

    def one(row: Row) -> float:
        if column is None or not row.filled(column):
            if default is None:
                raise row.error(
                    column or "lgd", "is blank: fill it in, or add --lgd for loans that give none"
                )
            return default
        return 1 - _fraction(row, column) if column == "recovery" else _fraction(row, column)

    return np.array([one(row) for row in rows])


def _fraction(row: Row, column: str) -> float:
    if (value := row.number(column, 0)) > 1:
        advice = "100%" if column.endswith(("_pct", "_bp")) else "1, as in 0.45 or 45%"
        raise row.error(column, f"must be at most {advice}, but is {row.text(column)}")
    return value
