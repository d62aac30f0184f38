import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from support import (
    DATE,
    FLAT,
    FULL,
    HAZARDS,
    MIXED,
    STRIKES,
    approx,
    compilations,
    enumerated_legs,
    normal_grid,
    on_coupon_dates,
    pool_of,
    quarterly_legs,
    spread_hazards,
    structure,
    tranche_payoffs,
)

import cdopricer as cp


@pytest.mark.parametrize("correlation", [0.0, 0.3, 0.95, np.linspace(0.05, 0.8, 7)])
@pytest.mark.parametrize("terms", [(np.full(7, 0.4), np.ones(7)), MIXED], ids=["equal", "unequal"])
def test_recursion_equals_enumeration(correlation, terms):
    legs = cp.price(
        structure(FULL, cp.Schedule.regular(2.0)), pool_of(HAZARDS, *terms), FLAT, cp.Gaussian(correlation)
    )
    protection, annuity, _ = enumerated_legs(HAZARDS, *terms, correlation, FULL)
    np.testing.assert_allclose(legs.protection, protection, atol=1e-10, rtol=0)
    np.testing.assert_allclose(legs.annuity, annuity, atol=1e-10, rtol=0)


def test_losses_without_a_common_unit_are_close_to_enumeration():
    rng = np.random.default_rng(1)
    terms = rng.uniform(0.1, 0.7, 7), rng.uniform(1, 3, 7)
    legs = cp.price(
        structure(FULL, cp.Schedule.regular(2.0)), pool_of(HAZARDS, *terms), FLAT, cp.Gaussian(0.3)
    )
    protection, annuity, _ = enumerated_legs(HAZARDS, *terms, 0.3, FULL)
    np.testing.assert_allclose(legs.par_spread, protection / annuity, rtol=1e-6, atol=1e-12)


def converged_spreads(hazards, correlation, strikes):
    """The plain recursion on a dense uniform grid."""
    scores, weights = normal_grid(401 if correlation < 0.9 else 1801)
    counts = np.arange(len(hazards) + 1)
    payoffs = tranche_payoffs(0.6 * counts / len(hazards), 0.4 * counts / len(hazards), strikes)
    laws = [counts == 0]
    for time in 0.25 * np.arange(1, 21):
        law = np.zeros((len(counts), len(scores)))
        law[0] = 1
        for k, threshold in enumerate(ndtri(-np.expm1(-hazards * time))):
            moved = law[: k + 1] * ndtr(
                (threshold - np.sqrt(correlation) * scores) / np.sqrt(1 - correlation)
            )
            law[: k + 1] -= moved
            law[1 : k + 2] += moved
        laws.append(law @ weights)
    protection, annuity = quarterly_legs(*(payoff @ np.transpose(laws) for payoff in payoffs), 0.03)
    return protection / annuity


POOLS = {
    **{f"{bp} bp": np.full(125, bp / 6e3) for bp in (5, 100, 2000)},
    "lognormal": spread_hazards(),
    "5 to 2000 bp": np.geomspace(5, 2000, 125) / 6e3,
    "six distressed": np.append(np.full(119, 20), np.full(6, 2000)) / 6e3,
}


def quadrature_error(hazards, correlation):
    """As a fraction of the tolerance."""
    strikes = np.array([0, 0.03, 0.06, 0.12, 0.3, 1])
    truth = converged_spreads(hazards, correlation, strikes)
    with on_coupon_dates():
        ours = cp.price(structure(strikes), pool_of(hazards), FLAT, cp.Gaussian(correlation)).par_spread
    return np.max(np.abs(ours - truth) / np.maximum(0.02e-4, 1e-4 * truth))


@pytest.mark.parametrize("correlation", [0, 0.02, 0.3, 0.7, 0.9, 0.99])
@pytest.mark.parametrize("name", POOLS)
def test_default_quadrature_is_converged(name, correlation):
    assert quadrature_error(POOLS[name], correlation) < 1


@pytest.mark.parametrize(
    ("correlation", "published"), [(0.1, [2279, 450, 89, 1]), (0.3, [1487, 472, 203, 7])]
)
def test_hull_and_white(correlation, published):
    tranches = structure([0, 0.03, 0.06, 0.1, 1], amortise=False)
    legs = cp.price(
        tranches, pool_of(np.full(100, 0.01)), cp.DiscountCurve.flat(0.05), cp.Gaussian(correlation)
    )
    assert (1e4 * legs.par_spread).tolist() == approx(published, rel=0.025, abs=0.6)


@pytest.mark.parametrize("model", [cp.Gaussian(0.4), cp.BaseCorrelation([0.1, 0.8], [0.2, 0.7])])
def test_a_full_structure_adds_up_to_the_index(model):
    schedule, pool = cp.Schedule.standard(DATE, "5Y"), pool_of(HAZARDS / 5, *MIXED)
    legs = cp.price(structure(FULL, schedule), pool, FLAT, model)
    index = cp.price(cp.IndexCDS(schedule), pool, FLAT)
    # Mid-period discounting and average notionals against the ISDA integrals.
    assert np.diff(FULL) @ legs.protection == approx(index.protection, rel=2e-5)
    assert np.diff(FULL) @ legs.annuity == approx(index.annuity, rel=2e-4)


