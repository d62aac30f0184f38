"""Expected losses and amortisation of base tranches: where copula and engine meet."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from cdopricer.copulas.base import AbstractCopula, AbstractModel
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.losses.severity import Severity
from cdopricer.market.schedule import Schedule
from cdopricer.numerics.loops import map_where, through_gradient
from cdopricer.pricing.base_correlation import ByStrike
from cdopricer.pricing.exposure import Exposure, conditional


class Measure(NamedTuple):
    """A quantity at one date and strike, with any trailing shape. E[min(L, K)] is the plain one."""

    capped: Callable[[AbstractCopula, AbstractNodeEngine, Float[Array, " name"], Severity, Array], Array]
    uncapped: Callable[[Float[Array, " name"], Severity], Array]
    """The same for a strike that the loss cannot pass, which needs no model."""


@eqx.filter_jit
def expected_capped_loss(
    copula: AbstractCopula,
    engine: AbstractNodeEngine,
    probabilities: Array,
    severity: Severity,
    strike: Array,
) -> Array:
    nodes = conditional(copula, probabilities, engine.focus(severity, strike, strike))
    return nodes.weights @ engine.capped_loss(nodes.probabilities, severity, strike)


EXPECTED_LOSS = Measure(through_gradient(expected_capped_loss), lambda p, severity: severity.mean(p))


@jax.custom_jvp
def _first_occurrence(strikes: Float[Array, " strike"]) -> Float[Array, " strike"]:
    """Adjacent tranches share a strike, which is priced once."""
    return jnp.argmax(strikes[:, None] == strikes[None, :], axis=1).astype(float)


@_first_occurrence.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # Strikes that are being differentiated move apart, so each must be priced for itself.
    (strikes,) = primals
    return jnp.arange(len(strikes), dtype=float), jnp.zeros_like(strikes)


def observed(schedule: Schedule) -> Bool[Array, " period"]:
    """The coupon dates at which losses are needed: the live ones, and any forward start."""
    return schedule.live.at[0].set(True)


def is_beyond(caps: Array, total: Array) -> Bool[Array, "..."]:
    return caps >= total * (1 - 1e-12)


def kinds_and_caps(
    strikes: Array, exposed: Exposure, top: Array | None
) -> tuple[list[Severity], Float[Array, "kind strike"]]:
    """Amortisation is the same calculation as for losses, on recovered amounts counted from the top."""
    if top is None:
        return [exposed.lost], strikes[None]
    return [exposed.lost, exposed.recovered], jnp.stack([strikes, top - strikes])


def base_losses(
    strikes: Float[Array, " strike"],
    schedule: Schedule,
    exposed: Exposure,
    model: AbstractModel,
    engine: AbstractNodeEngine,
    top: Array | None,
    measure: Measure = EXPECTED_LOSS,
) -> tuple[Float[Array, "strike period ..."], Float[Array, "strike period ..."]]:
    """For each tranche from zero to a strike: its loss, and what recoveries have retired of it.

    Both are expectations at the dates of `exposed`, as fractions of the pool's notional. Each strike
    gets nodes of its own. Recoveries retire the structure from the strike `top`, if there is one.
    """
    probabilities, lost, _ = exposed
    engine.check(lost, model)
    model = model.prepare()
    count = len(strikes)
    # Many dates at once keep XLA's kernels few and large; a large grid is enough on its own.
    dates = 21 if engine.is_light(lost) and not model.many_nodes else 3 if lost.size <= 2048 else 1

    kinds, caps = kinds_and_caps(strikes, exposed, top)
    severities = jax.tree.map(lambda *x: jnp.stack(x), *map(engine.prepare, kinds))
    caps = caps.ravel()
    kind, place = jnp.divmod(jnp.arange(len(caps)), count)
    source = _first_occurrence(strikes).astype(int)[place] + count * kind
    uncapped = jnp.stack([jax.vmap(measure.uncapped, (0, None))(probabilities, s) for s in kinds])
    beyond = is_beyond(caps, jnp.stack([s.total for s in kinds])[kind])
    needed = (caps > 0) & ~beyond & (source == jnp.arange(len(caps)))

    def row(kind: Array, place: Array, cap: Array) -> Array:
        copula = model.pick(place) if isinstance(model, ByStrike) else model.copula(cap, schedule.maturity)
        severity = jax.tree.map(lambda x: x[kind], severities)
        chunks = map_where(
            observed(schedule)[::dates],
            jax.vmap(lambda p: measure.capped(copula, engine, p, severity, cap)),
            (probabilities.reshape(-1, dates, probabilities.shape[1]),),
            (dates, *uncapped.shape[2:]),
        )
        return chunks.reshape(uncapped.shape[1:])

    rows = map_where(needed, row, (kind, place, caps), uncapped.shape[1:])
    capped = jnp.where(jnp.expand_dims(beyond, range(1, rows.ndim)), uncapped[kind], rows[source])
    return capped[:count], jnp.zeros_like(capped) if top is None else uncapped[1:] - capped[count:]
