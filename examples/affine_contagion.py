# %% [markdown]
# # Pricing default events
#
# Figures 1 to 5 of Gouriéroux, Monfort and Renne (2013), *Pricing Default Events: Surprise, Exogeneity and
# Contagion*. Their simulated paths are unpublished, so these are new draws.

# %%
import jax
import numpy as np

from cdopricer import dynamic
from cdopricer.plots import new_plot

jax.config.update("jax_enable_x64", True)
horizons = np.arange(1, 21)


def yields(bonds):
    return -100 * np.log(np.ravel(bonds)) / horizons


def term_structure(model, state, discount, periods=20):
    return jax.tree.map(np.asarray, model.term_structure(state, periods, discount))


def cds_curves(model, state, discount, periods=20):
    true, standard = (term_structure(model, state, d, periods) for d in (discount, discount.projected()))
    return {
        "default probability": true.default_probability,
        "forward CDS": true.forward_cds,
        "without the surprise premium": standard.forward_cds,
    }


# %% [markdown]
# ## Figure 1: a homogeneous pool of 200 names
#
# The first factor and its lag drive interest rates, and the second is the expected count.

# %%
factors = [
    dynamic.Lagged(dynamic.AutoregressiveGamma(0.8, 0.1, 5)),
    dynamic.AutoregressiveGamma(0.9, 0.3, 0.4),
]
pool = dynamic.AffineContagion(factors, loadings=[0, 0, 1], names=200)
discount = dynamic.AffineDiscount(-0.27, factors=[0.5, -0.43, -0.1], surprise=0.1003)
state = dynamic.AffineState([2.5, 2.5, 1.2])

path = jax.tree.map(np.asarray, pool.simulate(jax.random.key(0), state, 200))
rate = jax.tree.map(np.asarray, pool.short_rate(discount))
along = [term_structure(pool, dynamic.AffineState(values), discount) for values in path.factors]

figure, panels = new_plot(3, 1, (9.0, 2.2))
panels[0].plot(100 * (rate.constant + path.factors @ rate.factors), label="short rate, %")
panels[0].plot(path.factors[:, 0], label="F₁")
panels[1].plot(path.factors[:, 2], label="F₂")
panels[1].plot(path.counts, ".", label="defaults")
panels[2].plot([yields(curves.bond)[-1] for curves in along], label="riskless 20-period yield, %")
panels[2].plot([yields(curves.defaultable_bond)[-1] for curves in along], label="defaultable")
for axes in panels:
    axes.legend()
figure

# %% [markdown]
# ## Figures 2 and 3: term premia and credit premia, with the factors at their means
#
# Under the expectation hypothesis, each period after the first is discounted at its own short rate.

# %%
neutral = term_structure(pool, state, dynamic.AffineDiscount(-rate.constant, -rate.factors))
riskless = term_structure(pool, state, discount).bond

figure, panels = new_plot(1, 2, (5.0, 3.4))
panels[0].plot(horizons, yields(riskless), label="riskless yield")
panels[0].plot(
    horizons, yields(riskless[0] * np.append(1, neutral.bond[:-1])), label="expectation hypothesis"
)
for label, curve in cds_curves(pool, state, discount).items():
    panels[1].plot(horizons, 100 * curve, label=label)
for axes in panels:
    axes.set(xlabel="horizon", ylabel="%", xticks=range(0, 21, 5))
    axes.legend()
figure

# %% [markdown]
# ## Proposition 3: the same pool under the risk-neutral probability
#
# Defaults come 10.5% faster for a given factor, and the factor itself is higher and more persistent.

# %%
print(pool.risk_neutral(discount))

# %% [markdown]
# ## Figure 4: a ring of six segments
#
# A rare shock hits segment 1, and each segment remembers its neighbour's defaults. One default causes two
# more on average, so a wave that does not die out early grows without end.

# %%
loadings = np.column_stack([np.eye(6)[0], 0.4 * np.roll(np.eye(6), 1, axis=0)])
ring = dynamic.AffineContagion([dynamic.Bernoulli(0.05), dynamic.CountMemory(0.8, 6)], loadings, [100] * 6)
premia = dynamic.AffineDiscount(0.0, factors=-0.1 * np.eye(7)[0], surprise=0.1 * np.eye(6)[0])
calm = dynamic.AffineState(np.zeros(7), np.zeros(6))

# Most paths are empty at first, so take one with an early default.
draws = (jax.tree.map(np.asarray, ring.simulate(jax.random.key(seed), calm, 30)) for seed in range(1000))
path = next(path for path in draws if path.counts[:5].any() and path.counts[10:15].any())

figure, panels = new_plot(6, 1, (9.0, 1.2))
for j, axes in enumerate(panels):
    axes.bar(range(1, 31), path.counts[:, j], label="defaults")
    axes.plot(range(1, 31), path.factors[:, 1 + j], color="#d1603d", label="memory")
    axes.set(ylabel=f"segment {j + 1}")
panels[0].plot(
    1 + np.flatnonzero(path.factors[:, 0]), path.factors[path.factors[:, 0] > 0, 0], "k*", label="shock"
)
panels[0].legend(ncols=3)
figure

# %% [markdown]
# ## Figure 5: segments 1 and 4, before any default and during the wave

# %%
figure, panels = new_plot(2, 4, (3.3, 2.8))
states = {"calm": calm, "period 12": dynamic.AffineState(path.factors[11], path.counts[11])}
for k, (name, now) in enumerate(states.items()):
    for label, curve in cds_curves(ring, now, premia, 15).items():
        for column, j in enumerate((0, 3), start=2 * k):
            panels[column].plot(horizons[:15], 100 * curve[:, j], label=label)
            panels[column].set(title=f"Segment {j + 1}, {name}", ylabel="% by the horizon")
            panels[4 + column].plot(horizons[:15], 100 * np.diff(curve[:, j], prepend=0))
            panels[4 + column].set(xlabel="horizon", ylabel="% in that period")
panels[0].legend(fontsize=8)
figure
