"""Plots of risk."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter

from cdopricer.plots.canvas import COLOURS, Plot, literal, new_plot


def bars(labels: Sequence[str], panels: Mapping[str, Sequence[float]]) -> Plot:
    """Amounts in currency by label, a panel for each title."""
    figure, drawn = new_plot(1, len(panels), (11 / len(panels), 0.9 + 0.22 * len(labels)))
    rows = np.arange(len(labels))
    for k, (axes, (title, values)) in enumerate(zip(drawn, panels.items(), strict=True)):
        axes.barh(rows, values, color=[COLOURS[int(value < 0)] for value in values])
        axes.set_yticks(rows, [literal(label[:40]) if k == 0 else "" for label in labels], fontsize=9)
        axes.set(title=title, ylim=(len(labels) - 0.4, -0.6))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.locator_params(axis="x", nbins=5)
        axes.grid(axis="y", visible=False)
    return figure


def name_risk(risk: Any, top: int = 15) -> Plot:
    """Bars of the CS01, jump to default and CDS hedge of the names with the largest CS01.

    Args:
        risk: A `TradeRisk`.
        top: How many names to show.

    Returns:
        A matplotlib figure.
    """
    columns = risk if isinstance(risk, Mapping) else risk.columns()
    order = np.argsort(-np.abs(columns["cs01"]), kind="stable")[:top]
    titles = {"cs01": "CS01", "jump_to_default": "Jump to default", "hedge_notional": "CDS protection to buy"}
    return bars(
        [columns["name"][k] for k in order],
        {t: [columns[key][k] for k in order] for key, t in titles.items()},
    )


def hedges(risk: Any) -> Plot:
    """Bars of the quoted tranches and index that hedge a trade.

    Args:
        risk: A `calibration.QuoteRisk`.

    Returns:
        A matplotlib figure.
    """
    columns = risk if isinstance(risk, Mapping) else risk.columns()
    labels = [
        f"{name} to {end}" for name, end in zip(columns["instrument"], columns["maturity"], strict=True)
    ]
    return bars(
        labels,
        {"Protection to buy": columns["notional"], "Risk per point or bp of the quote": columns["quote01"]},
    )
