"""The trades table."""

import collections
import datetime as dt
from typing import Any, NamedTuple

from cdopricer.contracts.trade import AnyTrade, BasketTrade, CDSTrade, IndexTrade, OptionTrade, Trade
from cdopricer.io import columns, option_terms, trade_terms
from cdopricer.io.table import ColumnNames, FilePath, Row, located, read_table
from cdopricer.io.trade_terms import OPTIONS, RefusedTrade, gives, refusal
from cdopricer.market.calendars import holiday_calendar
from cdopricer.market.dates import standard_maturity
from cdopricer.market.names import name_key
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import recording, stamped

_REQUIRED = (
    "id",
    *(f"{need} or rank or type" for need in columns.STRIKES),
    "maturity or expiry",
    "running_bp",
    "notional",
    "side",
)
_OPTIONAL = (
    *("last_rank", "start", "reset", "name", "index", "pool", "on_index", "currency", "calendar"),
    *("upfront_pct", "trade_date", "traded_factor", "traded_loss_pct"),
    *trade_terms.COLUMNS,
    *option_terms.COLUMNS,
)
_PLAIN_SIDES = {
    word: side
    for side, words in (("buy", ("b", "buy", "buyer", "bought")), ("sell", ("s", "sell", "seller", "sold")))
    for word in words
}
_SIDES = {
    spelling: side
    for word, side in _PLAIN_SIDES.items()
    for spelling in (word, f"{word} protection", f"protection {word}")
} | {"long protection": "buy", "short risk": "buy", "short protection": "sell", "long risk": "sell"}
_OPTION_SIDES = _PLAIN_SIDES | {"long": "buy", "short": "sell"}
_MOST_TRADES = 100_000


class Entry(NamedTuple):
    """A row of the table, with its trade or what is wrong with it."""

    trade: AnyTrade | InputError
    row: Row
    label: str | None
    """The index that it names."""


def read_trades(path: FilePath, *, columns: ColumnNames = None) -> list[AnyTrade]:
    """Reads a table of tranches, baskets, index and single-name CDS, and index options.

    Args:
        path: A CSV, TSV or xlsx file, in market units.
        columns: The file's own header for any of our columns.

    Returns:
        The trades in the order of the table, with their figures as decimals.

    Raises:
        InputError: For the first row that is malformed or has a term that is not priced, and for the trades
            of one index in several currencies.
    """
    with recording() as record:
        trades = _all_trades(list(read_entries(path, columns).values()))
    return [stamped(trade, record) for trade in trades]


def _all_trades(entries: list[Entry]) -> list[AnyTrade]:
    trades, by_index = [], collections.defaultdict(list)
    for trade, row, index in entries:
        if isinstance(trade, InputError):
            raise trade
        trades.append(trade)
        by_index[name_key(index or "")].append(row)
    for rows in by_index.values():
        columns.refuse_mixed_currencies(rows, "notional")
    return trades


def read_entries(path: FilePath, names: ColumnNames) -> dict[str, Entry]:
    """By id. A bad row costs only itself, unless every row is malformed."""
    table = read_table(
        path, _REQUIRED, {"coupon": "running"}, optional=_OPTIONAL, most_rows=_MOST_TRADES, columns=names
    )
    maturity = "maturity" if "maturity" in table.columns else "expiry"
    labelled, book = bool(columns.index_labels(table.rows)), {}
    for name, row in zip(columns.distinct(table.rows, "id", str.casefold), table.rows, strict=True):
        index = row.peek("index") if labelled and row.has("index") else None
        try:
            book[name] = Entry(_trade(row, name, maturity, index and row.text("index")), row, index)
        except InputError as error:
            book[name] = Entry(error, row, index)
    faults = [entry.trade for entry in book.values() if isinstance(entry.trade, InputError)]
    if len(faults) == len(book) and not any(isinstance(fault, RefusedTrade) for fault in faults):
        raise faults[0]
    good = [entry.row for entry in book.values() if not isinstance(entry.trade, InputError)]
    columns.refuse_decimal_strikes(good)
    columns.refuse_decimal_spreads(good, ["running_bp"], columns.SMALLEST_RUNNING_BP)
    columns.notice_decimals([row for row in good if gives(row, "upfront_pct")], ["upfront_pct"], 0.1, "%")
    if good:
        table.notice_unused()
    return book


