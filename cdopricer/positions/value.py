"""The value of a trade of any kind in currency, and the cash flows behind it."""

import dataclasses
from typing import Any

from cdopricer.contracts.trade import AnyTrade
from cdopricer.copulas.base import AbstractModel
from cdopricer.losses.base import AbstractEngine
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError, is_concrete, require_type
from cdopricer.positions.base import AbstractPosition
from cdopricer.positions.book import resolve
from cdopricer.positions.flows import CashFlows
from cdopricer.positions.state import State
from cdopricer.positions.terms import upfront_paid
from cdopricer.pricing.price import DEFAULT_ENGINE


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
    """Values a trade of any kind on its own terms. `jax.grad` passes through it, to the market and the model.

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
    return marked(_position(trade, market), State(market, (model,), engine))[0]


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
    return _position(trade, market).flows(State(market, (model,), engine))


def _position(trade: AnyTrade, market: Market) -> AbstractPosition[Any]:
    if not isinstance(trade, AnyTrade):
        raise InputError(f"trade must be one such as Trade or IndexTrade, not {trade!r}")
    require_type(market, Market, "market")
    (position,) = resolve([trade], market)
    position.check(market)
    return position


def marked(position: AbstractPosition[Any], state: State) -> list[TradeValue]:
    found, legs, values = [], position.legs(state), position.value(state)
    for k, (trade, details) in enumerate(zip(position.trades, position.details(state), strict=True)):
        (protection, annuity, left), value = legs[:, k], values[k]
        is_open = not is_concrete(left) or left > 0
        fields = {
            "value": value,
            "profit": value - upfront_paid(trade, state.market),
            "current_notional": abs(trade.position) * left,
            "par_spread": protection / annuity if is_open and "par_spread" not in details else None,
            "upfront": value / (trade.position * left) if is_open else None,
        }
        found.append(TradeValue(**{name: _number(x) for name, x in (fields | details).items()}))
    return found


def _number(figure: Any) -> Any:
    return float(figure) if figure is not None and is_concrete(figure) else figure
