import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from simulation import copulas, default_times, tilt
from support import (
    FLAT,
    approx,
    central_difference,
    pool_of,
    quarterly_legs,
    spread_hazards,
    structure,
    tranche_payoffs,
)

import cdopricer as cp
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.numerics import laws
from cdopricer.numerics.special import quick_normal_cdf

NAMES = 100
HAZARDS = spread_hazards(NAMES, 0.012)
COPULAS = copulas(NAMES)
STRIKES = np.array([0, 0.03, 0.07, 0.15, 0.3, 1])
CASES = COPULAS | {
    "three factors": cp.MultiFactorGaussian(np.where(np.arange(NAMES)[:, None] % 3 == np.arange(3), 0.6, 0.2))
}


def simulation_errors(model, paths=200_000):
    """Of each tranche's upfront, in standard errors."""
    legs = cp.price(structure(STRIKES), pool_of(HAZARDS), FLAT, model)
    periods = np.ceil(4 * default_times(model, HAZARDS, paths))
    fraction = np.stack([(periods <= k).mean(axis=1) for k in range(21)], axis=1)
    protection, annuity = quarterly_legs(*tranche_payoffs(0.6 * fraction, 0.4 * fraction, STRIKES), 0.03)
    upfronts = protection - 0.01 * annuity
    return (legs.upfront - upfronts.mean(axis=1)) / (upfronts.std(axis=1) / np.sqrt(paths))


@pytest.mark.parametrize("name", CASES)
def test_prices_agree_with_a_simulation_of_the_latent_variables(name):
    assert np.abs(simulation_errors(CASES[name])).max() < 3.5


@eqx.filter_jit
def marginal_error(model, probabilities, strike):
    nodes = model.prepare().nodes(probabilities, Focus(strike, strike, jnp.full(NAMES, 0.6 / NAMES)))
    valid = (
        (nodes.probabilities.min() >= -1e-15)
        & (nodes.probabilities.max() <= 1 + 1e-15)
        & (nodes.weights.min() >= 0)
    )
    errors = jnp.append(nodes.weights @ nodes.probabilities - probabilities, nodes.weights.sum() - 1)
    return jnp.where(valid, jnp.abs(errors).max(), jnp.inf)


# Where fits to the published quotes end, and beyond.
EDGES = {
    "clayton": [cp.Clayton(0.0), cp.Clayton(5.0)],
    "double-t": [
        cp.DoubleT(0.07, 1.28, 500.0),
        cp.DoubleT(0.01, 0.84, 500.0),
        cp.DoubleT(0.1, 1.3, 1.3),
        cp.DoubleT(0.99, 30.0, 3.0),
    ],
    "nig": [cp.NIG(0.66, 2.74, -2.62), cp.NIG(0.5, 0.3, -0.29), cp.NIG(0.9, 1.0, 0.8)],
    "mixture": [cp.GaussianMixture([0.01, 0.19, 0.999], [0.49, 0.46, 0.05])],
    "rfl": [cp.RandomFactorLoading(0.48, 0.51, -1.7, 200.0), cp.RandomFactorLoading(0.15, 0.85, -3.5, 1.0)],
    "student-t": [cp.StudentT(0.0, 4.0), cp.StudentT(0.11, 59.0), cp.StudentT(0.9, 2.0)],
}


def worst_marginal_error(name):
    grid = [np.append(0.0, -np.expm1(-time * HAZARDS[1:])) for time in (0.02, 1, 10, 60)]
    models = [COPULAS[name], *EDGES.get(name, [])]
    return max(
        float(marginal_error(m, p, np.array(k))) for m in models for p in grid for k in (0.002, 0.03, 0.3)
    )


@pytest.mark.parametrize("name", COPULAS)
def test_marginals_hold(name):
    assert worst_marginal_error(name) < 1e-8


def quadrature_error(name):
    """As a fraction of the tolerance."""
    errors = []
    for model in [COPULAS[name], *EDGES.get(name, [])]:
        finer = dataclasses.replace(model, points=60 if name in ("student-t", "multi-factor") else 240)
        for pool in pool_of(HAZARDS / 3), pool_of(3 * HAZARDS):
            ours, converged = (cp.price(structure(STRIKES), pool, FLAT, m).par_spread for m in (model, finer))
            errors.append(np.max(np.abs(ours - converged) / np.maximum(0.05e-4, 5e-4 * converged)))
    return max(errors)


@pytest.mark.parametrize("name", [name for name in COPULAS if name not in ("gaussian", "implied")])
def test_default_quadrature_is_converged(name):
    assert quadrature_error(name) < 1


