"""What kind of trade a row is, and the terms that its kind does not take: a trade with one is refused."""

import re

from cdopricer.io import cells
from cdopricer.io.rows import Row
from cdopricer.market.names import name_key
from cdopricer.numerics.checks import InputError

OPTIONS = ("payer", "receiver")
_OPTION_TERMS = ("expiry", "strike_bp", "strike_price", "volatility_pct", "option_type")
_ONLY_OPTIONS = "only an option takes it; if this is one, write payer or receiver in a column type"
_NEVER = {
    "fee": "an amount paid is not taken into account; give it as upfront_pct, which a buyer pays",
    "recovery": "that could be the market's or the contract's; clear the cell, or head it fixed_recovery",
    "call_date": "a right to cancel is not priced; clear the cell for the value without it",
    "leverage": "leverage is not priced; clear the cell, and give the whole notional",
    "frequency": "only quarterly coupons are priced",
    "day_count": "only coupons on ACT/360 are priced",
}
_NOT_FOR_OPTIONS = {
    "start": "an option delivers the index from its expiry; clear the cell",
    "fixed_recovery": "an option delivers the standard index, with no fixed recovery",
}
_NO = r"no?|false"
_HARMLESS = {
    "fee": r"[^1-9]*0[^1-9]*",
    "leverage": r"1([.,]0+)?x?",
    "frequency": r"q(tr|uarterly)?|4([.,]0+)?|3m",
    "day_count": r"(a|act|actual)/?360",
}
# A type is made of at least one of a kind's own words, and of any that may go with them.
_NEUTRAL = "to single synthetic standard forward spot start starting reset st nd rd th"
_SWAP = "credit default swap cds"
_WORDS = {
    "tranche": (
        "tranche tranches tranchelet cdo cso stcdo bespoke"
        " equity mezz mezzanine senior junior super supersenior",
        "index cds swap",
    ),
    "basket": ("basket ntd ftd std nth first second third default", "index cds swap"),
    "option": ("payer payers receiver receivers option swaption", f"index european cdx itraxx {_SWAP}"),
    "index": ("index cdx itraxx cdsi", _SWAP),
    "cds": ("cds name singlename sn sncds swap", _SWAP),
}
_NEEDS = "a tranche has strikes, a basket a rank, and an index, cds, payer or receiver neither"

COLUMNS = (*_NEVER, *_OPTION_TERMS, "fixed_recovery", "type")


class RefusedTrade(InputError):
    """A trade that is well formed, but cannot be priced as it stands."""


def refusal(row: Row, column: str, message: str) -> RefusedTrade:
    return RefusedTrade(f"{row.where(column)}: {message}")


def kind_of(row: Row) -> str:
    """One of tranche, basket, index, cds, payer and receiver."""
    plain = "basket" if row.has("rank") else "tranche"
    if not row.filled("type") or (not row.has("type") and _has_strikes(row)):
        return plain
    words = set(re.findall(r"[a-z]+", row.text("type").lower()))
    neutral = set(_NEUTRAL.split())
    if words <= neutral:
        return plain
    kinds = [
        kind
        for kind, (own, beside) in _WORDS.items()
        if words & set(own.split()) and words <= {*own.split(), *beside.split(), *neutral}
    ]
    if not kinds:
        raise refusal(
            row, "type", f"is {row.text('type')}, but must be tranche, basket, index, cds, payer or receiver"
        )
    if plain in kinds:
        return plain
    kind = next((kind for kind in kinds if kind not in ("tranche", "basket")), None)
    if kind is None or row.has("rank") or (_has_strikes(row) and (kind == "cds" or not _is_whole(row))):
        raise refusal(row, "type", f"is {row.text('type')}, but {_NEEDS}")
    return _option_kind(row, words) if kind == "option" else kind


def _has_strikes(row: Row) -> bool:
    named = cells.split_strikes(row.values.get("tranche", "")[:100])
    return row.has("attach_pct") or row.has("detach_pct") or named is not None


def _is_whole(row: Row) -> bool:
    """Whether the strikes are those of the whole index."""
    if row.has("attach_pct") or row.has("detach_pct"):
        return (row.optional("attach_pct") or 0, row.optional("detach_pct")) == (0, 1)
    return cells.split_strikes(row.peek("tranche")[:100]) == (0, 100)


def _option_kind(row: Row, words: set[str]) -> str:
    if row.has("option_type"):
        # A put on the price is a call on the spread, so neither word says which it is.
        words = words | {row.choice("option_type", OPTIONS, {"pay": "payer", "rec": "receiver"})}
    if len(found := [kind for kind in OPTIONS if {kind, f"{kind}s"} & words]) != 1:
        raise refusal(row, "type", f"is {row.text('type')}, but an option must be one of payer and receiver")
    return found[0]


def gives(row: Row, column: str) -> bool:
    """Whether the cell holds a term. A failed look-up, such as #N/A, must not pass for a blank."""
    text = row.peek(column)
    blank = cells.is_missing(text) and not text.startswith("#")
    return not (blank or re.fullmatch(f"{_NO}|{_HARMLESS.get(column, _NO)}", name_key(text[:100])))


def check_terms(row: Row, kind: str, maturity: str) -> None:
    """`maturity` is the column that holds it."""
    others = _NOT_FOR_OPTIONS if kind in OPTIONS else dict.fromkeys(_OPTION_TERMS, _ONLY_OPTIONS)
    for column, reason in (_NEVER | others).items():
        # Reports often show the market's usual assumption, which is then only listed as unused.
        if column == "recovery" and re.fullmatch(r"0?[.,]40*|40([.,]0+)? ?%?", row.values.get(column, "")):
            continue
        repeats = column == "expiry" and row.peek(column) == row.values[maturity]
        if gives(row, column) and not repeats:
            raise refusal(row, column, f"is {row.text(column)}, but {reason}")
    if kind != "tranche" and row.flag("reset"):
        raise row.error("reset", "only a tranche can reset")
    if kind == "basket" and _has_strikes(row):
        raise row.error("rank", "a trade has a rank or strikes, not both")
