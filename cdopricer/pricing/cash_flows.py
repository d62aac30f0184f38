"""A trade's expected cash flows, period by period."""

import dataclasses
import datetime as dt
import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.trade import AnyTrade, BasketTrade, OptionTrade, SwapTrade, Trade
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine, AbstractNodeEngine, require_nodes
from cdopricer.market import dates
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.pool import Pool
from cdopricer.market.schedule import Schedule
from cdopricer.market.snapshot import Market
from cdopricer.numerics import piecewise
from cdopricer.numerics.programs import brief_program, large_program
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.basket import as_tranche, payments, triggered_fraction
from cdopricer.pricing.cds import name_legs, padded_curves
from cdopricer.pricing.distress import with_extra_dates
from cdopricer.pricing.legs import default_discounts
from cdopricer.pricing.own_terms import outstanding, pinned, pricing_inputs
from cdopricer.pricing.price import DEFAULT_ENGINE, price_quietly, resolve
from cdopricer.pricing.regimes import over_regimes
from cdopricer.pricing.trade import check_trade, option_value, swap_weights
from cdopricer.pricing.tranche.attribution import attribute
from cdopricer.pricing.tranche.legs import expected_fractions, read_skew


@dataclasses.dataclass(frozen=True, eq=False)
class CashFlows:
    """A row a payment, in currency and to the holder. The rows' `value` adds up to the trade's clean value.

    The first row is the refund of the accrued coupon at cash settlement, if any has accrued. An option has
    one row, for its exercise.

    Attributes:
        start: The day on which accrual starts.
        end: The day on which it ends.
        payment: The day on which the premium is paid.
        accrual: The fraction of a year's coupon that the period pays.
        outstanding: The expected notional at `end`, whatever the side.
        premium: The expected coupon. What accrues up to a default is in it, carried to `payment`.
        discount_factor: From `payment` to cash settlement, or for an option to today.
        protection: The expected payments on the period's defaults, or on an option's exercise.
        protection_discount_factor: The mean one of those payments.
    """

    start: tuple[dt.date, ...]
    end: tuple[dt.date, ...]
    payment: tuple[dt.date, ...]
    accrual: Float[np.ndarray, " row"]
    outstanding: Float[np.ndarray, " row"]
    premium: Float[np.ndarray, " row"]
    discount_factor: Float[np.ndarray, " row"]
    protection: Float[np.ndarray, " row"]
    protection_discount_factor: Float[np.ndarray, " row"]

    @property
    def value(self) -> Float[np.ndarray, " row"]:
        """Each row's premium and protection, discounted."""
        return self.premium * self.discount_factor + self.protection * self.protection_discount_factor

    def columns(self) -> dict[str, list[Any]]:
        """The figures as a table.

        Returns:
            Columns by name, with a row a payment, as `pandas.DataFrame` takes them.
        """
        found = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: np.array(x).tolist() for name, x in (found | {"value": self.value}).items()}

    def __repr__(self) -> str:
        return f"CashFlows({len(self.payment)} rows to {self.payment[-1]}, value {self.value.sum():,.2f})"


def cash_flows(
    trade: AnyTrade,
    market: Market,
    model: AbstractModel | None = None,
    engine: AbstractEngine = DEFAULT_ENGINE,
) -> CashFlows:
    """The expected cash flows behind `price_trade`'s value.

    Args:
        trade: A trade of any kind.
        market: The day's market, as from `Calibration.pricing`.
        model: The copula or base correlations. Only a tranche or a basket needs one.
        engine: How their losses are computed: any but Monte Carlo.

    Returns:
        The table, in currency and to the holder.
    """
    check_trade(trade, market)
    if isinstance(trade, OptionTrade):
        return _exercise(pinned(trade, market), market)
    schedule = trade.contract(market.date).schedule
    starts, ends, paid_on, accruals = (
        np.asarray(getattr(schedule, name)) for name in ("starts", "ends", "payments", "accruals")
    )
    factors = np.asarray(_settled_discounts(schedule, market.discount))
    if isinstance(trade, SwapTrade):
        factor, periods = outstanding(trade, market), _swap_periods(trade, schedule, market, factors)
    else:
        factor, periods = _tranche_periods(trade, market, model, require_nodes(engine, "a cash-flow table"))
    left, accruing, lost, discounted = periods
    # Where nothing is expected to be lost, the factor is that of the payment date.
    mean = np.divide(discounted, lost, out=factors.copy(), where=np.abs(lost) > 1e-300)

    size, accrued, day = trade.position * factor, float(schedule.accrued), 1 / 365
    rows = np.stack(
        [
            starts,
            ends,
            paid_on,
            accruals,
            abs(size) * left,
            -size * trade.coupon * accruing,
            factors,
            size * lost,
            mean,
        ]
    )[:, accruals > 0]
    if accrued:
        refund = [
            starts[0],
            day,
            schedule.settlement,
            -accrued,
            abs(size),
            size * trade.coupon * accrued,
            1,
            0,
            1,
        ]
        rows = np.column_stack([np.array(refund, dtype=float), rows])
    first, last, paid = (tuple(market.date + round(365 * t) * dates.DAY for t in times) for times in rows[:3])
    return CashFlows(first, last, paid, *(rows[3:] + 0.0))


