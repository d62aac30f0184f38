"""Base losses for a book: one set of nodes and one distribution a date serve every strike."""

import dataclasses
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdopricer.copulas.base import AbstractCopula, AbstractModel, Nodes
from cdopricer.losses.base import AbstractEngine
from cdopricer.losses.many_caps import capped_losses
from cdopricer.losses.recursion import Recursion
from cdopricer.losses.severity import Severity
from cdopricer.market.schedule import Schedule
from cdopricer.numerics.loops import map_where
from cdopricer.pricing.exposure import Exposure, Marginals, conditional
from cdopricer.pricing.tranche.base_losses import is_beyond, kinds_and_caps, observed, prepared

# Up to this many, nodes for each strike cost less than nodes for all.
_MOST_TRANCHES_ALONE = 24


def shares_nodes(tranches: int, reset: bool, model: AbstractModel, engine: AbstractEngine) -> bool:
    """Whether one loss distribution should serve so many tranches."""
    one_law = model.is_one_copula and model.recovery is None and not reset and isinstance(engine, Recursion)
    return one_law and tranches > _MOST_TRANCHES_ALONE


def _spanning_nodes(copula: AbstractCopula, probabilities: Array, severity: Severity, caps: Array) -> Nodes:
    """Nodes for every positive cap at once, and for each of them less one name's amount."""
    grain = jnp.max(severity.amounts)
    low, high = jnp.min(caps, where=caps > 0, initial=severity.total), jnp.max(caps)
    # With at most one default, or one survivor, any payoff is linear.
    edge = 0.9 * jnp.min(severity.amounts)
    low, high = (jnp.clip(x, edge, severity.total - edge) for x in (low - grain, high))
    # The conditional law narrows as the root of the names, so that many more nodes span the same range.
    nodes = 32 * math.ceil(0.26 * severity.size**0.5)
    focus = dataclasses.replace(severity.focus(low, high), fewest_nodes=nodes)
    if copula.points is None:
        # They are needed within the range, and what lies further out is below one in a million.
        focus = dataclasses.replace(focus, most_headroom=5.0)
    return conditional(copula, probabilities, jax.lax.stop_gradient(focus))


def shared_base_losses(
    strikes: Float[Array, " strike"],
    schedule: Schedule,
    exposed: Exposure,
    model: AbstractModel,
    engine: Recursion,
    top: Array | None,
) -> tuple[Float[Array, "strike period"], Float[Array, "strike period"]]:
    """As `base_losses`."""
    engine.check(exposed.lost, model)
    copula, dates = model.prepare().copula(strikes[0], schedule.maturity), len(schedule.ends)
    kinds, caps = kinds_and_caps(strikes, exposed, top)
    beyond = is_beyond(caps, jnp.stack([s.total for s in kinds])[:, None])
    bending = jnp.where((caps > 0) & ~beyond, caps, 0.0)

    def of_kind(severity: Severity, caps: Array) -> Array:
        def over_dates(summary: Callable[[Nodes], Array], shape: tuple[int, ...]) -> Array:
            def at(date: Marginals) -> Array:
                nodes = _spanning_nodes(copula, date.entries, severity, caps)
                own, change = date.split(nodes.probabilities)
                return summary(Nodes(own, nodes.weights).moved(change))

            return map_where(observed(schedule), at, (exposed.by_date,), shape)

        return capped_losses(engine, severity, caps, over_dates, dates).T

    severities = prepared(kinds, engine)
    found = map_where((bending > 0).any(axis=1), of_kind, (severities, bending), (len(strikes), dates))
    means = jnp.stack([severity.mean(exposed.by_date.shifted) for severity in kinds])[:, None, :]
    capped = jnp.where(beyond[..., None], means, jnp.where(bending[..., None] > 0, found, 0.0))
    return capped[0], jnp.zeros_like(capped[0]) if top is None else means[1] - capped[1]
