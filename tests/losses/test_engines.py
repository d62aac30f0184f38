import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri
from simulation import copulas, default_times
from support import (
    FLAT,
    FULL,
    HAZARDS,
    MIXED,
    STRIKES,
    approx,
    central_difference,
    pool_of,
    quarterly_legs,
    slow_but,
    spread_hazards,
    structure,
    tranche_payoffs,
)

import cdopricer as cp
from cdopricer.losses.severity import Severity
from cdopricer.pricing.exposure import exposure

POOL = pool_of(spread_hazards())
SKEW = cp.BaseCorrelation(STRIKES[1:], [0.15, 0.27, 0.35, 0.46, 0.69])
KEY = jax.random.key(0)


def fourier_error(pool, model, strikes):
    ours, exact = (cp.price(structure(strikes), pool, FLAT, model, e) for e in (cp.Fourier(), cp.Recursion()))
    return max(np.abs(ours.protection - exact.protection).max(), np.abs(ours.annuity - exact.annuity).max())


@pytest.mark.parametrize(
    ("pool", "model", "strikes"),
    [
        (POOL, SKEW, STRIKES),
        (pool_of(np.full(125, 0.01)), SKEW, STRIKES),
        (pool_of(HAZARDS, *MIXED), cp.Gaussian(0.3), FULL),
    ],
    ids=["equal", "identical", "unequal"],
)
def test_fourier_equals_the_recursion(pool, model, strikes):
    assert fourier_error(pool, model, strikes) < 1e-10


def beta_errors(engine, names=40, paths=200_000):
    """Against NumPy's simulation, in its standard errors."""
    hazards, strikes = spread_hazards(names, 0.03), np.array([0, 0.03, 0.1, 0.3, 0.8, 1])
    pool = cp.Pool(cp.CreditCurves.flat(hazards), 0.5, recovery_deviation=0.26)
    legs = cp.price(structure(strikes, cp.Schedule.regular(2.0)), pool, FLAT, cp.Gaussian(0.5), engine)
    times, shape = default_times(cp.Gaussian(0.5), hazards, paths), (0.25 / 0.26**2 - 1) / 2
    recovery = np.random.default_rng(1).beta(shape, shape, times.shape)
    loss, recovered = (
        np.stack([((times <= k / 4) * x).mean(axis=1) for k in range(9)], 1) for x in (1 - recovery, recovery)
    )
    protection, annuity = quarterly_legs(*tranche_payoffs(loss, recovered, strikes), 0.03)
    upfronts = protection - 0.01 * annuity
    variance = upfronts.var(axis=1) / paths + (
        0 if legs.covariance is None else legs.standard_error.upfront**2
    )
    return ((legs.upfront - upfronts.mean(axis=1)) / np.sqrt(variance))[:4]


@pytest.mark.optimised
@pytest.mark.parametrize("engine", [cp.Fourier(), cp.MonteCarlo(KEY, 20_000)], ids=["fourier", "monte-carlo"])
def test_beta_recoveries_agree_with_simulation(engine):
    assert np.abs(beta_errors(engine)).max() < 3.5


def test_skewed_beta_recoveries_of_one_name_equal_quadrature_and_have_the_right_cumulants():
    pool = cp.Pool(cp.CreditCurves.flat(0.1), 0.3, recovery_deviation=0.2)
    legs = cp.price(
        cp.Tranche(0, 0.6, cp.Schedule.regular(1.0)),
        pool,
        cp.DiscountCurve.flat(0),
        cp.Gaussian(0.2),
        cp.Fourier(),
    )
    loss, p = stats.beta(0.7 * 4.25, 0.3 * 4.25), -np.expm1(-0.1)
    assert 0.6 * legs.protection == approx(p * integrate.quad(loss.sf, 0, 0.6)[0], rel=1e-6)
    severity = exposure(pool, np.ones(1)).lost
    m1, m2, m3 = (p * loss.moment(k) for k in (1, 2, 3))
    np.testing.assert_allclose(
        np.ravel(severity.name_cumulants(np.array([[p]]))), [m1, m2 - m1**2, m3 - 3 * m1 * m2 + 2 * m1**3]
    )


def call_errors(engine, probabilities, strikes):
    """Of the conditional call on names that lose 1/n each, against SciPy's Poisson-binomial law."""
    n = len(probabilities)
    law = stats.poisson_binom.pmf(np.arange(n + 1), probabilities)
    exact = np.minimum(np.arange(n + 1) / n, strikes[:, None]) @ law
    severity = Severity(jax.numpy.full(n, 1 / n), True)
    return exact - jax.jit(jax.vmap(lambda p, k: engine.capped_loss(p, severity, k)[0], (None, 0)))(
        probabilities[None], strikes
    )


