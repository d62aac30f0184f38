"""Poisson counts in segments, with frailty and contagion (Assumption A.2), and their prices."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from cdopricer.copulas.parameters import Parameter, parameter
from cdopricer.dynamic import guards
from cdopricer.dynamic.affine.factors import AbstractAffineFactor
from cdopricer.dynamic.affine.payoffs import AbstractCountPayoff, domain_check
from cdopricer.dynamic.affine.terms import (
    AffineDiscount,
    AffinePath,
    AffineState,
    CountPrice,
    PriceSplit,
    ShortRate,
    TermStructure,
)
from cdopricer.dynamic.affine.transform import Pairing, Transform
from cdopricer.dynamic.guards import Check, guarded
from cdopricer.numerics.checks import (
    InputError,
    Status,
    broadcast,
    is_concrete,
)
from cdopricer.numerics.record import warn
from cdopricer.numerics.shapes import with_fields


class AffineContagion(guards.AbstractParametric):
    """Next period's counts are Poisson with means loadings · F₊₁ + contagion · n + baseline.

    This is Gouriéroux, Monfort and Renne's model. Time is in periods.

    Args:
        factors: One affine factor or a list of them. F lists their components in order.
        loadings: Expected defaults a period for each unit of a component, as [segment, component].
        names: The number alive in each segment.
        contagion: Expected defaults for each one in the period before, as [segment hit, segment that
            defaulted].
        baseline: Expected defaults a period that depend on nothing: one number, or one a segment.

    Example:
        >>> model = dynamic.AffineContagion(dynamic.AutoregressiveGamma(0.9, 0.3, 0.4), [1.0], names=200)
        >>> curves = model.term_structure(dynamic.AffineState([1.2]), periods=20)
        >>> round(float(curves.default_probability[-1, 0]), 6)  # 20 periods of 1.2 defaults, among 200
        0.12
    """

    factors: Any
    loadings: Parameter = parameter(guards.NON_NEGATIVE, vector=None)
    names: Any = eqx.field(static=True)  # type: ignore[misc]
    contagion: Parameter = parameter(guards.NON_NEGATIVE, vector=None, default=0.0)
    baseline: Parameter = parameter(guards.NON_NEGATIVE, vector=True, default=0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.factors = tuple(self.factors) if isinstance(self.factors, list | tuple) else (self.factors,)
        self.names = tuple(guards.size(count, "names") for count in np.atleast_1d(self.names))
        segments = guards.size(len(self.names), "the number of segments")
        for factor in self.factors:
            if not isinstance(factor, AbstractAffineFactor):
                raise InputError(
                    f"factors must be such as AutoregressiveGamma(0.9, 0.3, 0.4), not {factor!r}"
                )
            if any(part.records_counts and part.size != segments for part in factor.parts()):
                raise InputError(f"a memory of the counts needs segments={segments}")
        if segments == 1 and self.loadings.ndim == 1:
            with jax.ensure_compile_time_eval():
                self.loadings = self.loadings[None]
        self.loadings = broadcast(self.loadings, (segments, sum(f.size for f in self.factors)), "loadings")
        absent = is_concrete(self.contagion) and not np.asarray(self.contagion).any()
        if self.contagion.ndim == 0 and segments > 1 and not absent:
            raise InputError(f"contagion must be a {segments} by {segments} matrix")
        self.contagion = broadcast(self.contagion, (segments, segments), "contagion")
        self.baseline = broadcast(self.baseline, (segments,), "baseline")

    def intensity(self, factors: Array, last_counts: Array) -> Float[Array, " segment"]:
        """A period's expected counts, given its factors and the counts of the period before."""
        return self.loadings @ factors + self.contagion @ last_counts + self.baseline

    def term_structure(
        self, state: AffineState, periods: int, discount: AffineDiscount | None = None
    ) -> TermStructure:
        """Prices bonds and single-name CDS.

        Args:
            state: Today's factors and counts.
            periods: The last horizon.
            discount: The stochastic discount factor. With none, prices are historical expectations.

        Returns:
            Prices at each horizon from 1 to `periods`.
        """
        return _flagged(_term_structure(self, *_setting(state, periods, discount)))

    def price(
        self,
        payoff: AbstractCountPayoff,
        state: AffineState,
        periods: int,
        discount: AffineDiscount | None = None,
    ) -> CountPrice:
        """Prices a payoff on the counts from now to a horizon, which is paid there.

        Args:
            payoff: An `Exponential`, `JointDefault`, `CountTranche` or `CountDistribution`.
            state: Today's factors and counts.
            periods: The last horizon.
            discount: The stochastic discount factor. With none, prices are historical expectations.

        Returns:
            Its value and forward price at each horizon from 1 to `periods`.
        """
        return _flagged(_price(self, _payoff(payoff), *_setting(state, periods, discount)))

    def split(
        self, payoff: AbstractCountPayoff, state: AffineState, periods: int, discount: AffineDiscount
    ) -> PriceSplit:
        """Divides a price into the standard one, and the adjustments for causality and surprise (2.12).

        Args:
            payoff: As for `price`.
            state: Today's factors and counts.
            periods: The last horizon.
            discount: The stochastic discount factor.

        Returns:
            The three parts at each horizon from 1 to `periods`.
        """
        return _flagged(_split(self, _payoff(payoff), *_setting(state, periods, discount)))

    def short_rate(self, discount: AffineDiscount) -> ShortRate:
        """The riskless rate that a discount factor implies.

        Args:
            discount: The stochastic discount factor.

        Returns:
            The coefficients of the continuously compounded rate for one period.
        """
        return _short_rate(self, *_setting(AffineState(), 1, discount))

    def risk_neutral(self, discount: AffineDiscount) -> "AffineContagion":
        """The same model under the risk-neutral probability (Proposition 3, for Poisson counts).

        Each segment's expected count is multiplied by exp(δ_S), and the factors' law is tilted by
        δ_F + (exp(δ_S) - 1) · loadings. A price is the mean, over that model's paths, of the payoff
        discounted at `short_rate(discount)`.

        Args:
            discount: The stochastic discount factor. A projected one tilts the factors alone.

        Returns:
            A model to simulate, or whose expectations are risk-neutral ones.

        Example:
            >>> model = dynamic.AffineContagion(dynamic.AutoregressiveGamma(0.9, 0.3, 0.4), [1.0], names=200)
            >>> model.risk_neutral(dynamic.AffineDiscount(surprise=0.1)).loadings.round(4).tolist()
            [[1.1052]]
        """
        return _risk_neutral(self, *_setting(AffineState(), 1, discount))

    def simulate(self, key: PRNGKeyArray, state: AffineState, periods: int) -> AffinePath:
        """Draws a path under this model's probability. For a risk-neutral one, call `risk_neutral` first.

        Args:
            key: A JAX random key.
            state: Today's factors and counts.
            periods: How many periods to draw.

        Returns:
            The factors and counts of the periods that follow `state`.
        """
        return _simulate(self, key, *_setting(state, periods, None))

    def _transform(self, state: AffineState, periods: int, discount: AffineDiscount) -> Transform:
        segments, components = ((size,) for size in self.loadings.shape)
        return Transform(
            self.factors,
            self.loadings,
            self.contagion,
            self.baseline,
            broadcast(state.factors, components, "the state's factors"),
            broadcast(state.counts, segments, "the state's counts"),
            discount.constant,
            broadcast(discount.factors, components, "the discount factor's factors"),
            broadcast(discount.surprise, segments, "the discount factor's surprise"),
            jnp.where(discount.is_projected, Pairing.STANDARD.value, Pairing.TRUE.value),
            periods,
        )


