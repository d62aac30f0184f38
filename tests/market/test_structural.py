import jax
import numpy as np
import pytest
from scipy import integrate, stats
from support import approx, central_difference

import cdopricer as cp

pytestmark = pytest.mark.quick

HORIZONS = np.array([0.25, 1.0, 5.0])


def touching(distance, trend, volatility, horizon):
    """The integral of the passage time's inverse Gaussian density."""

    def density(t):
        return distance / t * stats.norm.pdf(distance + trend * t, scale=volatility * np.sqrt(t))

    return integrate.quad(density, 0, horizon, epsabs=0, epsrel=1e-12)[0]


def test_merton_is_the_lognormal_distribution():
    expected = stats.lognorm.cdf(
        70, 0.25 * np.sqrt(HORIZONS), scale=100 * np.exp((0.05 - 0.25**2 / 2) * HORIZONS)
    )
    assert cp.merton_default_probability(100, 70, 0.05, 0.25, HORIZONS) == approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("drift", "volatility", "growth"), [(0.05, 0.25, 0), (-0.1, 0.4, 0), (0.05, 0.25, 0.03), (0.05, 0.06, 0)]
)
def test_first_passage_integrates_the_passage_time(drift, volatility, growth):
    expected = [
        touching(np.log(100 / 60), drift - growth - volatility**2 / 2, volatility, t) for t in HORIZONS
    ]
    found = cp.first_passage_default_probability(100, 60, drift, volatility, HORIZONS, growth=growth)
    assert found == approx(expected, rel=1e-9, abs=0)


def test_debt_at_the_horizon_adds_to_the_barrier():
    def defaults(end):
        # A Brownian bridge from log 100 to this end touches log 60 with a known probability.
        bridge = np.exp(-2 * np.log(100 / 60) * (end - np.log(60)) / 0.25**2)
        return stats.norm.pdf(end, np.log(100) + 0.05 - 0.25**2 / 2, 0.25) * (
            1 if end < np.log(80) else bridge
        )

    expected = integrate.quad(defaults, 2, 7, points=[np.log(80)], epsabs=1e-13)[0]
    found = cp.first_passage_default_probability(100, [60, 1e-9, 60], 0.05, 0.25, 1.0, debt=[80, 80, 50])
    merton = cp.merton_default_probability(100, 80, 0.05, 0.25, np.ones(3))[0]
    assert found == approx(
        [expected, merton, touching(np.log(100 / 60), 0.05 - 0.25**2 / 2, 0.25, 1)], rel=1e-9
    )


def test_limits_are_exact_where_the_reflected_term_would_overflow():
    # The value all but surely slides down to the barrier, after 5.1 years.
    found = cp.first_passage_default_probability(100, 60, -0.1, 0.002, [0.0, 4.0, 6.0])
    assert found == approx([0, 0, 1], abs=1e-12)
    assert cp.first_passage_default_probability(50, 60, 0.05, 0.2, HORIZONS).tolist() == [1, 1, 1]


def test_curves_keep_the_probabilities_and_feed_a_pool():
    barriers, drifts, volatilities = (
        np.array([60, 30, 95]),
        np.array([0.05, 0.05, -0.5]),
        np.array([0.25, 0.2, 0.1]),
    )
    curves = cp.first_passage_curves(100, barriers, drifts, volatilities)
    expected = np.array(
        [
            [touching(np.log(100 / b), m - s**2 / 2, s, t) for t in HORIZONS]
            for b, m, s in zip(barriers, drifts, volatilities, strict=True)
        ]
    )
    assert curves.default_probability(HORIZONS) == approx(expected, rel=1e-8, abs=0)
    assert cp.Pool(curves, 0.4).expected_loss(HORIZONS) == approx(0.6 * expected.mean(axis=0), rel=1e-8)


def test_curves_are_differentiable():
    def hazard(x):
        return cp.first_passage_curves(*x, times=HORIZONS).hazards[0, 2]

    x = np.array([100, 60, 0.05, 0.25])
    expected = [central_difference(hazard, x, direction, 1e-4) for direction in np.eye(4)]
    assert jax.jit(jax.grad(hazard))(x) == approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: cp.merton_default_probability(100, 70, 0.05, 0, 1), "volatility must be in"),
        (lambda: cp.merton_default_probability([1, 2], [1, 2, 3], 0.05, 0.2, 1), "do not broadcast"),
        (lambda: cp.first_passage_default_probability(100, 70, 0.05, 0.2, -1), "horizon must be in"),
        (lambda: cp.first_passage_curves([100, 50], 60, 0.05, 0.2), "name 1 has defaulted already"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(cp.InputError, match=cause):
        call()
