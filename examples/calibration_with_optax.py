# %% [markdown]
# # A calibration job with optax
#
# `calibration.fit` takes any optax optimiser in place of Levenberg-Marquardt. Run this from `examples/`.

# %%
import jax
import optax

import calibration
import cdopricer as cp
from calibration import plots

jax.config.update("jax_enable_x64", True)
quotes = calibration.read_quotes("../data/quotes.csv")[0]

# %%
fit = calibration.fit(cp.Gaussian(0.3), quotes, optimiser=optax.adam(0.02), starts=1)
print(fit)

# %% [markdown]
# One correlation cannot meet five quotes. Three states of correlation come much closer.

# %%
mixture = calibration.fit(cp.GaussianMixture([0.02, 0.2, 0.9], [0.6, 0.3, 0.1]), quotes, starts=1)
print(mixture)
plots.fit_against_market([fit, mixture])

# %%
plots.implied_losses([fit, mixture])
