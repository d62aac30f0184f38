"""Every model's derivatives in hazards, recoveries, strikes and parameters."""

import jax.numpy as jnp
import numpy as np
import pytest
from second_order import assert_derivatives, par_spread
from simulation import tilt, widen
from support import slow_but

import cdopricer as cp

LEVELS = np.linspace(-4, 2, 7)
MODELS = {
    "gaussian": lambda s: cp.Gaussian(0.3 * s),
    "clayton": lambda s: cp.Clayton(0.4 * s),
    "double-t": lambda s: cp.DoubleT(0.3 * s, 3 * s, 4 / s),
    "nig": lambda s: cp.NIG(0.3 * s, 0.6 * s, -0.3 / s),
    "mixture": lambda s: cp.GaussianMixture(s * np.array([0.1, 0.7]), jnp.array([0.4 * s, 1 - 0.4 * s])),
    "rfl": lambda s: cp.RandomFactorLoading(0.2 * s, 0.5 * s, -s, 4 * s),
    "mean-variance": lambda s: cp.MeanVarianceMixture(tilt, widen, s * np.array([0.4, 0.2])),
    "student-t": lambda s: cp.StudentT(0.2 * s, 4 * s),
    "multi-factor": lambda s: cp.MultiFactorGaussian(
        s * np.where(np.arange(12)[:, None] % 2 == np.arange(2), 0.6, 0.2)
    ),
    "implied": lambda s: cp.ImpliedCopula(LEVELS, (weights := jnp.exp(-s * LEVELS**2 / 2)) / weights.sum()),
    "krekel": lambda s: cp.Gaussian(0.3 * s, points=24, recovery=cp.Krekel()),
    "base correlation": lambda s: cp.BaseCorrelation(
        [0.03, 0.07, 0.15], s * np.array([0.15, 0.25, 0.4]), interpolation="cubic"
    ),
}


@pytest.mark.parametrize("name", slow_but(MODELS, "base correlation"))
def test_first_and_second_derivatives(name):
    assert_derivatives(lambda x: par_spread(x, MODELS[name](x[3])))
