"""Gagliardini and Gouriéroux's Appendix 4 and Table 2, against a quadrature written with SciPy.

`median_errors(correlation, size, draws, replications=20_000)` gives the rows of the manual's table.
"""

import functools

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri, softmax
from support import approx

import cdopricer as cp
from cdopricer import dynamic

MODEL, KEY = dynamic.SingleRiskFactor(0.04, 0.1, 0.5), jax.random.key(0)
ALPHAS = np.array([0.025, 0.05, 0.10, 0.125])
GRID, DEVIATION = np.linspace(-7, 7, 701), np.sqrt(0.75)
# The median sizes of the relative errors, by correlation and first size.
PAPER = {
    (0.1, 1000): [0.0124, 0.0294, 0.0754, 0.0960],
    (0.3, 1000): [0.0159, 0.0257, 0.0484, 0.0564],
    (0.1, 100): [0.0792, 0.1662, 0.2718, 0.3363],
    (0.3, 100): [0.0358, 0.0505, 0.0761, 0.0888],
}


@pytest.mark.parametrize(
    ("obligors", "defaults", "lagged"), [(1000, 40, 0.0), (100, 0, -2.0), (960, 120, 1.0)]
)
def test_the_sampler_draws_the_exact_filters_law(obligors, defaults, lagged):
    draws = np.asarray(MODEL.sample_factor(KEY, obligors, defaults, lagged_factor=lagged, draws=4000))
    past = MODEL.filter([obligors], [defaults], lagged_factor=lagged)
    values, density = map(np.asarray, past.density())
    below = np.append(0, np.cumsum(np.diff(values) * (density[1:] + density[:-1]) / 2))
    assert stats.kstest(probability(draws, 0.1), lambda x: np.interp(x, values, below)).pvalue > 0.001
    assert abs(draws.mean() - past.factor_mean[0]) < 3.5 * draws.std() / np.sqrt(len(draws))


@pytest.mark.parametrize(
    ("obligors", "defaults", "message"),
    [(100, 101, "more defaults than"), ([100, 90], 3, "one period's"), (1000, 990, "so unlikely")],
)
def test_the_sampler_refuses(obligors, defaults, message):
    with pytest.raises(cp.InputError, match=message):
        MODEL.sample_factor(KEY, obligors, defaults, lagged_factor=0.0, draws=100)


def test_the_sampler_gives_no_false_derivative():
    with pytest.raises(cp.InputError, match="no derivative"):
        jax.jacfwd(lambda lagged: MODEL.sample_factor(KEY, 100, 4, lagged_factor=lagged, draws=100))(0.0)


def probability(factor, correlation):
    return ndtr((ndtri(0.04) - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation))


def closed_form(correlation, obligors, defaults):
    """(3.4): the mean and deviation of the second year's default probability."""
    slope, (last, now) = np.sqrt(correlation / (1 - correlation)), defaults / obligors
    factor = (ndtri(0.04) / np.sqrt(1 - correlation) - ndtri([last, now])) / slope
    score = ((factor[1] - 0.5 * factor[0]) / (DEVIATION**2 * slope) + ndtri(now)) / stats.norm.pdf(ndtri(now))
    return now + (now * (1 - now) * score + 1 - 2 * now) / obligors[1], np.sqrt(now * (1 - now) / obligors[1])


@functools.cache
def experiment(correlation, size, replications=2500):
    """Histories; their true and approximate prices [2, history, α]; and the variances of one draw of each."""
    rng, tries = np.random.default_rng(2009), 6 * replications
    first = rng.standard_normal(tries)
    second = 0.5 * first + DEVIATION * rng.standard_normal(tries)
    early = rng.binomial(size, probability(first, correlation))
    late = rng.binomial(size - early, probability(second, correlation))
    obligors, defaults = np.array([np.full(tries, size), size - early]), np.array([early, late])
    defined = np.flatnonzero(((defaults > 0) & (defaults < obligors)).all(axis=0))
    mean, _ = closed_form(correlation, obligors[:, defined], defaults[:, defined])
    kept = defined[(mean > 0) & (mean < 1)][:replications]
    first, obligors, defaults = first[kept], obligors[:, kept], defaults[:, kept]
    mean, std = (x[:, None] for x in closed_form(correlation, obligors, defaults))

    p, survivors = probability(GRID, correlation), obligors[1] - defaults[1]
    likelihood = np.outer(defaults[1], np.log(p)) + np.outer(survivors, np.log1p(-p))
    true = likelihood - 0.5 * ((GRID - 0.5 * first[:, None]) / DEVIATION) ** 2
    approximate = -0.5 * (((p - mean) / std) ** 2 + ndtri(p) ** 2)
    transition = softmax(-0.5 * ((GRID - 0.5 * GRID[:, None]) / DEVIATION) ** 2, axis=1)
    sizes, rows = np.unique(survivors, return_inverse=True)
    tails = stats.binom.sf(np.ceil(ALPHAS * size - 1e-9)[:, None] - 1, sizes[:, None, None], p)
    laws = softmax([true, approximate], axis=2)
    prices, squares = (np.einsum("khg,hag->kha", laws, (tails**n @ transition.T)[rows]) for n in (1, 2))
    return (first, obligors.T, defaults.T), prices, np.maximum(squares - prices**2, 0)


def median_errors(correlation, size, draws=np.inf, replications=2500):
    """With the noise of this many draws a price. Each history gets it 40 times over, to steady the median."""
    _, prices, variances = experiment(correlation, size, replications)
    noise = np.random.default_rng(0).normal(size=(40, *prices.shape))
    true, approximate = np.concatenate(prices + np.sqrt(variances / draws) * noise, axis=1)
    kept = np.where(true > 0.005, true, np.nan)
    return np.nanmedian(np.abs(approximate / kept - 1), axis=0)


def test_both_prices_equal_the_quadrature():
    histories, prices, _ = experiment(0.1, 1000, 2500)
    for k, (lagged, obligors, defaults) in enumerate(zip(*(x[:10] for x in histories), strict=True)):
        true = MODEL.filter(obligors[1:], defaults[1:], lagged_factor=lagged)
        alphas = ALPHAS * 1000 / (obligors[1] - defaults[1])
        ours = [
            past.forecast().alpha_to_default(alphas)
            for past in (true, MODEL.filter(obligors, defaults, "laplace"))
        ]
        assert np.array(ours) == approx(prices[:, k], rel=1e-4)


@pytest.mark.parametrize("correlation", [0.1, 0.3])
def test_simulation_noise_explains_table_2_for_1000_obligors(correlation):
    published = np.array(PAPER[correlation, 1000])
    assert (median_errors(correlation, 1000) < published / 5).all()
    assert median_errors(correlation, 1000, 4000) == approx(published, rel=0.17)


@pytest.mark.parametrize("correlation", [0.1, 0.3])
def test_it_does_not_explain_the_rows_for_100(correlation):
    assert (median_errors(correlation, 100, 4000) / PAPER[correlation, 100]).min() < 0.7