def _setting(
    state: AffineState, periods: int, discount: AffineDiscount | None
) -> tuple[AffineState, int, AffineDiscount]:
    if not isinstance(state, AffineState):
        raise InputError(f"state must be an AffineState(factors, counts), not {state!r}")
    if not isinstance(discount, AffineDiscount | None):
        raise InputError(f"discount must be an AffineDiscount, not {discount!r}")
    return state, guards.size(periods, "periods"), AffineDiscount() if discount is None else discount


def _payoff(payoff: AbstractCountPayoff) -> AbstractCountPayoff:
    if not isinstance(payoff, AbstractCountPayoff):
        raise InputError(
            f"payoff must be an Exponential, JointDefault, CountTranche or CountDistribution, not {payoff!r}"
        )
    return payoff


def _flagged(result: Any) -> Any:
    if is_concrete(result.exceeds_one) and np.any(flags := np.asarray(result.exceeds_one)):
        first = np.argwhere(flags)[0, 0] + 1
        warn("a default probability exceeds one at %d periods: the counts have outgrown the names", first)
    return result


def _bond(transform: Transform) -> tuple[Array, Check]:
    zero = jnp.zeros_like(transform.counts)
    return transform(zero), domain_check(transform, zero, "the discount factor")


@guarded
def _term_structure(
    model: AffineContagion, state: AffineState, periods: int, discount: AffineDiscount
) -> tuple[TermStructure, list[Check]]:
    transform, segments = model._transform(state, periods, discount), len(model.names)
    names, zero = np.array([model.names], dtype=float), jnp.zeros(segments)
    bond, exists = _bond(transform)
    slopes = jax.jacfwd(lambda both: transform(both[0], both[1]))(jnp.stack([zero, zero]))
    probability = jax.jacfwd(model._transform(state, periods, AffineDiscount()))(zero) / names
    price, protection = slopes[:, 0] / names, jnp.cumsum(slopes[:, 1], axis=0) / names
    return TermStructure(bond, price, probability, protection, (probability > 1) | (price > bond[:, None])), [
        exists
    ]


