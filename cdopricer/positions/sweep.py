"""One compiled gradient of a holding: in hazards, recoveries, rates, the model, and each name's own moves.

A name's moves are its default now, and its taking other curves. For a tranche they are derivatives in the
shifts of `Marginals`, so the same backward sweep carries them exactly, however large they are.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.numerics.programs import large_program
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.basket import basket_values, values_after_defaults
from cdopricer.pricing.distress import with_extra_dates
from cdopricer.pricing.exposure import Exposure, unmerged
from cdopricer.pricing.legs import period_legs
from cdopricer.pricing.regimes import over_regimes
from cdopricer.pricing.skew.base_correlation import ByStrike
from cdopricer.pricing.skew.expected_loss import PillarLosses
from cdopricer.pricing.skew.mapping import inputs_of, with_inputs
from cdopricer.pricing.tranche.legs import (
    ceiling,
    exposed_to,
    fractions_and_pillars,
    per_unit,
    remaining,
    seasoned,
    strikes_of,
)


class Holding(NamedTuple):
    """Sums of the two legs of a contract's entries, by their original notionals. Each sum is an output."""

    contract: Tranche | NthToDefault
    amounts: Float[np.ndarray, "output 2 *entry"]

    def values(self, protection: Any, annuity: Any) -> Any:
        terms = self.amounts[:, 0] * protection[None] + self.amounts[:, 1] * annuity[None]
        return terms.reshape(len(terms), -1).sum(axis=1)


class HoldingSlopes(NamedTuple):
    """Each field has a first axis for the holding's outputs."""

    pool: tuple[Any, Any]
    """In its hazards and recoveries."""
    rates: Any
    model: Any
    moves: Any
    """The change in value if a name defaults now, payment included, or takes its hazards in `others`."""


def with_hazards(pool: Pool, hazards: Any) -> Pool:
    return pool.with_curves(with_fields(pool.curves, hazards=hazards))


@large_program
def holding_slopes(
    row: tuple[Holding, AbstractModel],
    pool: Pool,
    discount: DiscountCurve,
    engine: AbstractNodeEngine,
    others: Any,
) -> HoldingSlopes:
    """`others` are hazards, as [other, name, pillar]."""
    holding, model = row
    contract, cases = holding.contract, 1 + len(others)
    if isinstance(model, ByStrike) and model.pillars is not None:
        # One more case, in which the name cannot default.
        others = jnp.pad(others, ((0, 1), (0, 0), (0, 0)))

    def values(inputs: HoldingSlopes) -> tuple[Array, PillarLosses | None]:
        """The holding's outputs, and then any pillar's loss summed over dates."""
        moved = with_inputs(pool, *inputs.pool), with_fields(discount, zero_rates=inputs.rates), inputs.model
        dated = with_extra_dates(contract, moved[0])
        if isinstance(dated, NthToDefault):
            return holding.values(*basket_values(dated, *moved, engine)), None
        legs = functools.partial(_tranche_legs, dated, moved[1], others, inputs.moves)
        protection, annuity, pillars = over_regimes(legs, moved[0], inputs.model, engine)
        outputs = holding.values(protection, annuity)
        return outputs if pillars is None else jnp.append(outputs, pillars.losses.sum(axis=1)), pillars

    dated, count = with_extra_dates(contract, pool), len(holding.amounts)
    shifts = jnp.zeros((len(dated.schedule.ends), 1 + len(others), pool.size))
    inputs = HoldingSlopes(inputs_of(pool), discount.zero_rates, model, shifts)
    outputs, pull_back, pillars = eqx.filter_vjp(values, inputs, has_aux=True)
    (slopes,) = jax.vmap(pull_back)(jnp.eye(len(outputs)))
    found = jax.tree.map(lambda x: x[:count], slopes._replace(moves=slopes.moves.sum(axis=1)))
    if pillars is not None:
        bends = _interpolation_bends(
            holding._replace(contract=dated), pool, discount, pillars, slopes.moves[count:]
        )
        found = found._replace(moves=(found.moves + bends)[:, :cases])
    if isinstance(dated, NthToDefault):

        def value(pool: Pool, defaults: Array) -> Array:
            return holding.values(*values_after_defaults(dated, pool, discount, model, engine, defaults))

        found = found._replace(moves=_name_by_name(value, pool, others))
    return found._replace(moves=found.moves * pool.alive[None, None, :])


