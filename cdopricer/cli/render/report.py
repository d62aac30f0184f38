"""The pages that `--report` writes."""

import collections
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import cdopricer as cp
from calibration import Calibration, fit_risk, plots
from cdopricer.cli.inputs.quoted import QUOTED_NOTIONAL, quoted_trades
from cdopricer.cli.render import fit_tables, page, risk_document, risk_tables
from cdopricer.cli.render.output import Listing, number
from cdopricer.io.results import as_columns
from cdopricer.plots import greeks

# An index with more dates is a history, of which only the last is shown in full.
_DATES_IN_FULL = 3
_NAMES_LISTED = 15


def write_calibration_report(
    path: Path, fits: Sequence[Calibration], compound: fit_tables.Compound, statistics: dict[str, Any] | None
) -> None:
    groups = [list(group) for _, group in itertools.groupby(fits, key=lambda fit: fit.quotes)]
    by_index = collections.defaultdict(list)
    for group in groups:
        by_index[group[0].quotes.index].append(group)
    parts = [
        page.tag("p", f"{fit.label} failed: {fit.message}", "warning") for fit in fits if fit.status != "ok"
    ]
    parts += [page.tag("p", f"{fit.label}: {reason}", "warning") for fit in fits for reason in fit.left_out]
    for dates in by_index.values():
        usable = [good for group in dates if (good := [fit for fit in group if fit.status == "ok"])]
        for good in usable[::-1][: 1 if len(usable) > _DATES_IN_FULL else None]:
            parts += [
                page.tag("h2", good[0].quotes.label),
                _market(good[0]),
                *_fit_charts(good),
                _bounds(good),
            ]
            parts += map(page.table, fit_tables.tables(good, compound, None))
            parts += _quoted_risk(good[0])
        if len(usable) > 1:
            history = plots.parameters_over_time([fit for good in usable for fit in good])
            parts += [
                page.tag("h2", f"{dates[0][0].quotes.index} over time"),
                page.chart("Parameters", history),
            ]
    if statistics:
        parts += [page.tag("h2", "Statistics"), *map(page.table, fit_tables.tables([], {}, statistics))]
    first, last = groups[0][0].quotes.date, groups[-1][0].quotes.date
    when = str(first) if first == last else f"{first} to {last}"
    models = ", ".join(dict.fromkeys(fit.name for fit in fits))
    page.write_page(path, f"Tranche calibration: {', '.join(by_index)}", f"{when}; {models}", parts)


def write_risk_report(
    path: Path, title: str, fits: Sequence[Calibration], statements: Sequence[dict[str, Any]]
) -> None:
    """A statement is the risk in one currency."""
    parts = [part for statement in statements for part in _risk(statement)]
    for fit in fits:
        parts += [page.tag("h2", f"The fit: {fit.label}"), _market(fit), *_fit_charts([fit])]
    page.write_page(path, f"Tranche risk: {', '.join(fit.quotes.label for fit in fits)}", title, parts)


def _risk(statement: dict[str, Any]) -> list[str]:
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

    first, *rest = map(page.table, risk_tables.tables("By trade", statement, _NAMES_LISTED))
    parts.append(first)
    if book["names"]:
        parts.append(
            page.chart("Name deltas and hedges", greeks.name_risk(as_columns(book["names"]), _NAMES_LISTED))
        )
    for part in statement.get("indices", [{"index": "the index"} | book]):
        if "hedges" in part:
            chart = greeks.hedges(as_columns(part["hedges"]))
            parts.append(page.chart(f"Hedges in the quoted tranches and {part['index']}", chart))
    profits = {
        "Scenarios": [(s["profit"], s["id"]) for s in statement.get("scenarios", [])],
        "Past days' moves": [(day["profit"], day["date"]) for x in past for day in x["days"]],
    }
    for title, cases in profits.items():
        if worst := sorted(case for case in cases if case[0] is not None)[:20]:
            amounts, labels = zip(*worst, strict=True)
            parts.append(page.chart(f"{title}, worst first", greeks.bars(labels, {"Profit": amounts})))
    return parts + rest


def _market(fit: Calibration) -> str:
    market, quotes = fit.pricing()[0], fit.quotes
    cards = {f"Index to {q.maturity}": f"{1e4 * q.spread:.4g} bp" for q, _ in quotes.index_swaps()}
    cards["Names"] = f"{market.quotes.alive.sum()}" + (" identical" if market.scaling is None else "")
    cards["Five-year rate"] = f"{20 * float(market.discount.integrated_rate(5.0)):.2f}%"
    return page.figures(cards)


def _fit_charts(fits: Sequence[Calibration]) -> Iterator[str]:
    yield page.chart(
        "The fit against the market",
        plots.fit_against_market(fits),
        "An upfront is shown as its running equivalent.",
    )
    skews = [fit for fit in fits if isinstance(fit.model, cp.BaseCorrelation)]
    yield from (page.chart("The skew", plots.skew(fit)) for fit in skews)
    note = "Interpolated base correlations can give spikes and negative probabilities; a copula cannot."
    yield page.chart(
        f"Implied loss to {min(fits[0].quotes.by_maturity)}",
        plots.implied_losses(fits),
        note if skews else "",
    )


def _bounds(fits: Sequence[Calibration]) -> str:
    note = "The band holds every arbitrage-free model of identical names that meets this maturity's quotes."
    try:
        return page.chart("What the quotes allow", plots.price_bounds(fits), note)
    except cp.NoSolutionError as error:
        return page.tag("p", f"There are no price bounds, since {error}.", "warning")


def _quoted_risk(fit: Calibration) -> Iterator[str]:
    trades = quoted_trades(fit)
    risks = [fit_risk(trade, fit) for trade in trades]
    rows = [
        [
            t.id,
            number(r.index_delta, 2),
            *(number(x, 0) for x in (r.index_hedge, r.cs01.sum(), r.correlation01, r.jump_to_default.max())),
        ]
        for t, r in zip(trades, risks, strict=True)
    ]
    headers = [
        "Tranche",
        "Index delta",
        "Index protection to buy",
        "CS01",
        "Correlation01",
        "Largest jump to default",
    ]
    yield page.table(
        Listing(f"Deltas under {fit.name}, for {QUOTED_NOTIONAL:,.0f} of protection bought", headers, rows)
    )
    if fit.pricing()[0].scaling is not None:
        yield page.chart(
            f"Name deltas and hedges of {trades[0].id}", greeks.name_risk(risks[0], _NAMES_LISTED)
        )
