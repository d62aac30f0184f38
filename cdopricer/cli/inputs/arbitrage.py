"""The trades whose prices an arbitrage in the skew moves materially, and one warning for them all."""

import dataclasses
from collections.abc import Iterable

import numpy as np

import cdopricer as cp
from cdopricer.cli.render.output import notice
from cdopricer.contracts.trade import AnyTrade
from cdopricer.losses.base import AbstractNodeEngine
from cdopricer.pricing.own_terms import pricing_inputs
from cdopricer.pricing.price import price_quietly, resolve
from cdopricer.pricing.skew.base_correlation import EXPECTED_LOSS
from cdopricer.pricing.skew.warnings import MaterialArbitrage, material_arbitrages, on_pillars

_OPTIONS = "`calibrate --interpolation expected-loss`", "`calibrate --model arbitrage-free`"
_MOST_LISTED = 3


class Arbitrages:
    def __init__(self, market: cp.Market, model: cp.AbstractModel, engine: cp.AbstractEngine) -> None:
        self._market, self._model, self._engine = market, model, engine
        self._by_terms: dict[cp.Trade, MaterialArbitrage | None] = {}
        self.by_trade: dict[str, MaterialArbitrage] = {}

    def of(self, trade: AnyTrade) -> str | None:
        """In words, if there is one. It is kept for `warn`."""
        if not isinstance(trade, cp.Trade) or not isinstance(self._engine, AbstractNodeEngine):
            return None
        # Like trades share their work.
        terms = dataclasses.replace(trade, id="", coupon=0.0, notional=1.0, side="buy", upfront=None)
        if terms not in self._by_terms:
            self._by_terms[terms] = self._find(terms, self._engine)
        if (found := self._by_terms[terms]) is None:
            return None
        self.by_trade[trade.id] = found
        return found.describe(*_OPTIONS)

    def _find(self, trade: cp.Trade, engine: AbstractNodeEngine) -> MaterialArbitrage | None:
        tranche, pool, model = pricing_inputs(trade, self._market, self._model)
        pool, skew = resolve(tranche, pool, model, pad=True)
        if not isinstance(skew, cp.BaseCorrelation) or not isinstance(tranche, cp.Tranche):
            return None
        legs = price_quietly(tranche, pool, self._market.discount, skew, engine)
        fault = legs.arbitrage
        if skew.interpolation != EXPECTED_LOSS and not on_pillars(tranche, skew).all():
            fault = cp.find_arbitrage(tranche, pool, skew, engine)  # type: ignore[assignment]
        spread = legs.protection / np.where(legs.factor > 0, legs.annuity, 1.0)
        found = material_arbitrages(tranche, fault, spread, pool, self._market.discount, skew, engine)
        return found[0] if found else None


def warn(source: str, arbitrages: Iterable[Arbitrages]) -> None:
    found = {name: x for each in arbitrages for name, x in each.by_trade.items()}
    largest = sorted(found, key=lambda name: -found[name].size_bp)[:_MOST_LISTED]
    lines = [f"  {name}: {found[name].describe(*_OPTIONS)}" for name in largest]
    if len(found) > len(largest):
        lines.append(f"  and {len(found) - len(largest)} smaller ones, which --json gives")
    if lines:
        notice(
            "\n".join(
                [f"warning: {source}: an arbitrage in the base correlations moves these prices:", *lines]
            )
        )
