"""Expected tranche losses that no loss process could give. Interpolated base correlations produce them."""

import enum

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from cdopricer.contracts.tranche import Tranche
from cdopricer.pricing.tranche.base_losses import observed

# Of the tranche's notional: above the quadrature's error, and below anything that moves a quote.
_TOLERANCE = 1e-5


class Arbitrage(enum.IntFlag):
    """What is impossible about a tranche's expected loss, at one or more of its coupon dates.

    Attributes:
        NONE: Nothing.
        NEGATIVE: It is below zero.
        ABOVE_NOTIONAL: It is above the tranche's notional.
        RISES_WITH_STRIKE: It loses more, per unit of notional, than the tranche listed before it, which lies
            below it.
        FALLS_WITH_TIME: It is lower than at an earlier date.
    """

    NONE = 0
    NEGATIVE = 1
    ABOVE_NOTIONAL = 2
    RISES_WITH_STRIKE = 4
    """It loses more, per unit of notional, than the tranche listed before it, which lies below it."""
    FALLS_WITH_TIME = 8

    def describe(self) -> str:
        words = {
            Arbitrage.NEGATIVE: "is negative",
            Arbitrage.ABOVE_NOTIONAL: "exceeds the notional",
            Arbitrage.RISES_WITH_STRIKE: "rises with the strike",
            Arbitrage.FALLS_WITH_TIME: "falls with time",
        }
        return "the expected loss " + " and ".join(words[flag] for flag in self)


def violations(
    tranche: Tranche, lost: Float[Array, "*tranche period+1"], factor: Float[Array, "*tranche"]
) -> Int[Array, "*tranche"]:
    """`Arbitrage` flags, from each tranche's expected loss today and at each coupon date."""
    attach, detach, left = (jnp.ravel(x) for x in (tranche.attach, tranche.detach, factor > 0))
    paths, dates = lost.reshape(len(attach), -1), observed(tranche.schedule)[None, :]
    stacked = (attach[1:] >= attach[:-1]) & (detach[1:] >= detach[:-1]) & left[:-1]
    excess = {
        Arbitrage.NEGATIVE: -paths[:, 1:],
        Arbitrage.ABOVE_NOTIONAL: paths[:, 1:] - 1,
        Arbitrage.RISES_WITH_STRIKE: jnp.pad(
            jnp.diff(paths[:, 1:], axis=0) * stacked[:, None], ((1, 0), (0, 0))
        ),
        Arbitrage.FALLS_WITH_TIME: -jnp.diff(paths),
    }
    flags = sum(int(flag) * jnp.any((x > _TOLERANCE) & dates, axis=1) for flag, x in excess.items())
    return (flags * left).reshape(tranche.attach.shape)
