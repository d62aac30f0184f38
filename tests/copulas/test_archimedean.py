"""Gumbel's and Frank's copulas against their closed forms, and against draws of their frailties."""

import decimal
import math
from decimal import Decimal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from second_order import assert_derivatives, par_spread
from simulation import default_times
from support import FLAT, approx, pool_of, spread_hazards, structure

import calibration
import cdopricer as cp
from calibration.tranches.models import MODELS, name_of, parameters_of
from cdopricer.copulas.nodes.focus import Focus

NAMES = 100
THETAS = {cp.Gumbel: [1.001, 1.02, 1.3, 2.0, 5.0, 20.0], cp.Frank: [0.001, 0.5, 3.0, 8.0, 20.0, 50.0]}
FAMILIES = pytest.mark.parametrize("family", THETAS, ids=lambda family: family.__name__)


def all_default(family, theta, p, count):
    """The copula at `count` equal arguments."""
    if family is cp.Gumbel:
        return p ** (Decimal(count) ** (1 / theta))
    whole = 1 - (-theta).exp()
    return -(1 - whole * ((1 - (-theta * p).exp()) / whole) ** count).ln() / theta


def exact_capped_counts(family, theta, p, caps):
    """E[min(defaults, cap)] by inclusion and exclusion, and its derivatives in θ and p, in 70 digits."""

    def capped(theta, p):
        joint = [math.comb(NAMES, k) * all_default(family, theta, p, k) for k in range(1, NAMES + 1)]
        at_least = [
            sum((-1) ** (k - m) * math.comb(k - 1, m - 1) * joint[k - 1] for k in range(m, NAMES + 1))
            for m in range(1, max(caps) + 1)
        ]
        return np.cumsum(at_least)[np.array(caps) - 1]

    with decimal.localcontext(prec=70):
        theta, p, step = Decimal(theta), Decimal(p), Decimal("1e-12")
        value = capped(theta, p)
        slopes = (capped(theta + step, p) - value) / step, (capped(theta, p + step) - value) / step
        return np.array([value, *slopes], dtype=float)


def capped_count(model, probabilities, cap):
    """E[min(defaults, cap)] on the model's nodes, and the nodes."""
    nodes = model.prepare().nodes(probabilities, Focus(cap, cap, jnp.ones(NAMES), smooth=True))

    def add(law, p):
        return law * (1 - p[:, None]) + jnp.roll(law, 1, axis=1) * p[:, None], None

    start = jnp.zeros((len(nodes.weights), NAMES + 1)).at[:, 0].set(1.0)
    law = jax.lax.scan(add, start, nodes.probabilities.T)[0]
    return nodes.weights @ law @ jnp.minimum(jnp.arange(NAMES + 1), cap), nodes


@eqx.filter_jit
def with_slopes(family, theta, probabilities, cap):
    def value(theta, probabilities):
        return capped_count(family(theta), probabilities, cap)

    return jax.value_and_grad(value, (0, 1), has_aux=True)(theta, probabilities)


def ours(family, theta, probabilities, cap):
    (value, nodes), slopes = with_slopes(family, np.array(theta), probabilities, np.array(float(cap)))
    return np.array([value, slopes[0], np.sum(slopes[1])]), jax.tree.map(np.asarray, nodes)


@FAMILIES
def test_losses_and_their_derivatives_equal_the_closed_form(family):
    caps = [1, 5, 12, 25]
    for theta in THETAS[family]:
        for p in 0.005, 0.05, 0.3:
            found = np.transpose([ours(family, theta, np.full(NAMES, p), cap)[0] for cap in caps])
            exact = exact_capped_counts(family, theta, p, caps)
            assert found[0] == approx(exact[0], rel=2e-5), (theta, p)
            # In relative moves, against the value.
            errors = np.abs(found - exact)[1:] * np.array([[theta], [p]]) / exact[:1]
            # The manual gives Gumbel's derivative at 1.001 as good to 1%.
            assert errors.max() < (1e-2 if theta == 1.001 else 5e-4), (theta, p)


