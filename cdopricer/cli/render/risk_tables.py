"""The JSON document of `cdopricer risk`, as tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cdopricer.cli.render.output import Listing, number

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
_BY_NAME = {
    "gamma": ("Gamma", 2),
    "recovery01": ("Recovery01", 0),
    "jump_to_default": ("Jump to default", 0),
    "hedge_notional": ("CDS hedge", 0),
}
_UNITS = {"upfront_pct": "point", "running_bp": "bp", "index_spread_bp": "bp"}
_MOST_COLUMNS = 6


def tables(title: str, document: dict[str, Any], top: int) -> Iterator[Listing]:
    book = document["book"]
    parts = list(document["trades"])
    if len(parts) != 1 or parts[0]["value"] != book["value"]:
        parts.append({"id": "Book"} | book)
    rows = [[part["id"], *(number(part[key], d) for key, (_, d) in _GREEKS.items())] for part in parts]
    yield Listing(title, ["Trade", *(header for header, _ in _GREEKS.values())], rows)
    if not book["names"]:
        return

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
    yield Listing("Largest name risks, over all trades", headers, rows)

    shown = [part for part in (parts if len(parts) <= _MOST_COLUMNS else parts[-1:]) if part["names"]]
    ids, columns = [part["id"] for part in shown], [dict(_by_pillar(part)) for part in shown]
    rows = [[label, *(number(column[label], 0) for column in columns)] for label in columns[0]]
    yield Listing("Risk by pillar and parameter", ["", *ids], [row for row in rows if set(row[1:]) != {"0"}])

    if "hedges" in book:
        rows = [
            [
                row[0]["instrument"],
                row[0]["maturity"],
                _UNITS[row[0]["unit"]],
                *(number(x, 0) for x in (row[-1]["quote01"], *(hedge["notional"] for hedge in row))),
            ]
            for row in zip(*(part["hedges"] for part in shown), strict=True)
        ]
        headers = ["Instrument", "Maturity", "Per", "Book's risk", *ids]
        yield Listing("Hedges: the notional of protection to buy", headers, rows, 3)

    if scenarios := document.get("scenarios"):
        trades = [name for name in ids if name in max((s["trades"] for s in scenarios), key=len)]
        rows = [
            [s["id"], *(number(s["trades"].get(t), 0) for t in trades), number(s["profit"], 0)]
            for s in scenarios
        ]
        yield Listing("Profit in each scenario", ["Scenario", *trades, "Book"], rows)

    if explained := document.get("explain"):
        causes = [key for key in explained[0] if key not in ("id", "error")]
        sums: dict[str, Any] = {key: sum(row[key] or 0.0 for row in explained) for key in causes}
        sums["id"] = "Book"
        rows = [[row["id"], *(number(row[key], 0) for key in causes)] for row in [*explained, sums]]
        yield Listing("Profit since the earlier fit", ["Trade", *map(str.capitalize, causes)], rows)


def _by_pillar(part: dict[str, Any]) -> Iterator[tuple[str, float]]:
    for pillar in part["correlation01_by_pillar"] or []:
        when = "" if pillar["years"] is None else f", {pillar['years']:.2f} years"
        yield f"Correlation01 at {pillar['detach_pct']:g}%{when}", pillar["correlation01"]
    for name, slopes in ({} if part["correlation01_by_pillar"] else part["parameters"]).items():
        for k, slope in enumerate(np.ravel(slopes) if np.size(slopes) <= 8 else []):
            yield f"{name}{f'[{k}]' if np.ndim(slopes) else ''} up 0.01", 0.01 * slope
    for pillar in part["rate01_by_pillar"] if len(part["rate01_by_pillar"]) > 1 else []:
        yield f"Rate01 at {pillar['years']:.2f} years", pillar["rate01"]


def flat_rows(document: dict[str, Any]) -> list[dict[str, Any]]:
    """Every figure as a row: whose it is, what it is, and what it is to. The book's have no trade."""
    rows = []

    def add(trade: str | None, measure: str, value: Any, to: str | None = None, pillar: Any = None) -> None:
        rows.append({"trade": trade, "measure": measure, "to": to, "pillar": pillar, "value": value})

    for part in [*document["trades"], document["book"]]:
        trade = part.get("id")
        for key in _GREEKS:
            add(trade, key, part[key])
        for name in part["names"]:
            for key in ("cs01", *_BY_NAME):
                add(trade, f"name_{key}", name[key], name["name"])
            for tenor, slope in name["cs01_by_tenor"].items():
                add(trade, "cs01_by_tenor", slope, name["name"], tenor)
        for pillar in part.get("correlation01_by_pillar") or []:
            add(
                trade,
                "correlation01_by_pillar",
                pillar["correlation01"],
                f"{pillar['detach_pct']:g}%",
                pillar["years"],
            )
        for pillar in part.get("rate01_by_pillar", []):
            add(trade, "rate01_by_pillar", pillar["rate01"], None, pillar["years"])
        for name, slopes in part.get("parameters", {}).items():
            for k, slope in enumerate(np.ravel(slopes).tolist()):
                add(trade, "parameter", slope, name, k)
        for hedge in part.get("hedges", []):
            add(trade, "quote01", hedge["quote01"], hedge["instrument"], hedge["maturity"])
            add(trade, "hedge", hedge["notional"], hedge["instrument"], hedge["maturity"])
    for scenario in document.get("scenarios", []):
        for trade, profit in [*scenario["trades"].items(), (None, scenario["profit"])]:
            add(trade, "scenario", profit, scenario["id"])
    for row in document.get("explain", []):
        for cause in (key for key in row if key not in ("id", "error")):
            add(row["id"], "explain", row[cause], cause)
    return rows
