"""A default history, its filtered probabilities, and the law of next year's defaults."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.ticker import MaxNLocator

from cdopricer.dynamic.cohort.filtered import FilteredCohort
from cdopricer.dynamic.cohort.forecast import CohortForecast
from cdopricer.io.defaults import DefaultHistory
from cdopricer.plots.canvas import COLOURS, Plot, literal, new_plot


def filtered_defaults(
    history: DefaultHistory,
    past: FilteredCohort,
    forecasts: Mapping[str, CohortForecast],
    levels: Sequence[float] = (0.5, 0.9, 0.95, 0.99, 0.999),
    recovery: float = 0.0,
) -> Plot:
    """A row a rating: its history, and if it has a forecast its loss quantiles and α-to-default prices.

    Args:
        history: The counts, from `read_defaults`.
        past: What a model's `filter` made of them.
        forecasts: By the rating's name.
        levels: The quantiles to mark, as probabilities.
        recovery: The fraction of a default that is not lost.

    Returns:
        A matplotlib figure.
    """
    figure, panels = new_plot(len(history.ratings), 3, (4.4, 2.9))
    shape = history.obligors.shape
    mean, std, smoothed = (
        100 * np.reshape(np.asarray(x), shape) for x in (past.mean, past.std, past.smoothed_mean)
    )
    years = np.array(history.years)
    for k, rating in enumerate(history.ratings):
        left, middle, right = panels[3 * k : 3 * k + 3]
        seen = history.obligors[:, k] > 0
        band = np.clip([mean[:, k] - 2 * std[:, k], mean[:, k] + 2 * std[:, k]], 0, 100)
        left.fill_between(years, *band, alpha=0.2, color=COLOURS[0], linewidth=0, label="± 2 deviations")
        left.plot(years, mean[:, k], color=COLOURS[0], label="filtered")
        left.plot(years, smoothed[:, k], ":", color=COLOURS[2], label="smoothed")
        frequency = 100 * history.defaults[seen, k] / history.obligors[seen, k]
        left.plot(years[seen], frequency, "o", color=COLOURS[1], markersize=3, label="observed")
        left.set(title=f"{literal(rating)}: default probability", ylabel="%")
        left.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if (ahead := forecasts.get(rating)) is None:
            middle.set_axis_off()
            right.set_axis_off()
            continue
        quantiles = np.asarray(ahead.quantile(levels))
        bars = middle.bar([f"{100 * level:g}%" for level in levels], 100 * (1 - recovery) * quantiles)
        middle.bar_label(bars, fmt="%.2f", fontsize=8)
        middle.margins(y=0.12)
        middle.set(title=f"Loss quantiles, {years[-1] + 1}", ylabel="% of notional")
        alphas = np.linspace(0, min(1.0, quantiles.max() + 1 / float(ahead.obligors)), 121)[1:]
        right.step(100 * alphas, np.asarray(ahead.alpha_to_default(alphas)))
        right.set(title=f"α-to-default, {years[-1] + 1}", xlabel="α, %", ylabel="price of 1", ylim=(0, None))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower left", ncols=4, frameon=False)
    return figure
