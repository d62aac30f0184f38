"""E[min(L, K)] for many strikes and dates, from one summary of the loss distribution a date."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from cdopricer.copulas.base import Nodes
from cdopricer.losses.kernels import laplace
from cdopricer.losses.kernels.grid import ON_GRID
from cdopricer.losses.kernels.inversion import Inversion
from cdopricer.losses.kernels.mixing import grid_size
from cdopricer.losses.recursion import Recursion
from cdopricer.losses.severity import Severity
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.loops import keeping_rules, map_where

# One transform serves the strikes from its top down to a quarter of that. Empty bands cost nothing.
_BAND = Inversion(256, 0.0625)
_BAND_TOPS = 0.25 ** np.arange(8)

OverDates = Callable[[Callable[[Nodes], Array], tuple[int, ...]], Array]
"""Applies a summary, of a given shape, to the nodes of each date, and stacks the results."""


def capped_losses(
    engine: Recursion, severity: Severity, caps: Float[Array, " strike"], over_dates: OverDates, dates: int
) -> Float[Array, "date strike"]:
    """For a prepared `severity`. Each cap is zero, or lies below the largest loss."""

    def value(severity: Severity) -> Array:
        if engine.uses_transform(severity):
            return _by_transform(severity, caps, over_dates)
        return _by_law(engine, severity, caps, over_dates)

    return engine.by_kernel(value, severity, (dates, len(caps)))


def _by_transform(severity: Severity, caps: Array, over_dates: OverDates) -> Array:
    tops = lax.stop_gradient(jnp.max(caps)) * _BAND_TOPS
    band = jnp.sum(caps[None, :] <= tops[1:, None], axis=0)
    members = (band[None, :] == np.arange(len(tops))[:, None]) & (caps > 0)[None, :]
    used, shape = members.any(axis=1), (2, _BAND.count)
    shares = severity.multiples / jnp.sum(severity.multiples)

    @jax.checkpoint
    def summary(nodes: Nodes) -> Array:
        def parts(top: Array) -> Array:
            found = laplace.mixed_transform(*nodes, _BAND.bounded(severity.amounts / top), _BAND)
            return jnp.stack([found.real, found.imag])

        return map_where(used, parts, (tops,), shape)

    def read(top: Array, members: Array, parts: Array) -> Array:
        strikes = jnp.where(members, caps / top, 1.0)
        sums = _BAND.all_sums(_BAND.bounded(severity.amounts / top), shares)
        return members[None, :] * top * _BAND.capped(lax.complex(parts[:, 0], parts[:, 1]), sums, strikes)

    parts = over_dates(summary, (len(tops), *shape))
    return map_where(used, read, (tops, members, parts.swapaxes(0, 1)), (len(parts), len(caps))).sum(axis=0)


def _by_law(engine: Recursion, severity: Severity, caps: Array, over_dates: OverDates) -> Array:
    levels, size = lax.stop_gradient(caps) / severity.spacing, grid_size(severity, engine.max_points)
    losses = (
        severity.odd.losses(size).ravel() if severity.odd and severity.few_odd else jnp.arange(size * 1.0)
    )
    order = jnp.argsort(levels)
    # Each possible loss goes with the first cap above it. One that lies on a cap is half above it.
    cells = jnp.searchsorted(levels[order], losses[None, :] + np.array([[-ON_GRID], [ON_GRID]]))

    def summary(nodes: Nodes) -> Array:
        law, moved = _law_and_move(nodes, severity, jnp.max(levels), engine=engine)
        return _by_cell(jnp.stack([law, moved + severity.spacing * losses * law], axis=1), cells, len(caps))

    below = jnp.cumsum(over_dates(summary, (len(caps), 2)), axis=1)[:, jnp.argsort(order)]
    return caps[None, :] * (1 - below[..., 0]) + below[..., 1]


def _by_cell(
    terms: Float[Array, "loss 2"], cells: Int[Array, "2 loss"], count: int
) -> Float[Array, "cell 2"]:
    return sum(jax.ops.segment_sum(terms, side, count) for side in cells) / 2  # type: ignore[return-value]


@eqx.filter_custom_jvp
def _law_and_move(
    nodes: Nodes, severity: Severity, level: Array, *, engine: Recursion
) -> tuple[Array, Array]:
    """The distribution, and zeros whose derivative is that of the loss at each of its points."""
    law = engine.mixed_law(*nodes, severity, level)
    return law, jnp.zeros_like(law)


@_law_and_move.def_jvp
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...], *, engine: Recursion) -> tuple[Any, Any]:
    (nodes, severity, level), (nodes_dot, severity_dot, _) = primals, tangents
    severity = dataclasses.replace(severity, amounts=keeping_rules(_first_order_only)(severity.amounts))
    # So that the check above is a part of every result.
    nodes = Nodes(nodes.probabilities, nodes.weights + 0 * severity.amounts[0])

    def along(*direction: Array) -> tuple[Array, Array]:
        return jax.jvp(lambda p, w: engine.mixed_law(p, w, severity, level), tuple(nodes), direction)

    law, law_dot = along(
        *(jnp.zeros_like(x) if t is None else t for x, t in zip(nodes, nodes_dot, strict=True))
    )
    moved_dot = jnp.zeros_like(law)
    if severity_dot.amounts is not None:
        # The true derivative in a name's amount: the chance that it defaults and the sum stays under the cap.
        moved = nodes.probabilities * severity_dot.amounts[None, :]
        moved_dot = along(moved * (1 - nodes.probabilities), nodes.weights * severity.sum(moved))[1]
    return (law, jnp.zeros_like(law)), (law_dot, moved_dot)


@eqx.filter_custom_jvp
def _first_order_only(amounts: Array) -> Array:
    return amounts


@_first_order_only.def_jvp
def _(primals: Any, tangents: Any) -> Any:
    raise InputError(
        "over 24 tranches under one copula share a loss distribution, which has no second derivative in"
        " recoveries or notionals; price at most 24 at a time"
    )
