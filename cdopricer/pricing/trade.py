"""The value of one trade of any kind, in currency."""

import dataclasses

import numpy as np

from cdopricer.contracts.trade import AnyTrade, CDSTrade, OptionTrade, SwapTrade
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine
from cdopricer.market.credit import CreditCurves
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError, require_type
from cdopricer.numerics.record import warn
from cdopricer.pricing.cds import name_legs
from cdopricer.pricing.option.batch import batches, index_of
from cdopricer.pricing.option.price import OptionValue
from cdopricer.pricing.own_terms import name_rows, outstanding, pinned, pricing_inputs, upfront_paid
from cdopricer.pricing.price import DEFAULT_ENGINE, price_quietly


@dataclasses.dataclass(frozen=True)
class TradeValue:
    """What `price_trade` finds. Amounts are in currency and to the holder.

    Attributes:
        value: Clean, as of cash settlement. An option's is as of today.
        profit: `value` less the upfront paid, if the trade gives one. It has no past coupon or payment.
        accrued: The coupon accrued to step-in, which is negative for a buyer. The dirty value adds it.
        current_notional: What past defaults have left, whatever the side.
        par_spread: As a decimal. None for an option, and for a trade with no notional left.
        upfront: What a buyer would pay now, as a fraction of the current notional. None if none is left.
        volatility: An option's, as a decimal: its own, or that which its premium implies.
        forward_spread: An option's: the index's forward par spread with the losses to expiry, as a decimal.
        value_standard_error: Of a value by Monte Carlo.
        par_spread_standard_error: Of a par spread by Monte Carlo, as a decimal.
    """

    value: float
    profit: float
    accrued: float
    current_notional: float
    par_spread: float | None
    upfront: float | None
    volatility: float | None = None
    forward_spread: float | None = None
    value_standard_error: float | None = None
    par_spread_standard_error: float | None = None


def price_trade(
    trade: AnyTrade,
    market: Market,
    model: AbstractModel | None = None,
    engine: AbstractEngine = DEFAULT_ENGINE,
) -> TradeValue:
    """Values a trade of any kind on its own terms.

    Args:
        trade: A `Trade`, `BasketTrade`, `IndexTrade`, `CDSTrade` or `OptionTrade`.
        market: The day's market, as from `Calibration.pricing`.
        model: The copula or base correlations. Only a tranche or a basket needs one.
        engine: How their losses are computed.

    Returns:
        Its value and profit in currency, and its quotes.

    Raises:
        InputError: For a trade that has matured or expired, or a name that is not in the pool.
            `NoSolutionError` for an option's premium that no volatility gives.
    """
    check_trade(trade, market)
    extras: dict[str, float] = {}
    if isinstance(trade, OptionTrade):
        trade = pinned(trade, market)
        found = option_value(trade, market)
        factor, spread, accrued = found.factor.item(), None, 0.0
        upfront, forward = found.value.item() / factor, (found.forward / found.annuity).item()
        extras = {"volatility": trade.volatility or 0.0, "forward_spread": trade.coupon + forward}
    elif isinstance(trade, SwapTrade):
        schedule, factor = trade.contract(market.date).schedule, outstanding(trade, market)
        curves, weights = swap_weights(trade, market)
        protection, annuity = np.sum(weights * name_legs(schedule, curves, market.discount), axis=1).tolist()
        spread, upfront = protection / annuity, protection - trade.coupon * annuity
        accrued = trade.coupon * float(schedule.accrued)
    else:
        contract, pool, model = pricing_inputs(trade, market, model)
        legs = price_quietly(contract, pool, market.discount, model, engine)
        factor, spread, upfront, accrued = map(
            float, (legs.factor, legs.par_spread, legs.upfront, legs.accrued)
        )
        if legs.covariance is not None:
            extras = {
                "value_standard_error": abs(trade.position) * factor * float(legs.standard_error.upfront),
                "par_spread_standard_error": float(legs.standard_error.par_spread),
            }
    position = trade.position * factor
    value, quotes = position * upfront, (spread, upfront) if position else (None, None)
    profit = value - upfront_paid(trade, market)
    return TradeValue(value, profit, -position * accrued, abs(position), *quotes, **extras)


def check_trade(trade: AnyTrade, market: Market) -> None:
    """Warns of a trade that has a value, but perhaps not the one that its holder expects."""
    if not isinstance(trade, AnyTrade):
        raise InputError(f"trade must be one such as Trade or IndexTrade, not {trade!r}")
    require_type(market, Market, "market")
    if trade.trade_date is not None and trade.trade_date > market.date:
        warn("trade %s is dated %s, but is valued as if held on %s", trade.id, trade.trade_date, market.date)
    if isinstance(trade, CDSTrade) and not outstanding(trade, market):
        warn("trade %s is worth nothing more, since %s has defaulted", trade.id, trade.name)


def option_value(trade: OptionTrade, market: Market) -> OptionValue:
    """Of a `pinned` trade, as NumPy arrays of one entry."""
    (batch,) = batches([trade], market.date)
    delivered = batch.delivered(market, market.pool.curves)
    return batch.values(delivered, index_of(delivered, market))


def swap_weights(trade: SwapTrade, market: Market) -> tuple[CreditCurves, np.ndarray]:
    """The trade's curves, and the weights that turn `name_legs` into its legs, per current notional."""
    if isinstance(trade, CDSTrade):
        curves, shares = market.own_curves, np.arange(market.pool.size) == name_rows([trade], market)[0]
    else:
        curves, shares = market.pool.curves, market.weights
    recovery = np.asarray(market.pool.recovery) if trade.fixed_recovery is None else trade.fixed_recovery
    return curves, np.stack([shares * (1 - recovery), shares])
