"""Trades as a table that `read_trades` takes back."""

import dataclasses
import datetime as dt
from collections.abc import Iterable
from typing import Any

from cdopricer.contracts.trade import AnyTrade, BasketTrade, CDSTrade, IndexTrade, Trade
from cdopricer.io.results import write_csv
from cdopricer.io.table import FilePath

_TYPES = {Trade: "tranche", BasketTrade: "basket", IndexTrade: "index", CDSTrade: "cds"}
# Each column's field and its scale, in the order of the table.
_COLUMNS: dict[str, tuple[str, float | None]] = {
    **{name: (name, None) for name in ("id", "type", "index", "pool", "name")},
    "attach_pct": ("attach", 1e2),
    "detach_pct": ("detach", 1e2),
    **{name: (name, None) for name in ("rank", "last_rank", "maturity")},
    "running_bp": ("coupon", 1e4),
    **{name: (name, None) for name in ("notional", "currency", "side", "start", "reset", "on_index")},
    "upfront_pct": ("upfront", 1e2),
    **{
        name: (name, None) for name in ("trade_date", "traded_factor", "fixed_recovery", "calendar", "expiry")
    },
    "traded_loss_pct": ("traded_loss", 1e2),
    "strike_bp": ("strike", 1e4),
    "strike_price": ("strike_price", 1e2),
    "volatility_pct": ("volatility", 1e2),
    "premium_bp": ("premium", 1e4),
    "option_model": ("model", None),
}
_ALWAYS = ("id", "type", "maturity", "running_bp", "notional", "side")


def write_trades(path: FilePath, trades: Iterable[AnyTrade]) -> None:
    """Writes trades as a CSV file for `read_trades` and the commands, in one step.

    Args:
        path: The file, which is replaced.
        trades: Of any kinds. A column that none of them uses is left out.
    """
    records = [_fields(trade) for trade in trades]
    columns = {
        column: [_cell(record.get(field), scale) for record in records]
        for column, (field, scale) in _COLUMNS.items()
    }
    used = [column for column, cells in columns.items() if column in _ALWAYS or set(cells) - {None}]
    write_csv(path, {column: columns[column] for column in used})


def _fields(trade: AnyTrade) -> dict[str, Any]:
    fields = {field.name: getattr(trade, field.name) for field in dataclasses.fields(trade)}
    fields["traded_factor"], fields["traded_loss"] = trade.traded_seasoning or (None, None)
    if "payer" in fields:
        return fields | {"type": "payer" if fields["payer"] else "receiver"}
    return fields | {"type": _TYPES[type(trade)]}


def _cell(value: Any, scale: float | None) -> Any:
    if isinstance(value, bool):
        return "true" if value else None
    if isinstance(value, dt.date):
        return value.isoformat()
    # Fifteen digits drop the rounding that the scale adds, as in 7.000000000000001%.
    return value if value is None or scale is None else float(f"{scale * value:.15g}")
