# %% [markdown]
# # The papers' tables
#
# Par spreads in bp: ours, and in brackets the published ones. [Validation](../docs/validation.md) holds
# these tables, and says what is known of the differences.

# %%
import jax
import numpy as np
from scipy.optimize import brentq

import cdopricer as cp

jax.config.update("jax_enable_x64", True)
five_years = cp.Schedule.regular(5.0)


def spreads(contract, hazards, model, rate=0.03):
    legs = cp.price(contract, cp.Pool(cp.CreditCurves.flat(hazards)), cp.DiscountCurve.flat(rate), model)
    return 1e4 * np.atleast_1d(legs.par_spread)


def rounded(spread):
    return f"{spread:.0f}" if spread >= 100 else f"{spread:.1f}" if spread >= 10 else f"{spread:.2f}"


def row(label, ours, published):
    print(f"| {label} |", *(f"{rounded(x)} ({y:g}) |" for x, y in zip(ours, published, strict=True)))


# %% [markdown]
# ## Laurent and Gregory (2003)
#
# They give no interest rate; ours is 3%. A hazard is a spread over the loss given default.
#
# Table 1: first to default on names at 80 bp, under Clayton's copula and the Gaussian.

# %%
clayton = [80, 335, 571, 759, 917, 1055, 1177, 1288, 1390, 1485, 1573]
gaussian = [80, 331, 564, 752, 913, 1055, 1183, 1301, 1411, 1514, 1611]
first, models = cp.NthToDefault(1, five_years), (cp.Clayton(0.1728), cp.Gaussian(0.3))
for names, *published in zip([1, *range(5, 51, 5)], clayton, gaussian, strict=True):
    row(names, [spreads(first, np.full(names, 0.008 / 0.6), model)[0] for model in models], published)

# %% [markdown]
# Table 2: every rank, on ten names from 60 to 150 bp.

# %%
clayton = [723, 277, 122, 55, 24, 10, 3.6, 1.2, 0.28, 0.04]
gaussian = [723, 274, 123, 56, 25, 11, 4.3, 1.5, 0.39, 0.06]
ranks, models = cp.NthToDefault(np.arange(1, 11), five_years), (cp.Clayton(0.193), cp.Gaussian(0.3))
ours = np.array([spreads(ranks, np.linspace(0.01, 0.025, 10), model) for model in models])
for k in range(10):
    row(k + 1, ours[:, k], (clayton[k], gaussian[k]))

# %% [markdown]
# Tables 3 and 4: the 0-3%, 3-10% and 10-100% tranches of a hundred such names, under the Gaussian copula and
# then Clayton's.

# %%
tranches = cp.Tranche([0, 0.03, 0.1], [0.03, 0.1, 1], five_years, amortise=False)
hazards = np.linspace(0.01, 0.025, 100)
for correlation, theta, published in [
    (0.0, 0.0, [6176, 694, 0.05, 6176, 694, 0.05]),
    (0.1, 0.054, [4046, 758, 5.8, 4046, 759, 5.1]),
    (0.3, 0.1964, [2303, 698, 23, 2303, 694, 22]),
    (0.5, 0.399, [1489, 583, 40, 1489, 588, 38]),
    (0.7, 0.758, [933, 470, 56, 933, 472, 55]),
]:
    ours = [spreads(tranches, hazards, model) for model in (cp.Gaussian(correlation), cp.Clayton(theta))]
    row(f"{correlation:g}, {theta:g}", np.concatenate(ours), published)

# %% [markdown]
# They choose Clayton's θ to match the Gaussian equity tranche, and find that the other two tranches then
# match too. That does not carry over to other frailties. Here is the same test at a correlation of 0.3:

# %%
target = spreads(tranches, hazards, cp.Gaussian(0.3))
print("| Gaussian | 0.3 |", *(f"{rounded(x)} |" for x in target))
for family, low, high in (cp.Clayton, 0.01, 1), (cp.Gumbel, 1.01, 5), (cp.Frank, 0.1, 20):
    theta = brentq(lambda x, f=family: spreads(tranches, hazards, f(x))[0] - target[0], low, high, xtol=1e-6)
    ours = spreads(tranches, hazards, family(theta))
    print(f"| {family.__name__} | {theta:.4g} |", *(f"{rounded(x)} |" for x in ours))

# %% [markdown]
# ## Hull and White (2004)
#
# A hazard of 1%, and a rate of 5%. The 0-3%, 3-6%, 6-10% and 10-100% tranches of a hundred names, and then
# the first to seventh to default among ten.

# %%
tranches = cp.Tranche([0, 0.03, 0.06, 0.1], [0.03, 0.06, 0.1, 1], five_years, amortise=False)
for label, model, published in [
    ("Gaussian 0.1", cp.Gaussian(0.1), [2279, 450, 89, 1]),
    ("Gaussian 0.3", cp.Gaussian(0.3), [1487, 472, 203, 7]),
    ("Double-t 0.3", cp.DoubleT(0.3, 5, 5, unit_variance=True), [1713, 359, 136, 9]),
]:
    row(label, spreads(tranches, np.full(100, 0.01), model, 0.05), published)
ours = spreads(cp.NthToDefault(np.arange(1, 8), five_years), np.full(10, 0.01), cp.Gaussian(0.3), 0.05)
row("Gaussian 0.3", ours, [440, 139, 53, 21, 8, 3, 1])