def _trade(row: Row, name: str, maturity: str, index: str | None) -> AnyTrade:
    kind = trade_terms.kind_of(row)
    trade_terms.check_terms(row, kind, maturity)
    terms = _position(row, kind, maturity) | {"id": name, "index": index}
    if "pool" in row.values:
        # A failed look-up, such as #N/A, is kept as a label, so that it cannot pass for the index.
        terms["pool"] = row.peek("pool") and (row.text("pool") if row.filled("pool") else "")
    build: Any
    if kind in OPTIONS:
        build, terms = OptionTrade, terms | option_terms.option_terms(row) | {"payer": kind == "payer"}
    else:
        terms["start"] = row.date("start") if row.filled("start") else None
        terms["fixed_recovery"] = row.recovery("fixed_recovery") if gives(row, "fixed_recovery") else None
        build = {"tranche": Trade, "basket": BasketTrade, "index": IndexTrade, "cds": CDSTrade}[kind]
    on_index = row.flag("on_index")
    if kind == "tranche":
        terms["attach"], terms["detach"] = _strikes(row)
        terms |= {"reset": row.flag("reset"), "on_index": on_index}
    elif kind == "basket":
        terms |= {key: row.whole(key if row.filled(key) else "rank") for key in ("rank", "last_rank")}
    elif kind == "cds":
        if not row.has("name"):
            raise refusal(
                row, "name", "a cds needs the name that it protects; for the index, its type is index"
            )
        terms["name"] = row.text("name")
    if on_index and kind in ("basket", "cds"):
        raise row.error("on_index", "only a tranche can be kept on the index; clear the cell")
    with located(row.where({"tranche": "reset", "basket": "last_rank"}.get(kind, "type"))):
        return build(**terms)


def _strikes(row: Row) -> tuple[float, float]:
    if "tranche" not in row.values and not {"attach_pct", "detach_pct"} <= set(row.values):
        raise row.error("type", "a tranche needs attach_pct and detach_pct, or a column tranche such as 3-7%")
    return columns.strikes(row)


def _position(row: Row, kind: str, maturity: str) -> dict[str, Any]:
    """What every kind of trade takes."""
    if kind not in OPTIONS and row.text("side").lower() in ("long", "short"):
        raise row.error("side", f"{row.text('side')} could be of protection or of risk: write buy or sell")
    side = row.choice("side", ("buy", "sell"), _OPTION_SIDES if kind in OPTIONS else _SIDES)
    end, currency = row.maturity(maturity), columns.currency(row, "notional")
    upfront = row.number("upfront_pct", -1, 1) if gives(row, "upfront_pct") else None
    if row.filled("upfront_pct") and not row.has("upfront_pct"):
        row.notice("upfront_pct", f"{row.values['upfront_pct']} is taken as no upfront", "no upfront")
    traded = _trade_date(row, needed=isinstance(end, str) or upfront is not None or kind in OPTIONS)
    if traded and isinstance(tenor := end, str):
        with located(row.where(maturity)):
            end = standard_maturity(traded, tenor, "single-name" if kind == "cds" else "index")
        row.notice("trade_date", f"tenors run from this date, so {tenor} ends on {end}", "tenor")
    if calendar := (row.text("calendar") if row.filled("calendar") else None):
        with located(row.where("calendar")):
            holiday_calendar(calendar)
    return {
        "maturity": end,
        "coupon": row.number("running_bp", 0),
        "notional": columns.size(row, "notional"),
        "side": side,
        "currency": currency and currency[0],
        "upfront": upfront,
        "trade_date": traded,
        "traded_seasoning": _traded_seasoning(row),
        "calendar": calendar,
    }


def _trade_date(row: Row, needed: bool) -> dt.date | None:
    """One that nothing depends on need not be readable."""
    try:
        return row.date("trade_date") if row.has("trade_date") else None
    except InputError:
        if needed:
            raise
    row.notice(
        "trade_date", "cannot be read for certain, and is left out where nothing needs it", "trade date"
    )
    return None


def _traded_seasoning(row: Row) -> tuple[float, float] | None:
    if not (row.filled("traded_factor") or row.filled("traded_loss_pct")):
        return None
    factor = row.number("traded_factor", 1e-6, 1)
    if factor == 1 and not row.filled("traded_loss_pct"):
        return 1.0, 0.0
    return factor, row.number("traded_loss_pct", 0, 1 - factor + 1e-9)
