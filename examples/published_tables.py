# %% [markdown]
# # The papers' tables
#
# Par spreads in bp, ours above the published ones.

# %%
import jax
import numpy as np

import cdopricer as cp

jax.config.update("jax_enable_x64", True)
five_years = cp.Schedule.regular(5.0)


def compare(title, contract, hazards, rate, model, published):
    legs = cp.price(contract, cp.Pool(cp.CreditCurves.flat(hazards)), cp.DiscountCurve.flat(rate), model)
    print(f"{title:24}", *(f"{x:8.2f}" for x in 1e4 * np.asarray(legs.par_spread)))
    print(f"{'  published':24}", *(f"{x:8g}" for x in published))


# %% [markdown]
# ## Hull and White (2004): a hazard of 1%, and a rate of 5%

# %%
tranches = cp.Tranche([0, 0.03, 0.06, 0.1], [0.03, 0.06, 0.1, 1], five_years, amortise=False)
for title, model, published in [
    ("Gaussian 0.1", cp.Gaussian(0.1), [2279, 450, 89, 1]),
    ("Gaussian 0.3", cp.Gaussian(0.3), [1487, 472, 203, 7]),
    ("Double-t 0.3", cp.DoubleT(0.3, 5, 5, unit_variance=True), [1713, 359, 136, 9]),
]:
    compare(title, tranches, np.full(100, 0.01), 0.05, model, published)
baskets = cp.NthToDefault(np.arange(1, 8), five_years)
compare(
    "First to seventh of ten", baskets, np.full(10, 0.01), 0.05, cp.Gaussian(0.3), [440, 139, 53, 21, 8, 3, 1]
)

# %% [markdown]
# ## Laurent and Gregory (2003), Tables 3 and 4
#
# A hundred names from 60 to 150 bp. They give no rate, and no flat rate reproduces their figures.

# %%
tranches, hazards = (
    cp.Tranche([0, 0.03, 0.1], [0.03, 0.1, 1], five_years, amortise=False),
    np.linspace(0.01, 0.025, 100),
)
compare("Gaussian 0.3", tranches, hazards, 0.03, cp.Gaussian(0.3), [2303, 698, 23])
compare("Clayton 0.1964", tranches, hazards, 0.03, cp.Clayton(0.1964), [2303, 694, 22])
