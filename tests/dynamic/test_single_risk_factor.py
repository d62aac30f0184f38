import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri
from support import approx, central_difference

import calibration
import cdopricer as cp
from cdopricer import dynamic

PAPER = (0.04, 0.1, 0.5)
MODEL = dynamic.SingleRiskFactor(*PAPER)
COUNTS = [1042, 1000], [42, 40]
ALPHAS = np.array([0.025, 0.05, 0.10, 0.125])
DISCOUNT = dynamic.FactorDiscount(0.03, 2.0)
GRID = np.linspace(-9, 9, 401)


def conditional(parameters, factor):
    probability, correlation, _ = parameters
    return ndtr((ndtri(probability) - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))


def transition(persistence, factor, previous):
    kernel = stats.norm.pdf(factor[:, None], persistence * previous, np.sqrt(1 - persistence**2))
    return kernel * (factor[1] - factor[0])


def joint_law(parameters, obligors, defaults):
    """Both periods' probabilities, and the density of the counts and both factors on dense grids."""
    wide = np.linspace(-16, 16, 64_001)
    grids, likelihoods = [], []
    for n, k in zip(obligors, defaults, strict=True):
        logs = stats.binom.logpmf(k, n, conditional(parameters, wide))
        grids.append(np.linspace(*wide[logs > logs.max() - 300][[0, -1]], 1501))
        likelihoods.append(np.exp(stats.binom.logpmf(k, n, conditional(parameters, grids[-1]))))
    first = stats.norm.pdf(grids[0]) * (grids[0][1] - grids[0][0]) * likelihoods[0]
    joint = likelihoods[1][:, None] * transition(parameters[2], grids[1], grids[0]) * first
    return [conditional(parameters, grid) for grid in grids], first, joint


def moments(values, weights):
    mean = np.average(values, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, weights=weights))


def last_law(parameters, obligors, defaults):
    probability, weights = conditional(parameters, GRID), stats.norm.pdf(GRID)
    for n, k in zip(obligors, defaults, strict=True):
        weights = transition(parameters[2], GRID, GRID) @ weights * stats.binom.pmf(k, n, probability)
    return weights / weights.sum()


def enumerated_prices(weights, size, horizon, parameters=PAPER):
    """The price of each number of defaults, by a Markov chain on the factor and that number."""
    probability, counts = conditional(parameters, GRID), np.arange(size + 1)
    more = stats.binom.pmf(counts - counts[:, None], size - counts[:, None], probability[:, None, None])
    kernel = transition(parameters[2], GRID, GRID) * np.exp(2.0 * probability - 0.03)
    joint = np.outer(weights, counts == 0)
    for _ in range(horizon):
        joint = np.einsum("fi,fij->fj", kernel @ joint, more)
    return joint.sum(axis=0)


def test_the_papers_history():
    past = MODEL.filter(*COUNTS)
    assert [past.mean.tolist()[-1], past.std.tolist()[-1]] == approx([0.0399024, 0.0060040], abs=5e-8)
    assert past.log_likelihood == approx(-8.569347, abs=5e-7)


@pytest.mark.parametrize(
    ("parameters", "obligors", "defaults"),
    [
        (PAPER, [1e6, 1e6], [0, 200_000]),
        ((0.01, 0.9, 0.5), [1e6, 1e6], [5000, 0]),
        ((0.04, 0.1, 0.99), [20, 1e6], [0, 150_000]),
        ((0.04, 0.3, -0.9), [100, 0], [100, 0]),
        ((0.04, 0.0, 0.5), [100, 50], [0, 9]),
    ],
)
def test_filter_and_smoother_match_dense_integration(parameters, obligors, defaults):
    past = jax.tree.map(np.asarray, dynamic.SingleRiskFactor(*parameters).filter(obligors, defaults))
    (early, late), first, joint = joint_law(parameters, obligors, defaults)
    assert past.log_likelihood == approx(np.log(joint.sum()), abs=1e-6)
    filtered = moments(early, first), moments(late, joint.sum(axis=1))
    floor = 2e-8 if parameters[1] == 0 else 0
    assert np.transpose([past.mean, past.std]) == approx(filtered, rel=1e-5, abs=floor)
    smoothed = moments(early, joint.sum(axis=0))
    assert [past.smoothed_mean[0], past.smoothed_std[0]] == approx(smoothed, rel=1e-5, abs=floor)


def test_nodes_that_cannot_resolve_the_law_say_so():
    with pytest.raises(cp.InputError, match="raise points"):
        dynamic.SingleRiskFactor(0.04, 0.1, 0.9999).filter([10, 10], [0, 1])


def test_the_closed_form_is_equation_3_4():
    past = MODEL.filter([1000, 800], [25, 56], "laplace")
    f, (threshold, rho, gamma) = np.array([0.025, 0.07]), (ndtri(0.04), 0.1, 0.5)
    factor = (threshold - np.sqrt(1 - rho) * ndtri(f)) / np.sqrt(rho)
    surprise = np.array([factor[0], (factor[1] - gamma * factor[0]) / (1 - gamma**2)])
    score = (ndtri(f) + np.sqrt((1 - rho) / rho) * surprise) / stats.norm.pdf(ndtri(f))
    assert past.mean == approx(f + (f * (1 - f) * score + 1 - 2 * f) / [1000, 800], rel=1e-10)
    assert past.std == approx(np.sqrt(f * (1 - f) / [1000, 800]), rel=1e-10)


