# %% [markdown]
# # Filtering a large pool's default probability
#
# Figures 1 to 8 of Gagliardini and Gouriéroux (2009), *Approximate Derivative Pricing for Large Class of
# Homogeneous Assets with Systematic Risk*.

# %%
import jax
import numpy as np

from cdopricer import dynamic
from cdopricer.plots import new_plot

jax.config.update("jax_enable_x64", True)

# %% [markdown]
# ## Figure 1: the factor's 95% interval, given its estimate from 100 assets
#
# The factors are independent over time, so each row of observations gives one point of a curve. A row
# has two values, and counts that say how many assets show each.

# %%
steps, halves = np.linspace(0, 1, 20), np.full((20, 2), 50)
failed = np.round(1 + 59 * steps)
probit = dynamic.Autoregression(-0.3501 / 0.2 / 0.9**0.5, 0.0, (0.1 / 0.9) ** 0.5, dynamic.Interval(0.0, 1.0))
classes = {
    "Linear returns": (
        dynamic.LatentFactor(dynamic.LinearReturns(0.19), dynamic.Autoregression(0.1, 0.0, 0.055)),
        np.outer(0.4 * steps - 0.1, [1, 1]),
        halves,
    ),
    "Defaults": (
        dynamic.LatentFactor(dynamic.DefaultIndicators(), probit),
        np.tile([0, 1], (20, 1)),
        np.column_stack([100 - failed, failed]),
    ),
    "Digital CDS": (
        dynamic.LatentFactor(dynamic.BetaDigitals(0.5), dynamic.IndependentGamma(1.0, 1.0)),
        0.5 + np.outer(0.49 - 0.25 * steps, [-1, 1]),
        halves,
    ),
}
figure, panels = new_plot(1, 3, (4.0, 3.2))
for axes, (title, (model, observations, counts)) in zip(panels, classes.items(), strict=True):
    past = jax.tree.map(np.asarray, model.filter(observations, counts))
    axes.plot(past.estimate, past.mean)
    axes.fill_between(past.estimate, past.mean - 1.96 * past.std, past.mean + 1.96 * past.std, alpha=0.2)
    axes.set(title=title, xlabel="cross-sectional estimate", ylabel="factor")
figure

# %% [markdown]
# ## Figures 2 to 4: this year's default probability
#
# Forty of 1,000 obligors default. That count outweighs last year's factor F, whether F is known or is
# estimated from last year's default frequency.

# %%
model = dynamic.SingleRiskFactor(0.04, correlation=0.1, persistence=0.5)
LAGS = (0.0, 2.0, -2.0)
EARLIER = {0.04: (1042, 42), 0.0025: (1200, 3), 0.125: (1143, 143)}


def informed(model, lag):
    return model.filter([1000], [40], lagged_factor=lag)


def closed_form(model, frequency):
    obligors, defaults = EARLIER[frequency]
    return model.filter([obligors, 1000], [defaults, 40], method="laplace")


figure, panels = new_plot(1, 3, (4.0, 3.2))
for lag, frequency in zip(LAGS, EARLIER, strict=True):
    panels[0].plot(*model.filter([0], [0], lagged_factor=lag).density(), label=f"F = {lag:g}")
    panels[1].plot(*informed(model, lag).density(), label=f"F = {lag:g}")
    panels[2].plot(*closed_form(model, frequency).density(), label=f"last year {frequency:.2%}")
titles = "2: given F alone", "3: given F and the count", "4: the closed form"
for axes, title, end in zip(panels, titles, (0.2, 0.1, 0.1), strict=True):
    axes.set(title=title, xlabel="default probability", ylabel="density", xlim=(0, end))
    axes.legend(loc="upper right", fontsize=8)
figure

# %% [markdown]
# ## Figures 5 to 8: one-year α-to-default swaps
#
# α is a share of the original 1,000 obligors, of whom 960 are left.

# %%
alphas = 0.002 * np.arange(1, 121)


def prices(past):
    return past.forecast().alpha_to_default(alphas * 1000 / 960)


figure, panels = new_plot(2, 2, (5.0, 3.2))
for correlation, lag, frequency in zip((0.01, 0.1, 0.3), LAGS, EARLIER, strict=True):
    other = dynamic.SingleRiskFactor(0.04, correlation, 0.5)
    panels[0].plot(alphas, prices(informed(other, 0.0)), label=f"correlation {correlation}")
    panels[1].plot(alphas, prices(informed(model, lag)), label=f"F = {lag:g}")
    panels[2].plot(alphas, prices(closed_form(other, 0.04)), label=f"correlation {correlation}")
    panels[3].plot(alphas, prices(closed_form(model, frequency)), label=f"last year {frequency:.2%}")
for axes, title in zip(panels, ("5: true", "6: true", "7: approximate", "8: approximate"), strict=True):
    axes.set(title=f"{title} price", xlabel="α")
    axes.legend()
figure
