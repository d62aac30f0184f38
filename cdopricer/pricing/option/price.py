"""The value of an index option, and the volatility that a value implies."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from cdopricer.contracts.option import IndexOption
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.numerics.checks import (
    InputError,
    NoSolutionError,
    Status,
    checked,
    first_failure,
    raise_on_status,
    require,
    require_float64,
    require_type,
)
from cdopricer.numerics.display import described
from cdopricer.numerics.programs import large_program
from cdopricer.numerics.roots import find_root
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.option.forward import FlatAnnuities, ForwardIndex, delivery, forward_index
from cdopricer.pricing.option.models import MAX_VOLATILITY, AbstractOptionModel, Exercise, Pedersen
from cdopricer.pricing.tranche.legs import market_status

_SHOWN = ("value", "intrinsic", "forward", "strike", "annuity", "discount", "factor")
# A premium this far below intrinsic value is rounding.
_ROUNDING = 1e-13


class OptionValue(eqx.Module):
    """What `price_option` finds. A payer less its receiver is `discount * factor * (forward - strike)`.

    Attributes:
        value: To the holder, today, per unit of original notional. NaN unless `status` is zero.
        intrinsic: The same at no volatility.
        forward: The index's forward upfront, with the losses before the expiry. Like the next two, it is
            clean, per unit of surviving notional, and as of the settlement of an exercise.
        strike: The upfront paid on exercise, net of the losses since the option was traded.
        annuity: The forward value of a running coupon of 1.
        discount: The discount factor from that settlement to today.
        factor: The surviving fraction of the original notional.
        status: A `Status` code.
    """

    value: Float[Array, "*option"]
    intrinsic: Float[Array, "*option"]
    forward: Float[Array, "*option"]
    strike: Float[Array, "*option"]
    annuity: Float[Array, "*option"]
    discount: Float[Array, "*option"]
    factor: Float[Array, "*option"]
    status: Int[Array, "*option"]

    def __repr__(self) -> str:
        return described(self, {key: getattr(self, key) for key in _SHOWN[:4]})

    def columns(self) -> dict[str, list[float]]:
        """The figures as a table.

        Returns:
            Columns by name, with a row an option, as `pandas.DataFrame` takes them.
        """
        return {key: np.ravel(getattr(self, key)).tolist() for key in _SHOWN}


def price_option(
    option: IndexOption, pool: Pool, discount: DiscountCurve, model: AbstractOptionModel
) -> OptionValue:
    """Values an option on the index of `pool`, as a pure function for `jit`, `vmap` and `grad`.

    No correlation enters. Spreads become upfronts at the mean recovery of the surviving names.

    Args:
        option: The terms of one option, or of an array of them.
        pool: The index's names, with its past defaults.
        discount: The discount curve.
        model: `Pedersen`, `BlackSpread` or `BlackPrice`, with its volatility.

    Returns:
        The value today per unit of original notional, and the forward and strike behind it. Under a JAX
        transformation, a failure is a status and NaN.

    Raises:
        InputError: For bad input.

    Example:
        >>> date, expiry, maturity = dt.date(2025, 2, 10), dt.date(2025, 5, 21), dt.date(2029, 12, 20)
        >>> option = cp.IndexOption(date, expiry, maturity, 0.01, strike=0.006, payer=True)
        >>> pool, discount = cp.Pool(cp.CreditCurves.flat(0.01)), cp.DiscountCurve.flat(0.04)
        >>> round(1e4 * float(cp.price_option(option, pool, discount, cp.Pedersen(0.45)).value), 2)
        31.93
    """
    if not isinstance(model, AbstractOptionModel):
        raise InputError(f"an option needs a model such as Pedersen(0.45), not {model!r}")
    _check_inputs(option, pool, discount, model.volatility, "volatility")
    found = _price(option, pool, discount, model)
    raise_on_status(found.status, "price")
    return found


def implied_volatility(
    option: IndexOption,
    pool: Pool,
    discount: DiscountCurve,
    premium: Any,
    model: type[AbstractOptionModel] = Pedersen,
) -> Float[Array, "*option"]:
    """The volatility at which `price_option` gives `premium`. It is differentiable in every input.

    Args:
        option: The terms of one option, or of an array of them.
        pool: The index's names, with its past defaults.
        discount: The discount curve.
        premium: The value today, per unit of original notional: a scalar, or one an option.
        model: The class `Pedersen`, `BlackSpread` or `BlackPrice`.

    Returns:
        The volatility, as a decimal a year. Under a JAX transformation it is NaN where there is none.

    Raises:
        NoSolutionError: For a premium below intrinsic value, or above the value at a volatility of 500%.
    """
    if not (isinstance(model, type) and issubclass(model, AbstractOptionModel)):
        raise InputError(f"model must be a class such as Pedersen, with no volatility, not {model!r}")
    premium = checked(premium, "premium")
    _check_inputs(option, pool, discount, premium, "premium")
    volatility, last = _implied(option, pool, discount, model(premium * 0), premium)
    raise_on_status(last.status, "price")

    def in_bp(values: Any, place: tuple[int, ...]) -> str:
        return f"{1e4 * np.broadcast_to(values, volatility.shape)[place]:.6g} bp"

    require(
        lambda premium, intrinsic: premium >= intrinsic - _ROUNDING,
        premium,
        last.intrinsic,
        message=lambda *k: (
            f"the premium of {in_bp(premium, k)} is below the intrinsic value of {in_bp(last.intrinsic, k)},"
            " so no volatility gives it"
        ),
        error=NoSolutionError,
    )
    require(
        np.isfinite,
        volatility,
        message=lambda *k: (
            f"the premium of {in_bp(premium, k)} is above {in_bp(last.value, k)}, the value at a volatility"
            f" of {MAX_VOLATILITY:.0%}"
        ),
        error=NoSolutionError,
    )
    return volatility


def _check_inputs(option: IndexOption, pool: Pool, discount: DiscountCurve, figure: Array, name: str) -> None:
    require_float64()
    require_type(option, IndexOption, "option")
    require_type(pool, Pool, "pool")
    require_type(discount, DiscountCurve, "discount")
    if () not in (shapes := (figure.shape, option.strike.shape)) and shapes[0] != shapes[1]:
        raise InputError(f"{name} must be a scalar or have shape {shapes[1]}, but has shape {shapes[0]}")


def option_values(
    option: IndexOption, index: ForwardIndex, flat: FlatAnnuities, discount: Array, model: AbstractOptionModel
) -> OptionValue:
    """The figures of `option`, `index` and `model` are scalars, or arrays of one shape."""
    shape = max(map(jnp.shape, (option.strike, model.volatility, *index)), key=len)

    def entries(*arrays: Any) -> list[Array]:
        return [jnp.broadcast_to(x, shape).ravel() for x in arrays]

    protection, annuity, recovery, factor, loss = entries(*index)
    coupon, quote, by_price, side = entries(
        option.coupon, option.strike, option.by_price, 2 * option.payer - 1
    )
    traded_factor, traded_loss, volatility = entries(
        option.traded_factor, option.traded_loss, model.volatility
    )

    cost = jnp.where(by_price > 0, 1 - quote, flat.upfront(quote, coupon, recovery))
    forward, strike = protection - coupon * annuity, (traded_factor * cost - (loss - traded_loss)) / factor
    # The side that is out of the money is integrated, and parity gives the other.
    outside = jnp.where(forward < strike, 1.0, -1.0)
    deviation = jnp.maximum(volatility * jnp.sqrt(jnp.maximum(option.expiry, 1e-40)), 1e-14)
    time_value = model._payoff(Exercise(forward, strike, outside, deviation, coupon, annuity, recovery), flat)
    intrinsic = discount * factor * jnp.where(side == outside, 0.0, side * (forward - strike))
    value = intrinsic + discount * factor * time_value
    status = first_failure(
        (entries(option.is_valid())[0], Status.INVALID_CONTRACT),
        ((volatility >= 0) & (volatility <= MAX_VOLATILITY), Status.INVALID_MODEL),
        (jnp.isfinite(value), Status.NOT_FINITE),
    )
    figures = value, intrinsic, forward, strike, annuity, jnp.full_like(value, discount), factor, status
    return OptionValue(*(x.reshape(shape) for x in figures))


def _seen_from(
    option: IndexOption, pool: Pool, discount: DiscountCurve
) -> tuple[ForwardIndex, FlatAnnuities, Array]:
    found = delivery(option.expiry, option.schedule, pool.curves.times, pool.curves.hazards, discount)
    return forward_index(found, pool.weights, pool.recovery, pool.seasoning()), found.flat, found.discount


def _with_market_status(found: OptionValue, pool: Pool, discount: DiscountCurve) -> OptionValue:
    market = market_status(pool, discount)
    status = jnp.where(market == 0, found.status, market)
    # A product, so that the gradient of a failed price is not a plausible zero.
    return with_fields(found, value=found.value * jnp.where(status == 0, 1.0, jnp.nan), status=status)


@large_program
def _price(
    option: IndexOption, pool: Pool, discount: DiscountCurve, model: AbstractOptionModel
) -> OptionValue:
    return _with_market_status(
        option_values(option, *_seen_from(option, pool, discount), model), pool, discount
    )


@large_program
def _implied(
    option: IndexOption, pool: Pool, discount: DiscountCurve, model: AbstractOptionModel, premium: Array
) -> tuple[Array, OptionValue]:
    """The volatility, and the value where the search for it ended."""
    seen = _seen_from(option, pool, discount)

    def at(volatility: Array) -> OptionValue:
        return option_values(option, *seen, with_fields(model, volatility=volatility))

    guess = jnp.full(jnp.broadcast_shapes(option.strike.shape, premium.shape), 0.4)
    root = find_root(
        lambda volatility: at(volatility).value - premium, 0.0, MAX_VOLATILITY, guess, slope=0.01
    )
    last = _with_market_status(at(root.value), pool, discount)
    solved = (last.status == 0) & (root.side <= 0) & (premium >= last.intrinsic - _ROUNDING)
    return root.value * jnp.where(solved, 1.0, jnp.nan), last
