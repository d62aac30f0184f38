"""Carrying an index's base correlations to other pools and maturities (Leijdekker's 4.3.2)."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from cdopricer.copulas.base import AbstractModel
from cdopricer.copulas.gaussian import Gaussian
from cdopricer.losses.recursion import Recursion
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import (
    InputError,
    NoSolutionError,
    array_module,
    broadcast,
    checked,
    on_host,
    require,
)
from cdopricer.numerics.gradients import through_gradient
from cdopricer.numerics.programs import large_program, program
from cdopricer.numerics.roots import find_root
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.exposure import Marginals, exposure, with_known_facts
from cdopricer.pricing.skew.base_correlation import BaseCorrelation
from cdopricer.pricing.tranche.base_losses import expected_capped_loss, is_beyond

_capped_loss = through_gradient(eqx.filter_jit(expected_capped_loss))


class HorizonLoss(eqx.Module):
    """A pool's loss at one date under one correlation, as a fraction of its surviving notional."""

    copula: Gaussian
    probabilities: Float[Array, " name"]
    severity: Any
    names: Float[Array, ""]

    @property
    def mean(self) -> Float[Array, ""]:
        return self.severity.mean(self.probabilities)

    def capped(self, strike: Float[Array, ""]) -> Float[Array, ""]:
        """E[min(L, strike)], for any strike."""
        beyond = is_beyond(strike, self.severity.total)
        safe = jnp.where(beyond | (strike <= 0), self.severity.total / 2, strike)
        inside = _capped_loss(self.copula, Recursion(), Marginals(self.probabilities), self.severity, safe)
        return jnp.where(beyond, self.mean, jnp.where(strike <= 0, strike, inside))


class AbstractMapping(eqx.Module):
    """Two base tranches have the same correlation where they have the same `invariant`."""

    @abc.abstractmethod
    def invariant(self, loss: HorizonLoss, strike: Float[Array, ""]) -> Float[Array, ""]:
        """The quantity that the mapping keeps. It must rise with the strike.

        Args:
            loss: The pool's loss at maturity, with its `mean` and `capped(strike)`, which is E[min(L,
                strike)].
            strike: A fraction of the surviving notional.

        Returns:
            One number.
        """


class SameDetachment(AbstractMapping):
    """`dd`: the strike itself."""

    def invariant(self, loss: HorizonLoss, strike: Float[Array, ""]) -> Float[Array, ""]:
        return strike


class ScaledDetachment(AbstractMapping):
    """`dp`: the strike over the pool's expected loss."""

    def invariant(self, loss: HorizonLoss, strike: Float[Array, ""]) -> Float[Array, ""]:
        return strike / loss.mean


class ExpectedLossShare(AbstractMapping):
    """`lp`: the base tranche's share of the pool's expected loss."""

    def invariant(self, loss: HorizonLoss, strike: Float[Array, ""]) -> Float[Array, ""]:
        return loss.capped(strike) / loss.mean


class ProbabilityMatching(AbstractMapping):
    """`pm`: the chance that the loss stays under the strike, its steps smoothed over one average default."""

    def invariant(self, loss: HorizonLoss, strike: Float[Array, ""]) -> Float[Array, ""]:
        step = loss.severity.total / loss.names
        low, high = lax.map(loss.capped, strike + step * jnp.array([-0.5, 0.5]))
        return 1 - (high - low) / step


MAPPINGS: dict[str, AbstractMapping] = {
    "dd": SameDetachment(),
    "dp": ScaledDetachment(),
    "lp": ExpectedLossShare(),
    "pm": ProbabilityMatching(),
}
MAPPING_NAMES = {
    "same-detachment": MAPPINGS["dd"],
    "scaled-detachment": MAPPINGS["dp"],
    "expected-loss-share": MAPPINGS["lp"],
    "probability-matching": MAPPINGS["pm"],
} | MAPPINGS


