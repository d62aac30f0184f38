import itertools

import jax
import numpy as np
import pytest
from scipy import stats
from support import approx, central_difference

import calibration
import cdopricer as cp
from cdopricer import dynamic

FACTORS = [
    dynamic.Lagged(dynamic.AutoregressiveGamma(0.8, 0.1, 5)),
    dynamic.AutoregressiveGamma(0.9, 0.3, 0.4),
]
POOL = dynamic.AffineContagion(FACTORS, [0, 0, 1], 200)
STATE = dynamic.AffineState([2.5, 2.5, 1.2])
DISCOUNT = dynamic.AffineDiscount(-0.27, [0.5, -0.43, -0.1], 0.1003)

RING_LOADINGS = np.column_stack([np.eye(6)[0], 0.4 * np.roll(np.eye(6), 1, axis=0)])
RING = dynamic.AffineContagion(
    [dynamic.Bernoulli(0.05), dynamic.CountMemory(0.8, 6)], RING_LOADINGS, [100] * 6
)
CALM = dynamic.AffineState(np.zeros(7), np.zeros(6))
NEUTRAL = dynamic.AffineDiscount(0.0, np.zeros(7), np.zeros(6))


class Small:
    """Two segments for two periods, few enough to list every path. A memory factor reveals the counts."""

    def __init__(self, memory):
        width = 3 if memory else 1
        loadings, premia = np.array([[0.3, 0.05, 0.1], [0.1, 0.08, 0]])[:, :width], [0.2, 0.05, -0.1][:width]
        contagion, baseline, surprise = np.array([[0.04, 0.1], [0.06, 0]]), [0.05, 0.1], [0.2, -0.1]
        factors, counts = np.array([1, 0.5, 1.0])[:width], np.array([1.0, 2.0])
        blocks = [dynamic.Bernoulli(0.3), dynamic.CountMemory(0.5, 2)][: 1 + memory]
        self.model = dynamic.AffineContagion(blocks, loadings, [4, 3], contagion, baseline)
        self.setting = (
            dynamic.AffineState(factors, counts),
            2,
            dynamic.AffineDiscount(-0.05, premia, surprise),
        )

        paths = np.array(list(itertools.product(*[range(2), range(15), range(15)] * 2))).reshape(-1, 2, 3)
        factors, counts = np.tile(factors, (len(paths), 1)), np.tile(counts, (len(paths), 1))
        self.chance, self.discounts, self.projected, known = 1.0, [1.0], 1.0, []
        for shock, new in ((paths[:, t, 0], paths[:, t, 1:]) for t in range(2)):
            factors = np.column_stack([shock, 0.5 * factors[:, 1:] + counts[:, : width - 1]])
            means, counts = factors @ loadings.T + counts @ contagion.T + baseline, new
            self.chance *= np.where(shock, 0.3, 0.7) * stats.poisson.pmf(counts, means).prod(axis=1)
            self.discounts.append(self.discounts[-1] * np.exp(-0.05 + factors @ premia + counts @ surprise))
            self.projected *= np.exp(-0.05 + factors @ premia + means @ np.expm1(surprise))
            known.append(factors)
        self.group = np.unique(np.hstack(known) @ 256.0 ** np.arange(2 * width), return_inverse=True)[1]
        self.counts, self.total = paths[:, :, 1:], paths[:, :, 1:].sum(axis=1)
        self.prices = self.chance * self.discounts[2]

    def given_factors(self, payoff):
        return (np.bincount(self.group, self.chance * payoff) / np.bincount(self.group, self.chance))[
            self.group
        ]


@pytest.fixture(scope="module")
def small():
    return Small(memory=True)


def test_section_5_1():
    curves, standard = (POOL.term_structure(STATE, 20, d) for d in (DISCOUNT, DISCOUNT.projected()))
    figures = curves.bond, curves.default_probability, curves.forward_cds, standard.forward_cds
    assert [np.ravel(x)[-1] for x in map(np.asarray, figures)] == approx(
        [0.455078, 0.12, 0.153531, 0.138879], abs=5e-7
    )
    rate = POOL.short_rate(DISCOUNT)
    assert np.append(rate.constant, rate.factors) == approx([0.012873, 0.008947, 0, -0.004960], abs=5e-7)


def test_the_ring_is_quiet_until_a_default_can_come_round():
    chances = np.diff(
        np.asarray(RING.term_structure(CALM, 15, NEUTRAL).default_probability), axis=0, prepend=0
    )
    assert chances[:7, 0] == approx([0.0005] * 6 + [0.0005 * (1 + 0.4**6)], rel=1e-12)


