"""The trades table."""

from typing import Literal, cast

from cdopricer.contracts.trade import BasketTrade, Trade
from cdopricer.io import columns
from cdopricer.io.cells import split_strikes
from cdopricer.io.table import FilePath, Row, located, read_table

_REQUIRED = (
    "id",
    *(f"{need} or rank" for need in columns.STRIKES),
    "maturity",
    "running_bp",
    "notional",
    "side",
)
_SIDES = {
    spelling: side
    for side, words in (("buy", ("b", "buy", "buyer", "bought")), ("sell", ("s", "sell", "seller", "sold")))
    for word in words
    for spelling in (word, f"{word} protection", f"protection {word}")
} | {"long protection": "buy", "short risk": "buy", "short protection": "sell", "long risk": "sell"}
_MOST_TRADES = 100_000


def read_trades(path: FilePath) -> list[Trade | BasketTrade]:
    """Tranches by their strikes, and baskets by their `rank` and optional `last_rank`."""
    optional = ["last_rank", "start", "reset"]
    rows = read_table(path, _REQUIRED, {"coupon": "running"}, optional=optional, most_rows=_MOST_TRADES).rows
    trades = list(map(_trade, rows, columns.distinct(rows, "id"), columns.amounts(rows, "notional")))
    columns.refuse_decimal_strikes(rows)
    columns.refuse_decimal_spreads(rows, ["running_bp"], columns.SMALLEST_RUNNING_BP)
    return trades


def _trade(row: Row, name: str, notional: float) -> Trade | BasketTrade:
    if row.text("side").lower() in ("long", "short"):
        raise row.error("side", f"{row.text('side')} could be of protection or of risk: write buy or sell")
    side = cast(Literal["buy", "sell"], row.choice("side", ("buy", "sell"), _SIDES))
    position = row.maturity(), row.number("running_bp", 0), notional, side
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
