# %% [markdown]
# # A gradient through a calibration
#
# One `jax.grad` from a bespoke tranche back to the index tranche quotes and every name's CDS quotes.
# The tranche and index quotes are CDX.NA.IG's on 2007-01-31; the names are generated.
# Run this from `examples/`.

# %%
import datetime as dt

import jax
import numpy as np

import calibration
import cdopricer as cp

jax.config.update("jax_enable_x64", True)
names = cp.read_pool("../data/illustrative-pool.csv")
date, discount = dt.date(2007, 1, 31), cp.DiscountCurve.flat(0.05)
schedule, strikes = cp.Schedule.standard(date, "5Y"), np.array([0, 0.03, 0.07, 0.10, 0.15, 0.30])
quoted = cp.Tranche(strikes[:-1], strikes[1:], schedule, coupon=0.05)
quotes = np.array([0.2009, 64.3e-4, 12.3e-4, 4.7e-4, 2.4e-4])  # An upfront, then par spreads.


def value(quotes, spreads):  # Of 10 million of 4-8% protection on the first 80 names.
    curves = cp.CreditCurves.bootstrap(date, names.tenors, spreads, names.recovery, discount)
    index = cp.scale_to_index(cp.Pool(curves, names.recovery), date, ["5Y"], [31.37e-4], discount)
    start = cp.BaseCorrelation(strikes[1:], [0.3] * 5)
    skew = calibration.solve(start, quoted, quotes, index, discount, by_spread=strikes[:-1] > 0).model
    bespoke = cp.Pool(cp.CreditCurves(curves.times, curves.hazards[:80]), names.recovery[:80])
    model = cp.MappedCorrelation(skew, index)
    return 1e7 * cp.price(cp.Tranche(0.04, 0.08, schedule, 0.005), bespoke, discount, model).upfront


value_and_slopes = jax.jit(jax.value_and_grad(value, (0, 1)))
worth, (by_quote, by_spread) = value_and_slopes(quotes, names.spreads)
print(f"Value {worth:,.0f}; CS01 {1e-4 * by_spread.sum():,.0f}; per bp of each quote", 1e-4 * by_quote)
