"""What `cdopricer risk` finds in one currency, as tables."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from calibration.report.listing import MOST_COLUMNS, Listing, number

_GREEKS = {
    "value": ("Clean value", 0),
    "index_delta": ("Index delta", 2),
    "index_hedge": ("Index hedge", 0),
    "index_gamma": ("Index gamma", 1),
    "cs01": ("CS01", 0),
    "correlation01": ("Correlation01", 0),
    "recovery01": ("Recovery01", 0),
    "recovery01_revalued": ("Recovery +1", 0),
    "rate01": ("Rate01", 0),
    "theta": ("Theta", 0),
    "carry": ("Carry", 0),
}
_VEGA = {"vega": ("Vega", 0)}
_BY_NAME = {
    "gamma": ("Gamma", 2),
    "recovery01": ("Recovery01", 0),
    "jump_to_default": ("Jump to default", 0),
    "hedge_notional": ("CDS hedge", 0),
}
UNITS = {"upfront_pct": "point", "running_bp": "bp", "index_spread_bp": "bp"}


def tables(title: str, statement: dict[str, Any], top: int, leads: Mapping[str, str]) -> Iterator[Listing]:
    """`leads` gives the index of each part's own fit, by the part's label."""
    book, trades, indices = statement["book"], statement["trades"], statement.get("indices", [])
    subtotals = [{"id": part["index"]} | part for part in indices] if len(indices) > 1 else []
    parts = _with_total([*trades, *subtotals], {"id": "Book"} | book)
    figures = _GREEKS | (_VEGA if "vega" in book else {})
    rows = [[part["id"], *(number(part.get(key), d) for key, (_, d) in figures.items())] for part in parts]
    yield Listing(title, ["Trade", *(header for header, _ in figures.values())], rows)
    if not book["names"]:
        return
    yield _names(book, top)
    yield from _by_index(parts, subtotals, leads)


def grouped(column: str, rows: list[dict[str, Any]]) -> Listing:
    figures = {
        key: form
        for key, form in ({"names": ("Names", 0), "cs01": _GREEKS["cs01"]} | _BY_NAME).items()
        if key in rows[0]
    }
    cells = [[row[column], *(number(row[key], d) for key, (_, d) in figures.items())] for row in rows]
    return Listing(
        f"Risk by {column}", [column.capitalize(), *(header for header, _ in figures.values())], cells
    )


def _with_total(parts: list[dict[str, Any]], total: dict[str, Any]) -> list[dict[str, Any]]:
    return parts if len(parts) == 1 and parts[0]["value"] == total["value"] else [*parts, total]


def _names(book: dict[str, Any], top: int) -> Listing:
    tenors = list(book["names"][0]["cs01_by_tenor"])
    rows = [
        [
            name["name"],
            *(number(x, 0) for x in (name["cs01"], *name["cs01_by_tenor"].values())),
            *(number(name[key], d) for key, (_, d) in _BY_NAME.items()),
        ]
        for name in sorted(book["names"], key=lambda name: -abs(name["cs01"]))[:top]
    ]
    headers = ["Name", "CS01", *tenors, *(header for header, _ in _BY_NAME.values())]
    return Listing("Largest name risks, over all trades", headers, rows)


def _by_index(
    parts: list[dict[str, Any]], subtotals: list[dict[str, Any]], leads: Mapping[str, str]
) -> Iterator[Listing]:
    """The risk to each fit's pillars and quotes. A column is a trade, or a pool if the fit has several."""
    only, good = next(iter(leads.values())), [part for part in parts if part["names"]]

    def share(part: dict[str, Any], index: str) -> dict[str, Any]:
        """A row that names no index is of the part's own fit."""
        lead = leads.get(part.get("index", ""), only)
        pillars = dict(_by_pillar(part, index, lead))
        hedges = [row for row in part.get("hedges", []) if row.get("index", lead) == index]
        return {"id": part["id"], "pillars": pillars, "hedges": hedges}

    named = (row.get("index") for part in good for row in part["correlation01_by_pillar"] or [])
    indices = dict.fromkeys([*leads.values(), *filter(None, named)])
    for index in indices:
        own = [x for part in subtotals if part["names"] and (x := share(part, index))["pillars"]]
        if len(own) > 1:
            labels = dict.fromkeys(label for x in own for label in x["pillars"])
            sums = {label: sum(x["pillars"].get(label, 0.0) for x in own) for label in labels}
            own = [*own, share(parts[-1], index) | {"pillars": sums}]
        elif own or not subtotals:
            members = (
                [x for x in good if x not in subtotals and x.get("index") == own[0]["id"]] if own else good
            )
            own = [*(share(x, index) for x in members), *(own if len(members) != 1 else [])]
        shown = own if len(own) <= MOST_COLUMNS else own[-1:]
        yield from _of_one_fit(shown, f", {index}" if subtotals or len(indices) > 1 else "") if shown else ()


