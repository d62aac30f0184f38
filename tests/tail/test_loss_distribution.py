import jax
import numpy as np
import pytest
from loan_book import HAZARDS, LEVELS, NOTIONAL, enumerated, tail_measures
from scipy import integrate, stats
from scipy.special import ndtr, ndtri
from support import approx, central_difference, enumerate_defaults, normal_grid

import cdopricer as cp

ODD_RECOVERY = np.random.default_rng(1).uniform(0.1, 0.7, 8)
POOL = cp.Pool(cp.CreditCurves.flat(HAZARDS), 0.4, NOTIONAL)
# Its nodes are its two states, so it tests the engine alone, and compiles quickly.
TWO_STATES = cp.ImpliedCopula([-1.5, 0.0], [0.1, 0.9])


def given_state(hazards):
    """Default probabilities [state, name] under `TWO_STATES`, by bisection for the thresholds."""
    low, high = np.full((2, len(hazards)), [[-12.0], [12.0]])
    for _ in range(60):
        middle = (low + high) / 2
        given = ndtr(middle + np.array([[1.5], [0.0]]))
        under = np.array([0.1, 0.9]) @ given < -np.expm1(-hazards)
        low, high = np.where(under, middle, low), np.where(under, high, middle)
    return given


def convolved(probabilities, steps):
    law = np.zeros(steps.sum() + 1)
    law[0] = 1
    for probability, step in zip(probabilities, steps, strict=True):
        law += probability * (np.roll(law, step) - law)
    return law


def test_an_atom_at_the_quantile_counts_only_in_part():
    def one_name(probability):
        return cp.loss_distribution(
            cp.Pool(cp.CreditCurves.flat(-np.log1p(-probability)), 0.0), TWO_STATES, 1.0
        )

    losses = one_name(0.03)
    assert losses.value_at_risk(0.95) == 0
    assert losses.expected_shortfall(0.95) == approx(0.6, rel=1e-12)
    # On the step itself the quantile is the lower loss.
    assert [losses.value_at_risk(level) for level in (0.97, 0.9701)] == [0, 1]
    assert [one_name(p).expected_shortfall(0.95) for p in (0.0, 0.5)] == approx([0, 1], abs=1e-12)


@pytest.mark.parametrize("correlation", [0.0, 0.3, 0.95])
def test_a_common_unit_gives_the_enumerated_figures(correlation):
    parts, chances = enumerated(correlation=correlation)
    at_risk, shortfall, contributions = tail_measures(parts, chances)
    losses = cp.loss_distribution(POOL, cp.Gaussian(correlation), 1.0)
    assert losses.value_at_risk(LEVELS) == approx(at_risk, rel=1e-11)
    assert losses.expected_shortfall(LEVELS) == approx(shortfall, rel=1e-10)
    assert losses.contributions(LEVELS) == approx(contributions, abs=1e-11)
    assert losses.probabilities @ losses.losses == approx(losses.expected_loss, rel=1e-11)
    points = np.array([-0.1, 0, 0.1, 0.3, 2])
    assert losses.probability_above(points) == approx(
        chances @ (parts.sum(1)[:, None] > points + 1e-12), abs=1e-12
    )


def test_two_factors_give_the_binomial_mixture():
    scores, weights = normal_grid(401)
    divisors = np.sqrt(
        np.where(scores < 0, stats.chi2.ppf(ndtr(scores), 4), stats.chi2.isf(ndtr(-scores), 4)) / 4
    )
    given = ndtr((stats.t.ppf(0.02, 4) * divisors[:, None] - np.sqrt(0.1) * scores) / np.sqrt(0.9))
    counts = np.arange(126)
    law = np.array([weights @ stats.binom.pmf(k, 125, given) @ weights for k in counts])
    at_risk, shortfall, _ = tail_measures(0.6 * counts[:, None] / 125, law)
    losses = cp.loss_distribution(identical(125), cp.StudentT(0.1, 4.0), 1.0)
    assert losses.value_at_risk(LEVELS) == approx(at_risk, rel=1e-10)
    assert losses.expected_shortfall(LEVELS) == approx(shortfall, rel=1e-5)
    assert np.asarray(losses.probabilities)[:60] == approx(law[:60], rel=1e-3)