@pytest.mark.parametrize("name", [name for name in COPULAS if name != "gaussian"])
def test_gradients_in_every_parameter_and_hazard(name):
    model = copulas(6)[name]
    if name == "mixture":
        model = cp.GaussianMixture([0.1, 0.9], [0.7, 0.3])
    leaves, tree = jax.tree.flatten((model, jnp.asarray(4 * HAZARDS[:6])))
    tranche = cp.Tranche(0.05, 0.25, cp.Schedule.regular(1.0), 0.01)

    @jax.jit
    @jax.value_and_grad
    def upfront(leaves):
        model, hazards = jax.tree.unflatten(tree, leaves)
        return cp.price(tranche, pool_of(hazards), FLAT, model).upfront

    gradient, rng = upfront(leaves)[1], np.random.default_rng(0)
    for k, leaf in enumerate(leaves):
        direction = np.asarray(leaf) * rng.uniform(0.5, 1.5, leaf.shape)
        if leaf is getattr(model, "weights", None):
            direction -= np.asarray(leaf) * direction.sum()
        expected = central_difference(
            lambda x, k=k: upfront([*leaves[:k], x, *leaves[k + 1 :]])[0], leaf, direction, 1e-4
        )
        assert np.sum(gradient[k] * direction) == approx(expected, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize(
    ("build", "truth"),
    [
        (lambda: laws.student_t(jnp.asarray(1.3)), stats.t(1.3)),
        (lambda: laws.student_t(jnp.asarray(200.0)), stats.t(200)),
        (
            lambda: laws.centred_nig(jnp.asarray(0.5), jnp.asarray(-0.3)),
            stats.norminvgauss(0.25, -0.15, 0.375, 0.5),
        ),
        (lambda: laws.log_unit_gamma(jnp.asarray(2.0)), stats.loggamma(0.5, loc=np.log(2))),
    ],
)
def test_tabulated_laws_equal_scipy(build, truth):
    scores = np.linspace(-4.5, 3, 16)
    x, probabilities = jax.jit(lambda: (x := build().quantiles()(scores), build().cdf(x)))()
    np.testing.assert_allclose(truth.cdf(x), stats.norm.cdf(scores), rtol=2e-5)
    np.testing.assert_allclose(probabilities, stats.norm.cdf(scores), rtol=2e-5)


def laurent_gregory(model):
    pool = pool_of(np.linspace(0.006, 0.015, 100) / 0.6)
    return 1e4 * np.asarray(
        cp.price(structure([0, 0.03, 0.1, 1], amortise=False), pool, FLAT, model).par_spread
    )


TABLES_3_AND_4 = [
    (0.0, 0.0, [6176, 694, 0.05], [6176, 694, 0.05]),
    (0.1, 0.054, [4046, 758, 5.8], [4046, 759, 5.1]),
    (0.3, 0.1964, [2303, 698, 23], [2303, 694, 22]),
    (0.5, 0.399, [1489, 583, 40], [1489, 588, 38]),
    (0.7, 0.758, [933, 470, 56], [933, 472, 55]),
]


@pytest.mark.parametrize(("correlation", "theta", "gaussian", "clayton"), TABLES_3_AND_4)
def test_laurent_and_gregory_tables_3_and_4(correlation, theta, gaussian, clayton):
    # The paper gives no rate, and no flat rate reproduces it more closely.
    for model, published in ((cp.Gaussian(correlation), gaussian), (cp.Clayton(theta), clayton)):
        assert laurent_gregory(model).tolist() == pytest.approx(published, rel=0.12, abs=0.015)


def hull_white_double_t():
    tranches, model = (
        structure([0, 0.03, 0.06, 0.1, 1], amortise=False),
        cp.DoubleT(0.3, 5, 5, unit_variance=True),
    )
    return (
        1e4 * cp.price(tranches, pool_of(np.full(100, 0.01)), cp.DiscountCurve.flat(0.05), model).par_spread
    )


def test_hull_and_white_double_t():
    assert hull_white_double_t().tolist() == pytest.approx([1713, 359, 136, 9], rel=0.025, abs=0.6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cp.Clayton(-1.0), "theta"),
        (lambda: cp.Clayton([0.1, 0.2]), "must be a scalar"),
        (lambda: cp.DoubleT(0.3, 2.0, 5.0, unit_variance=True), "more than 2"),
        (lambda: cp.NIG(0.3, 0.5, -0.5), "beta must be smaller"),
        (lambda: cp.GaussianMixture([0.1, 0.5], [0.5, 0.6]), "add to 1"),
        (lambda: cp.RandomFactorLoading(0.6, 0.6, 0.0, 1.0), r"alpha \+ beta"),
        (lambda: cp.MultiFactorGaussian([[0.8, 0.8]]), "less than 1"),
        (lambda: cp.MeanVarianceMixture(tilt, tilt, [1.0]), "positive"),
    ],
)
def test_parameters_outside_their_domains_raise(build, message):
    with pytest.raises(cp.InputError, match=message):
        build()


def test_the_quick_normal_distribution_equals_scipy():
    x = np.linspace(-40, 40, 80_001)
    ours, truth = np.asarray(quick_normal_cdf(x)), stats.norm.cdf(x)
    assert np.abs(ours - truth).max() < 1e-12
    np.testing.assert_allclose(ours[x > -7], truth[x > -7], rtol=1e-6)
