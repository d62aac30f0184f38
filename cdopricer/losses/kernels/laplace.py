"""The Laplace transform E[exp(-s L)] of a sum of independent losses, and its derivatives.

It is a product with one factor a name, so its cost does not depend on what the amounts are. A name's
factor is 1 + Σₗ pₗ zₗ(s), over its levels l. Complex numbers are held as pairs, which XLA vectorises.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from cdopricer.copulas.base import Nodes
from cdopricer.losses.kernels.inversion import Inversion
from cdopricer.losses.severity import Severity
from cdopricer.numerics.compiler import prefetching_scan

# Krekel's levels spread the losses, which then bunch less and need fewer frequencies.
_ONE_LEVEL, _SEVERAL_LEVELS = Inversion(48, 0.25), Inversion(24, 0.8, finer=6)

# One kernel takes this many names, or frequencies, so that it reads and writes its state less often.
_NAMES, _FREQUENCIES = 8, 4

_Pair = tuple[Array, Array]


def _times(a: _Pair, b: _Pair) -> _Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _add_fractions(a: _Pair, b: _Pair) -> _Pair:
    return a[0] * b[1] + b[0] * a[1], a[1] * b[1]


def _pairwise(join: Callable[[_Pair, _Pair], _Pair], terms: list[_Pair]) -> _Pair:
    """As a tree, whose branches the processor can work on at once."""
    half = len(terms) // 2
    return join(_pairwise(join, terms[:half]), _pairwise(join, terms[half:])) if half else terms[0]


def _factor(terms: list[tuple[Array, ...]]) -> _Pair:
    """From each level's probability, and the two parts of its z."""
    (p, real, imaginary), *rest = terms
    factor = 1 + p * real, p * imaginary
    for p, real, imaginary in rest:
        factor = factor[0] + p * real, factor[1] + p * imaginary
    return factor


def _steps(waves: Complex[Array, "level name frequency"]) -> Complex[Array, "level name frequency"]:
    """The z of each level: what reaching it adds to exp(-s L)."""
    return jnp.diff(waves, axis=0, prepend=1.0)


def _product(
    probabilities: Float[Array, "node level name"], steps: Complex[Array, "level name frequency"]
) -> Complex[Array, "node frequency"]:
    nodes, levels, names = probabilities.shape

    def multiply(product: _Pair, group: tuple[Array, Array]) -> tuple[_Pair, None]:
        p, z = group[0][..., None], group[1][..., None, :]
        factors = [_factor([(p[:, k, i], *z[i, :, k]) for k in range(levels)]) for i in range(_NAMES)]
        return _times(product, _pairwise(_times, factors)), None

    spare, ones = (0, -names % _NAMES), jnp.ones((nodes, steps.shape[-1]))
    p = jnp.pad(probabilities, ((0, 0), (0, 0), spare)).reshape(nodes, levels, -1, _NAMES)
    z = jnp.pad(jnp.stack([steps.real, steps.imag]), ((0, 0), (0, 0), spare, (0, 0)))
    groups = jnp.moveaxis(p, 2, 0), jnp.moveaxis(z, 2, 0).reshape(-1, _NAMES, 2, levels, steps.shape[-1])
    return lax.complex(*prefetching_scan(multiply, (ones, 0 * ones), groups)[0])


def _without_each_name(
    probabilities: Float[Array, "node level name"],
    steps: Complex[Array, "level name frequency"],
    product: Complex[Array, "node frequency"],
    others: Complex[Array, "row name frequency"],
) -> Float[Array, "node row name"]:
    """The real part of the sum of `product` over frequencies, with a name's factor replaced by `others`."""
    levels = probabilities.shape[1]
    by_level = [probabilities[:, k] for k in range(levels)]

    def add(sums: list[_Pair], group: tuple[Array, Array]) -> tuple[list[_Pair], None]:
        by_name, by_node = group[0][..., None, :], group[1][..., None]

        def term(j: int, row: int) -> _Pair:
            a, b = _factor([(p, *by_name[j, :, k]) for k, p in enumerate(by_level)])
            c, d = _times(tuple(by_node[j]), tuple(by_name[j, :, levels + row]))
            return a * c + b * d, a * a + b * b

        fractions = (
            _pairwise(_add_fractions, [term(j, row) for j in range(_FREQUENCIES)]) for row in range(len(sums))
        )
        # Each term is added a step late, since a kernel that overwrites its own input is not vectorised.
        return [
            (total + last, above / below)
            for (total, last), (above, below) in zip(sums, fractions, strict=True)
        ], None

    def grouped(x: Array) -> Array:
        # In few arrays, since a kernel that reads many is not vectorised.
        return jnp.moveaxis(jnp.stack([x.real, x.imag]), -1, 0).reshape(-1, _FREQUENCIES, 2, *x.shape[:-1])

    groups = grouped(jnp.concatenate([steps, others])), grouped(product)
    zeros = jnp.zeros_like(by_level[0])
    sums, _ = prefetching_scan(add, [(zeros, zeros)] * len(others), groups)
    return jnp.stack([total + last for total, last in sums], axis=1)