def test_gradients_under_jit_and_vmap_equal_those_of_enumeration():
    def shortfall(x):
        losses = cp.loss_distribution(
            cp.Pool(cp.CreditCurves.flat(x[:8]), x[8:16], NOTIONAL), TWO_STATES, 1.0
        )
        return losses.expected_shortfall(0.99), (losses.value_at_risk(0.99), losses.status)

    def exact(x):
        sets, given = enumerate_defaults(HAZARDS, 0.0)[0], given_state(x[:8])[:, None, :]
        chances = np.array([0.1, 0.9]) @ np.where(sets, given, 1 - given).prod(axis=2)
        return np.ravel(tail_measures(sets * (1 - x[8:]) * NOTIONAL / NOTIONAL.sum(), chances, [0.99])[:2])

    # Amounts off any lattice, amounts on one, and a recovery out of range.
    rows = np.array([np.append(HAZARDS, r) for r in (ODD_RECOVERY, np.full(8, 0.4), np.full(8, 1.5))])
    (values, (at_risk, status)), slopes = jax.jit(jax.vmap(jax.value_and_grad(shortfall, has_aux=True)))(rows)
    assert np.array([at_risk[0], values[0]]) == approx(exact(rows[0]), rel=1e-4)
    assert np.array([at_risk[1], values[1]]) == approx(exact(rows[1]), rel=1e-10)
    expected = np.array([central_difference(exact, rows[0], d, 1e-7)[1] for d in np.eye(16)])
    assert slopes[0] == approx(expected, rel=2e-3)
    # On the lattice, outcomes tie at the VaR. Moving all recoveries together keeps the ties.
    together = np.repeat([0.0, 1.0], 8)
    assert slopes[1] @ together == approx(central_difference(exact, rows[1], together, 1e-4)[1], rel=1e-7)
    assert status.tolist() == [0, 0, cp.Status.INVALID_MARKET]
    assert np.isnan([values[2], at_risk[2]]).all()


@pytest.mark.parametrize("scale", [0.001, 0.3])
def test_the_series_for_small_names_equals_direct_convolution(scale):
    rng = np.random.default_rng(2)
    steps, hazards = np.ceil(2 * rng.lognormal(size=300)).astype(int), scale * rng.lognormal(size=300)
    given = given_state(hazards)
    law = np.array([0.1, 0.9]) @ [convolved(p, steps) for p in given]
    losses = cp.loss_distribution(cp.Pool(cp.CreditCurves.flat(hazards), 0.0, steps), TWO_STATES, 1.0)
    assert np.abs(np.asarray(losses.probabilities)[: len(law)] - law).max() < 1e-9

    grid, contributions = np.arange(len(law)), np.asarray(losses.contributions(0.99))
    point = np.searchsorted(np.cumsum(law), 0.99)
    payoff = (grid > point) + (grid == point) * (0.01 - law[point + 1 :].sum()) / law[point]
    for name in np.argmax(steps), np.argmin(steps), np.argmax(hazards):
        sure = [p[name] * convolved(np.where(np.arange(300) == name, 1, p), steps) for p in given]
        expected = steps[name] / steps.sum() * (np.array([0.1, 0.9]) @ sure @ payoff) / 0.01
        assert contributions[name] == approx(expected, rel=1e-6)


def test_one_beta_recovery_has_the_beta_tail():
    pool = cp.Pool(cp.CreditCurves.flat(-np.log(0.8)), 0.4, recovery_deviation=0.2)
    losses, lost = cp.loss_distribution(pool, TWO_STATES, 1.0), stats.beta(3, 2)
    at_risk = lost.isf((1 - LEVELS) / 0.2)
    shortfall = [integrate.quad(lambda x: x * lost.pdf(x), v, 1)[0] / lost.sf(v) for v in at_risk]
    assert losses.value_at_risk(LEVELS) == approx(at_risk, abs=1e-4)
    assert losses.expected_shortfall(LEVELS) == approx(shortfall, abs=1e-7)


