"""Index options against reference values, a quadrature of their definition, and finite differences."""

import datetime as dt

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from books import DAY, END, EXPIRY
from scipy import interpolate, optimize
from support import approx, central_difference, normal_grid

import cdopricer as cp

FLAT = cp.DiscountCurve.flat(0.04)
BOTH = np.array([True, False])
PRICE, NOVEMBER = {"strike_price": 1.06}, dt.date(2025, 11, 19)
# The last four are the forward, the strike, the payer and the receiver in bp, by a SciPy quadrature.
REFERENCE = [
    (0.01, 0.4, 0.01, EXPIRY, 0.006, cp.Pedersen(0.45), (-150.7126, -165.4196, 31.9340, 17.3952)),
    (0.01, 0.4, 0.01, NOVEMBER, 0.009, cp.Pedersen(0.6), (-103.8317, -36.9364, 33.4355, 98.2595)),
    (0.05, 0.4, 0.05, EXPIRY, 0.035, cp.Pedersen(0.45), (-676.2751, -558.2774, 72.9660, 189.6138)),
    (0.05, 0.3, 0.05, EXPIRY, None, cp.Pedersen(0.4), (-477.2447, -600, 186.5650, 65.2141)),
    (0.05, 0.3, 0.05, EXPIRY, None, cp.BlackPrice(0.07), (-477.2447, -600, 220.5787, 99.2279)),
    (0.01, 0.4, 0.01, EXPIRY, 0.006, cp.BlackSpread(0.45), (-150.7126, -165.4196, 31.5528, 17.0141)),
    (0.05, 0.4, 0.05, EXPIRY, 0.035, cp.BlackSpread(0.45), (-676.2751, -558.2774, 66.9392, 183.5869)),
]
PAIR = cp.IndexOption(DAY, EXPIRY, END, 0.01, 0.006, BOTH)


def pool(hazard=0.01, recovery=0.4, factor=1.0, loss=0.0):
    return cp.Pool(cp.CreditCurves.flat(hazard), recovery, factor=factor, realised_loss=loss)


def in_bp(found):
    return 1e4 * np.array([found.forward[0], found.strike[0], *np.asarray(found.value)])


@pytest.mark.quick
@pytest.mark.parametrize(("hazard", "recovery", "coupon", "expiry", "strike", "model", "exact"), REFERENCE)
def test_reference_values_and_parity(hazard, recovery, coupon, expiry, strike, model, exact):
    option = cp.IndexOption(DAY, expiry, END, coupon, strike, BOTH, **({} if strike else PRICE))
    forward, strike, payer, receiver = found = in_bp(
        cp.price_option(option, pool(hazard, recovery), FLAT, model)
    )
    assert found == approx(exact, abs=2e-4)
    paid = np.busday_offset(expiry, 3).item()
    assert payer - receiver == approx(np.exp(-0.04 * (paid - DAY).days / 365) * (forward - strike), abs=1e-11)


def test_past_defaults_count_from_the_version_traded():
    def found(factor, loss, **version):
        option = cp.IndexOption(DAY, EXPIRY, END, 0.05, payer=BOTH, **PRICE, **version)
        return in_bp(cp.price_option(option, pool(0.05, 0.3, factor, loss), FLAT, cp.Pedersen(0.4)))

    assert found(0.99, 0.008) == approx([-477.2447, -686.8687, 243.1306, 37.9771], abs=2e-4)
    later = found(0.99, 0.008, traded_factor=0.99, traded_loss=0.008)
    assert later[2:] == approx(0.99 * found(1.0, 0.0)[2:], rel=1e-12)


@pytest.mark.parametrize(("hazard", "strike", "volatility"), [(0.002, 0.003, 1.0), (0.25, 0.1, 0.9)])
def test_a_quadrature_of_converted_quotes_agrees_at_extreme_spreads(hazard, strike, volatility):
    expiry, (scores, weights) = dt.date(2026, 2, 10), normal_grid(200_001)
    swap, grid = cp.CDS(cp.Schedule.standard(expiry, END), 0.05), np.linspace(-18, 4, 300)
    spline = interpolate.CubicSpline(grid, cp.convert_quote(swap, 0.4, FLAT, spread=np.exp(grid)).upfront)

    def upfronts(spreads):
        return spline(np.clip(np.log(spreads), grid[0], grid[-1]))

    survival, held = np.exp(-hazard), cp.price(swap, pool(hazard), FLAT).upfront[0]
    forward, spreads = float(survival * held + 0.6 * (1 - survival)), np.exp(volatility * scores)
    median = optimize.brentq(lambda median: weights @ upfronts(median * spreads) - forward, 1e-5, 1)
    gains = upfronts(median * spreads) - upfronts(strike)
    expected = np.exp(-0.04 * 368 / 365) * (np.maximum([gains, -gains], 0) @ weights)
    option = cp.IndexOption(DAY, expiry, END, 0.05, strike, BOTH)
    assert cp.price_option(option, pool(hazard), FLAT, cp.Pedersen(volatility)).value == approx(
        expected, abs=2e-8
    )