def test_the_closed_forms_error_falls_as_the_square_of_the_size():
    errors = []
    for n in (10_000, 100_000):
        exact, closed = (
            MODEL.filter([n, n], [n * 25 // 1000, n * 4 // 100], m) for m in ("exact", "laplace")
        )
        fields = ("mean", "smoothed_mean", "log_likelihood")
        errors.append(np.hstack([np.subtract(getattr(exact, x), getattr(closed, x)) for x in fields]))
    assert np.log10(errors[0] / errors[1]) == approx([2, 2, 2, 2, 1], abs=0.03)


def test_the_true_price_knows_the_lagged_factor():
    past = MODEL.filter([1000], [40], lagged_factor=-2.0)
    weights = stats.norm.pdf(GRID, -1, np.sqrt(0.75)) * stats.binom.pmf(40, 1000, conditional(PAPER, GRID))
    ahead = transition(0.5, GRID, GRID) @ weights / weights.sum()
    tails = stats.binom.sf(np.array([24, 48, 96, 120])[:, None] - 1, 960, conditional(PAPER, GRID))
    assert past.forecast().alpha_to_default(ALPHAS) == approx(tails @ ahead, abs=1e-8)
    values, density = past.density()
    assert np.trapezoid(np.multiply(values, density), values) == approx(past.mean, rel=1e-4)


def test_the_approximate_price_integrates_the_normal_law():
    past = MODEL.filter(*COUNTS, method="laplace")
    mean, std = past.mean.tolist()[-1], past.std.tolist()[-1]
    now = np.linspace(1e-4, 0.1, 1000)
    factor = (ndtri(0.04) - np.sqrt(0.9) * ndtri(now)) / np.sqrt(0.1)
    ahead = transition(0.5, GRID, factor) @ stats.norm.pdf(now, mean, std) * (now[1] - now[0])
    tails = stats.binom.sf(np.array([24, 48, 96, 120])[:, None] - 1, 960, conditional(PAPER, GRID))
    assert past.forecast().alpha_to_default(ALPHAS) == approx(tails @ ahead, abs=1e-8)


@pytest.mark.parametrize(("horizon", "tolerance"), [(1, 2e-8), (3, 1e-6)])
def test_prices_match_enumeration(horizon, tolerance):
    prices, shares = enumerated_prices(last_law(PAPER, *COUNTS), 40, horizon), np.arange(41) / 40
    ahead = MODEL.filter(*COUNTS).forecast(horizon, obligors=40, discount=DISCOUNT)
    assert ahead.distribution() == approx(prices, abs=tolerance)
    alphas = np.array([0, 0.025, 0.11, 1])
    assert ahead.alpha_to_default(alphas) == approx((shares >= alphas[:, None]) @ prices, abs=tolerance)
    attach, detach = np.array([[0, 0.03, 0.1], [0.03, 0.1, 1]])
    payoffs = np.clip((shares[:, None] - attach) / (detach - attach), 0, 1)
    assert ahead.tranche(attach, detach) == approx(prices @ payoffs, abs=tolerance)
    levels = np.array([0.1, 0.5, 0.9, 0.99, 0.999])
    assert ahead.quantile(levels) == approx(np.searchsorted(np.cumsum(prices) / prices.sum(), levels) / 40)
    u = np.array([3, -2 + 30j])
    assert ahead.exponential(u) == approx(np.exp(np.outer(u, shares)) @ prices, abs=tolerance)


def test_a_huge_cohort_prices_as_vasiceks_limit():
    ahead = dynamic.SingleRiskFactor(0.04, 0.1).filter(*COUNTS).forecast(obligors=1e9)
    limit = ndtr((ndtri(0.04) - np.sqrt(0.9) * ndtri(ALPHAS)) / np.sqrt(0.1))
    assert ahead.alpha_to_default(ALPHAS) == approx(limit, abs=1e-7)


def test_the_granularity_adjustment_is_proposition_5s():
    ahead, u = MODEL.filter(*COUNTS).forecast(obligors=100_000), np.array([3, -2 + 5j])
    f, weights = conditional(PAPER, GRID), transition(0.5, GRID, GRID) @ last_law(PAPER, *COUNTS)
    expected = u**2 / 2e5 * (np.exp(np.outer(u, f)) @ (weights * f * (1 - f)))
    assert ahead.granularity_adjustment(u) == approx(expected, rel=1e-4)


def test_prices_have_true_gradients_and_failures_a_status():
    def traced(x):
        past = dynamic.SingleRiskFactor(*x).filter(*COUNTS)
        return past.forecast().alpha_to_default(ALPHAS)[1], past.status

    x, direction = np.array(PAPER), np.array([0.1, 1.0, -1.0])
    gradient, status = jax.jit(jax.vmap(jax.grad(traced, has_aux=True)))(np.array([x, [0.04, 0, 0.5], -x]))
    gradient = np.asarray(gradient)
    assert gradient[0] @ direction == approx(central_difference(lambda x: traced(x)[0], x, direction, 1e-3))
    one_sided = (traced([0.04, 1e-7, 0.5])[0] - traced([0.04, 0, 0.5])[0]) / 1e-7
    assert gradient[1, 1] == approx(one_sided, rel=1e-4)
    assert status.tolist() == [cp.Status.OK, cp.Status.OK, cp.Status.INVALID_MODEL]
    assert np.isnan(gradient[2]).all()


def test_a_longevity_bond_matches_simulation():
    rng, paths = np.random.default_rng(0), 200_000
    probits = ndtri(0.01) + np.cumsum(0.04 + 0.03 * rng.standard_normal((paths, 27)), axis=1)
    deaths = ndtr(probits)
    weights = stats.binom.pmf([12, 15], [1000, 988], deaths[:, :2]).prod(axis=1)
    payoffs = np.cumprod(np.exp(2.0 * deaths[:, 1:-1] - 0.03) * (1 - deaths[:, 2:]), axis=1).sum(axis=1)
    mean, deviation = moments(payoffs, weights)
    past = dynamic.StochasticMortality(0.01, 0.04, 0.03).filter([1000, 988], [12, 15])
    error = deviation * np.sqrt(weights @ weights) / weights.sum()
    assert past.longevity_bond(25, discount=DISCOUNT) == approx(mean, abs=4 * error)


def test_simulated_pools_default_as_the_model_says():
    paths = [MODEL.simulate(key, 1000, 2) for key in jax.random.split(jax.random.key(0), 1000)]
    factor, _, obligors, defaults = np.transpose(paths, (1, 0, 2))
    assert (obligors[:, 1] == 1000 - defaults[:, 0]).all()
    assert np.cov(factor.T) == approx([[1, 0.5], [0.5, 1]], abs=0.15)
    expected = obligors * (f := conditional(PAPER, factor))
    assert moments(((defaults - expected) / np.sqrt(expected * (1 - f))).ravel(), None) == approx(
        [0, 1], abs=0.08
    )


def test_mortality_is_estimated_as_a_random_walk_when_the_cohort_is_huge():
    steps = 0.04 + 0.03 * np.random.default_rng(1).standard_normal(20)
    deaths = np.round(1e9 * ndtr(ndtri(0.01) + np.cumsum(steps)))
    estimate = calibration.fit_mortality(np.full(20, 1e9), deaths)
    # The free starting level absorbs the first step, which still counts in the variance's divisor.
    volatility = steps[1:].std() * np.sqrt(19 / 20)
    assert [estimate.model.drift, estimate.model.volatility] == approx(
        [steps[1:].mean(), volatility], rel=2e-3
    )
    assert estimate.standard_errors["drift"] == approx(volatility / np.sqrt(19), rel=5e-3)
    assert estimate.standard_errors["volatility"] == approx(volatility / np.sqrt(40), rel=5e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dynamic.SingleRiskFactor(4.0, 0.1, 0.5), "default_probability must be in"),
        (lambda: dynamic.SingleRiskFactor(0.04, 0.1, 1.0), "persistence must be in"),
        (lambda: dynamic.SingleRiskFactor([0.01, 0.04], [0.1] * 3), "different numbers of ratings"),
        (lambda: dynamic.SingleRiskFactor([0.01, 0.04], 0.1).filter(*COUNTS), "2 ratings"),
        (lambda: MODEL.filter([10, 10], [1, 11]), "period 1 has more defaults than obligors"),
        (lambda: MODEL.filter([10, 10], [1, 0.5]), "whole numbers"),
        (lambda: MODEL.filter([10, 10], [1]), "but defaults have shape"),
        (lambda: MODEL.filter([], []), "must have the axes"),
        (lambda: MODEL.filter(*COUNTS, method="kalman"), "method must be"),
        (lambda: MODEL.filter([10, 10], [1, 0], "laplace"), "no value in period 1"),
        (lambda: dynamic.SingleRiskFactor(0.04, 1e-3).filter([50, 50], [9, 9], "laplace"), "breaks down"),
        (lambda: MODEL.filter([10, 10], [1, 10]).forecast(), "nobody survives"),
        (lambda: MODEL.filter(*COUNTS).forecast(0), "horizon must be"),
        (lambda: MODEL.filter(*COUNTS).forecast(rating=1), "rating must be"),
        (lambda: MODEL.filter(*COUNTS).forecast(discount=0.97), "function of the factor"),
        (lambda: MODEL.filter(*COUNTS).forecast().alpha_to_default(5), "alpha must be in"),
        (lambda: MODEL.filter(*COUNTS).forecast().tranche([0, 0.2, 0], [0.1] * 3), "below its detach"),
        (lambda: MODEL.filter(*COUNTS).forecast().exponential([0j, 400]), "beyond the nodes"),
        (lambda: calibration.fit_single_risk_factor([10, 10], [0, 0]), "no maximum"),
        (lambda: calibration.fit_single_risk_factor([10], [1]), "two periods"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cp.InputError, match=message):
        call()
