"""Expected losses and amortisation of base tranches: where copula and engine meet."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from cdopricer.copulas.base import AbstractCopula, AbstractModel, Nodes
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.losses.severity import Severity
from cdopricer.market.schedule import Schedule
from cdopricer.numerics.gradients import tabulate
from cdopricer.pricing.exposure import Exposure, Marginals, conditional
from cdopricer.pricing.skew.base_correlation import ByStrike


class Measure(NamedTuple):
    """A quantity at one date and strike, with any trailing shape. E[min(L, K)] is the plain one."""

    capped: Callable[[AbstractCopula, AbstractNodeEngine, Marginals, Severity, Array], Array]
    uncapped: Callable[[Float[Array, " name"], Severity], Array]
    """The same for a strike that the loss cannot pass, which needs no model."""


def expected_capped_loss(
    copula: AbstractCopula,
    engine: AbstractNodeEngine,
    marginals: Marginals,
    severity: Severity,
    strike: Array,
) -> Array:
    nodes = conditional(copula, marginals.entries, engine.focus(severity, strike, strike))
    own, change = marginals.split(nodes.probabilities)
    return engine.expected_loss(Nodes(own, nodes.weights), change, severity, strike)


_EXPECTED_LOSS = Measure(expected_capped_loss, lambda p, severity: severity.mean(p))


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


def prepared(kinds: list[Severity], engine: AbstractNodeEngine) -> Severity:
    """Stacked on a first axis."""
    return jax.vmap(engine.prepare)(jax.tree.map(lambda *x: jnp.stack(x), *kinds))


def base_losses(
    strikes: Float[Array, " strike"],
    schedule: Schedule,
    exposed: Exposure,
    model: AbstractModel,
    engine: AbstractNodeEngine,
    top: Array | None,
    measure: Measure = _EXPECTED_LOSS,
    priced: int | None = None,
) -> tuple[Float[Array, "strike period ..."], Float[Array, "strike period ..."]]:
    """For each tranche from zero to a strike: its loss, and what recoveries have retired of it.

    Both are expectations at the dates of `exposed`, as fractions of the pool's notional. Each strike
    gets nodes of its own. Recoveries retire the structure from the strike `top`, if there is one.
    Losses are found only for the first `priced` strikes, if that is given.
    """
    marginals, lost = exposed.by_date, exposed.lost
    engine.check(lost, model)
    model = model.prepare()
    count = len(strikes)
    # Many dates at once keep XLA's kernels few and large; a large grid is enough on its own.
    dates = 21 if engine.is_light(lost) and not model.many_nodes else 3 if lost.size <= 2048 else 1
    # A reset has four times the nodes, and its gradient over so many dates would not fit in the cache.
    pieces = 7 if dates == 21 and lost.fewest_nodes else 1

    kinds, caps = kinds_and_caps(strikes, exposed, top)
    severities = prepared(kinds, engine)
    caps = caps.ravel()
    kind, place = jnp.divmod(jnp.arange(len(caps)), count)
    source = _first_occurrence(strikes).astype(int)[place] + count * kind
    uncapped = jnp.stack([jax.vmap(measure.uncapped, (0, None))(marginals.shifted, s) for s in kinds])
    beyond = is_beyond(caps, jnp.stack([s.total for s in kinds])[kind])
    needed = (
        (caps > 0) & ~beyond & (source == jnp.arange(len(caps))) & ((kind > 0) | (place < (priced or count)))
    )

    def cell(
        row: tuple[Array, Array, Severity], date: Marginals, shared: tuple[AbstractModel, Array]
    ) -> Array:
        (place, cap, severity), (model, maturity) = row, shared
        copula = model.pick(place) if isinstance(model, ByStrike) else model.copula(cap, maturity)
        return measure.capped(copula, engine, date, severity, cap)

    wanted = needed[:, None] & observed(schedule)[None, ::dates]
    by_row = place, caps, jax.tree.map(lambda x: x[kind], severities)
    rows = tabulate(cell, wanted, by_row, marginals, (model, schedule.maturity), uncapped.shape[2:], pieces)
    capped = jnp.where(jnp.expand_dims(beyond, range(1, rows.ndim)), uncapped[kind], rows[source])
    return capped[:count], jnp.zeros_like(capped) if top is None else uncapped[1:] - capped[count:]