def test_the_ring_agrees_with_simulation():
    paths = jax.vmap(lambda key: RING.simulate(key, CALM, 15))(jax.random.split(jax.random.key(0), 4000))
    shares = np.cumsum(np.asarray(paths.counts), axis=1)[:, 9::5] / 100
    expected = np.asarray(RING.term_structure(CALM, 15, NEUTRAL).default_probability)[9::5]
    assert (np.abs(shares.mean(axis=0) - expected) < 4 * stats.sem(shares)).all()


def test_gamma_factors_are_sampled_from_their_law():
    path = jax.tree.map(np.asarray, POOL.simulate(jax.random.key(0), STATE, 200))
    before = np.vstack([STATE.factors, path.factors[:-1]])
    assert (path.factors[:, 1] == before[:, 0]).all()
    for column, (persistence, scale, shape) in ((0, (0.8, 0.1, 5)), (2, (0.9, 0.3, 0.4))):
        levels = stats.ncx2.cdf(
            2 * path.factors[:, column] / scale, 2 * shape, 2 * persistence * before[:, column] / scale
        )
        assert stats.kstest(levels, "uniform").pvalue > 0.01


def test_a_probability_above_one_is_flagged(caplog):
    curves = RING.term_structure(dynamic.AffineState(np.zeros(7), np.full(6, 4.0)), 15, NEUTRAL)
    flags = np.asarray(curves.exceeds_one)
    assert (flags == (np.asarray(curves.default_probability) > 1)).all()
    assert f"exceeds one at {np.argmax(flags[:, 0]) + 1} periods" in caplog.text
    assert not flags[0].any()


def test_term_structures_match_enumeration(small):
    curves = small.model.term_structure(*small.setting)
    bonds = np.array([small.chance @ m for m in small.discounts[1:]])
    paid = np.array([(small.chance * m) @ small.counts[:, t] for t, m in enumerate(small.discounts[1:])]) / [
        4,
        3,
    ]
    defaultable = bonds[:, None] - [paid[0], small.prices @ small.total / [4, 3]]
    assert curves.bond == approx(bonds, rel=1e-9)
    assert curves.defaultable_bond == approx(defaultable, rel=1e-9)
    assert curves.par_spread(0.4) == approx(0.6 * paid.cumsum(axis=0) / defaultable.cumsum(axis=0), rel=1e-9)


def test_joint_defaults_and_tranches_match_enumeration(small):
    def price(payoff):
        return np.asarray(small.model.price(payoff, *small.setting).value)[-1]

    first, second = small.total.T
    pairs = small.prices @ (first * (first - 1) * second) / (4 * 3 * 3)
    assert price(dynamic.JointDefault([2, 1])) == approx(pairs, rel=1e-8)
    attach, detach = np.array([[0, 0.2, 0.5], [0.2, 0.5, 1]])
    payoffs = np.clip(((first + second)[:, None] / 7 - attach) / (detach - attach), 0, 1)
    assert price(dynamic.CountTranche(attach, detach)) == approx(small.prices @ payoffs, abs=1e-10)
    assert price(dynamic.CountDistribution([1])) == approx(
        np.bincount(np.minimum(second, 3), small.prices), abs=1e-10
    )


@pytest.mark.parametrize("memory", [True, False])
def test_the_split_conditions_on_the_factors_path(memory, small):
    case, u = small if memory else Small(memory), np.array([-0.4, 0.1])
    split = case.model.split(dynamic.Exponential(u), *case.setting)
    payoff = np.exp(case.total @ u)
    standard, expected = (case.chance * case.projected) @ payoff, case.prices @ case.given_factors(payoff)
    parts = np.array([split.standard, split.causality, split.surprise])[:, -1]
    assert parts == approx([standard, expected - standard, case.prices @ payoff - expected], abs=1e-10)
    assert np.abs(parts).min() > 1e-5


def test_exogenous_factors_need_no_causality_adjustment():
    split = POOL.split(dynamic.JointDefault(1), STATE, 20, DISCOUNT)
    assert split.causality == approx(np.zeros(20), abs=1e-14)
    assert split.price == approx(np.ravel(POOL.term_structure(STATE, 20, DISCOUNT).default_price), rel=1e-12)


def test_the_risk_neutral_intensity_is_an_esscher_transform():
    intensity = np.array([0, 1e-9, 0.02, 3.0])
    odds = np.expm1(intensity) * np.exp(0.3)
    assert dynamic.risk_neutral_intensity(intensity, 0.3) == approx(np.log1p(odds), rel=1e-12)


