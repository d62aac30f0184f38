import jax
import numpy as np
import pytest
from support import (
    DATE,
    FLAT,
    FULL,
    HAZARDS,
    MIXED,
    STRIKES,
    central_difference,
    enumerated_legs,
    pool_of,
    spread_hazards,
    structure,
)

import cdopricer as cp

SPREADS = np.outer(spread_hazards(), [0.4, 0.6])
POINT = np.concatenate([SPREADS.ravel(), [0.03, 0.04], [0.15, 0.27, 0.35, 0.46, 0.69]])


def upfronts(x):
    discount = cp.DiscountCurve([2.0, 5.0], x[250:252])
    curves = cp.CreditCurves.bootstrap(DATE, ["3Y", "5Y"], x[:250].reshape(125, 2), 0.4, discount)
    tranches = structure(schedule=cp.Schedule.standard(DATE, "5Y"))
    return cp.price(tranches, cp.Pool(curves), discount, cp.BaseCorrelation(STRIKES[1:], x[252:])).upfront


def gradient_errors(mode):
    jacobian, function = jax.jit(mode(upfronts))(POINT), jax.jit(upfronts)
    errors = []
    for k in (0, 1, 77, 200, *range(250, 257)):
        expected = central_difference(function, POINT, np.eye(len(POINT))[k], 3e-3 * POINT[k])
        errors.append(np.max(np.abs(jacobian[:, k] - expected) / np.maximum(np.abs(expected), 1e-5)))
    return errors


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_gradients_in_spreads_rates_and_correlations(mode):
    assert max(gradient_errors(mode)) < 1e-6


def small_upfront(x):
    # Five names lose 12% each, so both strikes lie on the loss grid.
    tranche = cp.Tranche(0.12, 0.36, cp.Schedule.regular(2.0), 0.01)
    return cp.price(tranche, pool_of(x[:5], x[6]), FLAT, cp.Gaussian(x[5])).upfront


small_gradient = jax.jit(jax.grad(small_upfront))


def test_hessian_equals_differences_of_the_gradient():
    hessian = jax.jit(jax.hessian(small_upfront))
    x = np.array([0.02, 0.05, 0.1, 0.03, 0.2, 0.3, 0.43])
    expected = [central_difference(small_gradient, x, e, 1e-4) for e in np.eye(7)]
    np.testing.assert_allclose(hessian(x), expected, rtol=1e-6, atol=1e-7)
    assert np.isfinite(hessian(np.array([0.0, 0.05, 0.0, 0.03, 0.2, 0.3, 0.4]))).all()


@pytest.mark.parametrize("hazards", [[0.0] * 5, [0.0, 0.05, 0.1, 0.03, 0.2], [50.0, 0.05, 0.1, 0.03, 0.2]])
@pytest.mark.parametrize("correlation", [0.0, 0.3, 0.99, 1.0])
def test_nothing_is_nan_at_the_edges(hazards, correlation):
    assert np.isfinite(small_gradient(np.array([*hazards, correlation, 0.4]))).all()


def test_the_gradient_at_zero_correlation_is_the_one_sided_limit():
    hazards = np.array([0.02, 0.05, 0.1, 0.03, 0.2])

    def truth(correlation):
        protection, annuity, _ = enumerated_legs(
            hazards, np.full(5, 0.4), np.ones(5), correlation, [0.12, 0.36]
        )
        return (protection - 0.01 * annuity)[0]

    expected = (-3 * truth(0.0) + 4 * truth(1e-4) - truth(2e-4)) / 2e-4
    assert small_gradient(np.array([*hazards, 0.0, 0.4]))[5] == pytest.approx(expected, rel=1e-5)


def test_recovery_notional_and_strike_derivatives_are_the_true_ones():
    def ours(x):
        tranches = cp.Tranche(x[14:19], x[15:], cp.Schedule.regular(2.0), 0.01)
        return cp.price(tranches, pool_of(HAZARDS, x[:7], x[7:14]), FLAT, cp.Gaussian(0.3)).upfront

    def truth(x):
        protection, annuity, _ = enumerated_legs(HAZARDS, x[:7], x[7:14], 0.3, x[14:])
        return protection - 0.01 * annuity

    jacobian = jax.jit(jax.jacfwd(ours))
    for terms in (MIXED, (np.full(7, 0.3), np.ones(7))):
        x = np.concatenate([*terms, FULL])
        found = jacobian(x)
        for k in (1, 4, 8, 15, 18):
            step = 1e-7 * np.eye(len(x))[k]
            np.testing.assert_allclose(found[:, k], (truth(x + step) - truth(x - step)) / 2e-7, atol=2e-6)
