"""The base-correlation bootstrap of one maturity (Leijdekker's 4.10), as a pure function."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

import cdopricer as cp
from calibration.tranches.implicit import AbstractProblem, Solution
from cdopricer.numerics.checks import Status, first_failure
from cdopricer.numerics.roots import find_root_and_details
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.skew.base_correlation import ByStrike
from cdopricer.pricing.tranche.legs import seasoned, tranche_legs

MAX_CORRELATION = 0.9999
SAME_STRIKE = 1e-12


class Bootstrap(AbstractProblem):
    """The point is the correlation at each tranche's detachment. At 100% it has no effect."""

    points: int | None = eqx.field(static=True)
    recovery: cp.Krekel | None = eqx.field(static=True)

    @property
    def is_pillar(self) -> Bool[Array, " tranche"]:
        return self.quoted.tranche.detach < 1

    def _legs(self, tranche: cp.Tranche, correlations: Array) -> cp.Legs:
        model = ByStrike(correlations, points=self.points, recovery=self.recovery)
        return tranche_legs(tranche, self.pool, self.discount, model, self.engine)

    def _below(self) -> Int[Array, " tranche"]:
        """The tranche that detaches where each attaches, or else the nearest."""
        tranche = self.quoted.tranche
        return jnp.argmin(jnp.abs(tranche.attach[:, None] - tranche.detach[None, :]), axis=1)

    def residuals(self, point: Float[Any, " tranche"]) -> Float[Array, " tranche"]:
        legs = self._legs(self.quoted.tranche, jnp.concatenate([point[self._below()], point]))
        return self.quoted.errors(legs.protection, legs.annuity)

    def condition_slopes(self, point: Array, moving: Any) -> tuple[Any, ...]:
        inputs, rest = eqx.partition(self, moving)
        return self.is_pillar, *jax.jacrev(lambda x, m: eqx.combine(m, rest).residuals(x), (0, 1))(
            point, inputs
        )

    def search(self, start: Float[Array, " tranche"]) -> Solution:
        quoted, tranche, below = self.quoted, self.quoted.tranche, self._below()
        left = seasoned(tranche, *self.pool.seasoning())
        is_base, width = left.attach <= SAME_STRIKE, (left.detach - left.attach) * self.pool.seasoning()[0]
        repeated = (
            jnp.sum(jnp.abs(tranche.detach[:, None] - tranche.detach[None, :]) <= SAME_STRIKE, axis=1) > 1
        )
        adjacent = is_base | (jnp.abs(tranche.detach[below] - tranche.attach) <= SAME_STRIKE)
        usable = adjacent & tranche.is_valid() & (width > SAME_STRIKE) & ~(repeated & self.is_pillar)
        # An equity tranche loses about this much value per unit of correlation.
        slope = 0.6 * self.pool.expected_loss(tranche.schedule.maturity) + 1e-12
        prices = jnp.stack([width * quoted.upfront, tranche.coupon], axis=1)

        def next_pillar(state: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
            # A row a tranche: its correlation, its base tranche's two legs and the pricer's status.
            found, surprise = state
            lower = jnp.where(is_base[k], 0.0, found[below[k], 1:3])
            guess = jnp.clip(start[k] + surprise, 0.0, 0.95)
            base = with_fields(tranche, attach=jnp.zeros(()), detach=tranche.detach[k], coupon=jnp.zeros(()))

            def excess(correlation: Array) -> tuple[Array, Array]:
                legs = self._legs(base, jnp.full(2, correlation))
                protection, annuity = base.detach * legs.factor * jnp.stack([legs.protection, legs.annuity])
                value = prices[k, 0] + prices[k, 1] * (annuity - lower[1]) - (protection - lower[0])
                row = jnp.stack([correlation, protection, annuity, legs.status])
                return jnp.where(self.is_pillar[k], value, 0.0), row

            root, row = find_root_and_details(excess, 4, 0.0, MAX_CORRELATION, guess, slope, 1e-14 * width[k])
            return (found.at[k].set(row), row[0] - start[k]), root.side

        order = jnp.argsort(tranche.detach)
        (found, _), sides = lax.scan(next_pillar, (jnp.zeros((len(order), 4)), jnp.zeros(())), order)
        legs = (found[:, 1:3] - jnp.where(is_base[:, None], 0.0, found[below, 1:3])) / width[:, None]
        residuals, sides = quoted.errors(*legs.T), jnp.zeros_like(sides).at[order].set(sides)
        status = first_failure(
            (found[:, 3] == 0, found[:, 3].astype(int)),
            (usable, Status.INVALID_CONTRACT),
            (jnp.isfinite(residuals) & jnp.isfinite(sides), Status.NOT_FINITE),
            (sides == 0, Status.UNREACHABLE_QUOTE),
        )
        return Solution(found[:, 0], residuals, status)
