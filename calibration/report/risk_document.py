"""Risk as the JSON of `cdopricer risk`. A statement is the part of that document for one currency."""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np

import cdopricer as cp
from calibration import BookRisk, HistoricalRisk, QuoteRisk

Result = dict[str, Any]

_SCALARS = (
    "recovery01_revalued",
    "value",
    "index_delta",
    "index_hedge",
    "index_gamma",
    "correlation01",
    "rate01",
    "theta",
    "carry",
)
BLANK: Result = dict.fromkeys((*_SCALARS, "cs01", "recovery01")) | {"names": []}


def _figures(risk: cp.TradeRisk | BookRisk, tenors: Sequence[str], rows: Any) -> Result:
    """What the two kinds of risk share. One that has no such figure has a null."""
    columns = risk.columns()
    result = {key: getattr(risk, key, None) for key in _SCALARS}
    result |= {"cs01": float(risk.cs01.sum()), "recovery01": float(risk.recovery01.sum())}
    result["names"] = [
        {key: column[k] for key, column in columns.items()}
        | {"cs01_by_tenor": dict(zip(tenors, risk.cs01_by_tenor[k].tolist(), strict=True))}
        for k in rows
    ]
    return result | ({} if risk.vega is None else {"vega": risk.vega})


def greeks(risk: cp.TradeRisk, market: cp.Market, model: Any) -> Result:
    rates = zip(market.discount.times.tolist(), risk.rate01_by_pillar.tolist(), strict=True)
    return _figures(risk, list(map(str, market.quotes.tenors)), np.flatnonzero(market.quotes.alive)) | {
        "correlation01_by_pillar": _pillars(risk, model),
        "parameters": {name: slope.tolist() for name, slope in risk.parameters.items()},
        "rate01_by_pillar": [{"years": years, "rate01": slope} for years, slope in rates],
    }


def netted_greeks(risk: BookRisk) -> Result:
    """Pillars and parameters are each index's own, so the whole has none."""
    unshared: Result = {"correlation01_by_pillar": None, "parameters": {}, "rate01_by_pillar": []}
    return _figures(risk, risk.tenors, range(len(risk.names))) | unshared


def _pillars(risk: cp.TradeRisk, model: Any) -> list[Result] | None:
    if not isinstance(model, cp.BaseCorrelation):
        return None
    maturities = [None] if model.maturities is None else model.maturities.tolist()
    return [
        {"years": years, "detach_pct": round(100 * strike, 10), "correlation01": slope}
        for years, row in zip(
            maturities, np.atleast_2d(0.01 * risk.parameters["correlations"]).tolist(), strict=True
        )
        for strike, slope in zip(model.strikes.tolist(), row, strict=True)
    ]


def hedges(risk: QuoteRisk) -> list[Result]:
    columns = risk.columns()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def scenarios(found: cp.ScenarioResults) -> list[Result]:
    return [
        {"id": name, "profit": None, "trades": {}, "error": found.errors[name]}
        if name in found.errors
        else {
            "id": name,
            "profit": float(row.sum()),
            "trades": dict(zip(found.trades, row.tolist(), strict=True)),
        }
        for name, row in zip(found.scenarios, found.profit, strict=True)
    ]


def historical(found: HistoricalRisk) -> Result:
    days = {day: {"profit": profit} for day, profit in zip(found.dates, found.profit.tolist(), strict=True)}
    days |= {day: {"profit": None, "error": error} for day, error in found.errors.items()}
    return {
        "level_pct": round(100 * found.level, 10),
        "value_at_risk": found.value_at_risk,
        "expected_shortfall": found.expected_shortfall,
        "days": [{"date": day.isoformat()} | days[day] for day in sorted(days)],
    }


def whole(statements: Sequence[Result]) -> Result:
    """One document, in which nothing is added across currencies. Its trades are in no order."""
    if len(statements) == 1:
        return dict(statements[0])
    document: Result = {"trades": [], "book": BLANK, "books": []}
    by_scenario = collections.defaultdict(list)
    for statement in statements:
        document["books"].append(statement["book"])
        for key in (key for key in ("trades", "indices", "explain", "historical") if key in statement):
            document[key] = [*document.get(key, []), *statement[key]]
        for scenario in statement.get("scenarios", []):
            by_scenario[scenario["id"]].append((statement["book"]["currency"], scenario))
    if by_scenario:
        document["scenarios"] = [_merged(name, parts) for name, parts in by_scenario.items()]
    return document


def _merged(name: str, parts: Sequence[tuple[str | None, Result]]) -> Result:
    errors = [scenario["error"] for _, scenario in parts if "error" in scenario]
    return {
        "id": name,
        "profit": None,
        "totals": [{"currency": currency, "profit": scenario["profit"]} for currency, scenario in parts],
        "trades": {trade: profit for _, scenario in parts for trade, profit in scenario["trades"].items()},
    } | ({"error": errors[0]} if errors else {})


def errors(statement: Result) -> list[tuple[str, str]]:
    """Whatever failed, and why."""
    parts = [
        *statement["trades"],
        *({"id": part["index"]} | part for part in statement.get("indices", [])),
        {"id": "The book"} | statement["book"],
        *statement.get("scenarios", []),
        *statement.get("explain", []),
    ]
    for past in statement.get("historical", []):
        parts += [{"id": "Value at risk"} | past, *({"id": day["date"]} | day for day in past["days"])]
    return [(part["id"], part["error"]) for part in parts if "error" in part]
