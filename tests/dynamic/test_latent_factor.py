import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import polygamma
from support import approx

import calibration
import cdopricer as cp
from cdopricer import dynamic

RNG = np.random.default_rng(0)
COUNTS = RNG.integers(30, 70, (20, 2))
SIZES = COUNTS.sum(axis=1)
GAMMA = dynamic.IndependentGamma(2.0, 1.5)
FACTORS = np.array([0.1, 0.4, 0.9])
LINEAR = dynamic.LatentFactor(dynamic.LinearReturns(0.2), dynamic.Autoregression(0.1, 0.6, 0.05))
RETURNS = 0.1 + 0.08 * RNG.standard_normal((20, 2))


def average(values):
    return np.average(values, weights=COUNTS, axis=1)


def beta_psi(order, s):
    return sum(c ** (order + 1) * polygamma(order, c * s) for c in (0.3, 0.7)) - polygamma(order, s)


def inverse(function, values):
    return np.array([optimize.brentq(lambda s, y=y: function(s) - y, 1e-3, 1e4, xtol=1e-14) for y in values])


# The model, observations, and Table 1's estimate, I, K and β. It misprints the spread model's K.
TABLE_1 = {
    "linear": (LINEAR, RETURNS, average, lambda f: (0 * f + 25, 0 * f, 0 * f)),
    "volatility": (
        dynamic.LatentFactor(dynamic.VolatileReturns(0.1), GAMMA),
        RNG.standard_normal((20, 2)),
        lambda y: average((y - 0.1) ** 2),
        lambda f: (1 / (2 * f**2), 2 / f**3, 0 * f),
    ),
    "defaults": (
        dynamic.LatentFactor(
            dynamic.DefaultIndicators(), dynamic.Autoregression(0.0, 0.5, 0.4, dynamic.Interval(0.0, 1.0))
        ),
        np.tile([0.0, 1.0], (20, 1)),
        average,
        lambda f: (1 / (f * (1 - f)), 4 * (0.5 - f) / (f * (1 - f)) ** 2, 0 * f),
    ),
    "spreads": (
        dynamic.LatentFactor(dynamic.GammaSpreads(50.0), GAMMA),
        RNG.gamma(2, 1 / 50, (20, 2)),
        lambda y: inverse(lambda s: polygamma(0, s), average(np.log(50 * y))),
        lambda f: (polygamma(1, f), -polygamma(2, f), polygamma(2, f)),
    ),
    "digitals": (
        dynamic.LatentFactor(dynamic.BetaDigitals(0.3), GAMMA),
        RNG.uniform([0.02, 0.5], [0.2, 0.9], (20, 2)),
        lambda y: inverse(lambda s: beta_psi(0, s), average(0.3 * np.log(y) + 0.7 * np.log1p(-y))),
        lambda f: (beta_psi(1, f), -beta_psi(2, f), beta_psi(2, f)),
    ),
}


@pytest.mark.parametrize(("model", "values", "estimator", "table"), TABLE_1.values(), ids=TABLE_1)
def test_table_1(model, values, estimator, table):
    past = model.filter(values, COUNTS)
    information, third, _ = table(f := estimator(values))
    assert np.array([past.estimate, past.information, past.third_derivative]) == approx(
        [f, information, third], rel=1e-9
    )
    assert np.array(model.statistics(FACTORS)) == approx(table(FACTORS)[::2], rel=1e-9, abs=1e-9)
    if model.transition is GAMMA:
        # Section 3.2, with δ - 1 where it prints δ + 1.
        shift = ((2.0 - 1) / f - 1 / 1.5 + third / (2 * information)) / (SIZES * information)
        assert past.mean == approx(f + shift, rel=1e-9)


def test_the_linear_model_approaches_the_kalman_filter():
    errors = []
    for scale in (100, 1000):
        mean, variance, means = 0.1, 0.05**2 / (1 - 0.6**2), []
        for seen, noise in zip(average(RETURNS), 0.2**2 / (scale * SIZES), strict=True):
            gain = variance / (variance + noise)
            means.append(mean + gain * (seen - mean))
            mean, variance = 0.1 + 0.6 * (means[-1] - 0.1), 0.6**2 * gain * noise + 0.05**2
        errors.append(np.abs(np.subtract(LINEAR.filter(RETURNS, scale * COUNTS).mean, means)).max())
    assert errors[0] / errors[1] == approx(100, rel=0.01)


