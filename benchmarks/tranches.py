"""Five base-correlation tranches on 125 distinct names, beside FinancePy."""

import jax
import numpy as np
from common import CORRELATIONS, MARKET, STRIKES, TRANCHES, describe_machine, financepy_pricing, race

import cdopricer as cp


def legs(pool, points=None):
    return cp.price(
        TRANCHES, pool, MARKET.discount, cp.BaseCorrelation(STRIKES[1:], CORRELATIONS, points=points)
    )


pool, model, theirs = MARKET.pool, cp.BaseCorrelation(STRIKES[1:], CORRELATIONS), financepy_pricing()
gradient = jax.jit(jax.grad(lambda curves: legs(cp.Pool(curves)).upfront.sum()))
first, warm = race(
    {
        "FinancePy": theirs,
        "price": lambda: cp.price(TRANCHES, pool, MARKET.discount, model),
        "gradient to all names": lambda: gradient(pool.curves),
    }
)
print(describe_machine())
for name in warm:
    print(f"{name:22} first call {first[name]:6.2f} s   warm {1e3 * warm[name]:7.1f} ms")
print(f"speed-up {warm['FinancePy'] / warm['price']:.1f}")
print(f"gradient / price {warm['gradient to all names'] / warm['price']:.1f}")
converged = 1e4 * np.asarray(legs(pool, points=200).par_spread)
print("par spreads, bp ", np.round(converged, 3))
print("our error, bp   ", np.round(1e4 * np.asarray(legs(pool).par_spread) - converged, 5))
print("FinancePy's, bp ", np.round(1e4 * theirs(), 3))