def paper_error(engine, defaults, volatility=0.0):
    """The worst error in bp on El Karoui, Jiao and Kurtz's 100 names."""
    draws = np.exp(volatility * np.random.default_rng(0).standard_normal(100))
    probabilities = np.minimum(defaults / 100 * draws / draws.mean(), 0.95)
    return (
        1e4 * np.abs(call_errors(engine, probabilities, defaults / 100 * np.linspace(0.05, 1.95, 191))).max()
    )


@pytest.mark.parametrize("defaults", [1, 5, 10, 15, 20, 30, 50])
def test_stein_on_the_papers_hundred_names(defaults):
    assert max(paper_error(cp.Stein(), defaults, volatility) for volatility in (0, 0.5, 1)) < 1


def test_the_corrected_error_falls_as_one_over_n():
    sizes, errors = np.array([100, 400, 1600]), []
    for n in sizes:
        # Per unit of the loss's deviation, as in the paper's theorem.
        deviation = np.sqrt(0.2 * 0.8 / n)
        strikes = 0.2 + deviation * np.linspace(-3, 3, 601)
        errors.append(
            np.abs(call_errors(cp.Stein(poisson=False), np.full(n, 0.2), strikes)).max() / deviation
        )
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == approx(-1, abs=0.1)
    errors = [
        n * np.abs(call_errors(cp.Stein(gauss=False), np.full(n, 5 / n), np.linspace(1, 12, 45) / n)).max()
        for n in sizes
    ]
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] < -1


def sensitivity_errors(strike):
    pool = pool_of(-np.log1p(-np.repeat([25, 50, 75, 100, 200], 20) / 1e4), 0.0)
    ours, exact = (
        cp.default_sensitivities(pool, cp.Gaussian(0.3), 1.0, strike, e) for e in (cp.Stein(), cp.Recursion())
    )
    return np.abs(ours / exact - 1).max()


@pytest.mark.parametrize("strike", [0.03, 0.05, 0.08, 0.1, 0.12, 0.15, 0.2])
def test_stein_name_sensitivities(strike):
    assert sensitivity_errors(strike) < 0.02


def test_default_sensitivities_equal_differences():
    def call(probabilities):
        tranche = cp.Tranche(0.2, 1, cp.Schedule.regular(0.25))
        return (
            0.8
            * cp.price(
                tranche, pool_of(-4 * np.log1p(-probabilities)), cp.DiscountCurve.flat(0), cp.Gaussian(0.3)
            ).protection
        )

    p = HAZARDS + 0.01
    found = cp.default_sensitivities(pool_of(-4 * np.log1p(-p)), cp.Gaussian(0.3), 0.25, 0.2)
    np.testing.assert_allclose(found, [central_difference(call, p, e, 1e-4) for e in np.eye(7)], rtol=1e-6)


def test_saddlepoint_improves_with_its_order():
    first, second = (paper_error(cp.Saddlepoint(order), 10, 0.5) for order in (1, 2))
    assert second < first / 2


def large_pool_truth(strike, probability, correlation, names):
    """Vasicek's expected capped loss, and the term in 1/n."""
    a, b = np.sqrt(correlation), np.sqrt(1 - correlation)

    def mean(y):
        return 0.6 * ndtr((ndtri(probability) - a * y) / b)

    kink = optimize.brentq(lambda y: mean(y) - strike, -9, 9)
    limit = (
        strike * ndtr(kink) + integrate.quad(lambda y: mean(y) * stats.norm.pdf(y), kink, 9, epsabs=1e-13)[0]
    )
    slope = 0.6 * a / b * stats.norm.pdf(ndtri(strike / 0.6))
    return limit, -0.5 * strike * (0.6 - strike) / names * stats.norm.pdf(kink) / slope


def test_large_pool_equals_vasicek_and_its_adjustment():
    pool, tranche = pool_of(np.full(2000, 0.01)), cp.Tranche(0, 0.05, cp.Schedule.regular(5.0))
    plain, adjusted, exact = (
        0.05 * cp.price(tranche, pool, cp.DiscountCurve.flat(0), cp.Gaussian(0.3), engine).protection
        for engine in (cp.LargePool(), cp.LargePool(granularity=True), cp.Recursion())
    )
    limit, adjustment = large_pool_truth(0.05, -np.expm1(-0.05), 0.3, 2000)
    assert plain == approx(limit, rel=1e-6)
    assert adjusted - plain == approx(adjustment, rel=5e-3)
    assert abs(adjusted - exact) < abs(plain - exact) / 50


APPROXIMATIONS = [(cp.Stein(), 0.01), (cp.Saddlepoint(), 0.01), (cp.LargePool(granularity=True), 0.03)]


