# %% [markdown]
# One `jax.grad` from a bespoke tranche back to the index tranche quotes and every name's CDS quotes.
# The tranche and index quotes are CDX.NA.IG's on 2007-01-31; the names are generated.

# %%
import datetime as dt
from pathlib import Path

import jax
import numpy as np

import calibration
import cdopricer as cp

jax.config.update("jax_enable_x64", True)
names = cp.read_pool(Path(cp.__file__).parents[1] / "data" / "illustrative-pool.csv")
date, discount, strikes = (
    dt.date(2007, 1, 31),
    cp.DiscountCurve.flat(0.05),
    np.array([0, 3, 7, 10, 15, 30]) / 100,
)
schedule = cp.Schedule.standard(date, "5Y")
quoted, quotes = (
    cp.Tranche(strikes[:-1], strikes[1:], schedule, 0.05),
    np.array([2009, 64.3, 12.3, 4.8, 2.1]) / 1e4,
)


def value(quotes, spreads):
    """Of 10 million of 4-8% protection on the first 80 names."""
    curves = cp.CreditCurves.bootstrap(date, names.tenors, spreads, names.recovery, discount)
    index = cp.scale_to_index(cp.Pool(curves, names.recovery), date, ["5Y"], [0.0031], discount)
    start = cp.BaseCorrelation(strikes[1:], [0.3] * 5)
    skew = calibration.solve(start, quoted, quotes, index, discount, by_spread=strikes[:-1] > 0).model
    bespoke = cp.Pool(cp.CreditCurves(curves.times, curves.hazards[:80]), names.recovery[:80])
    model = cp.MappedCorrelation(skew, index)
    return 1e7 * cp.price(cp.Tranche(0.04, 0.08, schedule, 0.005), bespoke, discount, model).upfront


value_and_slopes = jax.jit(jax.value_and_grad(value, (0, 1)))
worth, (by_quote, by_spread) = value_and_slopes(quotes, names.spreads)
print(
    f"Value {worth:,.0f}; a bp of each quote {np.round(1e-4 * by_quote)}; CS01 {1e-4 * by_spread.sum():,.0f}"
)