def test_a_large_book_with_beta_recoveries_agrees_with_simulation():
    rng, size, paths = np.random.default_rng(3), 1100, 60_000
    hazards, notional = 0.01 * rng.lognormal(size=size), rng.lognormal(sigma=1.3, size=size)
    pool = cp.Pool(cp.CreditCurves.flat(hazards), 0.4, notional, recovery_deviation=0.2)
    losses = cp.loss_distribution(pool, cp.Clayton(0.2), 1.0)
    at_risk, shortfall = (float(f(0.99)) for f in (losses.value_at_risk, losses.expected_shortfall))
    contributions = np.asarray(losses.contributions(0.99))
    assert contributions.sum() == approx(shortfall, rel=1e-10)

    # The factor is drawn around its bad tail, and the paths are weighted back.
    factor = rng.standard_normal(paths) - 2.3
    weights = np.exp(2.3 * factor + 2.3**2 / 2)
    frailty, generator = stats.gamma.ppf(ndtr(factor), 1 / 0.2), (-np.expm1(-hazards)) ** -0.2 - 1
    groups = np.minimum(np.argsort(np.argsort(-notional * hazards)) // 10, 3)
    parts = np.zeros((paths, 4))
    for name in range(size):
        hit = np.flatnonzero(rng.exponential(size=paths) > frailty * generator[name])
        parts[hit, groups[name]] += notional[name] / notional.sum() * rng.beta(3, 2, len(hit))
    totals = parts.sum(axis=1)
    in_tail = weights * (totals > at_risk) / 0.01
    samples = np.column_stack([in_tail, in_tail * (totals - at_risk), in_tail[:, None] * parts])
    found = np.array([1, shortfall - at_risk, *np.bincount(groups, contributions)])
    assert (np.abs(found - samples.mean(axis=0)) < 3.5 * samples.std(axis=0) / np.sqrt(paths)).all()


def identical(size):
    return cp.Pool(cp.CreditCurves.flat(np.full(size, -np.log(0.98))), 0.4)


def binomial_quantile(size, level):
    """With each count spread over its own step, so that the lattice does not hide the order of an error."""
    scores, weights = normal_grid(2001)
    given = ndtr((ndtri(0.02) - np.sqrt(0.2) * scores) / np.sqrt(0.8))
    counts = np.arange(int(0.21 * size), int(0.25 * size))
    below = stats.binom.cdf(counts[:, None], size, given) @ weights
    return 0.6 * np.interp(level, below, counts + 0.5) / size


def test_the_large_pool_is_vasiceks_and_its_adjustment_gains_an_order():
    vasicek = 0.6 * ndtr((ndtri(0.02) + np.sqrt(0.2) * ndtri(LEVELS)) / np.sqrt(0.8))
    assert cp.large_pool_value_at_risk(identical(250), cp.Gaussian(0.2), 1.0, LEVELS) == approx(
        vasicek, rel=1e-12
    )
    plain, adjusted = [], []
    for size in 250, 2500:
        exact = binomial_quantile(size, 0.999)
        found = cp.large_pool_value_at_risk(identical(size), cp.Gaussian(0.2), 1.0, 0.999, granularity=True)
        plain.append(abs(vasicek[2] - exact))
        adjusted.append(abs(found - exact))
    assert plain[0] / plain[1] == approx(10, rel=0.05)
    assert adjusted[0] < plain[0] / 20
    assert adjusted[1] < adjusted[0] / 50
    with pytest.raises(cp.InputError, match="too few names"):
        cp.large_pool_value_at_risk(identical(250), cp.Gaussian(0.0), 1.0, 0.999, granularity=True)


def test_the_large_pool_needs_no_single_factor():
    # A mixture of one state is the Gaussian copula, reached without its closed form.
    found, closed = (
        cp.large_pool_value_at_risk(identical(250), model, 1.0, 0.999, granularity=True)
        for model in (cp.GaussianMixture([0.2], [1.0]), cp.Gaussian(0.2))
    )
    assert found == approx(closed, rel=1e-4)
    means = given_state(HAZARDS) @ (0.6 * NOTIONAL / NOTIONAL.sum())
    assert cp.large_pool_value_at_risk(POOL, TWO_STATES, 1.0, LEVELS) == approx(means[[1, 0, 0]], rel=1e-10)


def test_identical_names_are_binomial_and_share_alike():
    size = 2500
    given = given_state(np.array([-np.log(0.98)]))
    law = np.array([0.1, 0.9]) @ stats.binom.pmf(np.arange(size + 1), size, given)
    at_risk, shortfall, _ = tail_measures(0.6 * np.arange(size + 1)[:, None] / size, law, [0.99])
    losses = cp.loss_distribution(identical(size), TWO_STATES, 1.0)
    assert losses.value_at_risk(0.99) == approx(at_risk[0], rel=1e-10)
    assert np.abs(np.asarray(losses.contributions(0.99)) * size / shortfall - 1).max() < 1e-8


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: cp.loss_distribution(POOL, cp.BaseCorrelation([0.1], [0.3]), 1.0), "no single distribution"),
        (lambda: cp.loss_distribution(POOL, 0.3, 1.0), "must be a copula"),
        (lambda: cp.loss_distribution(POOL, cp.Gaussian([0.1, 0.2]), 1.0), "for 2 names"),
        (lambda: cp.loss_distribution(POOL, TWO_STATES, -1.0), "horizon must be in"),
        (lambda: cp.loss_distribution(POOL, TWO_STATES, [1.0, 2.0]), "horizon must be a scalar"),
        (lambda: cp.loss_distribution(POOL, TWO_STATES, 1.0, grid_points=4), "at least 8"),
        (
            lambda: cp.loss_distribution(POOL, cp.Gaussian(0.3), 1.0).value_at_risk(99),
            r"level must be in \(0, 1\)",
        ),
        (lambda: cp.large_pool_value_at_risk(POOL, TWO_STATES, 1.0, 1 - 1e-12), "large_deviations"),
        (
            lambda: cp.large_pool_value_at_risk(POOL, TWO_STATES, 1.0, 0.9, granularity=True),
            "needs a density",
        ),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(cp.InputError, match=cause):
        call()
