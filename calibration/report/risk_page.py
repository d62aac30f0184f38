"""The report of a book's risk."""

import dataclasses
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from calibration.report import page, risk_document
from calibration.report.fit_page import NAMES_LISTED, fit_charts, market_figures
from calibration.report.listing import Listing, number
from calibration.tranches.record import Calibration
from cdopricer.io.provenance import Provenance
from cdopricer.io.results import as_columns
from cdopricer.plots import greeks


def write_risk_report(
    path: Path,
    title: str,
    fits: Sequence[Calibration],
    statements: Sequence[tuple[dict[str, Any], list[Listing]]],
    provenance: Provenance,
) -> None:
    """A statement is the risk in one currency, and comes with its tables."""
    parts = [part for statement in statements for part in _risk(*statement)]
    for fit in fits:
        parts += [page.tag("h2", f"The fit: {fit.label}"), market_figures(fit), *fit_charts([fit])]
    parts += page.sources("Where these figures came from", provenance)
    for fit in fits:
        parts += page.sources(f"Where the fit {fit.label} came from", fit.provenance)
    page.write_page(path, f"Tranche risk: {', '.join(fit.quotes.label for fit in fits)}", title, parts)


def _risk(statement: dict[str, Any], tables: list[Listing]) -> list[str]:
    book, trades, past = statement["book"], statement["trades"], statement.get("historical", [])
    headline = {
        "value": "Clean value",
        "cs01": "CS01",
        "correlation01": "Correlation01",
        "index_hedge": "Index protection to buy",
        "vega": "Vega",
        "theta": "Theta",
    }
    cards = {label: number(book[key], 0) for key, label in headline.items() if book.get(key) is not None}
    cards |= {f"Value at risk, {x['level_pct']:g}%": number(x["value_at_risk"], 0) for x in past}
    parts = [
        page.tag("h2", f"Risk in {code}" if (code := book.get("currency")) else "Risk"),
        page.figures(cards),
    ]
    parts += [page.tag("p", f"{name}: {error}", "warning") for name, error in risk_document.errors(statement)]
    if flagged := [row["id"] for row in trades if "arbitrage" in row]:
        more = f" and {len(flagged) - 10} more" if len(flagged) > 10 else ""
        text = "At some coupon date the base correlations give an impossible expected loss for"
        parts.append(page.tag("p", f"{text} {', '.join(flagged[:10])}{more}.", "warning"))

    first, *rest = map(page.table, [dataclasses.replace(tables[0], title="By trade"), *tables[1:]])
    parts.append(first)
    if book["names"]:
        parts.append(
            page.chart("Name deltas and hedges", greeks.name_risk(as_columns(book["names"]), NAMES_LISTED))
        )
    only = statement["indices"][0]["index"] if "indices" in statement else "the index"
    for index, rows in itertools.groupby(book.get("hedges", []), lambda row: row.get("index", only)):
        if held := [row for row in rows if round(row["notional"])]:
            parts.append(
                page.chart(f"Hedges in the quoted tranches and {index}", greeks.hedges(as_columns(held)))
            )
    profits = {
        "Scenarios": [(s["profit"], s["id"]) for s in statement.get("scenarios", [])],
        "Past days' moves": [(day["profit"], day["date"]) for x in past for day in x["days"]],
    }
    for title, cases in profits.items():
        if worst := sorted(case for case in cases if case[0] is not None)[:20]:
            amounts, labels = zip(*worst, strict=True)
            parts.append(page.chart(f"{title}, worst first", greeks.bars(labels, {"Profit": amounts})))
    return parts + rest
