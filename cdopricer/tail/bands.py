"""The loss distribution over a copula's nodes, a band of losses at a time.

A large pool's conditional loss is so narrow that the whole distribution needs about a thousand nodes.
Each band asks the copula for its own few, so that they are never all in memory.
"""

import dataclasses
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from cdopricer.copulas.base import AbstractCopula, AbstractModel, Nodes
from cdopricer.copulas.one_factor import AbstractOneFactor
from cdopricer.losses.kernels.spectrum import Circle, Spectrum
from cdopricer.losses.severity import Severity
from cdopricer.pricing.exposure import conditional
from cdopricer.tail.default_counts import single_copula

_MOST_BANDS = 16
_FEWEST_NODES = 32
_ENTRIES_AT_ONCE = 2**21


def resolve(model: AbstractModel, severity: Severity) -> tuple[AbstractCopula, int]:
    """The copula with its nodes for one band, and the number of bands.

    Between no loss and the largest lie about π √n conditional deviations, each of which wants a node.
    """
    copula, root = single_copula(model), math.sqrt(severity.size)
    # A list of levels has no nodes to place.
    if copula.is_discrete and not isinstance(copula, AbstractOneFactor):
        return copula, 1
    if copula.many_nodes:
        return copula, min(math.ceil(root / 3), _MOST_BANDS)
    points = min(max(_ENTRIES_AT_ONCE // len(severity.amounts) // 64, 1), 4) * 64
    bands = min(math.ceil(8 * root / points), _MOST_BANDS * 64 // points)
    return copula if model.points else single_copula(dataclasses.replace(model, points=points)), bands


class Tail(NamedTuple):
    """At each point x of the grid, in its units. All three come from the nodes of x's band."""

    at: Float[Array, " point"]
    """P(L = x)."""
    above: Float[Array, " point"]
    """P(L > x)."""
    excess: Float[Array, " point"]
    """E[(L - x)⁺]."""


class Bands(eqx.Module):
    """A pool at one date, under one copula."""

    copula: AbstractCopula
    marginals: Float[Array, " name"]
    severity: Severity
    circle: Circle = eqx.field(static=True)
    count: int = eqx.field(static=True)
    nodes: Nodes | None = None
    """Those of a single band are kept, since placing them is most of what there is to compile."""

    def placed(self) -> "Bands":
        return dataclasses.replace(self, nodes=self._nodes(jnp.asarray(0))) if self.count == 1 else self

    def tail(self) -> Tail:
        spectrum, bands = Spectrum(self.circle, self.severity), self._band(jnp.arange(self.circle.points))

        @jax.checkpoint
        def within(band: Array) -> Array:
            at = spectrum.masses(self._nodes(band))
            above = jnp.append(lax.cumsum(at[1:], reverse=True), 0.0)
            return jnp.where(
                (bands == band)[None, :], jnp.stack([at, above, lax.cumsum(above, reverse=True)]), 0.0
            )

        empty = jnp.zeros((3, self.circle.points))
        return Tail(*lax.scan(lambda total, b: (total + within(b), None), empty, jnp.arange(self.count))[0])

    def parts(
        self, point: Int[Array, ""], at: Float[Array, ""], above: Float[Array, ""]
    ) -> Float[Array, " name"]:
        """E[Lᵢ g(L)] in grid units, where g is zero below `point`, `at` on it, and `above` beyond."""
        grid = jnp.arange(self.circle.points)
        payoff = jnp.where(grid > point, above, jnp.where(grid == point, at, 0.0))
        return Spectrum(self.circle, self.severity).parts(self._nodes(self._band(point)), payoff)

    def _edges(self) -> Float[Array, " edge"]:
        # Even in the arcsine, in which a binomial count has the same deviation everywhere.
        return lax.stop_gradient(self.severity.total) * np.sin(np.linspace(0, np.pi / 2, self.count + 1)) ** 2

    def _band(self, points: Int[Array, "..."]) -> Int[Array, "..."]:
        starts = jnp.ceil(self._edges()[1:-1] / self.circle.unit(self.severity)[0] - 0.01)
        return jnp.searchsorted(starts, points.astype(float), side="right", method="compare_all")

    def _nodes(self, band: Int[Array, ""]) -> Nodes:
        if self.nodes is not None:
            return self.nodes
        edges, amounts = self._edges(), lax.stop_gradient(self.severity.amounts)
        # With at most one default, or one survivor, any payoff is linear in the probabilities.
        least = 0.9 * jnp.min(jnp.where(amounts > 0, amounts, jnp.inf))
        low, high = (jnp.maximum(jnp.minimum(edges[band + k], edges[-1] - least), least) for k in (0, 1))
        focus = dataclasses.replace(self.severity.focus(low, high), fewest_nodes=_FEWEST_NODES)
        return conditional(self.copula, self.marginals, focus)
