# %% [markdown]
# # A bespoke tranche, and how well mappings work
#
# The skew of five-year CDX on 2007-01-31, carried to other pools and maturities. Run this from `examples/`.

# %%
import dataclasses

import jax
import numpy as np

import calibration
import cdopricer as cp

jax.config.update("jax_enable_x64", True)
_, cdx, itraxx, _, _ = calibration.read_quotes("../data/quotes.csv")
five_years = dataclasses.replace(cdx, tranches=cdx.tranches[:5])
# As in Leijdekker's section 4.5.3: cubic splines, and a straight line below the first strike.
fit = calibration.calibrate(five_years, interpolation="cubic", extrapolation="linear")
mappings = {
    "dd": cp.SameDetachment(),
    "dp": cp.ScaledDetachment(),
    "lp": cp.ExpectedLossShare(),
    "pm": cp.ProbabilityMatching(),
}

# %% [markdown]
# ## A 4-8% tranche on a hundred names at 60 bp

# %%
names = cp.PoolQuotes(tuple(f"Bespoke {k}" for k in range(100)), ("5Y",), np.full((100, 1), 0.006))
tranche = cp.Tranche(0.04, 0.08, cp.Schedule.standard(cdx.date, "5Y"))
for name, mapping in mappings.items():
    market, model = fit.pricing(names, mapping)
    print(f"{name}: {1e4 * cp.price(tranche, market.pool, market.discount, model).par_spread:.1f} bp")

# %% [markdown]
# ## Out of sample
#
# The root mean square of relative quote errors (4.16), and in brackets of values in per cent (4.15). Over its
# history of both indices, the thesis finds 0.46, 0.28 and 0.18 for `dd`, `dp` and `lp` across maturities, and
# 0.42, 0.32 and 0.23 across indices.

# %%
targets = {"CDX 7Y and 10Y": dataclasses.replace(cdx, tranches=cdx.tranches[5:]), "iTraxx 5Y": itraxx}
for label, quotes in targets.items():
    errors = {
        name: calibration.out_of_sample(fit, quotes, mapping=mapping) for name, mapping in mappings.items()
    }
    print(
        f"{label:16}", *(f"{name} {e.quote_error:.2f} ({e.value_error:.2f})  " for name, e in errors.items())
    )
