"""Base losses for a book: one set of nodes and one distribution a date serve every strike."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdopricer.copulas.base import AbstractCopula, AbstractModel, Nodes
from cdopricer.losses.base import AbstractEngine
from cdopricer.losses.grid import ON_GRID
from cdopricer.losses.recursion import Recursion
from cdopricer.losses.severity import Severity
from cdopricer.market.schedule import Schedule
from cdopricer.numerics.loops import map_where
from cdopricer.pricing.base_losses import is_beyond, kinds_and_caps, observed
from cdopricer.pricing.exposure import Exposure, conditional

# Up to this many, nodes for each strike cost less than nodes for all.
_MOST_TRANCHES_ALONE = 24


def shares_nodes(tranches: int, reset: bool, model: AbstractModel, engine: AbstractEngine) -> bool:
    """Whether one loss distribution should serve so many tranches."""
    one_law = model.is_one_copula and model.recovery is None and not reset and isinstance(engine, Recursion)
    return one_law and tranches > _MOST_TRANCHES_ALONE


def spanning_nodes(copula: AbstractCopula, probabilities: Array, severity: Severity, caps: Array) -> Nodes:
    """Nodes for every cap at once, and for each of them less one name's amount."""
    grain = jnp.max(severity.amounts)
    bends = (caps > 0) & ~is_beyond(caps, severity.total)
    low, high = jnp.min(caps, where=bends, initial=severity.total), jnp.max(caps, where=bends, initial=0.0)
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


def by_kind(
    at_date: Callable[[Array, Severity, Array, Any], Array],
    shape: tuple[int, ...],
    strikes: Array,
    schedule: Schedule,
    exposed: Exposure,
    engine: Recursion,
    top: Array | None,
    extras: Any = None,
) -> tuple[Float[Array, "kind period ..."], list[Severity], Float[Array, "kind strike"]]:
    """`at_date` for losses and, if they can reach a tranche, recoveries; with those and their caps."""
    kinds, caps = kinds_and_caps(strikes, exposed, top)
    needed = jnp.any((caps > 0) & ~is_beyond(caps, jnp.stack([s.total for s in kinds])[:, None]), axis=1)

    def kind(severity: Severity, caps: Array, extras: Any) -> Array:
        dates = (exposed.probabilities, extras)
        return map_where(observed(schedule), lambda p, extra: at_date(p, severity, caps, extra), dates, shape)

    severities = jax.tree.map(lambda *x: jnp.stack(x), *map(engine.prepare, kinds))
    return map_where(needed, kind, (severities, caps, extras), (len(schedule.ends), *shape)), kinds, caps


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
    copula = model.prepare().copula(strikes[0], schedule.maturity)

    def at_date(probabilities: Array, severity: Severity, caps: Array, _: None) -> Array:
        return _capped(spanning_nodes(copula, probabilities, severity, caps), severity, caps, engine=engine)

    found, kinds, caps = by_kind(at_date, strikes.shape, strikes, schedule, exposed, engine, top)
    means = [severity.mean(exposed.probabilities)[None, :] for severity in kinds]
    capped = [
        jnp.where(is_beyond(cap, severity.total)[:, None], mean, jnp.where(cap[:, None] > 0, rows.T, 0.0))
        for cap, severity, mean, rows in zip(caps, kinds, means, found, strict=True)
    ]
    return capped[0], jnp.zeros_like(capped[0]) if top is None else means[1] - capped[1]


def highest_level(severity: Severity, caps: Array) -> Array:
    """The largest cap that the sum can pass, in grid units."""
    return jax.lax.stop_gradient(
        jnp.max(jnp.where(is_beyond(caps, severity.total), 0.0, caps)) / severity.spacing
    )


def _below(terms: Float[Array, " grid"], levels: Array) -> Array:
    """The sum of the terms under each level, counting one on it as half."""
    sums = jnp.cumsum(jnp.pad(terms, (1, 0)))
    under, up_to = (
        jnp.clip(jnp.floor(levels + tie) + 1, 0, len(terms)).astype(int) for tie in (-ON_GRID, ON_GRID)
    )
    return (sums[under] + sums[up_to]) / 2


def _from_law(nodes: Nodes, severity: Severity, caps: Array, engine: Recursion) -> Array:
    law = engine.mixed_law(*nodes, severity, highest_level(severity, caps))
    levels = caps / severity.spacing
    return caps - caps * _below(law, levels) + severity.spacing * _below(law * jnp.arange(len(law)), levels)


@eqx.filter_custom_jvp
def _capped(nodes: Nodes, severity: Severity, caps: Array, *, engine: Recursion) -> Array:
    return _from_law(nodes, severity, caps, engine)


@_capped.def_jvp
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...], *, engine: Recursion) -> tuple[Array, Array]:
    (nodes, severity, caps), (nodes_dot, severity_dot, caps_dot) = primals, tangents
    value, tangent = eqx.filter_jvp(
        lambda nodes, caps: _from_law(nodes, severity, caps, engine), (nodes, caps), (nodes_dot, caps_dot)
    )
    if severity_dot.amounts is None:
        return value, tangent
    # The true derivative in a name's amount is the chance that it defaults and the sum stays under the cap.
    moved = nodes.probabilities * severity_dot.amounts[None, :]
    _, joint = jax.jvp(
        lambda p, weights: engine.mixed_law(p, weights, severity, highest_level(severity, caps)),
        tuple(nodes),
        (moved * (1 - nodes.probabilities), nodes.weights * severity.sum(moved)),
    )
    return value, _below(joint, caps / severity.spacing) + (0.0 if tangent is None else tangent)