def capped_loss(nodes: Nodes, severity: Severity, strike: Float[Array, ""]) -> Float[Array, " node"]:
    """E[min(L, strike)] at each node. It is most accurate on average over their weights."""
    rule = _ONE_LEVEL if severity.levels == 1 else _SEVERAL_LEVELS
    outcomes = rule.bounded(severity.outcomes / strike)
    nested = nodes.probabilities.reshape(len(nodes.weights), *outcomes.shape)
    typical = rule.typical_sum(outcomes, _near_strike(nodes, outcomes))
    coefficients = rule.coefficients(typical)
    return strike * _expected_payoff(nested, outcomes, coefficients, rule=rule)


def _near_strike(nodes: Nodes, outcomes: Float[Array, "level name"]) -> Float[Array, "level name"]:
    """Roughly, the chance of each outcome, given that they add up to one."""
    mean, squares = (
        nodes.probabilities @ jnp.diff(x, axis=0, prepend=0.0).ravel() for x in (outcomes, outcomes**2)
    )
    # A normal density, at a variance between the node's own and that of a node whose mean is one.
    variance = (squares + jnp.sum(squares) / (jnp.sum(mean) + 1e-100)) / 2 + 1e-12
    near = nodes.weights * jax.nn.softmax(-((mean - 1) ** 2) / (2 * variance))
    chances = 1e-100 - jnp.diff((near @ nodes.probabilities).reshape(outcomes.shape), axis=0, append=0.0)
    return chances / jnp.sum(chances * outcomes)


@eqx.filter_custom_jvp
def _expected_payoff(
    probabilities: Float[Array, "node level name"],
    outcomes: Float[Array, "level name"],
    coefficients: Complex[Array, " frequency"],
    *,
    rule: Inversion,
) -> Float[Array, " node"]:
    """Of the payoff Re Σ c (1 - exp(-s L)), over the frequencies s of `rule`."""
    return _paid(_product(probabilities, _steps(lax.complex(*rule.waves(outcomes)))), coefficients)


def _paid(transform: Array, coefficients: Array) -> Array:
    return (1 - transform.real) @ coefficients.real + transform.imag @ coefficients.imag


@_expected_payoff.def_jvp
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...], *, rule: Inversion) -> tuple[Array, Array]:
    # Dividing by a name's factor takes it out of the product, so nothing need be kept for a backward pass.
    (probabilities, outcomes, coefficients), (p_dot, outcomes_dot, coefficients_dot) = primals, tangents
    waves = lax.complex(*rule.waves(outcomes))
    steps = _steps(waves)
    transform = _product(probabilities, steps)

    def along(others: Array, move: Array) -> Array:
        slopes = _without_each_name(probabilities, steps, transform * coefficients[None, :], others)
        return jnp.sum(slopes * move, axis=(1, 2))

    tangent = jnp.zeros(len(transform)) if coefficients_dot is None else _paid(transform, coefficients_dot)
    if p_dot is not None:
        tangent += along(-steps, p_dot)
    if outcomes_dot is not None:
        chances = -jnp.diff(probabilities, axis=1, append=0.0)
        tangent += along(waves * rule.frequencies[None, None, :], chances * outcomes_dot[None])
    return _paid(transform, coefficients), tangent


def mixed_transform(
    probabilities: Float[Array, "node name"],
    weights: Float[Array, " node"],
    amounts: Float[Array, " name"],
    rule: Inversion,
) -> Complex[Array, " frequency"]:
    """The transform at the frequencies of `rule`, averaged over the nodes."""
    return weights.astype(np.complex128) @ _transform(probabilities, lax.complex(*rule.waves(amounts)) - 1)


@eqx.filter_custom_jvp
def _transform(probabilities: Array, steps: Array) -> Complex[Array, "node frequency"]:
    return _product(probabilities[:, None], steps[None])


@_transform.def_jvp
def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    transform = _transform(*primals)
    p_dot, steps_dot = (jnp.zeros_like(x) if t is None else t for x, t in zip(primals, tangents, strict=True))

    # A node at a time, and worked out again in reverse mode, since each takes a number a name and frequency.
    @jax.checkpoint
    def logarithmic(node: tuple[Array, Array]) -> Array:
        p, change = node
        real, imaginary = _factor([(p[:, None], primals[1].real, primals[1].imag)])
        inverse = lax.complex(real, -imaginary) * (1 / (real * real + imaginary * imaginary))
        return jnp.sum((change[:, None] * primals[1] + p[:, None] * steps_dot) * inverse, axis=0)

    return transform, transform * lax.map(logarithmic, (primals[0], p_dot))