def test_prices_on_the_proxy_are_normal_in_the_linear_model():
    past = LINEAR.filter(RETURNS, COUNTS)
    ahead = past.forecast(2, assets=50, discount=dynamic.FactorDiscount(0.03, -2.0))
    # The factors of today and of the next two periods are jointly normal, and the discount factor tilts them.
    loadings = np.array([[1, 0, 0], [0.6, 1, 0], [0.36, 0.6, 1]]) * [past.std.tolist()[-1], 0.05, 0.05]
    means, tilt = 0.1 + (past.mean.tolist()[-1] - 0.1) * 0.6 ** np.arange(3), np.array([-2, -2, 0])
    covariance = loadings @ loadings.T
    bond = np.exp(-0.06 + tilt @ means + tilt @ covariance @ tilt / 2)
    centre, own = means[2] + covariance[2] @ tilt, 0.2**2 / 50
    u = np.array([4, -1 + 9j])
    limit = bond * np.exp(u * centre + u**2 * covariance[2, 2] / 2)
    assert ahead.exponential(u) == approx(limit * np.exp(u**2 * own / 2), rel=1e-9)
    assert ahead.granularity_adjustment(u) == approx(limit * np.expm1(u**2 * own / 2), rel=1e-8)
    strikes = np.array([-5, 0.05, 0.2, 5])
    tails = stats.norm.sf(strikes, centre, np.sqrt(covariance[2, 2] + own))
    assert ahead.digital(strikes) == approx(bond * tails, abs=1e-8)
    with pytest.raises(cp.InputError, match="outside the transform's domain"):
        ahead.exponential([0j, 150])


class Waiting(dynamic.AbstractObservation):
    """Exponential with rate f², a parametrisation in which the curvature depends on the observation."""

    support = dynamic.Interval(0.0)
    factor_range = dynamic.Interval(0.0)

    def log_density(self, value, factor):
        return 2 * jnp.log(factor) - factor**2 * value


def test_a_users_density_gets_its_estimators_true_bias_and_variance():
    model = dynamic.LatentFactor(Waiting(), dynamic.Autoregression(0.0, 0.5, 0.2, dynamic.Interval(0.0)))
    ahead = jax.tree.map(np.asarray, model.filter(np.ones((20, 2)), COUNTS).forecast(assets=10_000))
    # The proxy is f / √G, where G is the mean of n unit exponentials.
    mean = stats.gamma(10_000, scale=1e-4).expect(lambda g: g**-0.5 - 1, lb=0.9, ub=1.1)
    variance = 10_000 / 9_999 - (1 + mean) ** 2
    assert ahead.bias / ahead.factor == approx(np.full(512, mean), rel=1e-3)
    assert ahead.variance / ahead.factor**2 == approx(np.full(512, variance), rel=1e-3)


def test_the_estimate_recovers_a_simulated_panel():
    path = LINEAR.simulate(jax.random.key(0), 200, 2000)
    factor, values = np.asarray(path.factor), np.asarray(path.observations)
    assert stats.kstest((values - factor[:, None]).ravel(), stats.norm(0, 0.2).cdf).pvalue > 0.01
    start = dynamic.LatentFactor(dynamic.LinearReturns(0.3), dynamic.Autoregression(0.0, 0.0, 0.1))
    estimate = calibration.fit_latent_factor(start, values)
    errors = np.array(list(estimate.standard_errors.values()))
    assert estimate.converged
    assert (np.abs(np.subtract(jax.tree.leaves(estimate.model), jax.tree.leaves(LINEAR))) < 3 * errors).all()
    assert estimate.standard_errors["observation.deviation"] == approx(
        0.2 / np.sqrt(2 * values.size), rel=0.01
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LINEAR.filter([1.0, 2.0]), "must have the axes"),
        (lambda: LINEAR.filter(RETURNS, COUNTS[1:]), "counts have shape"),
        (lambda: LINEAR.filter(RETURNS, 0 * COUNTS), "period 0 has no observation"),
        (lambda: TABLE_1["spreads"][0].filter(-np.ones((20, 2)), COUNTS), "outside the support"),
        (lambda: TABLE_1["defaults"][0].filter(np.zeros((20, 2)), COUNTS), "has no maximum"),
        (lambda: TABLE_1["defaults"][0].statistics(FACTORS + 1), "outside its range"),
        (lambda: dynamic.LatentFactor(dynamic.GammaSpreads(1.0), LINEAR.transition), "needs factor_range"),
        (lambda: dynamic.LatentFactor(np.log, GAMMA), "AbstractObservation"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cp.InputError, match=message):
        call()
