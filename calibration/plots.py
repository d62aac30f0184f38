"""Plots of fits. Each returns a matplotlib figure, as those of `cdopricer.plots` do."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter

import cdopricer as cp
from calibration.arbitrage_free.bounds import upfront_bounds
from calibration.history.statistics import parameter_series
from calibration.tranches.record import Calibration
from cdopricer.market.dates import years_between
from cdopricer.plots.canvas import Plot, literal, new_plot
from cdopricer.pricing.price import price_quietly

__all__ = ["fit_against_market", "implied_losses", "parameters_over_time", "price_bounds", "skew"]

_MOST_SLICES = 72
_MOST_PARAMETERS = 8
_PLAIN = FuncFormatter(lambda value, _: f"{value:,g}")


def _good(fits: Calibration | Sequence[Calibration], one_set: bool = True) -> list[Calibration]:
    good = [fit for fit in ([fits] if isinstance(fits, Calibration) else fits) if fit.status == "ok"]
    if not good:
        raise cp.InputError("there is no successful fit to plot")
    if one_set and len({fit.quotes for fit in good}) > 1:
        raise cp.InputError("these fits are of different quote sets; plot one set at a time")
    return good


def fit_against_market(fits: Calibration | Sequence[Calibration]) -> Plot:
    """One quote set's par spreads beside each model's, by maturity. Upfronts become running spreads.

    Args:
        fits: One fit, or several of the same quotes.

    Returns:
        A matplotlib figure.
    """
    good = [fit._at_close for fit in _good(fits)]
    quotes = good[0].quotes
    upfront, running, _ = quotes.terms
    legs = [quotes.legs(*fit.pricing(), fit.engine) for fit in good]
    # An upfront is spread over the annuity of the closest fit.
    market = running + upfront / legs[int(np.argmin([fit.sse or 0.0 for fit in good]))][1]
    columns = min(len(quotes.by_maturity), 3)
    figure, panels = new_plot(-(-len(quotes.by_maturity) // columns), columns, (11 / columns, 3.4))
    for axes, (maturity, group) in zip(panels, quotes.by_maturity.items(), strict=False):
        places, x = [quotes.tranches.index(quote) for quote in group], np.arange(len(group))
        axes.bar(x, 1e4 * market[places], 0.7, color="#d5dbe3", label="market")
        for fit, (protection, annuity, _), shift in zip(
            good, legs, np.linspace(-0.3, 0.3, len(good) + 2)[1:], strict=False
        ):
            axes.plot(x + shift, 1e4 * (protection / annuity)[places], "o", label=literal(fit.name))
        axes.set_xticks(x, [f"{100 * q.attach:g}-{100 * q.detach:g}%" for q in group], fontsize=9)
        axes.set(yscale="log", title=f"To {maturity}")
        axes.yaxis.set_major_formatter(_PLAIN)
    for axes in panels[len(quotes.by_maturity) :]:
        axes.set_visible(False)
    panels[0].set_ylabel("Par spread, bp")
    panels[0].legend(frameon=False, ncols=1 + len(good) // 4)
    return figure


def skew(fit: Calibration) -> Plot:
    """The base correlations of each maturity, with their interpolation.

    Args:
        fit: A base-correlation fit.

    Returns:
        A matplotlib figure.
    """
    if not isinstance(model := fit.pricing()[1], cp.BaseCorrelation):
        raise cp.InputError(f"{fit.label} has no base correlations")
    figure, (axes,) = new_plot(size=(11, 3.4))
    strikes = np.linspace(0, min(1.15 * float(model.strikes[-1]), 1), 231)
    for maturity, group in fit.quotes.by_maturity.items():
        years, pillars = (
            years_between(fit.quotes.date, maturity),
            np.array([q.detach for q in group if q.detach < 1]),
        )
        (line,) = axes.plot(
            100 * strikes, 100 * np.asarray(model.correlation(strikes, years)), label=f"to {maturity}"
        )
        axes.plot(
            100 * pillars, 100 * np.asarray(model.correlation(pillars, years)), "o", color=line.get_color()
        )
    axes.set(xlabel="Detachment, %", ylabel="Base correlation, %", xlim=(0, 100 * strikes[-1]))
    axes.legend(frameon=False)
    return figure


def _exceedance(fit: Calibration, strikes: np.ndarray) -> np.ndarray:
    """The mean chance that the loss passes each slice: with no discounting, its protection leg."""
    market, model = fit.pricing()
    schedule, undiscounted = (
        cp.Schedule.standard(market.date, min(fit.quotes.by_maturity)),
        cp.DiscountCurve.flat(0.0),
    )
    # Six at a time is the shape that the calibration has compiled already.
    parts = (strikes[k : k + 7] for k in range(0, len(strikes) - 1, 6))
    tranches = (cp.Tranche(part[:-1], part[1:], schedule) for part in parts)
    return np.concatenate(
        [price_quietly(t, market.pool, undiscounted, model, fit.engine).protection for t in tranches]
    )


def implied_losses(fits: Calibration | Sequence[Calibration]) -> Plot:
    """The pool's loss at the first maturity under each model. A negative probability is an arbitrage.

    Args:
        fits: One fit, or several of the same quotes.

    Returns:
        A matplotlib figure.
    """
    good = _good(fits)
    pool = good[0].pricing()[0].pool
    factor, realised = map(float, pool.seasoning())
    alive = np.asarray(pool.alive) > 0
    largest = factor * float(np.asarray(pool.weights) @ (1 - np.asarray(pool.recovery)))
    top = min(max(0.25, *(q.detach - realised for q in good[0].quotes.tranches if q.detach < 1)), largest)
    step = largest / alive.sum()
    step *= np.ceil(top / step / _MOST_SLICES)
    strikes = realised + step * np.arange(max(int(top / step + 1e-9), 1) + 1)
    figure, (body, tail) = new_plot(1, 2, (5.5, 3.4))
    shown = 0
    for fit in good:
        passing = _exceedance(fit, strikes)
        shown = max(shown, int(np.sum(passing > 0.015)) + 3)
        body.plot(100 * strikes[:-1], -100 * np.diff(passing, prepend=1.0), ".-", label=literal(fit.name))
        tail.plot(100 * strikes[:-1], np.where(passing > 1e-7, 100 * passing, np.nan))
    body.set(
        xlabel="Pool loss, %", ylabel="Probability, %", xlim=100 * strikes[[0, min(shown, len(strikes) - 1)]]
    )
    tail.set(xlabel="Pool loss, %", ylabel="Chance of a larger loss, %", yscale="log")
    tail.yaxis.set_major_formatter(_PLAIN)
    body.legend(frameon=False)
    return figure


def price_bounds(fits: Calibration | Sequence[Calibration]) -> Plot:
    """The upfronts of thin tranches that the quotes allow, with each model's among them.

    It shows the quoted maturity nearest five years, given its own quotes alone, at a coupon of 100 bp.

    Args:
        fits: One fit, or several of one quote set.

    Returns:
        A matplotlib figure.
    """
    good = [fit._at_close for fit in _good(fits)]
    first = min(good, key=lambda fit: not isinstance(fit.model, cp.ArbitrageFree))
    quotes, (factor, loss) = first.quotes, map(float, first.pricing()[0].pool.seasoning())
    maturity = min(quotes.by_maturity, key=lambda end: abs(years_between(quotes.date, end) - 5))
    kept = np.array([quote.maturity == maturity for quote in quotes.tranches])
    alone = dataclasses.replace(
        quotes,
        tranches=tuple(itertools.compress(quotes.tranches, kept)),
        index_quotes=tuple(quote for quote in quotes.index_quotes if quote.maturity == maturity),
    )
    attach = loss + factor * np.array([0, 0.02, 0.04, 0.07, 0.11, 0.2])
    tranches = cp.Tranche(attach, attach + factor * 0.02, cp.Schedule.standard(quotes.date, maturity), 0.01)
    repriced = (quotes.market_quotes + first.residuals)[kept]
    low, high = (
        100 * upfront_bounds(tranches, dataclasses.replace(first, quotes=alone, model_quotes=repriced)).T
    )
    figure, (level, within) = new_plot(1, 2, (5.5, 3.4))
    middles, centre = 100 * (attach + factor * 0.01), (low + high) / 2
    for axes, origin in (level, 0 * centre), (within, centre):
        axes.fill_between(middles, low - origin, high - origin, color="#d5dbe3", label="allowed")
        for fit in good:
            market, model = fit.pricing()
            legs = price_quietly(tranches, market.pool, market.discount, model, fit.engine)
            axes.plot(middles, 100 * legs.upfront - origin, "o", label=literal(fit.name))
        axes.set_xlabel(f"Middle of a 2% tranche to {maturity}, %")
    level.set_ylabel("Upfront at 100 bp, %")
    within.set_ylabel("Less the middle of the band, %")
    level.legend(frameon=False)
    return figure


def parameters_over_time(fits: Sequence[Calibration]) -> Plot:
    """For each index and model of a history: its parameters by date, and beside them its error.

    Args:
        fits: From `calibrate_history`.

    Returns:
        A matplotlib figure.
    """

    def key(fit: Calibration) -> tuple[str, str]:
        return fit.quotes.index, fit.name

    groups = [
        (name, list(group)) for name, group in itertools.groupby(sorted(_good(fits, False), key=key), key)
    ]
    figure, panels = new_plot(len(groups), 2, (5.5, 2.9))
    for ((index, name), group), left, right in zip(groups, panels[::2], panels[1::2], strict=True):
        series: dict[str, Any] = parameter_series(group)
        if group[0].diagnostics and len(series) > _MOST_PARAMETERS:
            left.text(0.5, 0.5, f"{len(series)} parameters", ha="center", transform=left.transAxes)
            left.set_axis_off()
        else:
            for label, values in series.items():
                left.plot(
                    list(values),
                    list(values.values()),
                    ".-",
                    label=literal(label.removeprefix(index).strip()),
                )
            left.legend(
                frameon=False,
                fontsize=8,
                loc="center left",
                bbox_to_anchor=(1, 0.5),
                ncols=1 + len(series) // 11,
            )
        right.plot([fit.quotes.date for fit in group], [round(fit.sse or 0.0, 10) for fit in group], ".-")
        left.set_title(literal(f"{index}, {name}"), fontsize=10)
        right.set_title("Sum of squared relative errors", fontsize=10)
        for axes in (left, right):
            axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return figure