@FAMILIES
def test_distinct_names_keep_their_marginals(family):
    for theta in THETAS[family]:
        for years in 0.02, 1, 10, 60:
            marginals = np.append(0.0, -np.expm1(-years * spread_hazards(NAMES - 1, 0.012)))
            figures, (conditional, weights) = ours(family, theta, marginals, 5)
            assert np.isfinite(figures).all()
            assert conditional.min() >= -1e-15
            assert conditional.max() <= 1 + 1e-15
            assert weights.min() >= 0
            assert np.append(weights @ conditional, weights.sum()) == approx([*marginals, 1], abs=1e-8)


@pytest.mark.parametrize(("family", "theta"), [(cp.Gumbel, 1.0), (cp.Frank, 0.0)])
def test_the_lowest_theta_is_independence(family, theta):
    found, _ = ours(family, theta, np.full(NAMES, 0.01), 1)
    assert found[0] == approx(1 - 0.99**NAMES, rel=1e-7)


@pytest.mark.parametrize("model", [cp.Gumbel(1.6), cp.Frank(7.0)], ids=name_of)
def test_nodes_and_samples_agree_with_draws_of_the_frailty(model):
    hazards, paths = spread_hazards(NAMES, 0.012), 40_000
    marginals = -np.expm1(-5 * hazards)
    sample = eqx.filter_jit(lambda: model.prepare().sample(jax.random.key(0), marginals[None], paths)[0])
    for defaulted in default_times(model, hazards, paths) < 5, np.asarray(sample()):
        for cap in 2, 10, 30:
            capped = np.minimum(defaulted.sum(axis=1), cap)
            expected = ours(type(model), model.theta, marginals, cap)[0][0]
            assert abs(capped.mean() - expected) < 3.5 * capped.std() / math.sqrt(paths)


@pytest.mark.parametrize("model", [cp.Gumbel(1.6), cp.Frank(7.0)], ids=name_of)
def test_a_fit_file_can_rebuild_it(model):
    assert eqx.tree_equal(MODELS[name_of(model)](**parameters_of(model)), model)


@pytest.mark.parametrize(("family", "theta"), [(cp.Gumbel, 0.9), (cp.Gumbel, 21), (cp.Frank, -1)])
def test_a_theta_with_no_frailty_is_refused(family, theta):
    with pytest.raises(cp.InputError, match="theta must be in"):
        family(theta)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "theta"), [(cp.Gumbel, 1.4), (cp.Frank, 9.0)])
def test_a_prices_first_and_second_derivatives(family, theta):
    assert_derivatives(lambda x: par_spread(x, family(theta * x[3])))


@pytest.mark.slow
@pytest.mark.parametrize("model", [cp.Gumbel(1.6), cp.Frank(20.0)], ids=name_of)
def test_the_loss_distribution_and_its_limit_equal_the_closed_forms(model):
    pool, caps = pool_of(np.full(NAMES, -np.log(0.9)), 0.0), [1, 5, 12, 40]
    losses = cp.loss_distribution(pool, model, 1.0)
    found = np.minimum(NAMES * np.asarray(losses.losses), np.array(caps)[:, None]) @ losses.probabilities
    assert found == approx(exact_capped_counts(type(model), float(model.theta), 0.1, caps)[0], rel=2e-5)

    if isinstance(model, cp.Frank):
        frailty, generator = (
            stats.logser(-np.expm1(-20.0)).ppf(0.1),
            -np.log(np.expm1(-2.0) / np.expm1(-20.0)),
        )
    else:
        frailty = stats.levy_stable(1 / 1.6, 1.0, scale=np.cos(np.pi / 3.2) ** 1.6).ppf(0.1)
        generator = np.log(10) ** 1.6
    limit = cp.large_pool_value_at_risk(pool, model, 1.0, 0.9)
    assert limit == approx(np.exp(-frailty * generator), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "start", "theta"), [(cp.Gumbel, 2.0, 1.3), (cp.Frank, 1.0, 4.0)])
def test_a_fit_recovers_theta(family, start, theta):
    tranches, pool = structure([0, 0.03, 0.07]), pool_of(np.full(NAMES, 0.01))
    quotes = cp.price(tranches, pool, FLAT, family(theta)).upfront
    assert calibration.solve(family(start), tranches, quotes, pool, FLAT).model.theta == approx(
        theta, rel=1e-7
    )
