"""What a trade's own terms make of a market: its recoveries, its name, and the day on which it was dealt."""

import dataclasses
import difflib
from collections.abc import Sequence
from typing import Any

import numpy as np

from cdopricer.contracts.basket import NthToDefault
from cdopricer.contracts.trade import AnyTrade, BasketTrade, CDSTrade, IndexTrade, OptionTrade, Trade
from cdopricer.contracts.tranche import Tranche
from cdopricer.copulas.arbitrage_free import ArbitrageFree
from cdopricer.copulas.base import AbstractModel
from cdopricer.market.pool import Pool
from cdopricer.market.snapshot import Market
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.record import warn
from cdopricer.numerics.shapes import with_fields
from cdopricer.pricing.option.models import OPTION_MODELS
from cdopricer.pricing.option.price import implied_volatility
from cdopricer.pricing.price import resolve

Seasoning = tuple[float, float]


def seasoning_at(seasoning: tuple[Any, Any], recovery: float | None) -> Seasoning:
    """The factor and realised loss, if every default paid by a fixed `recovery`."""
    factor, loss = map(float, seasoning)
    return factor, loss if recovery is None else (1 - factor) * (1 - recovery)


def pool_at(pool: Pool, recovery: float | None) -> Pool:
    """With its curves as they are."""
    if recovery is None:
        return pool
    factor, loss = map(np.asarray, seasoning_at(pool.seasoning(), recovery))
    fixed = np.full(pool.size, float(recovery))
    return with_fields(pool, recovery=fixed, recovery_deviation=None, factor=factor, realised_loss=loss)


def model_at(model: AbstractModel, recovery: float | None) -> AbstractModel:
    """A fixed `recovery` leaves Krekel's nothing to say, and the defaults as they were."""
    if recovery is not None and isinstance(model, ArbitrageFree):
        raise InputError("the arbitrage-free model has its own recoveries, so it cannot price a fixed one")
    return model if recovery is None else with_fields(model, recovery=None)


def pricing_inputs(
    trade: Trade | BasketTrade, market: Market, model: Any
) -> tuple[Tranche | NthToDefault, Pool, AbstractModel]:
    """What `price` takes for the trade. A skew is mapped at the market's recoveries, whatever the trade's."""
    contract, recovery = trade.contract(market.date), trade.fixed_recovery
    if recovery is not None:
        model = model_at(resolve(contract, market.pool, model)[1], recovery)
    return contract, pool_at(market.pool, recovery), model


def name_rows(trades: Sequence[CDSTrade], market: Market) -> np.ndarray:
    rows = market.quotes.positions([trade.name for trade in trades])
    for k in np.flatnonzero(rows < 0).tolist():
        name, names = trades[k].name, market.quotes.names
        close = difflib.get_close_matches(name, names, 1, 0.8)
        hint = f"is it {close[0]}?" if close else f"its names are such as {names[0]}"
        raise InputError(f"{name} is not a name of the pool; {hint}")
    return rows


def outstanding(trade: AnyTrade, market: Market, seasoning: tuple[Any, Any] | None = None) -> float:
    """The fraction of the trade's original notional that is left: today, or at another `seasoning`."""
    if isinstance(trade, CDSTrade):
        return 1.0 if seasoning else float(market.quotes.alive[name_rows([trade], market)[0]])
    state = seasoning or market.pool.seasoning()
    if isinstance(trade, Trade):
        return trade.remaining(*seasoning_at(state, trade.fixed_recovery))
    return float(state[0]) if isinstance(trade, IndexTrade | OptionTrade) else 1.0


def traded_seasoning(trade: AnyTrade, market: Market) -> Seasoning:
    """The index when the trade was dealt. A default with no date came after it, unless it is dealt today."""
    if trade.traded_seasoning is not None:
        return trade.traded_seasoning
    (factor, loss), quotes, day = seasoning_at(market.pool.seasoning(), None), market.quotes, trade.trade_date
    if factor == 1 or (day is not None and day >= market.date):
        return factor, loss
    days = quotes.default_dates or [None] * len(quotes.names)
    notional = quotes.by_name("notional")
    gone = ~quotes.alive * notional * factor / (quotes.alive @ notional)
    dated, before = np.transpose([(bool(d and day), bool(d and day and d <= day)) for d in days])
    if factor + gone @ dated < 1 - 1e-9 and not isinstance(trade, CDSTrade | BasketTrade):
        warn(
            "past defaults that cannot be placed in time are taken to have come after a trade's upfront or"
            " option was dealt. If not, give the trade's traded_factor and traded_loss_pct; or its"
            " trade_date, and each default_date in the pool"
        )
    return 1 - float(gone @ before), float((gone * before) @ (1 - quotes.by_name("recovery")))


def upfront_paid(trade: AnyTrade, market: Market) -> float:
    """In currency, by the holder."""
    if not trade.upfront:
        return 0.0
    return trade.position * trade.upfront * outstanding(trade, market, traded_seasoning(trade, market))


def pinned(trade: OptionTrade, market: Market) -> OptionTrade:
    """With the volatility and the version that it has on `market`, so that they hold as the market moves."""
    if trade.traded_seasoning is None:
        trade = dataclasses.replace(trade, traded_seasoning=traded_seasoning(trade, market))
    if trade.premium is None:
        return trade
    inputs = trade.contract(market.date), market.pool, market.discount
    volatility = float(implied_volatility(*inputs, trade.premium, OPTION_MODELS[trade.model]))
    return dataclasses.replace(trade, volatility=volatility, premium=None)


def with_options_pinned(trades: Sequence[AnyTrade], market: Market) -> list[AnyTrade]:
    return [pinned(trade, market) if isinstance(trade, OptionTrade) else trade for trade in trades]
