"""Each copula's latent variables, drawn with NumPy and SciPy straight from its definition."""

import jax.numpy as jnp
import numpy as np
from scipy import stats
from scipy.special import expit

import cdopricer as cp


def tilt(v, parameters):
    return parameters[0] * v


def widen(v, parameters):
    return jnp.exp(-parameters[1] * v)


def copulas(names):
    sectors = np.where(np.arange(names)[:, None] % 2 == np.arange(2), 0.6, 0.2)
    return {
        "gaussian": cp.Gaussian(0.3),
        "clayton": cp.Clayton(0.4),
        "double-t": cp.DoubleT(0.3, 1.3, 4.0),
        "nig": cp.NIG(0.3, 0.6, -0.3),
        "mixture": cp.GaussianMixture([0.0, 0.3, 0.99], [0.5, 0.3, 0.2]),
        "rfl": cp.RandomFactorLoading(0.2, 0.7, -1.0, 8.0),
        "mean-variance": cp.MeanVarianceMixture(tilt, widen, [0.4, 0.2], [(0, 2), (-0.5, 0.5)]),
        "student-t": cp.StudentT(0.2, 4.0),
        "multi-factor": cp.MultiFactorGaussian(sectors),
        "implied": cp.ImpliedCopula.initial(),
    }


def latent(model, rng, paths, names):
    """Names default in the order of these [path, name], lowest first."""
    y, own = rng.standard_normal((paths, 1)), rng.standard_normal((paths, names))

    def gaussian(correlation):
        return np.sqrt(correlation) * y + np.sqrt(1 - correlation) * own

    def nig(size, shape):
        alpha, beta = size * float(model.alpha), size * float(model.beta)
        draws = stats.norminvgauss.rvs(alpha**2, alpha * beta, scale=alpha, size=shape, random_state=rng)
        return draws - alpha * beta / np.sqrt(alpha**2 - beta**2)

    c = float(getattr(model, "correlation", 0))
    match model:
        case cp.Gaussian():
            return gaussian(c)
        case cp.Clayton():
            return rng.gamma(1 / float(model.theta), size=(paths, 1)) / rng.exponential(size=(paths, names))
        case cp.Gumbel():
            index = 1 / float(model.theta)
            scale = np.cos(np.pi * index / 2) ** (1 / index)
            frailty = stats.levy_stable.rvs(index, 1.0, scale=scale, size=y.shape, random_state=rng)
            return frailty / rng.exponential(size=own.shape)
        case cp.Frank():
            return rng.logseries(-np.expm1(-float(model.theta)), y.shape) / rng.exponential(size=own.shape)
        case cp.DoubleT():
            common = rng.standard_t(float(model.dof_common), y.shape)
            return np.sqrt(c) * common + np.sqrt(1 - c) * rng.standard_t(
                float(model.dof_idiosyncratic), own.shape
            )
        case cp.NIG():
            return np.sqrt(c) * nig(1, y.shape) + np.sqrt(1 - c) * nig(np.sqrt(1 / c - 1), own.shape)
        case cp.GaussianMixture():
            return gaussian(rng.choice(np.asarray(model.correlations), y.shape, p=np.asarray(model.weights)))
        case cp.RandomFactorLoading():
            alpha, beta, gamma, delta = map(float, (model.alpha, model.beta, model.gamma, model.delta))
            common = (alpha + beta * expit(-delta * (y - gamma))) * y
            return common + np.sqrt(1 - common.var()) * own
        case cp.MeanVarianceMixture():
            return float(model.parameters[0]) * y + np.exp(-float(model.parameters[1]) * y) * own
        case cp.StudentT():
            return gaussian(c) / np.sqrt(rng.chisquare(float(model.dof), y.shape))
        case cp.MultiFactorGaussian():
            loadings = np.asarray(model.loadings)
            common = rng.standard_normal((paths, loadings.shape[1])) @ loadings.T
            return common + np.sqrt(1 - (loadings**2).sum(axis=1)) * own
        case cp.ImpliedCopula():
            return rng.choice(np.asarray(model.levels), y.shape, p=np.asarray(model.weights)) + own


def default_times(model, hazards, paths, seed=0):
    """Ranks stand in for the latent distribution function, so no threshold comes from the library."""
    draws = np.ascontiguousarray(latent(model, np.random.default_rng(seed), paths, len(hazards)).T)
    clocks = np.empty_like(draws)
    np.put_along_axis(clocks, np.argsort(draws), -np.log1p(-(np.arange(paths) + 0.5) / paths)[None], axis=1)
    return clocks.T / hazards
