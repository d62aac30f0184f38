"""Risk as the JSON of `cdopricer risk`. A statement is the part of that document for one currency."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import cdopricer as cp
from calibration.desk.netting import BookRisk
from calibration.hedging.quote_risk import QuoteRisk
from calibration.tranches.record import Calibration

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
TOTALS = (*_SCALARS, "cs01", "recovery01")
BLANK: Result = dict.fromkeys(TOTALS) | {"names": []}


def totals(risk: cp.TradeRisk | BookRisk) -> Result:
    """The single figures that the two kinds of risk share. One that has no such figure has a null."""
    result = {key: getattr(risk, key, None) for key in _SCALARS}
    result |= {"cs01": float(risk.cs01.sum()), "recovery01": float(risk.recovery01.sum())}
    return result | ({} if risk.vega is None else {"vega": risk.vega})


def _figures(risk: cp.TradeRisk | BookRisk, tenors: Sequence[str], rows: Any) -> Result:
    columns, by_tenor = risk.columns(), risk.cs01_by_tenor.tolist()
    names = [
        {key: column[k] for key, column in columns.items()}
        | {"cs01_by_tenor": dict(zip(tenors, by_tenor[k], strict=True))}
        for k in rows
    ]
    return totals(risk) | {"names": names}


def greeks(risk: cp.TradeRisk, market: cp.Market, fits: Sequence[Calibration]) -> Result:
    rates = zip(market.discount.times.tolist(), risk.rate01_by_pillar.tolist(), strict=True)
    return _figures(risk, list(map(str, market.quotes.tenors)), np.flatnonzero(market.quotes.alive)) | {
        "correlation01_by_pillar": [x for fit in fits for x in _pillars(risk, fit, len(fits) > 1)] or None,
        "parameters": {name: slope.tolist() for name, slope in risk.parameters.items()},
        "rate01_by_pillar": [{"years": years, "rate01": slope} for years, slope in rates],
    }


def netted_greeks(risk: BookRisk) -> Result:
    """Pillars and parameters are each index's own, so the whole has none."""
    unshared: Result = {"correlation01_by_pillar": None, "parameters": {}, "rate01_by_pillar": []}
    return _figures(risk, risk.tenors, range(len(risk.names))) | unshared


def _pillars(risk: cp.TradeRisk, fit: Calibration, labelled: bool) -> list[Result]:
    if not isinstance(model := fit.model, cp.BaseCorrelation):
        return []
    label = {"index": fit.quotes.index} if labelled else {}
    slopes = np.atleast_2d(0.01 * risk.parameters[" ".join([*label.values(), "correlations"])]).tolist()
    return [
        label | {"years": years, "detach_pct": round(100 * strike, 10), "correlation01": slope}
        for years, row in zip(
            [None] if model.maturities is None else model.maturities.tolist(), slopes, strict=True
        )
        for strike, slope in zip(model.strikes.tolist(), row, strict=True)
    ]


def hedges(risks: Sequence[QuoteRisk], labelled: bool) -> list[Result]:
    return [
        ({"index": risk.quotes.index} if labelled else {}) | dict(zip(columns, row, strict=True))
        for risk, columns in ((risk, risk.columns()) for risk in risks)
        for row in zip(*columns.values(), strict=True)
    ]


def whole(statements: Sequence[Result]) -> Result:
    """One document, in which nothing is added across currencies. Its trades are in no order."""
    if len(statements) == 1:
        return dict(statements[0])
    trades, indices = (
        [row for statement in statements for row in statement[key]] for key in ("trades", "indices")
    )
    return {"trades": trades, "book": BLANK, "books": [x["book"] for x in statements], "indices": indices}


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
