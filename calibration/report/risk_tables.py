"""What `cdopricer risk` finds in one currency, as tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from calibration.report.listing import Listing, number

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
_UNITS = {"upfront_pct": "point", "running_bp": "bp", "index_spread_bp": "bp"}
_MOST_COLUMNS = 8
_WORST_DAYS = 3


def tables(title: str, statement: dict[str, Any], top: int) -> Iterator[Listing]:
    book, trades, indices = statement["book"], statement["trades"], statement.get("indices", [])
    subtotals = [{"id": part["index"]} | part for part in indices] if len(indices) > 1 else []
    parts = _with_total([*trades, *subtotals], {"id": "Book"} | book)
    figures = _GREEKS | (_VEGA if "vega" in book else {})
    rows = [[part["id"], *(number(part.get(key), d) for key, (_, d) in figures.items())] for part in parts]
    yield Listing(title, ["Trade", *(header for header, _ in figures.values())], rows)
    if not book["names"]:
        return
    yield _names(book, top)
    for part in subtotals:
        if part["names"]:
            own = [trade for trade in trades if trade.get("index") == part["index"]]
            yield from _of_one_fit(_with_total(own, part), f", {part['index']}")
    if not subtotals:
        yield from _of_one_fit(parts, "")
    yield from _profits(statement)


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


def _of_one_fit(parts: list[dict[str, Any]], suffix: str) -> Iterator[Listing]:
    """`parts` end with their total."""
    shown = [part for part in (parts if len(parts) <= _MOST_COLUMNS else parts[-1:]) if part["names"]]
    ids, columns = [part["id"] for part in shown], [dict(_by_pillar(part)) for part in shown]
    rows = [[label, *(number(column[label], 0) for column in columns)] for label in columns[0]]
    if rows := [row for row in rows if set(row[1:]) != {"0"}]:
        yield Listing(f"Risk by pillar and parameter{suffix}", ["", *ids], rows)

    if "hedges" in parts[-1]:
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
        yield Listing(f"Hedges{suffix}: the notional of protection to buy", headers, rows, 3)


def _profits(statement: dict[str, Any]) -> Iterator[Listing]:
    if scenarios := statement.get("scenarios"):
        ids = (
            [trade["id"] for trade in statement["trades"]] if len(statement["trades"]) < _MOST_COLUMNS else []
        )
        trades = [name for name in ids if name in max((s["trades"] for s in scenarios), key=len)]
        rows = [
            [s["id"], *(number(s["trades"].get(t), 0) for t in trades), number(s["profit"], 0)]
            for s in scenarios
        ]
        yield Listing("Profit in each scenario", ["Scenario", *trades, "Book"], rows)

    if explained := statement.get("explain"):
        traded = any(row["trading"] for row in explained)
        causes = [key for key in _causes(explained[0]) if key != "trading" or traded]
        sums: dict[str, Any] = {key: sum(row[key] or 0.0 for row in explained) for key in causes}
        sums["id"] = "Book"
        rows = [[row["id"], *(number(row[key], 0) for key in causes)] for row in [*explained, sums]]
        yield Listing("Profit since the earlier fit", ["Trade", *map(str.capitalize, causes)], rows)

    for past in statement.get("historical", []):
        days = sorted(
            (day for day in past["days"] if day["profit"] is not None), key=lambda day: day["profit"]
        )
        losses = {"Value at risk": past["value_at_risk"], "Expected shortfall": past["expected_shortfall"]}
        losses |= {f"The move to {day['date']}": -day["profit"] for day in days[:_WORST_DAYS]}
        title = (
            f"One day's loss at {past['level_pct']:g}%, under {len(days)} past moves, with the worst of them"
        )
        yield Listing(title, ["", "Loss"], [[label, number(loss, 0)] for label, loss in losses.items()])


def _causes(explained: dict[str, Any]) -> list[str]:
    return [key for key in explained if key not in ("id", "error", "index", "currency")]


def _by_pillar(part: dict[str, Any]) -> Iterator[tuple[str, float]]:
    for pillar in part["correlation01_by_pillar"] or []:
        when = "" if pillar["years"] is None else f", {pillar['years']:.2f} years"
        yield f"Correlation01 at {pillar['detach_pct']:g}%{when}", pillar["correlation01"]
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

    for part in [*statement["trades"], *statement.get("indices", []), statement["book"]]:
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
                f"{pillar['detach_pct']:g}%",
                pillar["years"],
            )
        for pillar in part.get("rate01_by_pillar", []):
            add(part, "rate01_by_pillar", pillar["rate01"], None, pillar["years"])
        for name, slopes in part.get("parameters", {}).items():
            for k, slope in enumerate(np.ravel(slopes).tolist()):
                add(part, "parameter", slope, name, k)
        # The book's hedges on several indices only repeat each index's own.
        for hedge in (hedge for hedge in part.get("hedges", []) if "index" not in hedge):
            add(part, "quote01", hedge["quote01"], hedge["instrument"], hedge["maturity"])
            add(part, "hedge", hedge["notional"], hedge["instrument"], hedge["maturity"])
    for scenario in statement.get("scenarios", []):
        for trade, profit in [*scenario["trades"].items(), (None, scenario["profit"])]:
            add({"id": trade, "index": indices.get(trade)}, "scenario", profit, scenario["id"])
    for row in statement.get("explain", []):
        for cause in _causes(row):
            add(row, "explain", row[cause], cause)
    for past in statement.get("historical", []):
        for key in ("value_at_risk", "expected_shortfall"):
            add({}, key, past[key], None, past["level_pct"])
        for day in past["days"]:
            add({}, "historical", day["profit"], day["date"])
    return rows