def _valued(
    transform: Transform, payoff: AbstractCountPayoff, names: tuple[int, ...]
) -> tuple[CountPrice, list[Check]]:
    (bond, exists), (value, checks) = _bond(transform), payoff.value(transform, names)
    forward = jax.vmap(jnp.divide)(value, bond)
    return CountPrice(value, forward, (jnp.real(forward) > 1) & payoff.is_probability), [exists, *checks]


@guarded
def _price(
    model: AffineContagion,
    payoff: AbstractCountPayoff,
    state: AffineState,
    periods: int,
    discount: AffineDiscount,
) -> tuple[CountPrice, list[Check]]:
    return _valued(model._transform(state, periods, discount), payoff, model.names)


@guarded
def _split(
    model: AffineContagion,
    payoff: AbstractCountPayoff,
    state: AffineState,
    periods: int,
    discount: AffineDiscount,
) -> tuple[PriceSplit, list[Check]]:
    transform = model._transform(state, periods, discount)

    def under(pairing: Array) -> tuple[CountPrice, list[Check]]:
        return _valued(eqx.tree_at(lambda t: t.pairing, transform, pairing), payoff, model.names)

    copied = jnp.where(discount.is_projected, Pairing.STANDARD.value, Pairing.EXPECTED_PAYOFF.value)
    prices, checks = jax.vmap(under)(
        jnp.stack([transform.pairing, jnp.array(Pairing.STANDARD.value), copied])
    )
    true, standard, expected = prices.value
    feedback = transform.exponents(-jnp.ones_like(transform.counts))[1][1]
    affine = Check(
        (feedback == 0).all() | transform.revealed,
        "the split is not affine where a factor responds to the counts without recording them",
        Status.INVALID_MODEL,
    )
    split = PriceSplit(standard, expected - standard, true - expected, prices.exceeds_one[0])
    return split, [*jax.tree.map(lambda passed: passed.all(axis=0), checks), affine]


@guarded
def _short_rate(
    model: AffineContagion, state: AffineState, periods: int, discount: AffineDiscount
) -> tuple[ShortRate, list[Check]]:
    transform = model._transform(state, periods, discount)
    carry = transform.exponents(jnp.zeros_like(transform.counts))[0]
    return ShortRate(-carry.constant[0], -carry.factors[0], -carry.paid[0]), [_bond(transform)[1]]


@guarded
def _risk_neutral(
    model: AffineContagion, state: AffineState, periods: int, discount: AffineDiscount
) -> tuple[AffineContagion, list[Check]]:
    transform = model._transform(state, periods, discount)
    # The bracket of Proposition 3, whose power tends to an exponential as the names grow many.
    tilt = transform.factor_premia + jnp.expm1(transform.surprise) @ model.loadings
    growth = jnp.where(discount.is_projected, 1.0, jnp.exp(transform.surprise))
    ends = np.cumsum([block.size for block in model.factors], dtype=int)
    neutral = with_fields(
        model,
        factors=tuple(b.tilted(tilt[end - b.size : end]) for b, end in zip(model.factors, ends, strict=True)),
        loadings=growth[:, None] * model.loadings,
        contagion=growth[:, None] * model.contagion,
        baseline=growth * model.baseline,
    )
    return neutral, [_bond(transform)[1]]


@guarded
def _simulate(
    model: AffineContagion, key: PRNGKeyArray, state: AffineState, periods: int, discount: AffineDiscount
) -> tuple[AffinePath, list[Check]]:
    start, ends = (
        model._transform(state, periods, discount),
        np.cumsum([f.size for f in model.factors], dtype=int),
    )

    def step(last: AffinePath, keys: PRNGKeyArray) -> tuple[AffinePath, AffinePath]:
        parts = zip(model.factors, keys[1:], ends, strict=True)
        draws = [
            block.sample(key, last.factors[end - block.size : end], last.counts) for block, key, end in parts
        ]
        factors = jnp.concatenate([jnp.zeros(0), *draws])
        counts = jax.random.poisson(keys[0], model.intensity(factors, last.counts)).astype(float)
        return AffinePath(factors, counts), AffinePath(factors, counts)

    keys = jax.random.split(key, (periods, len(model.factors) + 1))
    path = lax.scan(step, AffinePath(start.factors, start.counts), keys)[1]
    # The Poisson sampler works in 32 bits, which hold whole numbers only this far.
    return path, [Check(path.counts < 2**24, "the counts explode after {} periods", Status.INVALID_MODEL)]
