"""The trades table."""

import collections
import datetime as dt
from collections.abc import Sequence
from typing import Literal, cast

from cdopricer.contracts.trade import AnyTrade, BasketTrade, Trade
from cdopricer.io import columns, trade_terms
from cdopricer.io.cells import split_strikes
from cdopricer.io.table import ColumnNames, FilePath, Row, located, read_table
from cdopricer.io.trade_terms import RefusedTrade, refusal
from cdopricer.market.dates import standard_maturity
from cdopricer.market.names import name_key, same_index
from cdopricer.numerics.checks import InputError

_REQUIRED = (
    "id",
    *(f"{need} or rank" for need in columns.STRIKES),
    "maturity or expiry",
    "running_bp",
    "notional",
    "side",
)
_OPTIONAL = ("last_rank", "start", "reset", "index", "currency", "trade_date", *trade_terms.COLUMNS)
_SIDES = {
    spelling: side
    for side, words in (("buy", ("b", "buy", "buyer", "bought")), ("sell", ("s", "sell", "seller", "sold")))
    for word in words
    for spelling in (word, f"{word} protection", f"protection {word}")
} | {"long protection": "buy", "short risk": "buy", "short protection": "sell", "long risk": "sell"}
_MOST_TRADES = 100_000


def read_trades(path: FilePath, *, columns: ColumnNames = None) -> list[Trade | BasketTrade]:
    """Tranches by their strikes, and baskets by their `rank` and optional `last_rank`.

    A trade with a term that is not priced, such as a fixed recovery, is an error. `columns` maps our
    columns to the file's headers.
    """
    trades = []
    for trade in read_book(path, columns).values():
        if isinstance(trade, InputError):
            raise trade
        trades.append(trade)
    return trades


def read_book(
    path: FilePath, names: ColumnNames, index: str | None = None
) -> dict[str, AnyTrade | InputError]:
    """By id, each trade or what is wrong with it. With an `index`, the book is to be priced on that one."""
    table = read_table(
        path, _REQUIRED, {"coupon": "running"}, optional=_OPTIONAL, most_rows=_MOST_TRADES, columns=names
    )
    rows = dict(zip(columns.distinct(table.rows, "id", str.casefold), table.rows, strict=True))
    maturity = "maturity" if "maturity" in table.columns else "expiry"
    foreign = set() if index is None else _other_indices(table.rows, index)
    book: dict[str, AnyTrade | InputError] = {}
    currencies = {}
    for name, row in rows.items():
        try:
            if row.values.get("index") in foreign:
                raise refusal(
                    row,
                    "index",
                    f"is {row.text('index')}, but the fit is of {index}: price it from a fit of its own"
                    " index, or spell the index as the fit does",
                )
            trade_terms.check_terms(row, maturity)
            book[name] = _trade(row, name, maturity)
            if index is not None and (found := columns.currency(row, "notional")):
                currencies[name] = found
        except InputError as error:
            book[name] = error
    faults = [fault for fault in book.values() if isinstance(fault, InputError)]
    if len(faults) == len(book) and not any(isinstance(fault, RefusedTrade) for fault in faults):
        raise faults[0]
    good = [row for name, row in rows.items() if not isinstance(book[name], InputError)]
    if index is None:
        columns.refuse_mixed_currencies(good, "notional")
    columns.refuse_decimal_strikes(good)
    columns.refuse_decimal_spreads(good, ["running_bp"], columns.SMALLEST_RUNNING_BP)
    if good:
        table.notice_unused()
    return book | _other_currencies(rows, currencies)


def _other_indices(rows: Sequence[Row], index: str) -> set[str]:
    """The labels in the column index that do not mean the fit's."""
    if not (labels := columns.index_labels(rows)):
        return set()
    ours = labels if len(set(map(name_key, labels))) == 1 else same_index(index, labels)
    for row in rows:
        if (label := row.peek("index")) in ours and name_key(label) != name_key(index):
            row.notice("index", f"the trades on {label} are priced on the fit of {index}", "index")
    return set(labels) - set(ours)


def _other_currencies(rows: dict[str, Row], currencies: dict[str, tuple[str, str]]) -> dict[str, InputError]:
    """A fit has one discount curve, and a book's values are added. So the commonest currency is priced."""
    counts = collections.Counter(code for code, _ in currencies.values())
    usual = max(counts, key=counts.__getitem__, default=None)
    if len(counts) == 1 and (row := rows[next(iter(currencies))]).has("currency"):
        row.notice("currency", f"the fit's discount curve is taken to be that of {usual}", "currency")
    return {
        name: refusal(
            rows[name],
            column,
            f"is in {code}, but the book is taken to be in {usual}, as is the fit's curve: price each"
            " currency from a file and a fit of its own",
        )
        for name, (code, column) in currencies.items()
        if code != usual
    }


def _maturity(row: Row, column: str) -> dt.date | str:
    """A tenor runs from the trade's own date, if it gives one."""
    if not isinstance(maturity := row.maturity(column), str) or not row.has("trade_date"):
        return maturity
    traded = row.date("trade_date")
    with located(row.where(column)):
        end = standard_maturity(traded, maturity)
    row.notice("trade_date", f"tenors run from this date, so {maturity} ends on {end}", "tenor")
    return end


def _trade(row: Row, name: str, maturity: str) -> AnyTrade:
    if row.text("side").lower() in ("long", "short"):
        raise row.error("side", f"{row.text('side')} could be of protection or of risk: write buy or sell")
    side = cast(Literal["buy", "sell"], row.choice("side", ("buy", "sell"), _SIDES))
    position = _maturity(row, maturity), row.number("running_bp", 0), columns.size(row, "notional"), side
    start = row.date("start") if row.filled("start") else None
    if not row.has("rank"):
        (attach, detach), reset = columns.strikes(row), row.flag("reset")
        with located(row.where("reset")):
            return Trade(name, attach, detach, *position, start=start, reset=reset)
    if row.has("attach_pct") or row.has("detach_pct") or split_strikes(row.values.get("tranche", "")[:100]):
        raise row.error("rank", "a trade has a rank or strikes, not both")
    if row.flag("reset"):
        raise row.error("reset", "only a tranche can reset")
    first, last = (row.whole(column if row.filled(column) else "rank") for column in ("rank", "last_rank"))
    with located(row.where("last_rank")):
        return BasketTrade(name, first, last, *position, start=start)
