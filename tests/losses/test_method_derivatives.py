"""First and second derivatives through every mapping, engine, kernel and bootstrap."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from second_order import FLAT, HAZARDS, POINT, YEARS, assert_derivatives, par_spread, pool_at
from support import DATE, approx, slow_but, structure

import cdopricer as cp
from cdopricer.pricing.skew.mapping import MAPPINGS

INDEX = cp.Pool(cp.CreditCurves.flat(0.8 * HAZARDS))


def mapped(scale, mapping):
    skew = cp.BaseCorrelation([0.03, 0.07, 0.15], scale * np.array([0.15, 0.25, 0.4]))
    return cp.MappedCorrelation(skew, INDEX, mapping)


def test_the_curvature_of_a_mapped_price():
    def upfront(k):
        tranche, pool = (
            cp.Tranche(0.04, 0.1, cp.Schedule.regular(3.0), 0.01),
            cp.Pool(cp.CreditCurves.flat(k * HAZARDS)),
        )
        return cp.price(tranche, pool, FLAT, mapped(1.0, cp.ExpectedLossShare())).upfront

    assert jax.jit(jax.hessian(upfront))(1.0) == approx(-0.005637, abs=1e-6)


@pytest.mark.parametrize("name", slow_but(MAPPINGS))
def test_mappings(name):
    assert_derivatives(lambda x: par_spread(x, mapped(x[3], MAPPINGS[name])))


MANY = {"hazards": np.linspace(0.005, 0.03, 40)}
ENGINES = {
    "odd names": (cp.Recursion(), {"notional": np.where(np.arange(12) < 3, 1.7, 1.0)}),
    "lattice": (cp.Recursion(exact=True), {"notional": 1.0 + np.arange(12) % 3}),
    "transform": (cp.Recursion(), MANY | {"notional": np.linspace(0.5, 2, 40)}),
    "identical names": (cp.Recursion(), {"hazards": np.full(12, 0.02), "identical": True}),
    "distressed": (cp.Recursion(), {"hazards": 10 * HAZARDS}),
    "fourier": (cp.Fourier(), {}),
    "fourier, beta recoveries": (cp.Fourier(), {"hazards": HAZARDS[:4], "recovery_deviation": 0.2}),
    "stein": (cp.Stein(), MANY),
    "saddlepoint": (cp.Saddlepoint(), MANY),
    "large pool": (cp.LargePool(granularity=True), MANY),
}


@pytest.mark.parametrize("name", slow_but(ENGINES, "odd names"))
def test_engines(name):
    engine, terms = ENGINES[name]
    # A transform's price ripples in the strike, as the lattice's does.
    size = 1e-4 if name == "transform" else 1e-3
    assert_derivatives(lambda x: par_spread(x, cp.Gaussian(0.3 * x[3]), engine, **terms), size=size)


@pytest.mark.slow
def test_a_basket():
    def upfront(x):
        pool = cp.Pool(cp.CreditCurves.flat(x[0] * HAZARDS[:5]), x[1] + x[2] * np.eye(5)[0])
        return cp.price(cp.NthToDefault(2, YEARS, 0.01), pool, FLAT, cp.Gaussian(0.3 * x[3])).upfront

    assert_derivatives(upfront)


def test_the_bootstraps_and_the_conversion_of_quotes():
    def value(x):
        discount = cp.DiscountCurve.bootstrap(DATE, ["1Y", "5Y"], x[2] * np.array([0.3, 0.4]))
        spreads = x[0] * np.array([[0.02, 0.05], [0.1, 0.12]])
        pool = cp.Pool(cp.CreditCurves.bootstrap(DATE, ["1Y", "5Y"], spreads, x[1], discount), x[1])
        swap = cp.IndexCDS(cp.Schedule.standard(DATE, "5Y"), 0.01)
        upfront = cp.convert_quote(swap, x[1], discount, spread=0.07 * x[3]).upfront
        scaled = cp.scale_to_index(pool, DATE, ["5Y"], jnp.full(1, 0.01), discount, upfronts=upfront[None])
        return scaled.curves.hazards[0].sum()

    assert_derivatives(value, tolerance=1e-6)


@pytest.mark.slow
def test_a_large_structure_has_second_derivatives_in_all_but_recoveries():
    def spreads(x):
        tranches = structure(np.linspace(0.001, 0.3, 27), YEARS)
        return cp.price(tranches, pool_at(x), FLAT, cp.Gaussian(0.3 * x[3])).par_spread[:9].sum()

    assert_derivatives(lambda x: spreads([x[0], 0.43, 0.0, x[1]]), np.ones(2))
    with pytest.raises(cp.InputError, match="no second derivative in recoveries"):
        jax.eval_shape(jax.hessian(spreads), POINT)
