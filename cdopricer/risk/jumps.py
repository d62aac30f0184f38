"""What one name's default, or a move in its curve alone, does to a holding: for every name at once.

Given the factor, a price is linear in each name's probability. So one sweep's partials carry any change in
one name exactly, however large.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractCopula, AbstractModel, Nodes
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.losses.recursion import Recursion
from cdopricer.losses.severity import Severity
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.numerics.programs import program
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing import many_strikes
from cdopricer.pricing.base_losses import Measure, base_losses, is_beyond
from cdopricer.pricing.basket import values_after_defaults
from cdopricer.pricing.exposure import Exposure, conditional, unmerged
from cdopricer.pricing.legs import period_legs
from cdopricer.pricing.tranche import (
    ceiling,
    exposed_to,
    per_unit,
    read_skew,
    remaining,
    seasoned,
    strikes_of,
)
from cdopricer.risk.book import Holding
from cdopricer.risk.valuer import with_hazards


@program
def name_changes(
    row: tuple[Holding, AbstractModel],
    pool: Pool,
    discount: DiscountCurve,
    engine: AbstractNodeEngine,
    others: Sequence[Float[Array, "name pillar"]],
) -> Float[Array, "1+other name"]:
    """The change in value if a name defaults now, payment included, or takes its hazards in `others`."""
    holding, model = row
    method: Any = _tranche_changes if isinstance(holding.contract, Tranche) else _basket_changes
    changes = method(holding.contract, holding, pool, others, discount, model, engine)
    return changes * pool.alive[None, :]


def _basket_changes(
    basket: NthToDefault,
    holding: Holding,
    pool: Pool,
    others: Sequence[Array],
    discount: DiscountCurve,
    model: AbstractModel,
    engine: AbstractNodeEngine,
) -> Array:
    curves, names = jnp.stack([pool.curves.hazards, *others]), 1 if pool.identical else pool.size

    def value(case: Array) -> Array:
        row, name = jnp.divmod(case, names)
        chosen = (jnp.arange(pool.size) == name) & (row < len(curves))
        moved = with_hazards(unmerged(pool), jnp.where(chosen[:, None], curves[row], pool.curves.hazards))
        protection, annuity = values_after_defaults(
            basket, moved, discount, model, engine, chosen & (row == 0)
        )
        return jnp.sum(holding.protection * protection - holding.annuity * annuity)

    # The last case changes nobody.
    values = jax.lax.map(value, jnp.arange(len(curves) * names + 1))
    return (values[:-1] - values[-1]).reshape(-1, names)


def _tranche_changes(
    tranche: Tranche,
    holding: Holding,
    pool: Pool,
    others: Sequence[Array],
    discount: DiscountCurve,
    model: AbstractModel,
    engine: AbstractNodeEngine,
) -> Array:
    left, schedule, model = seasoned(tranche, *pool.seasoning()), tranche.schedule, read_skew(model, tranche)
    strikes, top, krekel = strikes_of(left), ceiling(tranche, *pool.seasoning()), model.recovery is not None

    def value(bases: tuple[Array, Array]) -> Array:
        lost, retired = (per_unit(left, base) for base in bases)
        protection, annuity = period_legs(schedule, discount, lost, 1 - lost - retired)
        legs = holding.protection * (schedule.live[0] * lost[..., 0] + protection) - holding.annuity * annuity
        return jnp.sum(remaining(tranche, *pool.seasoning()) * legs)

    # The value is linear in the base tranches' losses and retirements, with these weights.
    weights = jax.grad(value)((jnp.zeros((len(strikes), len(schedule.observations))),) * 2)

    base, *moved = (exposed_to(tranche, with_hazards(pool, h), model) for h in (pool.curves.hazards, *others))
    if krekel:
        base, *moved = (_with_mean_level(exposed, pool) for exposed in (base, *moved))
    cases = [base.probabilities, jnp.ones_like(base.probabilities), *(x.probabilities for x in moved)]
    exposed = base._replace(probabilities=jnp.concatenate(cases, axis=1))

    def capped(
        copula: AbstractCopula, engine: AbstractNodeEngine, p: Array, severity: Severity, cap: Array
    ) -> Array:
        # A default moves the cap down by that name's amount, so the nodes must serve that range.
        lowest = jnp.maximum(cap - jnp.max(severity.outcomes), 0.0)
        nodes = conditional(
            copula, p, engine.focus(_without_last_level(severity) if krekel else severity, lowest, cap)
        )
        own = nodes.probabilities[:, : len(severity.amounts)]
        return _changes(nodes, engine.partials(own, severity, cap), severity)

    if many_strikes.shares_nodes(tranche.attach.size, tranche.reset, model, engine):
        assert isinstance(engine, Recursion)
        later = _shared_changes(left, top, [w[:, 1:] for w in weights], exposed, model, engine)
    else:
        bases = base_losses(strikes, schedule, exposed, model, engine, top, Measure(capped, _mean_changes))
        later = jnp.tensordot(jnp.stack(weights)[..., 1:], jnp.stack(bases), 3)

    loss, recovered = (severity.outcomes[-1][None, :] for severity in (exposed.lost, exposed.recovered))
    now = weights[0][:, 0] @ jnp.minimum(loss, strikes[:, None])
    if top is not None:
        now += weights[1][:, 0] @ jnp.maximum(recovered - (top - strikes[:, None]), 0.0)
    return later.at[0].add(now)


def _with_mean_level(exposed: Exposure, pool: Pool) -> Exposure:
    """With a last level, which no name reaches unless it defaults now, at its mean recovery."""
    sizes = pool.notional / (pool.alive @ pool.notional)
    lost, recovered = (
        with_fields(
            s,
            amounts=jnp.append(s.amounts, sizes * mean - s.outcomes[-1]),
            counts=jnp.append(s.multiples, pool.alive),
            levels=s.levels + 1,
        )
        for s, mean in ((exposed.lost, 1 - pool.recovery), (exposed.recovered, pool.recovery))
    )
    return Exposure(jnp.pad(exposed.probabilities, ((0, 0), (0, pool.size))), lost, recovered)


def _without_last_level(s: Severity) -> Severity:
    return with_fields(s, amounts=s.amounts[: -s.size], counts=s.multiples[: -s.size], levels=s.levels - 1)


def _changes(
    nodes: Nodes, partials: Float[Array, "node name"], severity: Severity
) -> Float[Array, "case name"]:
    cases = nodes.probabilities.reshape(len(partials), -1, partials.shape[1])
    changes = jnp.tensordot(nodes.weights, partials[:, None] * (cases[:, 1:] - cases[:, :1]), 1)
    return changes.reshape(len(changes), severity.levels, -1).sum(axis=1)


def _mean_changes(probabilities: Array, severity: Severity) -> Array:
    return _changes(Nodes(probabilities[None], jnp.ones(1)), severity.amounts[None], severity)


def _shared_changes(
    tranche: Tranche,
    top: Array | None,
    weights: list[Array],
    exposed: Exposure,
    model: AbstractModel,
    engine: Recursion,
) -> Array:
    """All strikes add up to one payoff on the loss grid, and that takes one sweep a date."""
    strikes, schedule = strikes_of(tranche), tranche.schedule
    copula = model.prepare().copula(strikes[0], schedule.maturity)

    def at_date(probabilities: Array, severity: Severity, caps: Array, weights: Array) -> Array:
        nodes = many_strikes.spanning_nodes(copula, probabilities, severity, caps)
        bending, unit = jnp.where(is_beyond(caps, severity.total), 0.0, weights), severity.spacing
        _, partials = engine.expect(
            lambda size: -bending @ jnp.maximum(caps[:, None] - unit * jnp.arange(size)[None, :], 0.0),
            nodes.probabilities[:, : len(severity.amounts)],
            severity,
            severity.amounts / unit,
            many_strikes.highest_level(severity, caps),
            True,
        )
        assert partials is not None
        return _changes(nodes, partials, severity)

    # What is retired is the mean recovered amount less its capped value.
    signed = jnp.stack([weights[0].T, -weights[1].T][: 1 + tranche.amortise])
    shape = jax.eval_shape(_mean_changes, exposed.probabilities[0], exposed.lost).shape
    capped, kinds, caps = many_strikes.by_kind(
        at_date, shape, strikes, schedule, exposed, engine, top, signed
    )
    changes = jnp.sum(capped, axis=(0, 1))
    for k, severity in enumerate(kinds):
        linear = signed[k] @ (is_beyond(caps[k], severity.total) - float(k))
        changes += jnp.tensordot(
            linear, jax.vmap(_mean_changes, (0, None))(exposed.probabilities, severity), 1
        )
    return changes
