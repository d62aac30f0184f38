"""Quote sheets with a column a tranche, as rows with a tranche each."""

import dataclasses
import re
from collections.abc import Sequence

from calibration.quotes.rows import INDEX_LEVELS
from cdopricer.io.headers import Header, snake, split_unit
from cdopricer.io.table import Row, Table

_STRIKES = re.compile(
    r"(?<![\d.,])(\d{1,3}(?:[.,]\d+)?) ?%? ?(?:[-_/ \u2013\u2014]|to) ?(\d{1,3}(?:[.,]\d+)?) ?%?(?![\d.,])"
)
_LABELS = {
    "",
    "tranche",
    "equity",
    "eq",
    "mezz",
    "mezzanine",
    "junior",
    "jr",
    "senior",
    "sr",
    "super",
    "ss",
    "mid",
}
_LEGS = {
    **dict.fromkeys(["", "spread", "par_spread", "sprd", "par"], "spread_bp"),
    **dict.fromkeys(["upfront", "up_front", "uf", "puf", "points_upfront"], "upfront_pct"),
    **dict.fromkeys(["price", "px"], "price"),
    **dict.fromkeys(["coupon", "running", "running_coupon", "running_spread"], "running_bp"),
}
_SIDES = {"bid": "bid", "offer": "offer", "ask": "offer"}


def tranche_column(text: str) -> Header | None:
    """A header such as "0-3", "3-7% upfront" or "Mezz_7_10_Spread_Bid"."""
    if not (parts := _STRIKES.search(text)):
        return None
    attach, detach = (float(strike.replace(",", ".")) for strike in parts.groups())
    stem, unit = split_unit(snake(f"{text[: parts.start()]} {text[parts.end() :]}"))
    words = [word for word in stem.split("_") if word not in _LABELS]
    sides = [_SIDES[word] for word in words if word in _SIDES]
    leg = _LEGS.get("_".join(word for word in words if word not in _SIDES))
    if leg is None or not attach < detach <= 100 or (sides and leg in ("price", "running_bp")):
        return None
    if leg == "spread_bp" and unit == "%" and not set(words) - set(_SIDES):
        leg = "upfront_pct"
    if sides:
        leg = f"upfront_{sides[0]}_pct" if leg == "upfront_pct" else f"running_{sides[0]}_bp"
    usual = "bp" if leg.endswith("_bp") else "%"
    return Header(f"{attach:g}-{detach:g}% {leg}", text, usual if unit is None else unit, family=True)


def long_rows(table: Table) -> list[Row]:
    """A row for each tranche of each of the sheet's rows, with the columns of a table in long form."""
    general = {column: header for column, header in table.headers.items() if not header.family}
    # One figure for the whole row cannot be each tranche's delta.
    general.pop("delta", None)
    tranches: dict[str, dict[str, Header]] = {}
    for column, header in table.headers.items():
        if header.family and any(row.has(column) for row in table.rows):
            strikes, leg = column.split(" ")
            tranches.setdefault(strikes, {})[leg] = header
    whole = tranches.pop("0-100%", {}).get("spread_bp")
    if whole and general.keys().isdisjoint(INDEX_LEVELS):
        general["index_spread_bp"] = whole
    # A coupon for the whole row goes with its upfronts.
    coupon = general.pop("running_bp", None) or general.pop("coupon_bp", None)
    order = sorted(tranches, key=lambda strikes: float(strikes.partition("-")[0]))
    quoted = {
        (row.values.get("index"), row.values["maturity"], c)
        for row in table.rows
        for c in row.values
        if row.has(c)
    }
    rows = []
    for row in table.rows:
        own = []
        for strikes in order:
            legs = tranches[strikes]
            # A tranche that this index and tenor never have is not a missing quote.
            if any(
                (row.values.get("index"), row.values["maturity"], h.column) in quoted for h in legs.values()
            ):
                own.append(_one(row, strikes, general | _legs(row, legs, coupon)))
        rows += own
    return rows


def _legs(row: Row, legs: dict[str, Header], coupon: Header | None) -> dict[str, Header]:
    """An upfront goes with a coupon, and a par spread beside it is not used."""
    legs, spread = dict(legs), legs.get("spread_bp")
    legs.pop("spread_bp", None)
    upfronts = {leg: header for leg, header in legs.items() if leg.startswith(("upfront", "price"))}
    if spread and not upfronts and row.values[spread.column].endswith("%"):
        upfronts, spread = {"upfront_pct": spread}, None
    given = [row.values[header.column] for header in upfronts.values() if row.has(header.column)]
    # A zero beside a spread stands for no upfront.
    if given and (spread is None or any(re.search("[1-9]", text) for text in given)):
        running = legs.get("running_bp", coupon)
        return upfronts | ({"running_bp": running} if running else {})
    if upfronts and not given and spread and row.has(spread.column) and _is_coupon(row, spread):
        return upfronts
    return {leg: h for leg, h in legs.items() if leg not in upfronts} | (
        {"running_bp": spread} if spread else {}
    )


def _is_coupon(row: Row, spread: Header) -> bool:
    """Whether the spread is a standard coupon, and so no quote without its upfront."""
    return bool(re.fullmatch(r"[15]00([.,]0+)?( ?bps?)?", row.values[spread.column]))


def _one(row: Row, strikes: str, headers: dict[str, Header]) -> Row:
    values = {column: row.values[header.column] for column, header in headers.items()} | {"tranche": strikes}
    source = dataclasses.replace(row.source, headers=headers)
    return Row(row.place, values, source)


def refuse_bare_upfront(rows: Sequence[Row], spreads: Sequence[float], index: float) -> None:
    """An equity cannot pay less than the index or the next tranche. `rows` are one maturity's, in order."""
    header = rows[0].source.headers.get("running_bp")
    if header and header.family and 0 < spreads[0] < min(0.0125, max([index, *spreads[1:2]])):
        strikes = rows[0].values["tranche"]
        raise rows[0].error(
            "running_bp",
            f"{rows[0].text('running_bp')} is too low for the equity's spread in bp. If it is an upfront, add"
            f" --column '{strikes} upfront={header.label}' and --coupon BP; and likewise for a price",
        )
