"""The affine model under the risk-neutral probability, against its closed-form prices and Proposition 3."""

import jax
import numpy as np
import pytest
from scipy import stats
from support import approx

import cdopricer as cp
from cdopricer import dynamic

# Every kind of factor, with contagion and a baseline.
MODEL = dynamic.AffineContagion(
    [
        dynamic.Lagged(dynamic.AutoregressiveGamma(0.8, 0.2, 1.5)),
        dynamic.Bernoulli(0.2),
        dynamic.CountMemory(0.5, 2),
    ],
    loadings=[[0.4, 0.1, 1.0, 0.0, 0.05], [0.2, 0.0, 0.5, 0.1, 0.0]],
    names=[200, 100],
    contagion=[[0.05, 0.1], [0.15, 0.0]],
    baseline=[0.1, 0.2],
)
STATE = dynamic.AffineState([1.5, 1.0, 0.0, 0.5, 1.0], [1.0, 2.0])
PREMIA = dynamic.AffineDiscount(-0.1, [0.2, -0.3, 0.3, -0.04, 0.02], [0.2, -0.15])
PERIODS, PATHS = 3, 5_000


def errors_of_simulated_prices(model, discount):
    """Of the bond and of each segment's default, at each horizon, in standard errors."""
    keys = jax.random.split(jax.random.key(0), PATHS)
    factors, counts = map(np.asarray, paths(model, keys))
    rate = jax.tree.map(np.asarray, MODEL.short_rate(discount))
    today = rate.constant + rate.factors @ STATE.factors + rate.counts @ STATE.counts
    later = rate.constant + factors @ rate.factors + counts @ rate.counts
    discounts = np.exp(-np.cumsum(np.column_stack([np.full(PATHS, today), later[:, :-1]]), axis=1))
    payoffs = discounts[..., None] * np.dstack([np.ones_like(later), counts.cumsum(axis=1) / MODEL.names])
    curves = MODEL.term_structure(STATE, PERIODS, discount)
    exact = np.column_stack([curves.bond, curves.default_price])
    return (payoffs.mean(axis=0) - exact) / (payoffs.std(axis=0) / np.sqrt(PATHS) + 1e-12)


@jax.jit
def paths(model, keys):
    return jax.vmap(lambda key: model.simulate(key, STATE, PERIODS))(keys)


@pytest.mark.parametrize("discount", [PREMIA, PREMIA.projected()], ids=["true", "projected"])
def test_simulation_under_it_gives_the_closed_form_prices(discount):
    assert np.abs(errors_of_simulated_prices(MODEL.risk_neutral(discount), discount)).max() < 3.5


def test_simulation_under_the_historical_probability_does_not():
    assert np.abs(errors_of_simulated_prices(MODEL, PREMIA)).max() > 10


@pytest.mark.parametrize("discount", [PREMIA, PREMIA.projected()], ids=["true", "projected"])
def test_its_expectations_for_one_period_are_the_forward_prices(discount):
    neutral, rate = MODEL.risk_neutral(discount), jax.tree.map(np.asarray, MODEL.short_rate(discount))
    ours = neutral.term_structure(STATE, PERIODS, dynamic.AffineDiscount(0.0, np.zeros(5), np.zeros(2)))
    exact = MODEL.term_structure(STATE, PERIODS, discount)
    bond = np.exp(-rate.constant - rate.factors @ STATE.factors - rate.counts @ STATE.counts)
    assert bond * np.asarray(ours.default_price)[0] == approx(np.asarray(exact.default_price)[0], rel=1e-12)


def test_the_factor_has_the_law_of_proposition_3_in_a_large_pool():
    names, premium, surprise, now = 10**7, -0.1, 0.4, 1.2
    model = dynamic.AffineContagion(dynamic.AutoregressiveGamma(0.9, 0.3, 0.4), [1.0], names)
    (neutral,) = model.risk_neutral(dynamic.AffineDiscount(0.0, premium, surprise)).factors
    factor = np.linspace(0.05, 8, 50)

    def log_density(process):
        persistence, scale, shape = map(float, (process.persistence, process.scale, process.shape))
        return stats.ncx2.logpdf(factor, 2 * shape, 2 * persistence * now / scale, scale=scale / 2)

    bracket = np.log1p(factor / names * np.expm1(surprise))
    ratio = log_density(model.factors[0]) + premium * factor + names * bracket - log_density(neutral)
    assert np.ptp(ratio) < 1e-5


def test_a_discount_factor_with_no_expectation_is_refused():
    with pytest.raises(cp.InputError, match="outside the transform's domain"):
        MODEL.risk_neutral(dynamic.AffineDiscount(0.0, [6.0, 0, 0, 0, 0], [0.0, 0.0]))


def test_a_factor_of_your_own_must_say_how_it_tilts():
    class Constant(dynamic.AbstractAffineFactor):
        def exponents(self, v):
            return dynamic.Exponents(v, 0.0, 0 * v[0])

        def sample(self, key, factors, counts):
            return factors

    with pytest.raises(cp.InputError, match="Constant has no risk-neutral law"):
        dynamic.AffineContagion(Constant(), [1.0], 100).risk_neutral(dynamic.AffineDiscount(surprise=0.1))
