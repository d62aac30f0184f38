# %% [markdown]
# # Leijdekker's study, on a generated history
#
# Chapters 4 and 5 of Leijdekker (2010) ask of two years of index tranche quotes: which copula fits best, how
# stable are its parameters, and which mapping carries a skew furthest? His quotes are not public, so **the
# history here is generated**, and its answers say nothing of markets. For your own quotes, set
# `history = calibration.read_quotes(path)` in place of the generator. It takes about two minutes.

# %%
import dataclasses
import datetime as dt
import logging

import jax
import numpy as np

import calibration
import cdopricer as cp
from calibration import plots

jax.config.update("jax_enable_x64", True)
# Like real ones, these skews imply small arbitrages at the first coupon dates. Each would log a warning.
logging.getLogger("cdopricer").setLevel(logging.ERROR)

# %% tags=["parameters"]
WEEKS = 8
MODELS = ["gaussian", "double-t", "nig", "mixture", "rfl"]
MAPPINGS = [cp.SameDetachment(), cp.ScaledDetachment(), cp.ExpectedLossShare(), cp.ProbabilityMatching()]

# %% [markdown]
# ## The history
#
# Two indices of 125 identical names are quoted weekly at five and seven years. Their spreads follow random
# walks. The tranches are priced under a skew that rises with the strike, scaled by the root of the expected
# loss, and whose level wanders too. So none of the copulas and none of the mappings is the truth.

# %%
rng = np.random.default_rng(2010)
INDICES = {
    "Generated A": (0.0030, np.array([0, 0.03, 0.06, 0.09, 0.12, 0.22])),
    "Generated B": (0.0042, np.array([0, 0.03, 0.07, 0.10, 0.15, 0.30])),
}


def generate(date, index, spread, strikes, level):
    """One index's quotes on one day: an upfront beside 500 bp for the equity, and par spreads above it."""
    tranches, index_quotes, discount = [], [], cp.DiscountCurve.flat(0.04)
    for years, par_spread in (5, spread), (7, 1.25 * spread):
        maturity = cp.standard_maturity(date, f"{years}Y")
        correlations = level + 0.32 * (strikes[1:] / np.sqrt(par_spread * years) - 0.1) ** 0.7
        legs = cp.price(
            cp.Tranche(strikes[:-1], strikes[1:], cp.Schedule.standard(date, maturity), coupon=0.05),
            cp.Pool(cp.CreditCurves.flat([par_spread / 0.6] * 125)),
            discount,
            cp.BaseCorrelation(strikes[1:], correlations),
        )
        terms = [(float(legs.upfront[0]), 0.05), *((0.0, x) for x in legs.par_spread.tolist()[1:])]
        tranches += [calibration.TrancheQuote(maturity, *strikes[k : k + 2], *terms[k]) for k in range(5)]
        index_quotes.append(calibration.IndexQuote(maturity, par_spread))
    return calibration.QuoteSet(date, index, tuple(tranches), tuple(index_quotes), rate=0.04)


def random_walk(step):
    return np.cumsum(rng.normal(0, step, WEEKS))


history, mood, level = [], random_walk(0.04), 0.09 + random_walk(0.004)
for index, (spread, strikes) in INDICES.items():
    spreads, levels = spread * np.exp(mood + random_walk(0.015)), level + random_walk(0.002)
    for week in range(WEEKS):
        date = dt.date(2006, 10, 4) + dt.timedelta(weeks=week)
        history.append(generate(date, index, spreads[week], strikes, levels[week]))

# %% [markdown]
# As in the thesis, everything is fitted to the five-year tranches alone.


# %%
def split(quotes):
    """The quotes of the first maturity, and those of the later ones."""
    first = min(quote.maturity for quote in quotes.tranches)
    return [
        dataclasses.replace(
            quotes, tranches=tuple(q for q in quotes.tranches if (q.maturity > first) == later)
        )
        for later in (False, True)
    ]


def show(label, cells, style="12.4f"):
    print(f"{label:36}" + "".join("n/a".rjust(12) if cell is None else format(cell, style) for cell in cells))


five_years, longer = zip(*map(split, history), strict=True)

# %% [markdown]
# ## How well the copulas fit (his Tables 5.2, 5.3, 5.6 and 5.7)
#
# The sum of squared relative errors over the dates, and then each tranche's mean relative error. Pass
# `weights="1/Q"` for his Tables 5.4, 5.5, 5.8 and 5.9.

# %%
fits = calibration.calibrate_history(five_years, MODELS)
results = calibration.history_statistics(fits)["models"]
show("", ["mean", "least", "most", "deviation", "failed"], ">12")
for result in results:
    show(f"{result['index']} {result['model']}", [*result["sse"].values(), result["failed"]], "12.4g")
print()
show("", ["equity", "second", "third", "fourth", "senior"], ">12")
for result in results:
    show(f"{result['index']} {result['model']}", [error["relative"] for error in result["errors"].values()])

# %% [markdown]
# ## How stable their parameters are (his Tables 5.10 to 5.14)
#
# Our `correlation` is the square of his ρ.

# %%
show("", ["mean", "least", "most", "deviation"], ">12")
for result in results:
    print(result["index"], result["model"])
    for name, figures in result["parameters"].items():
        show(f"  {name}", figures.values())
plots.parameters_over_time([fit for fit in fits if fit.quotes.index == history[0].index])

# %% [markdown]
# ## What moves the quotes (his Tables 4.5 and 4.8)
#
# Each tranche's regression on the index spread. What that leaves should be a move in correlation, so the last
# column is the correlation of the residual with the tranche's base correlation.

# %%
skews = calibration.calibrate_history(five_years, interpolation="cubic", extrapolation="linear")
statistics = calibration.history_statistics(skews)
show("", ["slope", "R²", "correlation"], ">12")
for label, line in statistics["regressions"].items():
    show(label, [line["slope"], line["r_squared"], statistics["base_correlations"]["with_residuals"][label]])

# %% [markdown]
# ## Which mapping carries a skew furthest (his Tables 4.6 and 4.7)
#
# Each day's five-year skew prices the same index's longer tranches, and all those of the other index. The
# figures are root mean squares of value errors in per cent (4.15), and of relative quote errors (4.16).

# %%
by_day = {(fit.quotes.date, fit.quotes.index): fit for fit in skews if fit.status == "ok"}
tests = {
    "Across maturities": [(by_day[q.date, q.index], q) for q in longer if (q.date, q.index) in by_day],
    "Across indices": [
        (fit, q)
        for (date, index), fit in by_day.items()
        for q in history
        if q.date == date and q.index != index
    ],
}
for title, pairs in tests.items():
    show(title, ["value", "quote"], ">12")
    markets = [quotes.market() for _, quotes in pairs]
    for mapping in MAPPINGS:
        errors = [
            calibration.out_of_sample(*pair, m, mapping) for pair, m in zip(pairs, markets, strict=True)
        ]
        squares = [(error.value_error**2, error.quote_error**2) for error in errors]
        show(f"  {type(mapping).__name__}", np.sqrt(np.mean(squares, axis=0)))
