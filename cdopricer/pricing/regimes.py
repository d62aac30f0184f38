"""`ArbitrageFree` as a mixture of two ordinary problems, each with its own recoveries, copula and engine."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from cdopricer.copulas.arbitrage_free import ArbitrageFree
from cdopricer.copulas.base import AbstractCopula, AbstractModel, Nodes
from cdopricer.copulas.nodes.focus import Focus
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.losses.severity import Severity
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import require
from cdopricer.numerics.shapes import with_fields

T = TypeVar("T")


class Together(AbstractCopula):
    """One uniform draw serves all names. It has no nodes: `InOrder` takes the marginals as they are."""

    def nodes(self, probabilities: Float[Array, " name"], focus: Focus) -> Nodes:
        return Nodes(probabilities[None], jnp.ones(1))

    def sample(
        self, key: PRNGKeyArray, probabilities: Float[Array, "date name"], paths: int
    ) -> Bool[Array, "date path name"]:
        return jax.random.uniform(key, (1, paths, 1)) < probabilities[:, None]


class InOrder(AbstractNodeEngine):
    """The exact loss under `Together`: whenever a name has defaulted, so has every riskier one."""

    def check(self, severity: Severity, model: AbstractModel) -> None:
        """It serves any fixed amounts, and a reset's too."""

    def capped_loss(
        self, probabilities: Float[Array, "node name"], severity: Severity, strike: Float[Array, ""]
    ) -> Float[Array, " node"]:
        amounts, safety = severity.multiples * severity.amounts, -lax.stop_gradient(probabilities[0])
        order = jnp.argsort(safety)
        totals = jnp.cumsum(jnp.append(0.0, amounts[order]))
        # Names that tie default at once, and share what that adds to the capped loss.
        before, after = (totals[jnp.searchsorted(safety[order], safety, side)] for side in ("left", "right"))
        adds = jnp.abs(after - before) > 1e-14
        share = (jnp.minimum(after, strike) - jnp.minimum(before, strike)) / jnp.where(
            adds, after - before, 1.0
        )
        return probabilities @ (amounts * jnp.where(adds, share, before < strike))


class Regime(NamedTuple):
    chance: Any
    pool: Pool
    model: AbstractModel
    engine: Any


def regimes(pool: Pool, model: AbstractModel, engine: Any) -> list[Regime]:
    """Any other model is a single regime."""
    if not isinstance(model, ArbitrageFree):
        return [Regime(1.0, pool, model, engine)]
    usual = with_fields(pool, recovery=pool.recovery / (1 - model.crash))
    ruined = with_fields(pool, recovery=jnp.zeros(pool.size), recovery_deviation=None)
    return [
        Regime(1 - model.crash, usual, model._without_crash(), engine),
        Regime(model.crash, ruined, Together(), InOrder()),
    ]


def over_regimes(
    function: Callable[[Pool, AbstractModel, Any], T], pool: Pool, model: AbstractModel, engine: Any
) -> T:
    """The mean of `function(pool, model, engine)`, which must be an expectation."""
    if not isinstance(model, ArbitrageFree):
        return function(pool, model, engine)
    usual, crash = regimes(pool, model, engine)
    return jax.tree.map(
        lambda a, b: usual.chance * a + crash.chance * b, function(*usual[1:]), function(*crash[1:])
    )


def serves_recoveries(model: AbstractModel, pool: Pool) -> Any:
    if isinstance(model, ArbitrageFree):
        return jnp.all(pool.recovery < 1 - model.crash)
    return model.recovery is None or model.recovery.serves(pool.recovery).all()


def check_recoveries(model: AbstractModel, pool: Pool) -> None:
    if isinstance(model, ArbitrageFree):
        require(
            lambda recovery, alive, crash: alive * recovery < 1 - crash,
            pool.recovery,
            pool.alive,
            model.crash,
            message=lambda k: (
                f"name {k} has a recovery of {np.asarray(pool.recovery)[k]:g}, which cannot be its mean if it"
                f" recovers nothing in {100 * float(model.crash):.3g}% of its defaults"
            ),
        )
