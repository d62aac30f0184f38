# %% [markdown]
# # Your own copula
#
# Give the default probability as a function of the factor's normal score, and each parameter's domain.
# Here a share of each name's default risk is untouched by the factor. Run this from `examples/`.

# %%
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri

import calibration
import cdopricer as cp

jax.config.update("jax_enable_x64", True)


class PartlyIdiosyncratic(cp.AbstractOneFactor):
    correlation: float = cp.parameter(cp.Domain(0.0, 1.0, search=(0.01, 0.95), is_correlation=True))
    share: float = cp.parameter(cp.Domain(0.0, 1.0))

    def conditional(self, probabilities, scores):
        threshold = ndtri(probabilities + 1e-30)
        common = ndtr((threshold - jnp.sqrt(self.correlation) * scores) / jnp.sqrt(1 - self.correlation))
        return self.share * probabilities + (1 - self.share) * common


# %% [markdown]
# It fits, and then prices, like any other:

# %%
quotes = calibration.read_quotes("../data/quotes.csv")[0]
fit = calibration.fit(PartlyIdiosyncratic(0.4, 0.5), quotes)
print(fit)

market, model = fit.pricing()
print(
    cp.price(
        cp.Tranche(0.04, 0.05, cp.Schedule.standard(quotes.date, "5Y")), market.pool, market.discount, model
    )
)