class MappedCorrelation(AbstractModel):
    """The `skew` of an `index` pool, as a model for any other pool and maturity.

    Each pillar keeps its correlation, and moves to the strike that `mapping` finds equivalent. Gradients pass
    through that search, so they are remapped ones; price under `onto` to hold the correlations instead.

    Args:
        skew: The index's base correlations.
        index: The pool that they were fitted on.
        mapping: What is kept. By default it is `ExpectedLossShare()`.
        maturity: That of the skew's quotes, in years. A surface is read at the contract's own maturity, or at
            its nearest end. Given neither, or "contract", the skew is taken to be quoted at the contract's
            maturity.
        points: Refused here: give the number of nodes to `skew`.
        recovery: Taken from `skew`. Any other law is refused.
    """

    skew: BaseCorrelation
    index: Pool
    mapping: AbstractMapping = MAPPINGS["lp"]
    maturity: Any = None

    def __post_init__(self) -> None:
        kinds = {"skew": BaseCorrelation, "index": Pool, "mapping": AbstractMapping}
        for name, kind in kinds.items():
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"{name} must be of type {kind.__name__}, not {getattr(self, name)!r}")
        if self.points is not None or self.recovery not in (None, self.skew.recovery):
            raise InputError("give points and recovery to the skew")
        if self.maturity is not None and not (isinstance(self.maturity, str) and self.maturity == "contract"):
            self.maturity = broadcast(checked(self.maturity, "maturity", 0, ends="()"), (), "maturity")
        self.recovery = self.skew.recovery

    def is_valid(self) -> Bool[Array, ""]:
        return self.skew.is_valid()

    def copula(self, strike: Float[Array, ""], maturity: Float[Array, ""]) -> Gaussian:
        raise InputError(
            "a mapped skew has no copula until it meets a pool; pass `model.onto(pool, maturity)`"
        )

    def _quoted(self, maturity: Any) -> Any:
        """The maturity at which the skew is read, for a contract of this one."""
        if self.maturity is None and (known := self.skew.maturities) is not None:
            xp = array_module(maturity, known)
            return xp.asarray(xp.clip(maturity, xp.asarray(known)[0], xp.asarray(known)[-1]))
        return on_host(maturity) if isinstance(self.maturity, str | None) else self.maturity

    def onto(self, pool: Pool, maturity: Any) -> BaseCorrelation:
        """Maps the skew once, so that it can be held.

        Args:
            pool: The bespoke names.
            maturity: In years.

        Returns:
            The skew for that pool and maturity, by its original strikes.

        Raises:
            NoSolutionError: If the mapped pillars cross.
        """
        maturity = broadcast(checked(maturity, "maturity", 0, ends="()"), (), "maturity")
        index, pool = (with_known_facts(p, self.skew, pad=True) for p in (self.index, pool))
        skew, valid = map_skew(with_fields(self, index=index), pool, maturity)

        def message() -> str:
            found = ", ".join(f"{100 * k:.4g}%" for k in skew.strikes.tolist())
            return (
                f"{type(self.mapping).__name__} finds no increasing strikes on this pool for the skew's"
                f" pillars (it gives {found}); try another mapping"
            )

        require(np.all, valid, message=message, error=NoSolutionError)
        return skew


def _horizons(model: MappedCorrelation, pool: Pool, maturity: Array) -> Callable[[Array], list[HorizonLoss]]:
    """For any correlation, the loss of the index and that of the pool."""
    skew = model.skew

    def at(pool: Pool, time: Array) -> tuple[Any, ...]:
        (probabilities,), severity, *_ = exposure(pool, time[None], skew.recovery)
        Recursion().check(severity, skew)
        return probabilities, Recursion().prepare(severity), jnp.sum(pool.alive)

    both = at(model.index, model._quoted(maturity)), at(pool, maturity)
    return lambda correlation: [HorizonLoss(Gaussian(correlation, points=skew.points), *x) for x in both]


def _surviving(pool: Pool, strikes: Array) -> Array:
    factor, loss = pool.seasoning()
    return (strikes - loss) / factor


def _correlations(model: MappedCorrelation, maturity: Array) -> Array:
    return jnp.clip(model.skew.curve(model._quoted(maturity)), -1e-300, 1 + 1e-15)


@program
def map_skew(model: MappedCorrelation, pool: Pool, maturity: Array) -> tuple[BaseCorrelation, Array]:
    horizons, correlations = _horizons(model, pool, maturity), _correlations(model, maturity)

    def equivalent(pillar: tuple[Array, Array]) -> Array:
        strike, correlation = pillar
        known, other = horizons(correlation)
        wanted = model.mapping.invariant(known, strike)
        guess = strike * jnp.sqrt(other.mean / known.mean)
        root = find_root(
            lambda k: model.mapping.invariant(other, k) - wanted, -1.0, 1e3, guess, slope=0.3 / guess
        )
        return jnp.where(root.side == 0, root.value, jnp.nan)

    strikes = lax.map(equivalent, (_surviving(model.index, model.skew.strikes), correlations))
    factor, loss = pool.seasoning()
    mapped = with_fields(
        model.skew, strikes=loss + factor * strikes, correlations=correlations, maturities=None
    )
    return mapped, mapped.is_valid()


def inputs_of(pool: Pool) -> tuple[Array, Array]:
    return pool.curves.hazards, pool.recovery


def with_inputs(pool: Pool, hazards: Any, recovery: Any) -> Pool:
    return with_fields(pool, curves=with_fields(pool.curves, hazards=hazards), recovery=recovery)


@large_program
def mapped_slopes(model: MappedCorrelation, pool: Pool, maturity: Any, strikes: Array) -> dict[str, Any]:
    """The Jacobians of `map_skew`'s `strikes` and correlations: in the pool, the correlations and the index.

    Each strike keeps the invariant equal, which fixes its derivative. So the search is not differentiated.
    """

    def with_correlations(correlations: Array) -> MappedCorrelation:
        return with_fields(model, skew=with_fields(model.skew, correlations=correlations))

    def gap(strike: Array, inputs: Any, place: Array) -> Array:
        own, correlations, index = inputs
        moved = with_fields(with_correlations(correlations), index=with_inputs(model.index, *index))
        known, other = _horizons(moved, with_inputs(pool, *own), maturity)(
            _correlations(moved, maturity)[place]
        )
        wanted = model.mapping.invariant(known, _surviving(model.index, model.skew.strikes[place]))
        return model.mapping.invariant(other, _surviving(pool, strike)) - wanted

    def pillar(place: Array) -> Any:
        by_strike, by_inputs = jax.grad(gap, (0, 1))(strikes[place], inputs, place)
        return jax.tree.map(lambda x: -x / by_strike, by_inputs)

    inputs = inputs_of(pool), model.skew.correlations, inputs_of(model.index)
    return {
        "strikes": lax.map(pillar, jnp.arange(len(strikes))),
        "correlations": jax.jacfwd(lambda x: _correlations(with_correlations(x), maturity))(inputs[1]),
    }