def test_expected_loss_is_the_same_in_any_order_of_names():
    recovery, hazard = np.append(np.full(9, 0.4), 0.2), -np.log(0.9) / 5
    for shift in (0, 4):
        pool = pool_of(np.full(10, hazard), np.roll(recovery, shift))
        legs = cp.price(
            cp.Tranche(0, 0.6199, cp.Schedule.regular(5.0)), pool, cp.DiscountCurve.flat(0), cp.Gaussian(0.1)
        )
        assert 0.6199 * legs.protection == approx(0.062, abs=1e-9)


def test_nearly_equal_recoveries_do_not_jump():
    hazards, bumped = spread_hazards(), np.where(np.arange(125) % 2, 0.4001, 0.4)
    same, mixed, higher = (
        cp.price(structure(), pool_of(hazards, r), FLAT, cp.Gaussian(0.3)).par_spread
        for r in (0.4, bumped, 0.4001)
    )
    assert ((higher < mixed) & (mixed < same)).all()


def test_one_correlation_is_a_flat_base_correlation_and_one_tranche_is_a_structure():
    pool = pool_of(spread_hazards())
    together = cp.price(structure(), pool, FLAT, cp.Gaussian(0.3))
    alone = cp.price(
        cp.Tranche(0.03, 0.07, cp.Schedule.regular(5.0), 0.01), pool, FLAT, cp.BaseCorrelation([0.05], [0.3])
    )
    assert alone.upfront == approx(together.upfront[1], rel=1e-12)


def test_base_correlation_interpolates_in_strike_and_maturity():
    surface = cp.BaseCorrelation([0.03, 0.07], [[0.1, 0.3], [0.2, 0.6]], [5, 7])
    np.testing.assert_allclose(surface.correlation([0.01, 0.05, 0.5], 6.0), [0.15, 0.3, 0.45])


def test_eager_compiled_and_batched_calls_agree():
    hazards = np.full(125, 0.01)

    def upfront(hazards, correlation):
        return cp.price(structure(), pool_of(hazards), FLAT, cp.Gaussian(correlation)).upfront

    eager = [upfront(hazards, c) for c in (0.2, 0.6)]
    batched = jax.jit(jax.vmap(upfront, (None, 0)))(hazards, jnp.array([0.2, 0.6]))
    np.testing.assert_allclose(batched, eager, rtol=1e-11)


def test_traced_recoveries_give_the_eager_numbers():
    def upfront(recovery, notional):
        return cp.price(structure(FULL), pool_of(HAZARDS, recovery, notional), FLAT, cp.Gaussian(0.3)).upfront

    for terms in (MIXED, (np.full(7, 0.4), np.ones(7)), (MIXED[0] * 1.0123, MIXED[1])):
        np.testing.assert_allclose(jax.jit(upfront)(*terms), upfront(*terms), rtol=1e-11)


def test_new_strikes_and_dates_do_not_recompile():
    pool = pool_of(spread_hazards())
    first = cp.price(structure(), pool, FLAT, cp.Gaussian(0.3))
    with compilations() as compiled:
        cp.price(structure(1.9 * STRIKES, cp.Schedule.standard(DATE, "10Y")), pool, FLAT, cp.Gaussian(0.5))
        again = cp.price(structure(), pool, FLAT, cp.Gaussian(0.3))
    assert not compiled
    assert (again.protection == first.protection).all()
    with compilations() as compiled:
        jax.jit(lambda x: x + 1)(1.0)
    assert compiled


def test_traced_failures_carry_a_status():
    @jax.jit
    def legs(pool, correlation):
        return cp.price(cp.Tranche(0.0, 0.3, cp.Schedule.regular(1.0)), pool, FLAT, cp.Gaussian(correlation))

    pool = pool_of(HAZARDS)
    assert legs(pool, 0.3).status == cp.Status.OK
    for given, correlation, status in [
        (pool, 1.2, cp.Status.INVALID_MODEL),
        (eqx.tree_at(lambda p: p.curves.hazards, pool, -pool.curves.hazards), 0.3, cp.Status.NEGATIVE_HAZARD),
        (eqx.tree_at(lambda p: p.recovery, pool, jnp.asarray(MIXED[0])), 0.3, cp.Status.STALE_POOL),
    ]:
        result = legs(given, correlation)
        assert result.status == status
        assert np.isnan(result.upfront)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cp.Gaussian(1.2), r"correlation must be in \[0, 1\]"),
        (lambda: cp.Gaussian(np.nan), "correlation"),
        (lambda: cp.CreditCurves.flat([0.01, -0.01]), r"hazards\[1\]"),
        (lambda: pool_of(HAZARDS, 1.0), "recovery"),
        (lambda: pool_of(HAZARDS, [0.4, 0.3]), "shape"),
        (lambda: structure([0.07, 0.03]), "attach must be below detach"),
        (lambda: structure([3, 7]), "attach"),
        (lambda: cp.BaseCorrelation([0.07, 0.03], [0.1, 0.2]), "strictly increase"),
        (lambda: cp.price(structure(), pool_of(HAZARDS), FLAT), "needs a model"),
        (lambda: cp.price(structure(), pool_of(HAZARDS), FLAT, cp.Gaussian([0.1, 0.2])), "2 names"),
    ],
)
def test_bad_input_raises(build, message):
    with pytest.raises(cp.InputError, match=message):
        build()


def test_without_float64_the_error_gives_the_cure():
    code = "import cdopricer as cp, calibration; cp.Gaussian(0.3)"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert 'jax.config.update("jax_enable_x64", True)' in result.stderr.splitlines()[-1]
