"""Jobs beside FinancePy, on 125 distinct names of equal loss; then time and memory at larger sizes.

Usage: speed.py [SECTION ...], from prices, calibration, books and sizes. The default is all.
"""

import sys

import jax
import numpy as np
import sizes
from common import (
    CORRELATIONS,
    DATE,
    MARKET,
    MATURITY,
    NAMES,
    QUOTES,
    STRIKES,
    TRANCHES,
    describe_machine,
    financepy_jobs,
    race,
    random_book,
)

import calibration
import cdopricer as cp

CONVERGED = 256
their_bootstrap, their_pricing = financepy_jobs()


def report(name, first, warm, against, error):
    print(
        f"{name:34} compile {max(first - warm, 0):5.1f} s  warm {1e3 * warm:7.1f} ms",
        f"{against:28} error {error}",
        flush=True,
    )


def skew(points=None):
    return cp.BaseCorrelation(STRIKES[1:], CORRELATIONS, points=points)


def bootstrap(spreads=NAMES.spreads):
    return cp.CreditCurves.bootstrap(DATE, NAMES.tenors, spreads, 0.4, MARKET.discount)


def upfronts(curves, model):
    return cp.price(TRANCHES, cp.Pool(curves), MARKET.discount, model).upfront


def relative_error(ours, converged):
    return f"{np.max(np.abs(ours - converged)) / np.max(np.abs(converged)):.0e} of the largest"


def prices():
    model = skew()
    gradient = jax.jit(jax.grad(lambda curves, model: upfronts(curves, model).sum()))
    jacobian = jax.jit(jax.jacrev(lambda spreads, model: upfronts(bootstrap(spreads), model)))
    first, warm = race(
        {
            "curves": bootstrap,
            "their curves": their_bootstrap,
            "theirs": their_pricing,
            "price": lambda: cp.price(TRANCHES, MARKET.pool, MARKET.discount, model),
            "gradient": lambda: gradient(MARKET.pool.curves, model),
            "jacobian": lambda: jacobian(NAMES.spreads, model),
        }
    )
    ours, converged = (
        cp.price(TRANCHES, MARKET.pool, MARKET.discount, m).par_spread for m in (model, skew(CONVERGED))
    )
    repriced = [
        cp.price(
            cp.CDS(cp.Schedule.standard(DATE, t, roll="single-name")), cp.Pool(bootstrap()), MARKET.discount
        ).par_spread
        for t in NAMES.tenors
    ]
    exact = jacobian(NAMES.spreads, skew(CONVERGED))
    slopes = [gradient(MARKET.pool.curves, m).hazards for m in (model, skew(CONVERGED))]
    for name, key, against, error in [
        (
            "FinancePy: five tranches",
            "theirs",
            "",
            f"{1e4 * np.abs(their_pricing() - converged).max():.2g} bp, conventions included",
        ),
        (
            "Five base-correlation tranches",
            "price",
            f"{warm['theirs'] / warm['price']:.1f} times FinancePy",
            f"{1e4 * np.abs(ours - converged).max():.1g} bp",
        ),
        (
            "Gradient to all names",
            "gradient",
            f"{warm['gradient'] / warm['price']:.1f} prices",
            relative_error(*slopes),
        ),
        (
            "Jacobian to 500 CDS quotes",
            "jacobian",
            f"{warm['jacobian'] / warm['theirs']:.2f} FinancePy pricings",
            relative_error(jacobian(NAMES.spreads, model), exact),
        ),
        ("FinancePy: 125 curves", "their curves", "", "not measured"),
        (
            "Bootstrap of 125 curves",
            "curves",
            f"{warm['their curves'] / warm['curves']:.1f} times FinancePy",
            f"{1e4 * np.abs(np.transpose(repriced) - NAMES.spreads).max():.0e} bp",
        ),
    ]:
        report(name, first[key], warm[key], against, error)


def converged_error(market, model):
    """Of the quotes, in bp of spread or of upfront."""
    fine = cp.BaseCorrelation(model.strikes, model.correlations, points=CONVERGED)
    errors = (QUOTES.model_quotes(market, fine) - QUOTES.market_quotes) * [100, 1, 1, 1, 1]
    return f"{np.abs(errors).max():.1g} bp"


def base_correlations():
    market = QUOTES.market(NAMES)
    first, warm = race(
        {"theirs": their_pricing, "ours": lambda: calibration.bootstrap_base_correlation(QUOTES, market)}
    )
    error = converged_error(market, calibration.bootstrap_base_correlation(QUOTES, market))
    report(
        "Base-correlation bootstrap",
        first["ours"],
        warm["ours"],
        f"{warm['ours'] / warm['theirs']:.2f} FinancePy pricings",
        error,
    )


def books():
    model, thousand = cp.Gaussian(0.3), random_book(1000)
    five = [cp.Trade(str(k), *STRIKES[k : k + 2], MATURITY, 0.01, 1e7) for k in range(5)]
    first, warm = race(
        {len(book): lambda book=book: cp.trade_risk(book, MARKET, model) for book in (five, thousand)}
    )
    for book in five, thousand:
        ours, converged = (
            cp.trade_risk(book, MARKET, m) for m in (model, cp.Gaussian(0.3, points=CONVERGED))
        )
        against = f"{warm[len(book)] / warm[5]:.1f} times five"
        report(
            f"{len(book):,} tranches, all Greeks",
            first[len(book)],
            warm[len(book)],
            against,
            relative_error(ours.cs01, converged.cs01) + " CS01",
        )


SECTIONS = {
    "prices": prices,
    "calibration": base_correlations,
    "books": books,
    "sizes": sizes.table,
}

print(describe_machine())
for section in sys.argv[1:] or SECTIONS:
    SECTIONS[section]()
