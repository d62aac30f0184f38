# %% [markdown]
# # Greeks and hedging
#
# A 5-9% tranche on CDX, whose strikes are not quoted. The quotes are published ones; the names are generated.
# Run this from `examples/`.

# %%
import jax

import calibration
import cdopricer as cp
from cdopricer import plots

jax.config.update("jax_enable_x64", True)
quotes = calibration.read_quotes("../data/quotes.csv")[1]
fit = calibration.calibrate(quotes, pool=cp.read_pool("../data/illustrative-pool.csv"))
trade = cp.Trade("5-9%", 0.05, 0.09, "5Y", coupon=0.003, notional=20e6, side="sell")

# %% [markdown]
# With the correlations held, as desks quote deltas:

# %%
risk = calibration.fit_risk(trade, fit)
print(risk)
plots.name_risk(risk)

# %% [markdown]
# Through the calibration, the trade is a portfolio of the quoted tranches and the index:

# %%
hedges = calibration.quote_risk(trade, fit)
print(hedges)
plots.hedges(hedges)

# %% [markdown]
# Large moves need a full revaluation:

# %%
results = cp.run_scenarios(trade, cp.read_scenarios("../data/scenarios.csv"), *fit.pricing())
for name, (profit,) in zip(results.scenarios, results.profit, strict=True):
    print(f"{name:20}{profit:14,.0f}")
