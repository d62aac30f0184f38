# %% [markdown]
# # The errors of the Gauss, Poisson and saddle-point approximations
#
# Figures 1 to 3 of El Karoui, Jiao and Kurtz (2008). Each is the error in a call on the loss of 100
# independent names, in bp of the pool, against the strike over the expected loss.
# [Validation](../docs/validation.md#el-karoui-jiao-and-kurtz) sets the results beside what the paper says.

# %%
import functools

import jax
import jax.numpy as jnp
import numpy as np

import cdopricer as cp
from cdopricer.plots import new_plot

jax.config.update("jax_enable_x64", True)
NAMES, EXPECTED_DEFAULTS, MONEYNESS = 100, (2, 5, 10, 15, 20, 30), np.linspace(0.02, 2.5, 125)

# %% [markdown]
# The paper's tests are given the factor, so the copula here has one node. With one period and no interest,
# the protection leg of a tranche up to 100% is the call, per unit of its width.


# %%
class Independent(cp.AbstractCopula):
    def nodes(self, probabilities, focus):
        return cp.Nodes(probabilities[None], jnp.ones(1))

    def sample(self, key, probabilities, paths):
        return jax.random.uniform(key, (1, paths, probabilities.shape[1])) < probabilities[:, None]


def calls(expected_defaults, engine, recovery=0.0, **pool_terms):
    p = expected_defaults / NAMES
    # The horizon is long only so that the pricer does not take the pool for a distressed one.
    schedule, curves = (
        cp.Schedule.regular(10.0, frequency=1),
        cp.CreditCurves.flat([-np.log1p(-p) / 10] * NAMES),
    )
    strikes, pool = MONEYNESS * p * (1 - recovery), cp.Pool(curves, recovery, **pool_terms)
    tranches = cp.Tranche(strikes, 1.0, schedule, amortise=False)
    legs = cp.price(tranches, pool, cp.DiscountCurve.flat(0.0), Independent(), engine)
    return 1e4 * np.asarray(legs.protection) * (1 - strikes)


@functools.cache
def binomial_calls(expected_defaults):
    p, losses = expected_defaults / NAMES, np.arange(NAMES + 1) / NAMES
    law = functools.reduce(np.convolve, [[1 - p, p]] * NAMES)
    return 1e4 * np.maximum(losses - MONEYNESS[:, None] * p, 0) @ law


def draw(errors):
    figure, panels = new_plot(2, 3, (3.6, 2.6))
    for k, (axes, expected) in enumerate(zip(panels, EXPECTED_DEFAULTS, strict=True)):
        for label, curves in errors.items():
            axes.plot(MONEYNESS, curves[k], label=label)
        axes.set(title=f"np = {expected}", xlabel="strike / expected loss", ylabel="error, bp")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


engines = {
    "Gauss": cp.Stein(poisson=False),
    "Poisson": cp.Stein(gauss=False),
    "Saddle point, first order": cp.Saddlepoint(order=1),
    "Saddle point, second order": cp.Saddlepoint(order=2),
}
errors = {
    label: np.array([calls(expected, engine) - binomial_calls(expected) for expected in EXPECTED_DEFAULTS])
    for label, engine in engines.items()
}

# %% [markdown]
# ## Figure 1: Gauss and Poisson
#
# Poisson's law is the better one for few expected defaults np, and Gauss's for many. The Gauss error
# oscillates, since the true call has a kink at every possible loss.

# %%
figure_1 = draw({label: errors[label] for label in ("Gauss", "Poisson")})
figure_1

# %% [markdown]
# ## Figure 2: Gauss and the saddle point

# %%
figure_2 = draw({label: curves for label, curves in errors.items() if label != "Poisson"})
figure_2

# %% [markdown]
# ## Figure 3: Gauss, with beta recoveries
#
# Their mean is 50% and their deviation 26%. The paper's benchmark is a million simulations; ours is Fourier
# inversion, which has no noise.

# %%
beta = functools.partial(calls, recovery=0.5, recovery_deviation=0.26)
smoothed = {
    "Gauss, beta recoveries": np.array(
        [beta(n, cp.Stein()) - beta(n, cp.Fourier()) for n in EXPECTED_DEFAULTS]
    )
}
figure_3 = draw(smoothed)
figure_3

# %% [markdown]
# The largest error in each panel:

# %%
for label, curves in (errors | smoothed).items():
    print(f"| {label} |", *(f"{error:.2f} |" for error in np.abs(curves).max(axis=1)))
