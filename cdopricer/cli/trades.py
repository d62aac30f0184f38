"""`cdopricer price` and `cdopricer risk`."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cdopricer as cp
from calibration import QuoteSet
from cdopricer.cli.output import notice, number, print_json, print_table
from cdopricer.cli.selection import Selection, choose_engine
from cdopricer.io.table import located
from cdopricer.losses.base import require_nodes

AnyTrade = cp.Trade | cp.BasketTrade
Result = dict[str, Any]
_QUOTED_NOTIONAL = 10_000_000.0
_PRICE_FIELDS = ("value", "par_spread_bp", "upfront_pct", "accrued")
_ERROR_FIELDS = ("value_standard_error", "par_spread_standard_error_bp")


@dataclasses.dataclass(frozen=True)
class Setting:
    """The options that say what prices the trades."""

    fit: Path
    selection: Selection
    pool: Path | None
    engine: str | None
    paths: int = 100_000
    seed: int = 0

    def load(self) -> tuple[QuoteSet, cp.Market, cp.AbstractModel, cp.AbstractEngine]:
        fit, market, model = self.selection.fit(self.fit)
        if self.pool is not None:
            if isinstance(model, cp.BaseCorrelation):
                raise cp.InputError("base correlations hold for their own pool; --pool needs a copula's fit")
            market = cp.Market(market.date, market.discount, cp.read_pool(self.pool, fit.quotes.recovery))
            with located(self.pool):
                _ = market.pool
        engine = fit.engine if self.engine is None else choose_engine(self.engine, self.paths, self.seed)
        return fit.quotes, market, model, engine


def _each(
    source: Path, trades: list[AnyTrade], compute: Callable[[AnyTrade], Result], blank: Result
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


def price(path: Path, setting: Setting, as_json: bool) -> bool:
    """Returns whether every trade was priced."""
    trades = cp.read_trades(path)
    quotes, market, model, engine = setting.load()

    def compute(trade: AnyTrade) -> Result:
        legs = cp.price(trade.contract(market.date), market.pool, market.discount, model, engine)
        figures = (
            trade.position * legs.upfront,
            1e4 * legs.par_spread,
            1e2 * legs.upfront,
            -trade.position * legs.accrued,
        )
        result = dict(zip(_PRICE_FIELDS, map(float, figures), strict=True))
        if legs.covariance is not None:
            error = legs.standard_error
            errors = abs(trade.position) * error.upfront, 1e4 * error.par_spread
            result |= dict(zip(_ERROR_FIELDS, map(float, errors), strict=True))
        return result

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
        headers = ["Trade", "Contract", "Side", "Clean value", "Par spread bp", "Upfront %", "Accrued"]
        if isinstance(engine, cp.MonteCarlo):
            headers += ["Value ±", "Spread ±"]
            for row, result in zip(rows, results, strict=True):
                row += [number(result.get(key), d) for key, d in zip(_ERROR_FIELDS, (0, 2), strict=True)]
        print_table(f"Prices on {quotes.label}", headers, rows, labels=3)
    return all("error" not in result for result in results)


def risk(path: Path | None, setting: Setting, top: int, as_json: bool) -> bool:
    """Returns whether every trade's risk was found."""
    trades = cp.read_trades(path) if path else None
    quotes, market, model, engine = setting.load()
    require_nodes(engine, "risk")
    if trades is None:
        trades = [
            cp.Trade(q.label, q.attach, q.detach, q.maturity, q.running, _QUOTED_NOTIONAL)
            for q in quotes.tranches
        ]
    names, tenors = market.quotes.names, [str(tenor) for tenor in market.quotes.tenors]

    def compute(trade: AnyTrade) -> Result:
        coupon = quotes.index_coupon(cp.standard_maturity(market.date, trade.maturity))
        found = cp.trade_risk(trade, market, model, engine, index_coupon=coupon)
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
    results = _each(path or setting.fit, trades, compute, blank | {"names": []})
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
