"""Terms that change what a trade is, and that the pricer does not take: a trade with one is refused."""

import re

from cdopricer.io import cells
from cdopricer.io.rows import Row
from cdopricer.market.names import name_key
from cdopricer.numerics.checks import InputError

_FEE = "a fee is not taken into account; clear the cell for the value without it"
_RECOVERY = "a contract's own recovery is not priced; clear the cell to use the pool's recoveries"
_OPTION = "options are not priced; remove the row"
_TERMS = {
    "upfront_pct": _FEE,
    "fee": _FEE,
    "fixed_recovery": _RECOVERY,
    "recovery": _RECOVERY,
    **dict.fromkeys(["expiry", "strike_bp", "strike_price", "volatility_pct", "option_type"], _OPTION),
    "call_date": "a right to cancel is not priced; clear the cell for the value without it",
    "leverage": "leverage is not priced; clear the cell, and give the whole notional",
    "frequency": "only quarterly coupons are priced",
    "day_count": "only coupons on ACT/360 are priced",
}
_NO = r"no?|false"
_HARMLESS = {
    **dict.fromkeys(["upfront_pct", "fee"], r"[^1-9]*0[^1-9]*"),
    "leverage": r"1([.,]0+)?x?",
    "frequency": r"q(tr|uarterly)?|4([.,]0+)?|3m",
    "day_count": r"(a|act|actual)/?360",
}
# A type made of these words is a tranche or a basket by another name.
_TRANCHE = (
    "tranche tranches tranchelet cdo cso stcdo bespoke equity mezz mezzanine senior junior super supersenior"
)
_BASKET = "basket ntd ftd std nth first second third default"
_NEUTRAL = "to single synthetic standard forward spot start starting reset st nd rd th"

COLUMNS = (*_TERMS, "type")


class RefusedTrade(InputError):
    """A trade that is well formed, but cannot be priced as it stands."""


def refusal(row: Row, column: str, message: str) -> RefusedTrade:
    return RefusedTrade(f"{row.where(column)}: {message}")


def check_terms(row: Row, maturity: str) -> None:
    """`maturity` is the column that holds it."""
    if row.has("type"):
        words = set(re.findall(r"[a-z]+", row.text("type").lower()))
        own = set((_BASKET if row.has("rank") else _TRANCHE).split())
        allowed = own | set(_NEUTRAL.split()) | ({"index", "cds", "swap"} if words & own else set())
        if not words <= allowed:
            raise refusal(
                row,
                "type",
                f"is {row.text('type')}, but only a tranche with its strikes or a basket with its rank is"
                " priced; write tranche or basket if it is one",
            )
    for column, reason in _TERMS.items():
        # Reports often show the market's usual assumption, which is then only listed as unused.
        if column == "recovery" and re.fullmatch(r"0?[.,]40*|40([.,]0+)? ?%?", row.values.get(column, "")):
            continue
        text = row.peek(column)
        repeats = column == "expiry" and text == row.values[maturity]
        harmless = re.fullmatch(f"{_NO}|{_HARMLESS.get(column, _NO)}", name_key(text[:100]))
        # A failed look-up, such as #N/A, must not pass for a blank.
        blank = cells.is_missing(text) and not text.startswith("#")
        if not (blank or repeats or harmless):
            raise refusal(row, column, f"is {row.text(column)}, but {reason}")
