"""The factor given one period's counts, by acceptance and rejection (Appendix 4)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import xlog1py, xlogy
from jaxtyping import Array, Float, PRNGKeyArray

from cdopricer.dynamic.cohort.chain import Chain
from cdopricer.dynamic.guards import Check
from cdopricer.numerics.checks import InputError, Status

_MOST_ROUNDS = 2000
_FEWEST_PROPOSALS = 256


def accepted_factors(
    key: PRNGKeyArray,
    chain: Chain,
    obligors: Float[Array, " rating"],
    defaults: Float[Array, " rating"],
    draws: int,
) -> tuple[Float[Array, " draw"], list[Check]]:
    chain, possible = _without_gradient(chain), (defaults >= 0) & (defaults <= obligors)
    # The likelihood is at its highest where each probability is the observed frequency.
    frequency = defaults / jnp.maximum(obligors, 1)
    highest = jnp.sum(xlogy(defaults, frequency) + xlog1py(obligors - defaults, -frequency))
    batch = (max(draws, _FEWEST_PROPOSALS),)

    def propose(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        kept, count, rounds = state
        first, second = jax.random.split(jax.random.fold_in(key, rounds))
        factors = chain.first_mean + chain.first_deviation * jax.random.normal(first, batch)
        shortfall = highest - chain.log_likelihood(factors, (obligors, defaults))
        accepted = jax.random.exponential(second, batch) >= shortfall
        slots = jnp.where(accepted, count + jnp.cumsum(accepted) - 1, draws)
        return kept.at[slots].set(factors, mode="drop"), count + jnp.sum(accepted), rounds + 1

    kept, count, _ = lax.while_loop(
        lambda state: (state[1] < draws) & (state[2] < _MOST_ROUNDS) & possible.all(),
        propose,
        (jnp.zeros(draws), jnp.asarray(0), jnp.asarray(0)),
    )
    message = "the counts are so unlikely under the model that too few draws are accepted; use `filter`"
    return kept, [
        Check(possible, "there are more defaults than obligors"),
        Check(count >= draws, message, Status.NOT_CONVERGED),
    ]


@jax.custom_jvp
def _without_gradient(chain: Chain) -> Chain:
    return chain


@_without_gradient.defjvp
def _(primals: Any, tangents: Any) -> Any:
    raise InputError("the sampler has no derivative, since a draw is accepted or not; use `filter`")
