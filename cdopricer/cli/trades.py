"""`cdopricer price` and `cdopricer risk`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import cdopricer as cp
from cdopricer.cli.output import notice, number, print_json, print_table
from cdopricer.cli.selection import Selection

Result = dict[str, Any]
_QUOTED_NOTIONAL = 10_000_000.0
_PRICE_FIELDS = ("value", "par_spread_bp", "upfront_pct", "accrued")


def _each(
    source: Path, trades: list[cp.Trade], compute: Callable[[cp.Trade], Result], blank: Result
) -> list[Result]:
    """A result for each trade. One that cannot be priced is reported, and keeps its place with nulls."""
    results = []
    for trade in trades:
        try:
            results.append({"id": trade.id} | compute(trade))
        except cp.InputError as error:
            notice(f"error: {source}: trade {trade.id}: {error}")
            results.append({"id": trade.id} | blank | {"error": str(error)})
    return results


def price(path: Path, fit: Path, selection: Selection, as_json: bool) -> bool:
    """Returns whether every trade was priced."""
    trades = cp.read_trades(path)
    quotes, market, model = selection.fit(fit)

    def compute(trade: cp.Trade) -> Result:
        legs = cp.price(trade.contract(market.date), market.pool, market.discount, model)
        figures = (
            trade.position * legs.upfront,
            1e4 * legs.par_spread,
            1e2 * legs.upfront,
            -trade.position * legs.accrued,
        )
        return dict(zip(_PRICE_FIELDS, map(float, figures), strict=True))

    results = _each(path, trades, compute, dict.fromkeys(_PRICE_FIELDS))
    if as_json:
        print_json({"trades": results})
    else:
        rows = [
            [
                t.id,
                t.label,
                t.side,
                *(number(r[k], d) for k, d in zip(_PRICE_FIELDS, (0, 2, 3, 0), strict=True)),
            ]
            for t, r in zip(trades, results, strict=True)
        ]
        headers = ["Trade", "Tranche", "Side", "Clean value", "Par spread bp", "Upfront %", "Accrued"]
        print_table(f"Prices on {quotes.label}", headers, rows, labels=3)
    return all("error" not in result for result in results)


def risk(path: Path | None, fit: Path, selection: Selection, top: int, as_json: bool) -> bool:
    """Returns whether every trade's risk was found."""
    trades = cp.read_trades(path) if path else None
    quotes, market, model = selection.fit(fit)
    if trades is None:
        trades = [
            cp.Trade(q.label, q.attach, q.detach, q.maturity, q.running, _QUOTED_NOTIONAL)
            for q in quotes.tranches
        ]
    names, tenors = market.quotes.names, [str(tenor) for tenor in market.quotes.tenors]

    def compute(trade: cp.Trade) -> Result:
        coupon = quotes.index_coupon(cp.standard_maturity(market.date, trade.maturity))
        found = cp.trade_risk(trade, market, model, index_coupon=coupon)
        by_name = zip(names, found.cs01_by_tenor.tolist(), found.jump_to_default.tolist(), strict=True)
        return {
            "value": found.value,
            "index_delta": found.index_delta,
            "correlation01": found.correlation01,
            "cs01": float(found.cs01.sum()),
            "names": [
                {
                    "name": name,
                    "cs01": sum(cs01),
                    "cs01_by_tenor": dict(zip(tenors, cs01, strict=True)),
                    "jump_to_default": jump,
                }
                for name, cs01, jump in by_name
            ],
        }

    blank: Result = dict.fromkeys(("value", "index_delta", "correlation01", "cs01"))
    results = _each(path or fit, trades, compute, blank | {"names": []})
    if as_json:
        print_json({"trades": results})
    else:
        held = "" if path else f", each quoted tranche bought on {_QUOTED_NOTIONAL:,.0f}"
        _print_risk(f"Risk on {quotes.label}{held}", results, tenors, top)
    return all("error" not in result for result in results)


def _print_risk(title: str, results: list[Result], tenors: list[str], top: int) -> None:
    columns = {"value": 0, "index_delta": 2, "correlation01": 0, "cs01": 0}
    rows = [[r["id"], *(number(r[key], decimals) for key, decimals in columns.items())] for r in results]
    print_table(title, ["Trade", "Clean value", "Index delta", "Correlation01", "CS01"], rows)

    book: dict[str, list[float]] = {}
    for name in (name for result in results for name in result["names"]):
        figures = [name["cs01"], *name["cs01_by_tenor"].values(), name["jump_to_default"]]
        book[name["name"]] = [
            a + b for a, b in zip(book.get(name["name"], [0.0] * len(figures)), figures, strict=True)
        ]
    largest = sorted(book.items(), key=lambda item: -abs(item[1][0]))[:top]
    rows = [[name, *(number(x, 0) for x in figures)] for name, figures in largest]
    print_table("Largest name risks, over all trades", ["Name", "CS01", *tenors, "Jump to default"], rows)