def _exercise(trade: OptionTrade, market: Market) -> CashFlows:
    found: Any = option_value(trade, market)
    factor, discount, nothing = found.factor[0], found.discount[0], np.zeros(1)
    paid = dates.add_business_days(trade.expiry, 3, trade.holidays)
    payoff = trade.position * found.value[0] / discount
    return CashFlows(
        (market.date,),
        (trade.expiry,),
        (paid,),
        nothing,
        trade.notional * factor,
        nothing,
        discount,
        payoff,
        discount,
    )


@brief_program
def _settled_discounts(schedule: Schedule, discount: DiscountCurve) -> Array:
    return discount(schedule.payments) / discount(schedule.settlement)


@brief_program
def _survival(times: Array, hazards: Array, ends: Any) -> Array:
    return jnp.exp(-piecewise.integrate(times, hazards, ends))


def _swap_periods(trade: SwapTrade, schedule: Schedule, market: Market, factors: np.ndarray) -> np.ndarray:
    """By period and per unit of notional: what is left, the accrual paid, the loss, and the loss's value."""
    (curves, weights), ends = swap_weights(trade, market), np.asarray(schedule.ends)
    survival = np.asarray(_survival(*padded_curves(curves), ends))[: curves.size]
    accruals, legs = np.asarray(schedule.accruals), np.zeros((2, len(ends)))
    for k in np.flatnonzero(accruals):
        # The legs of the first periods alone, by the integration that prices the whole.
        kept = np.minimum(np.arange(len(ends)), k)
        dated = {name: np.asarray(getattr(schedule, name))[kept] for name in ("starts", "ends", "payments")}
        shorter = with_fields(schedule, **dated, accruals=accruals * (np.arange(len(ends)) <= k))
        legs[:, k:] = np.sum(weights * name_legs(shorter, curves, market.discount), axis=1)[:, None]
    discounted, premium = np.diff(legs, prepend=[[0.0], [-float(schedule.accrued)]])
    lost = -weights[0] @ np.diff(survival, prepend=1.0)
    return np.stack([weights[1] @ survival, premium / factors, lost, discounted])


def _tranche_periods(
    trade: Trade | BasketTrade, market: Market, model: Any, engine: AbstractNodeEngine
) -> tuple[float, np.ndarray]:
    """The fraction of the notional that is left today, and the figures of `_swap_periods`."""
    contract, pool, model = pricing_inputs(trade, market, model)
    # Only the pricer says why a trade has no value.
    factor = float(price_quietly(contract, pool, market.discount, model, engine).factor)
    pool, model = resolve(contract, pool, model, pad=True)
    held = read_skew(model, contract) if isinstance(contract, Tranche) else model
    times, left, *amounts = map(np.asarray, _by_observation(contract, pool, market.discount, held, engine))
    # A distressed pool is observed between coupon dates too.
    ends = np.asarray(contract.schedule.ends)
    sums = [np.bincount(np.searchsorted(ends, times), x, len(ends)) for x in amounts]
    return factor, np.stack([left[np.searchsorted(times, ends)], *sums])


@large_program
def _by_observation(
    contract: Tranche | NthToDefault,
    pool: Pool,
    discount: DiscountCurve,
    model: AbstractModel,
    engine: AbstractNodeEngine,
) -> tuple[Array, ...]:
    contract = with_extra_dates(contract, pool)
    schedule = contract.schedule
    left, lost = over_regimes(functools.partial(_left_and_lost, contract), pool, model, engine)
    # What has accrued already did so on today's notional.
    to_come = schedule.accruals.at[0].add(-schedule.accrued)
    accruing = (to_come * (left[1:] + left[:-1]) / 2).at[0].add(schedule.accrued * left[0])
    # Nothing is paid before a forward start, and the padding has no expected loss at all.
    lost = jnp.where(schedule.live, lost, 0.0)
    return schedule.ends, left[1:], accruing, lost, lost * default_discounts(schedule, discount)


def _left_and_lost(
    contract: Tranche | NthToDefault, pool: Pool, model: AbstractModel, engine: AbstractNodeEngine
) -> tuple[Array, Array]:
    """The notional at each observation, and the payments between them."""
    if isinstance(contract, Tranche):
        taken, retired = expected_fractions(contract, pool, model, engine)
        return 1 - taken - retired, jnp.diff(taken)
    triggered = triggered_fraction(contract, pool, model, engine)
    mean = jnp.sum(payments(pool)) / jnp.sum(pool.alive)
    lost = mean * jnp.diff(triggered)
    if not pool.equal_losses:
        by_name = attribute(jnp.diff(triggered), *as_tranche(contract, pool), model, engine)
        lost += by_name @ (payments(pool) - mean * pool.alive)
    return 1 - triggered, lost