def _of_one_fit(shown: list[dict[str, Any]], suffix: str) -> Iterator[Listing]:
    """The columns end with their total. A row of zeros is left out."""
    ids = [part["id"] for part in shown]
    rows = [[x, *(number(part["pillars"].get(x, 0.0), 0) for part in shown)] for x in shown[-1]["pillars"]]
    if rows := [row for row in rows if set(row[1:]) != {"0"}]:
        yield Listing(f"Risk by pillar and parameter{suffix}", ["", *ids], rows)
    rows = [
        [row[0]["instrument"], row[0]["maturity"], UNITS[row[0]["unit"]], number(row[-1]["quote01"], 0)]
        + [number(hedge["notional"], 0) for hedge in row]
        for row in zip(*(part["hedges"] for part in shown), strict=False)
    ]
    if rows := [row for row in rows if set(row[3:]) != {"0"}]:
        headers = ["Instrument", "Maturity", "Per", "Book's risk", *ids]
        yield Listing(f"Hedges{suffix}: the notional of protection to buy", headers, rows, 3)


def _by_pillar(part: dict[str, Any], index: str, lead: str) -> Iterator[tuple[str, float]]:
    for pillar in (x for x in part["correlation01_by_pillar"] or [] if x.get("index", lead) == index):
        when = "" if pillar["years"] is None else f", {pillar['years']:.2f} years"
        yield f"Correlation01 at {pillar['detach_pct']:g}%{when}", pillar["correlation01"]
    if index != lead:
        return
    for name, slopes in ({} if part["correlation01_by_pillar"] else part["parameters"]).items():
        for k, slope in enumerate(np.ravel(slopes) if np.size(slopes) <= 8 else []):
            yield f"{name}{f'[{k}]' if np.ndim(slopes) else ''} up 0.01", 0.01 * slope
    for pillar in part["rate01_by_pillar"] if len(part["rate01_by_pillar"]) > 1 else []:
        yield f"Rate01 at {pillar['years']:.2f} years", pillar["rate01"]


def flat_rows(statement: dict[str, Any]) -> list[dict[str, Any]]:
    """Every figure as a row: whose it is, what it is, and what it is to. The book's have no trade."""
    rows: list[dict[str, Any]] = []
    indices = {part["id"]: part.get("index") for part in statement["trades"]}

    def add(
        whose: dict[str, Any], measure: str, value: Any, to: str | None = None, pillar: Any = None
    ) -> None:
        row = {"trade": whose.get("id"), "measure": measure, "to": to, "pillar": pillar, "value": value}
        if "indices" in statement:
            row |= {"index": whose.get("index"), "currency": statement["book"]["currency"]}
        rows.append(row)

    parts = statement.get("indices", [])
    for part in [*statement["trades"], *parts, statement["book"]]:
        for key in (key for key in _GREEKS | _VEGA if key in part):
            add(part, key, part[key])
        for name in part["names"]:
            for key in ("cs01", *_BY_NAME):
                add(part, f"name_{key}", name[key], name["name"])
            for tenor, slope in name["cs01_by_tenor"].items():
                add(part, "cs01_by_tenor", slope, name["name"], tenor)
        for pillar in part.get("correlation01_by_pillar") or []:
            add(
                part,
                "correlation01_by_pillar",
                pillar["correlation01"],
                _on_index(pillar, f"{pillar['detach_pct']:g}%"),
                pillar["years"],
            )
        for pillar in part.get("rate01_by_pillar", []):
            add(part, "rate01_by_pillar", pillar["rate01"], None, pillar["years"])
        for name, slopes in part.get("parameters", {}).items():
            for k, slope in enumerate(np.ravel(slopes).tolist()):
                add(part, "parameter", slope, name, k)
        # The book's hedges on several indices only repeat each index's own.
        for hedge in part.get("hedges", []) if part is not statement["book"] or len(parts) < 2 else ():
            add(part, "quote01", hedge["quote01"], _on_index(hedge, hedge["instrument"]), hedge["maturity"])
            add(part, "hedge", hedge["notional"], _on_index(hedge, hedge["instrument"]), hedge["maturity"])
    for column, groups in statement["groups"].items():
        for group, key in ((group, key) for group in groups for key in ("cs01", *_BY_NAME) if key in group):
            add({}, f"group_{key}", group[key], group[column], column)
    for hedge in statement.get("traded_hedges", []):
        for key in ("notional", "coupon_bp", "upfront_pct", "residual01"):
            add({}, f"traded_{key}", hedge[key], _on_index(hedge, hedge["instrument"]), hedge["maturity"])
    for scenario in statement.get("scenarios", []):
        for trade, profit in [*scenario["trades"].items(), (None, scenario["profit"])]:
            add({"id": trade, "index": indices.get(trade)}, "scenario", profit, scenario["id"])
    for row in statement.get("explain", []):
        for cause in (key for key in row if key not in ("id", "error", "index", "currency", "pool")):
            add(row, "explain", row[cause], cause)
    for past in statement.get("historical", []):
        for key in ("value_at_risk", "expected_shortfall"):
            add({}, key, past[key], None, past["level_pct"])
        for day in past["days"]:
            add({}, "historical", day["profit"], day["date"])
    return rows


def _on_index(row: dict[str, Any], label: str) -> str:
    return f"{row['index']} {label}" if "index" in row else label
