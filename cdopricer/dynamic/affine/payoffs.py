"""Payoffs on the counts from now to a horizon, and how each follows from the exponential ones."""

import abc
import math
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Inexact

from cdopricer.copulas.parameters import Domain, Parameter, parameter
from cdopricer.dynamic import guards
from cdopricer.dynamic.affine.transform import Transform
from cdopricer.dynamic.guards import Check
from cdopricer.dynamic.inversion import count_prices
from cdopricer.numerics.checks import InputError, Status

Priced = tuple[Inexact[Array, "period ..."], list[Check]]


def domain_check(transform: Transform, u: Array, subject: str) -> Check:
    message = " is outside the transform's domain beyond {} periods: its expectation is infinite or overflows"
    return Check(transform.exists(u), subject + message, Status.INVALID_MODEL)


def _whole_numbers(values: Any, name: str) -> tuple[int, ...]:
    return tuple(guards.size(value, name, 0) for value in np.atleast_1d(values))


def _segments(values: Any) -> tuple[int, ...] | None:
    return None if values is None else _whole_numbers(values, "segments")


class AbstractCountPayoff(guards.AbstractParametric):
    is_probability: ClassVar[bool] = False
    """Whether a forward price above one shows that the Poisson counts have outgrown the names."""

    @abc.abstractmethod
    def value(self, transform: Transform, names: tuple[int, ...]) -> Priced: ...


class Exponential(AbstractCountPayoff):
    """Pays exp(u · N), where N counts the defaults up to the horizon (Proposition 9).

    Args:
        u: Real or complex, per default: one number, or one a segment.
    """

    u: Any = eqx.field(converter=lambda u: guards.exponent(u, "u"))

    def value(self, transform: Transform, names: tuple[int, ...]) -> Priced:
        if self.u.shape not in ((), (len(names),)):
            raise InputError(f"u must be one number or {len(names)}, but has shape {self.u.shape}")
        u = self.u * jnp.ones(len(names))
        return transform(u), [domain_check(transform, jnp.real(u), "u")]


class JointDefault(AbstractCountPayoff):
    """Pays one unit if some given names have all defaulted (Corollary 3).

    Args:
        names: How many of them are in each segment.
    """

    names: Any = eqx.field(static=True, converter=lambda names: _whole_numbers(names, "names"))
    is_probability: ClassVar[bool] = True

    def value(self, transform: Transform, names: tuple[int, ...]) -> Priced:
        if len(self.names) != len(names):
            raise InputError(f"a joint default needs a number of names for each of the {len(names)} segments")
        if not any(self.names) or any(k > size for k, size in zip(self.names, names, strict=True)):
            raise InputError(f"a joint default needs from one name up to all of {names}, not {self.names}")
        orderings = math.prod(float(math.perm(size, k)) for k, size in zip(self.names, names, strict=True))
        price = transform.derivative(self.names) / orderings
        return jnp.where(price < 0, 0.0, price), []


def _count_law(transform: Transform, names: tuple[int, ...], segments: tuple[int, ...] | None) -> Array:
    """The price [period, count] of each total in `segments`. The last is for all their names or more."""
    chosen = tuple(range(len(names))) if segments is None else segments
    if not chosen or len(set(chosen)) < len(chosen) or max(chosen) >= len(names):
        raise InputError(f"segments must be distinct positions from 0 to {len(names) - 1}, not {chosen}")
    mask = np.isin(np.arange(len(names)), chosen).astype(float)
    exponentials = jax.vmap(lambda u: transform(u * mask), out_axes=1)
    prices = count_prices(exponentials, sum(names[j] for j in chosen), bounded=False)
    rest = transform(jnp.zeros(len(names))) - jnp.sum(prices, axis=1)
    return jnp.concatenate([prices, rest[:, None]], axis=1)


class CountDistribution(AbstractCountPayoff):
    """Pays one unit for each total count, on a last axis. The count is capped at the names.

    Args:
        segments: The positions of the segments to count. By default, all.
    """

    segments: Any = eqx.field(static=True, default=None, converter=_segments)

    def value(self, transform: Transform, names: tuple[int, ...]) -> Priced:
        return jnp.maximum(_count_law(transform, names, self.segments), 0.0), []


class CountTranche(AbstractCountPayoff):
    """Pays the defaulted share of the names between two strikes, per unit of their width.

    Args:
        attach: The lower strike, as a fraction of the names: one number, or a list.
        detach: The upper strike.
        segments: The positions of the segments to count. By default, all.
    """

    attach: Parameter = parameter(Domain(0.0, 1.0), vector=True)
    detach: Parameter = parameter(Domain(0.0, 1.0), vector=True)
    segments: Any = eqx.field(static=True, default=None, converter=_segments)

    def __check_init__(self) -> None:
        if self.attach.ndim and self.detach.ndim and self.attach.shape != self.detach.shape:
            raise InputError(
                f"attach has shape {self.attach.shape}, but detach has shape {self.detach.shape}"
            )

    def value(self, transform: Transform, names: tuple[int, ...]) -> Priced:
        prices = _count_law(transform, names, self.segments)
        payoffs = jax.vmap(lambda share: jnp.clip((share - self.attach) / (self.detach - self.attach), 0, 1))
        ordered = Check(
            self.attach < self.detach, "each attach must lie below its detach", Status.INVALID_CONTRACT
        )
        return jnp.maximum(prices @ payoffs(jnp.linspace(0, 1, prices.shape[1])), 0.0), [ordered]