def _interpolation_bends(
    holding: Holding, pool: Pool, discount: DiscountCurve, pillars: PillarLosses, moves: Array
) -> Float[Array, "output case name"]:
    """The pillars' `moves` are exact, but the loss between them is not linear in those. This is the rest."""
    tranche: Any = holding.contract
    left, factor = seasoned(tranche, *pool.seasoning()), remaining(tranche, *pool.seasoning())

    strikes = strikes_of(left)
    before, linear = jax.linearize(lambda x: pillars._replace(losses=x).at(strikes), pillars.losses)

    def bend(move: Array, later_move: Array, lost_now: Array) -> Array:
        rest = pillars.moved(later_move, lost_now, strikes) - before - linear(move)
        lost = per_unit(left, jnp.pad(rest, ((0, 0), (1, 0))))
        return holding.values(*(factor * leg for leg in period_legs(tranche.schedule, discount, lost, -lost)))

    # Only the first case is a default, and a reset ignores it.
    lost_now = jnp.zeros(moves.shape[2:]).at[0].set(pool.weights * (1 - pool.recovery) * (not tranche.reset))
    # After it, the first row is the chance of any other default: as if that name could not default.
    later = moves.at[0, :, 0].set(moves[0, :, -1])
    by_case, later = (x.reshape(*x.shape[:2], -1) for x in (moves, later))
    bends = jax.vmap(bend, (2, 2, 0), 1)(by_case, later, lost_now.ravel())
    return bends.reshape(-1, *moves.shape[2:])


def _name_by_name(value: Callable[[Pool, Array], Array], pool: Pool, others: Array) -> Array:
    curves, names = jnp.concatenate([pool.curves.hazards[None], others]), 1 if pool.identical else pool.size

    def case(number: Array) -> Array:
        row, name = jnp.divmod(number, names)
        chosen = (jnp.arange(pool.size) == name) & (row < len(curves))
        moved = with_hazards(unmerged(pool), jnp.where(chosen[:, None], curves[row], pool.curves.hazards))
        return value(moved, chosen & (row == 0))

    # The last case changes nobody.
    values = jax.lax.map(case, jnp.arange(len(curves) * names + 1)).T
    changes = (values[:, :-1] - values[:, -1:]).reshape(len(values), -1, names)
    return jnp.broadcast_to(changes, (*changes.shape[:2], pool.size))


def _tranche_legs(
    tranche: Tranche,
    discount: DiscountCurve,
    others: Array,
    shifts: Float[Array, "date case name"],
    pool: Pool,
    model: AbstractModel,
    engine: AbstractNodeEngine,
) -> tuple[Array, Array, PillarLosses | None]:
    """Per unit of original notional."""
    exposed = _with_jump_level(exposed_to(tranche, pool, model), pool, model)
    fixed, held = jax.lax.stop_gradient((pool, tranche))

    def case(hazards: Array) -> Array:
        return _with_jump_level(
            exposed_to(held, with_hazards(fixed, hazards), model), fixed, model
        ).probabilities

    if pool.identical:
        # One entry stands for all names, and each of them gets its share of the derivative.
        shifts = shifts @ (pool.alive / jnp.sum(pool.alive))[:, None]
    moves = jax.vmap(case, out_axes=1)(others), jnp.tile(shifts, (1, 1, exposed.lost.levels))
    # This program runs few times for its size, so it is better off with fewer grids to compile.
    by_loss, by_recovery = (
        with_fields(severity, smallest_grid=64) for severity in (exposed.lost, exposed.recovered)
    )
    *fractions, pillars = fractions_and_pillars(
        tranche, pool, model, engine, Exposure(exposed.probabilities, by_loss, by_recovery, moves)
    )

    # What a default now takes of each tranche, and retires.
    left, top = seasoned(tranche, *pool.seasoning()), ceiling(tranche, *pool.seasoning())
    strikes, defaults = strikes_of(left)[:, None], shifts[0, 0] * exposed.lost.merged
    loss, recovered = (
        jax.lax.stop_gradient(s.outcomes[-1])[None, :] for s in (exposed.lost, exposed.recovered)
    )
    now = (
        jnp.minimum(loss, strikes),
        0 * strikes * loss if top is None else jnp.maximum(recovered - (top - strikes), 0.0),
    )
    lost, retired = (
        x.at[..., 0].set(per_unit(left, first @ defaults)) for x, first in zip(fractions, now, strict=True)
    )

    protection, annuity = period_legs(tranche.schedule, discount, lost, 1 - lost - retired)
    factor = remaining(tranche, *pool.seasoning())
    return factor * (protection + tranche.schedule.live[0] * lost[..., 0]), factor * annuity, pillars


def _with_jump_level(exposed: Exposure, pool: Pool, model: AbstractModel) -> Exposure:
    """Krekel's levels get one more, which a name reaches only if it defaults now, at its mean recovery."""
    if model.recovery is None:
        return exposed
    sizes = pool.notional / (pool.alive @ pool.notional)
    lost, recovered = (
        with_fields(
            s,
            amounts=jnp.append(s.amounts, jax.lax.stop_gradient(sizes * mean - s.outcomes[-1])),
            counts=jnp.append(s.multiples, pool.alive),
            levels=s.levels + 1,
            spare_levels=1,
        )
        for s, mean in ((exposed.lost, 1 - pool.recovery), (exposed.recovered, pool.recovery))
    )
    return Exposure(jnp.pad(exposed.probabilities, ((0, 0), (0, pool.size))), lost, recovered)
