"""An option's own columns in the trades table."""

from typing import Any, get_args

from cdopricer.contracts.trade import OptionModelName
from cdopricer.io.rows import Row
from cdopricer.io.trade_terms import refusal

COLUMNS = ("premium_bp", "option_model")
_MODELS = {
    spelling: name
    for name in get_args(OptionModelName)
    for spelling in (name.replace("-", " "), name.replace("-", "_"), name.replace("-", " on "))
}
# Spreads are seldom calmer than this, and prices seldom wilder.
_CALMEST_SPREAD = 0.15


def option_terms(row: Row) -> dict[str, Any]:
    """The keywords of an `OptionTrade` that only it takes, and its `expiry`."""
    if "maturity" not in row.values or not row.filled("expiry"):
        raise refusal(row, "expiry", "an option needs both its expiry and the index's maturity")
    model = "pedersen"
    if row.filled("option_model"):
        model = row.choice("option_model", get_args(OptionModelName), _MODELS)
    return {"expiry": row.date("expiry"), "model": model} | _strike(row) | _volatility(row, model)


def _one_of(row: Row, first: str, second: str) -> str:
    given = [column for column in (first, second) if row.has(column)]
    if len(given) > 1:
        raise refusal(row, second, f"an option takes {first} or {second}, not both; clear one")
    if not given:
        found = f"is {row.values[first] or 'blank'}" if first in row.values else "is missing"
        raise refusal(row, first, f"{found}, but an option needs {first} or {second}")
    return given[0]


def _strike(row: Row) -> dict[str, float]:
    if _one_of(row, "strike_bp", "strike_price") == "strike_price":
        return {"strike_price": row.number("strike_price", 0.1, 2, unit="%")}
    (figure, own), stated = row.figure("strike_bp"), row.source.headers["strike_bp"].unit
    if own is None and stated is None and 70 <= figure <= 130 and row.number("running_bp") >= 0.03:
        raise row.error(
            "strike_bp", f"{figure:g} could be a spread or a price: head it strike_bp or strike_price"
        )
    if own is None and stated == "bp" and 0 < figure < 1:
        raise row.error("strike_bp", f"{figure:g} looks like a decimal, but the column is in bp; convert it")
    return {"strike": row.number("strike_bp", 0, 5)}


def _volatility(row: Row, model: str) -> dict[str, float]:
    if _one_of(row, "volatility_pct", "premium_bp") == "premium_bp":
        return {"premium": row.number("premium_bp", 0, 1)}
    volatility, text = row.number("volatility_pct", 0, 5), row.text("volatility_pct")
    bare = row.figure("volatility_pct")[1] is None and row.source.headers["volatility_pct"].unit != ""
    if bare and 0 < volatility < (0.002 if model == "black-price" else 0.02):
        raise row.error(
            "volatility_pct", f"{text} looks like a decimal. Convert it; if {text}% is meant, write that"
        )
    if row.has("strike_price") and not row.filled("option_model") and 0 < volatility < _CALMEST_SPREAD:
        message = (
            f"{text} is taken as the spread's; for the price's, write black-price in a column option_model"
        )
        row.notice("volatility_pct", message, "price volatility")
    return {"volatility": volatility}
