"""The report of a calibration."""

import collections
import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import calibration.plots as plots
import cdopricer as cp
from calibration.desk.functions import fit_risk
from calibration.report import fit_tables, page
from calibration.report.listing import Listing, number
from calibration.report.quoted import QUOTED_NOTIONAL, quoted_trades
from calibration.tranches.record import Calibration
from cdopricer.plots import greeks

# An index with more dates is a history, of which only the last is shown in full.
_DATES_IN_FULL = 3
NAMES_LISTED = 15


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
                market_figures(good[0]),
                *fit_charts(good),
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
    if traced := [fit.provenance for fit in fits if fit.provenance]:
        merged: Any = {
            key: tuple(dict.fromkeys(x for own in traced for x in getattr(own, key)))
            for key in ("inputs", "warnings")
        }
        parts += page.sources("Where these figures came from", dataclasses.replace(traced[0], **merged))
    first, last = groups[0][0].quotes.date, groups[-1][0].quotes.date
    when = str(first) if first == last else f"{first} to {last}"
    models = ", ".join(dict.fromkeys(fit.name for fit in fits))
    page.write_page(path, f"Tranche calibration: {', '.join(by_index)}", f"{when}; {models}", parts)


def market_figures(fit: Calibration) -> str:
    market, quotes = fit.pricing()[0], fit.quotes._at_close
    cards = {f"Index to {q.maturity}": f"{1e4 * q.spread:.4g} bp" for q, _ in quotes.index_swaps()}
    cards["Names"] = f"{market.quotes.alive.sum()}" + (" identical" if market.scaling is None else "")
    cards["Five-year rate"] = f"{20 * float(market.discount.integrated_rate(5.0)):.2f}%"
    return page.figures(cards)


def fit_charts(fits: Sequence[Calibration]) -> Iterator[str]:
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
    trades = quoted_trades(fit._at_close)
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
            f"Name deltas and hedges of {trades[0].id}", greeks.name_risk(risks[0], NAMES_LISTED)
        )