@pytest.mark.parametrize("model", [cp.Pedersen, cp.BlackSpread, cp.BlackPrice])
def test_with_no_uncertainty_the_value_is_intrinsic(model):
    today = cp.IndexOption(DAY, DAY, END, 0.01, 0.005, BOTH)
    for option, volatility in (PAIR, 0.0), (today, 0.5):
        found = cp.price_option(option, pool(), FLAT, model(volatility))
        gain = float(found.discount[0] * (found.forward[0] - found.strike[0]))
        assert (gain > 1e-3, found.value) == (True, approx([gain, 0], abs=1e-13))
    beyond = cp.IndexOption(DAY, EXPIRY, END, 0.01, payer=BOTH, strike_price=1.2)
    assert cp.price_option(beyond, pool(), FLAT, model(0.02)).value[1] == approx(0, abs=1e-13)


def test_a_pool_that_cannot_default_leaves_only_the_coupon():
    found = cp.price_option(PAIR, pool(0.0), FLAT, cp.Pedersen(0.45))
    assert found.forward == approx(-0.01 * found.annuity)
    assert found.value == approx(found.intrinsic, abs=1e-12)


def payer(x):
    hazard, recovery, rate, volatility, strike = x
    option = cp.IndexOption(DAY, EXPIRY, END, 0.01, strike)
    return cp.price_option(
        option, pool(hazard, recovery), cp.DiscountCurve.flat(rate), cp.Pedersen(volatility)
    )


def test_first_and_second_derivatives_equal_bumps_and_a_failure_is_a_status():
    x, direction = np.array([0.01, 0.4, 0.04, 0.45, 0.006]), np.array([0.01, 0.1, 0.04, 0.3, -0.002])

    @jax.jit
    def derivatives(x):
        gradient = jax.grad(lambda x: payer(x).value)
        return *jax.jvp(gradient, (x,), (jnp.asarray(direction),)), payer(x)

    gradient, curvature, _ = derivatives(x)
    bumped = [central_difference(lambda x: derivatives(x)[2].value, x, e * x, 1e-3) for e in np.eye(5)]
    assert gradient * x == approx(bumped, rel=1e-6)
    assert curvature == approx(central_difference(lambda x: derivatives(x)[0], x, direction, 1e-3), rel=1e-5)
    for place, status in (
        (3, cp.Status.INVALID_MODEL),
        (4, cp.Status.INVALID_CONTRACT),
        (1, cp.Status.INVALID_MARKET),
    ):
        gradient, _, found = derivatives(np.where(np.arange(5) == place, -x, x))
        assert (found.status, np.isnan(found.value), np.isnan(gradient[0])) == (status, True, True)


def test_implied_volatility_inverts_the_price_or_says_why_not():
    for volatility in 0.08, 0.45, 3.0:
        premium = cp.price_option(PAIR, pool(), FLAT, cp.Pedersen(volatility)).value
        assert cp.implied_volatility(PAIR, pool(), FLAT, premium) == approx([volatility] * 2, rel=1e-9)
    for premium, cause in (1e-3, "10 bp is below the intrinsic value of 14.53"), (0.9, "volatility of 500%"):
        with pytest.raises(cp.NoSolutionError, match=cause):
            cp.implied_volatility(PAIR, pool(), FLAT, [premium, 1e-3])


def test_implied_volatility_is_differentiable_and_maps_over_premiums():
    option, step = cp.IndexOption(DAY, EXPIRY, END, 0.01, 0.006), 1e-5

    def implied(premium):
        return cp.implied_volatility(option, pool(), FLAT, premium, cp.BlackSpread)

    premiums = np.array([31.5528e-4 - step, 31.5528e-4, 31.5528e-4 + step, 1e-3])
    found, slopes = jax.jit(jax.vmap(jax.value_and_grad(implied)))(premiums)
    assert (found[1], np.isnan(found[3])) == (approx(0.45, abs=1e-5), True)
    assert slopes[1] == approx((found[2] - found[0]) / (2 * step), rel=1e-5)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: cp.IndexOption(EXPIRY, DAY, END, 0.01, 0.006), "expired on 2025-02-10"),
        (lambda: cp.IndexOption(DAY, END, END, 0.01, 0.006), "must mature after"),
        (lambda: cp.IndexOption(DAY, EXPIRY, END, 0.01), "exactly one of strike"),
        (lambda: cp.IndexOption(DAY, EXPIRY, END, 0.01, strike_price=106), "as a fraction of par"),
        (lambda: cp.IndexOption(DAY, EXPIRY, END, 0.01, 0.006, "receiver"), "payer must be"),
        (lambda: cp.Pedersen(45), r"volatility must be in \[0, 5\]"),
        (lambda: cp.price_option(PAIR, pool(), FLAT, cp.Gaussian(0.3)), "such as Pedersen"),
        (lambda: cp.price_option(PAIR, pool(), FLAT, cp.Pedersen([0.1] * 3)), "volatility must be a scalar"),
        (lambda: cp.implied_volatility(PAIR, pool(), FLAT, 0.01, cp.Pedersen(0.4)), "must be a class"),
        (lambda: cp.price(PAIR, pool(), FLAT), "price_option"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(cp.InputError, match=cause):
        call()
