"""First and second derivatives against central differences."""

import jax
import jax.numpy as jnp
import numpy as np
from support import central_difference

import cdopricer as cp

HAZARDS = np.linspace(0.005, 0.03, 12)
FLAT, YEARS = cp.DiscountCurve.flat(0.03), cp.Schedule.regular(3.0, frequency=1)
# A factor on hazards, a recovery, a strike, and a factor on the model's parameters. None is at a kink.
POINT = np.array([1.0, 0.43, 0.11, 1.0])


def assert_derivatives(function, point=POINT, tolerance=1e-4, size=1e-3):
    """Inside a loop, where JAX is apt to drop a derivative rule. Errors are relative to the largest."""

    def gradient(x):
        value, slopes = jax.value_and_grad(lambda x: jax.lax.map(function, x[None])[0])(x)
        return slopes, jnp.append(value, slopes)

    both = jax.jit(jax.jacfwd(gradient, has_aux=True))
    hessian, first = both(point)
    steps = np.diag(point)
    expected = np.array([central_difference(lambda x: both(x)[1], point, step, size) for step in steps])
    # In relative moves, so that the entries are comparable.
    np.testing.assert_allclose(
        point * first[1:], expected[:, 0], rtol=0, atol=0.1 * tolerance * np.abs(expected[:, 0]).max()
    )
    expected = expected[:, 1:] * point
    np.testing.assert_allclose(
        steps @ hessian @ steps, expected, rtol=0, atol=tolerance * np.abs(expected).max()
    )


def pool_at(x, hazards=HAZARDS, notional=1.0, **terms):
    return cp.Pool(cp.CreditCurves.flat(x[0] * hazards), x[1], notional, **terms)


def par_spread(x, model, engine=cp.Recursion(), **terms):  # noqa: B008
    return cp.price(cp.Tranche(0.04, x[2], YEARS), pool_at(x, **terms), FLAT, model, engine).par_spread