@pytest.mark.parametrize(("engine", "tolerance"), APPROXIMATIONS, ids=["stein", "saddlepoint", "large-pool"])
def test_approximations_are_close_and_differentiable(engine, tolerance):
    for model in SKEW, copulas(125)["rfl"]:
        ours, exact = (
            cp.price(structure(), POOL, FLAT, model, e).par_spread for e in (engine, cp.Recursion())
        )
        np.testing.assert_allclose(ours, exact, rtol=tolerance)

    @jax.jit
    @jax.value_and_grad
    def upfront(x):
        return cp.price(
            cp.Tranche(0.03, 0.07, cp.Schedule.regular(2.0)), pool_of(x[1:]), FLAT, cp.Gaussian(x[0]), engine
        ).upfront

    x = np.append([0.3, 0.0], spread_hazards(124))
    assert upfront(x)[1] @ x == approx(central_difference(lambda x: upfront(x)[0], x, x, 1e-3), rel=1e-5)


def test_fourier_has_the_recursions_gradient():
    def upfront(x, engine):
        return cp.price(
            cp.Tranche(0.1, 0.3, cp.Schedule.regular(1.0)),
            pool_of(x[1:], x[0]),
            FLAT,
            cp.Gaussian(0.3),
            engine,
        ).upfront

    x = np.append(0.4, HAZARDS + 0.01)
    ours, exact = (jax.jit(jax.grad(upfront))(x, engine) for engine in (cp.Fourier(), cp.Recursion()))
    np.testing.assert_allclose(ours, exact, atol=1e-10)


@pytest.mark.optimised
@pytest.mark.parametrize(
    "name", slow_but([*copulas(7), "base correlation"], "gaussian", "clayton", "base correlation")
)
def test_monte_carlo_agrees_with_the_recursion(name):
    model = copulas(7).get(name, cp.BaseCorrelation([0.1, 0.8], [0.2, 0.7]))
    tranches, pool = structure([0, 0.1, 0.25, 1], cp.Schedule.regular(2.0)), pool_of(HAZARDS)
    simulated, exact = (
        cp.price(tranches, pool, FLAT, model, e) for e in (cp.MonteCarlo(KEY, 100_001), cp.Recursion())
    )
    assert (np.abs(simulated.par_spread - exact.par_spread) < 3.5 * simulated.standard_error.par_spread).all()


@pytest.mark.optimised
def test_standard_errors_match_the_scatter_over_keys():
    runs = [
        cp.price(structure(FULL), pool_of(HAZARDS, *MIXED), FLAT, cp.Gaussian(0.3), cp.MonteCarlo(key, 500))
        for key in jax.random.split(KEY, 300)
    ]
    for field in ("protection", "annuity", "par_spread", "upfront"):
        scatter = np.std([getattr(legs, field)[:3] for legs in runs], axis=0)
        np.testing.assert_allclose(
            np.mean([getattr(legs.standard_error, field)[:3] for legs in runs], axis=0), scatter, rtol=0.15
        )


def test_a_monte_carlo_gradient_is_right_or_refused():
    def upfront(rate=0.03, recovery=0.4, hazard=0.05, correlation=0.3):
        tranche, pool = (
            cp.Tranche(0.1, 0.3, cp.Schedule.regular(2.0), 0.01),
            pool_of(hazard * np.ones(7), recovery),
        )
        return cp.price(
            tranche, pool, cp.DiscountCurve.flat(rate), cp.Gaussian(correlation), cp.MonteCarlo(KEY, 2000)
        ).upfront

    expected = [central_difference(lambda x: upfront(*x), np.array([0.03, 0.4]), e, 1e-5) for e in np.eye(2)]
    np.testing.assert_allclose(jax.grad(upfront, (0, 1))(0.03, 0.4), expected, rtol=1e-6)
    for argument in (2, 3):
        with pytest.raises(cp.InputError, match="no gradient"):
            jax.grad(upfront, argument)(0.03, 0.4, 0.05, 0.3)


def test_an_engine_that_cannot_serve_says_so_or_takes_its_valid_branch():
    mixed, model = pool_of(HAZARDS, *MIXED), cp.Gaussian(0.3)
    blended, gauss = (
        cp.price(structure(FULL), mixed, FLAT, model, e).upfront
        for e in (cp.Stein(), cp.Stein(poisson=False))
    )
    np.testing.assert_array_equal(blended, gauss)
    random = cp.Pool(mixed.curves, recovery_deviation=0.2)
    for pool, model, engine, message in [
        (mixed, cp.Gaussian(0.3), cp.Stein(gauss=False), "equal, fixed losses"),
        (random, cp.Gaussian(0.3), cp.Recursion(), "needs fixed recoveries"),
        (random, cp.Gaussian(0.3), cp.Saddlepoint(), "needs fixed recoveries"),
        (POOL, cp.ImpliedCopula.initial(), cp.LargePool(granularity=True), "needs a density"),
    ]:
        with pytest.raises(cp.InputError, match=message):
            cp.price(structure(), pool, FLAT, model, engine)
    traced = jax.jit(
        lambda r: cp.price(
            structure(FULL), pool_of(HAZARDS, r), FLAT, cp.Gaussian(0.3), cp.Stein(gauss=False)
        )
    )
    assert traced(MIXED[0]).status[0] != cp.Status.OK