def test_an_argument_outside_the_domain_is_an_error():
    with pytest.raises(
        cp.InputError, match="discount factor is outside the transform's domain beyond 1 periods"
    ):
        POOL.term_structure(STATE, 20, dynamic.AffineDiscount(0.0, [5.0, 0.0, 0.0], 0.0))
    # Only the real part decides, though the formula itself stays finite here.
    with pytest.raises(cp.InputError, match="u is outside the transform's domain beyond 0 periods"):
        POOL.price(dynamic.Exponential(1.6 + 3j), STATE, 20)


def test_gradient_and_status_when_traced():
    def traced(x):
        factors = [FACTORS[0], dynamic.AutoregressiveGamma(x[0], 0.3, 0.4)]
        discount = dynamic.AffineDiscount(-0.27, [0.5, -0.43, -0.1], x[2])
        curves = dynamic.AffineContagion(factors, [0, 0, x[1]], 200).term_structure(STATE, 20, discount)
        return curves.forward_cds[-1, 0], curves.status

    x, direction = np.array([0.9, 1.0, 0.1]), np.array([0.3, 1.0, -0.5])
    gradient, status = jax.jit(jax.vmap(jax.grad(traced, has_aux=True)))(np.array([x, [0.9, 1.0, 2.0]]))
    expected = central_difference(lambda x: traced(x)[0], x, direction, 1e-4)
    assert np.asarray(gradient)[0] @ direction == approx(expected, rel=1e-7)
    assert status.tolist() == [cp.Status.OK, cp.Status.INVALID_MODEL]


def test_risk_premia_are_recovered_from_cds_spreads():
    maturities, curves = np.array([1, 5, 10, 20]), POOL.term_structure(STATE, 20, DISCOUNT)
    quotes = {
        "spreads": np.ravel(curves.par_spread())[maturities - 1],
        "bonds": np.asarray(curves.bond)[maturities - 1],
    }
    start, free = dynamic.AffineDiscount(-0.27, [0.5, -0.43, 0.0]), ["surprise", "factors[2]"]
    fit = calibration.fit_risk_premia(POOL, STATE, maturities, **quotes, start=start, free=free)
    assert np.append(fit.discount.factors, fit.discount.surprise) == approx(
        [0.5, -0.43, -0.1, 0.1003], abs=1e-8
    )
    assert fit.converged
    assert not fit.unidentified
    quotes["spreads"] = quotes["spreads"] * [1, 3, 1, 1]
    assert (
        np.abs(
            calibration.fit_risk_premia(POOL, STATE, maturities, **quotes, start=start, free=free).errors
        ).max()
        > 0.5
    )


def test_a_lone_loading_has_the_poisson_estimate():
    rng = np.random.default_rng(0)
    factors = rng.gamma(2.0, size=(200, 3))
    counts = rng.poisson(0.7 * factors[:, 2:])
    estimate = calibration.fit_contagion(POOL, factors, counts)
    loading = counts[1:].sum() / factors[1:, 2].sum()
    assert estimate.model.loadings == approx([[0, 0, loading]])
    assert estimate.standard_errors == {"loadings[0, 2]": approx(loading / np.sqrt(counts[1:].sum()))}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: dynamic.AffineContagion(FACTORS, [0, 1], 200),
            r"loadings must be a scalar or have shape \(1, 3\)",
        ),
        (lambda: dynamic.AffineContagion(FACTORS, [0, 0, -1], 200), r"loadings\[2\] must be in"),
        (lambda: dynamic.AffineContagion(dynamic.CountMemory(0.8), 0.1, [9, 9]), "segments=2"),
        (lambda: dynamic.AffineContagion([], 0.0, [9, 9], contagion=0.1), "2 by 2 matrix"),
        (lambda: POOL.term_structure(dynamic.AffineState([1.0, 2.0]), 20), "the state's factors"),
        (lambda: POOL.term_structure([2.5, 2.5, 1.2], 20), "must be an AffineState"),
        (lambda: POOL.term_structure(STATE, 2.5), "whole numbers"),
        (lambda: POOL.price(dynamic.JointDefault(201), STATE, 20), "from one name up to"),
        (lambda: POOL.price(dynamic.CountTranche(0, 1, [1]), STATE, 20), "segments must be distinct"),
        (lambda: calibration.fit_risk_premia(POOL, STATE, [5]), "either spreads or forwards"),
        (lambda: calibration.fit_risk_premia(POOL, STATE, [5], spreads=[0.1, 0.2]), "quotes must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cp.InputError, match=message):
        call()
