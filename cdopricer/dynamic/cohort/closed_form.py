"""The closed form (3.4): Proposition 2 for the Gaussian factor, carried to each rating by Corollary 4."""

import jax.numpy as jnp
from jax.nn import softmax
from jax.scipy.special import ndtri
from jaxtyping import Array

from cdopricer.dynamic.cohort.chain import Chain, Moments, Posterior, log_binomial_coefficients
from cdopricer.dynamic.granular.proposition import expand
from cdopricer.dynamic.guards import Check
from cdopricer.dynamic.windows import Interval
from cdopricer.numerics.special import normal_cdf, normal_pdf

_EDGE = 1e-13


def closed_form_posterior(
    chain: Chain, obligors: Array, defaults: Array, points: int
) -> tuple[Posterior, list[Check]]:
    reach = jnp.max((10 + jnp.abs(chain.intercept)) / chain.slope)
    fit = expand(
        chain.log_likelihood, (obligors, defaults), Interval(), chain.log_initial, chain.log_transition, reach
    )
    scores, slope, variance = chain.scores(fit.estimate), chain.slope[None, :], fit.variance[:, None]
    fall = slope * normal_pdf(scores)

    def moments(shift: Array) -> Moments:
        mean = normal_cdf(scores) - fall * (shift[:, None] + slope * scores * variance / 2)
        return Moments(mean, fall * jnp.sqrt(variance), fit.estimate + shift, jnp.sqrt(fit.variance))

    filtered = moments(fit.shift)
    # Prices take each rating's probability as normal, as (4.6) does, but cut to (0, 1).
    mean, std = filtered.mean[-1], filtered.std[-1]
    low, high = ndtri(jnp.clip(jnp.stack([mean - 9 * std, mean + 9 * std]), _EDGE, 1 - _EDGE))
    probits = jnp.linspace(low, high, points)
    weights = softmax(-0.5 * (((normal_cdf(probits) - mean[None]) / std[None]) ** 2 + probits**2), axis=0)
    posterior = Posterior(
        filtered,
        moments(fit.smoothed_shift),
        fit.log_likelihood + log_binomial_coefficients(obligors, defaults),
        ((chain.intercept[None] - probits) / slope).T,
        weights.T,
    )
    failed, advice = jnp.sum(defaults, axis=1), '; use method="exact"'
    return posterior, [
        Check(
            (failed > 0) & (failed < jnp.sum(obligors, axis=1)),
            "the closed form has no value in period {}, where nobody or everybody defaults" + advice,
        ),
        Check(
            fit.found & ((filtered.mean > 0) & (filtered.mean < 1)).all(axis=1),
            "the closed form breaks down in period {}, where its mean is not a probability" + advice,
        ),
    ]
