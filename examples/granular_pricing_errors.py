# %% [markdown]
# # The closed form's pricing errors
#
# The experiment of Table 2 in Gagliardini and Gouriéroux (2009). A pool runs for two years, and then an
# α-to-default swap on the third is priced twice: by an investor who knows the first year's factor, and by
# the closed form, which knows only the counts. [Validation](../docs/validation.md#gagliardini-and-gouriéroux)
# has the full-size results, and what they explain.

# %%
import jax
import numpy as np
from scipy import stats

import cdopricer as cp
from cdopricer import dynamic

jax.config.update("jax_enable_x64", True)

# %% tags=["parameters"]
REPLICATIONS = 100  # The paper has 2,500, which take about five minutes.
DRAWS = 4000  # For each simulated price. The paper does not give its number.

# %% [markdown]
# The paper's relative errors, by correlation and first size. Each row is one α, and holds the mean, the
# 5%, 25%, 50%, 75% and 95% quantiles, and the median size. One 25% quantile lacks its sign there.

# %%
ALPHAS = np.array([0.025, 0.05, 0.10, 0.125])
PAPER = {
    (0.01, 1000): [
        [0.0254, -0.0497, -0.0141, 0.0029, 0.0320, 0.1808, 0.0201],
        [0.0068, -0.5362, -0.2179, 0.0009, 0.2183, 0.5757, 0.2179],
    ],
    (0.1, 100): [
        [0.0260, -0.4735, -0.0728, 0.0033, 0.0887, 0.5385, 0.0792],
        [0.0287, -0.8361, -0.1484, 0.0057, 0.1942, 0.7743, 0.1662],
        [-0.0157, -1.1743, -0.2799, -0.0055, 0.2682, 0.8887, 0.2718],
        [-0.0190, -1.3239, -0.3652, -0.0206, 0.3064, 1.1067, 0.3363],
    ],
    (0.1, 1000): [
        [0.0004, -0.0462, -0.0125, 0.0009, 0.0123, 0.0426, 0.0124],
        [-0.0023, -0.0983, -0.0294, 0.0013, 0.0293, 0.0831, 0.0294],
        [-0.0004, -0.2215, -0.0770, -0.0034, 0.0739, 0.2284, 0.0754],
        [-0.0109, -0.2551, -0.0908, -0.0051, 0.1018, 0.3171, 0.0960],
    ],
    (0.3, 100): [
        [-0.0573, -0.4988, -0.0611, -0.0027, 0.0240, 0.0925, 0.0358],
        [-0.0750, -0.6628, -0.0800, -0.0029, 0.0381, 0.1408, 0.0505],
        [-0.0931, -0.8342, -0.1120, -0.0006, 0.0626, 0.2103, 0.0761],
        [-0.0975, -0.8837, -0.1262, 0.0007, 0.0758, 0.2463, 0.0888],
    ],
    (0.3, 1000): [
        [-0.0065, -0.0722, -0.0180, -0.0000, 0.0143, 0.0486, 0.0159],
        [-0.0076, -0.1000, -0.0280, -0.0016, 0.0235, 0.0749, 0.0257],
        [-0.0084, -0.1582, -0.0518, -0.0062, 0.0440, 0.1300, 0.0484],
        [-0.0086, -0.2083, -0.0631, -0.0085, 0.0504, 0.1723, 0.0564],
    ],
}

# %% [markdown]
# ## The paper's sampler, beside the exact filter
#
# The paper simulates its true price: it draws the second year's factor by acceptance and rejection (its
# Appendix 4), and then the third year's. Here is one history, priced both ways.


# %%
def chance_of_at_least(counts, obligors, probits):
    """As [count, probit]."""
    return stats.binom.sf(np.ceil(counts - 1e-9)[:, None] - 1, obligors, stats.norm.cdf(probits))


model, rng = dynamic.SingleRiskFactor(0.04, 0.1, 0.5), np.random.default_rng(2009)
second = np.asarray(model.sample_factor(jax.random.key(0), 1000, 40, lagged_factor=0.0, draws=DRAWS))
third = 0.5 * second + np.sqrt(0.75) * rng.standard_normal(DRAWS)
payoffs = chance_of_at_least(1000 * ALPHAS, 960, (stats.norm.ppf(0.04) - np.sqrt(0.1) * third) / np.sqrt(0.9))
exact = model.filter([1000], [40], lagged_factor=0.0).forecast().alpha_to_default(ALPHAS * 1000 / 960)
for alpha, price, drawn in zip(ALPHAS, np.asarray(exact), payoffs, strict=True):
    print(f"α = {alpha:<5} exact {price:.4f}, sampled {drawn.mean():.4f} ± {stats.sem(drawn):.4f}")

# %% [markdown]
# ## Table 2
#
# As in the paper, a history is drawn again where the closed form has no value, and prices below 0.005 are
# left out. Our prices are integrals. To imitate the paper's, each also gets a normal error with the variance
# that `DRAWS` draws would leave.


# %%
def exact_and_noisy(past, size):
    ahead = past.forecast()
    survivors, weights = float(ahead.obligors), np.asarray(ahead.prices)
    price = np.asarray(ahead.alpha_to_default(np.minimum(ALPHAS * size / survivors, 1)))
    variance = (chance_of_at_least(ALPHAS * size, survivors, ahead.probits) - price[:, None]) ** 2 @ weights
    return price, rng.normal(price, np.sqrt(variance / DRAWS))


def experiment(correlation, size):
    """Prices [exact or noisy, true or approximate, replication, α], and how many histories were redrawn."""
    model, results, redrawn = dynamic.SingleRiskFactor(0.04, correlation, 0.5), [], 0
    while len(results) < REPLICATIONS:
        path = jax.tree.map(np.asarray, model.simulate(jax.random.key(rng.integers(2**31)), size, periods=2))
        try:
            approximate = model.filter(path.obligors, path.defaults, method="laplace")
        except cp.InputError:
            redrawn += 1
            continue
        true = model.filter(path.obligors[1:], path.defaults[1:], lagged_factor=path.factor[0])
        results.append([exact_and_noisy(past, size) for past in (true, approximate)])
    return np.transpose(results, (2, 1, 0, 3)), redrawn


def summary(true, approximate):
    errors = approximate[true > 0.005] / true[true > 0.005] - 1
    return [errors.mean(), *np.quantile(errors, [0.05, 0.25, 0.5, 0.75, 0.95]), np.median(np.abs(errors))]


def show(label, cells, style="9.4f"):
    print(f"  {label:22}" + "".join(format(cell, style) for cell in cells))


for (correlation, size), rows in PAPER.items():
    (exact, noisy), redrawn = experiment(correlation, size)
    print(f"\nCorrelation {correlation}, {size} obligors; {redrawn} histories drawn again")
    show("", ["mean", "5%", "25%", "median", "75%", "95%", "size"], ">9")
    for k, published in enumerate(rows):
        show(f"α = {ALPHAS[k]:<5} ours", summary(*exact[..., k]))
        show("          with noise", summary(*noisy[..., k]))
        show("          paper", published)
