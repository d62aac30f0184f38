"""What `cdopricer risk` works out for the trades that one market prices."""

import contextlib
import dataclasses
import datetime as dt
import functools
from collections.abc import Callable, Sequence
from typing import Any

import cdopricer as cp
from calibration import QuoteRisk
from calibration.hedging.netting import Measured
from calibration.hedging.risk import FitRisk
from calibration.report import risk_document
from calibration.report.risk_document import BLANK
from cdopricer.cli.inputs import ahead
from cdopricer.cli.inputs.desk import Group
from cdopricer.cli.inputs.setting import Result, Setting, each_trade
from cdopricer.cli.options.risk import Options
from cdopricer.cli.render import progress
from cdopricer.cli.render.output import notice
from cdopricer.contracts.trade import AnyTrade
from cdopricer.pricing.tranche.many_strikes import shares_nodes


class GroupRisk:
    """The Greeks of each trade and of them all, and the profit since any `earlier` setting."""

    def __init__(self, source: str, group: Group, earlier: Setting | None, options: Options) -> None:
        self.group, self._source, self._earlier = group, source, earlier
        s = self._setting = group.setting
        self._hedge = options.hedge or options.hedge_trades is not None
        self._measures = FitRisk(s.fit, s.pool, s.mapping, s.engine, options.correlations)
        trades = list(group.section.trades)
        self._listed = _with_dates(trades, earlier.market.date, s.market.date) if earlier else trades
        self.covered = s.covers(options.pool, self._listed)
        self.covered &= not earlier or earlier.covers(options.since_pool, self._listed)

        self.book = BLANK
        self.measured: Measured | None = None
        """Of the trades that could be valued, which make up the book."""
        self.hedges: QuoteRisk | None = None
        with ahead.compiling(_greeks_programs(s, self._listed)):
            self._measure(options.book)

    def _measure(self, only_book: bool) -> None:
        source = self._source
        self.trades = (
            self._failures() if only_book else each_trade("Risk", source, self._listed, self._one, BLANK)
        )
        failed = {result["id"] for result in self.trades if result["value"] is None}
        good = tuple(trade for trade in self._listed if trade.id not in failed)
        progress.stage("Risk: the whole book")
        try:
            if good:
                self.book, risk, self.hedges = self._risk(good)
                self.measured = Measured(
                    dataclasses.replace(self.group.section, trades=good), self._measures, risk
                )
        except cp.InputError as error:
            notice(f"error: {source}: the book: {error}")
            self.book = BLANK | {"error": str(error)}

    def _one(self, trade: AnyTrade) -> Result:
        found, fault = self._risk([trade])[0], self._setting.arbitrages.of(trade)
        return found | ({"arbitrage": fault} if fault else {})

    def _failures(self) -> list[Result]:
        """The trades that have no value. Tranches of one term fail together, so one stands for them all."""
        s = self._setting

        @functools.cache
        def check(trade: AnyTrade) -> Result:
            cp.price_trade(trade, s.market, s.model, s.engine)
            return {}

        def typical(trade: AnyTrade) -> AnyTrade:
            if not isinstance(trade, cp.Trade):
                return trade
            terms = {key: getattr(trade, key) for key in ("start", "reset", "fixed_recovery")}
            return cp.Trade("", 0.0, 1.0, trade.maturity_on(s.market.date), 0.0, **terms)

        results = each_trade(
            "Checking", self._source, self._listed, lambda trade: check(typical(trade)), BLANK
        )
        return [result for result in results if "error" in result]

    def _risk(self, trades: Sequence[AnyTrade]) -> tuple[Result, cp.TradeRisk, QuoteRisk | None]:
        risk = self._measures.greeks(trades)
        result = risk_document.greeks(risk, self._setting.market, self._setting.fit.model)
        if not self._hedge:
            return result, risk, None
        try:
            hedges = self._measures.hedges(trades)
        except cp.NoSolutionError as error:
            subject = trades[0].id if len(trades) == 1 else "the book"
            notice(f"error: {self._source}: no hedge for {subject}: {error}")
            return result | {"error": str(error)}, risk, None
        return result | {"hedges": risk_document.hedges(hedges)}, risk, hedges

    def explain(self) -> list[Result]:
        assert self._earlier is not None
        before, after = ((s.market, s.model) for s in (self._earlier, self._setting))

        def one(trade: AnyTrade) -> Result:
            found = cp.explain(trade, before, after, self._setting.engine)
            return dataclasses.asdict(found) | {"total": found.total}

        blank = dict.fromkeys([*(field.name for field in dataclasses.fields(cp.Explanation)), "total"])
        return each_trade("Profit explain", self._source, self._listed, one, blank)


def _greeks_programs(setting: Setting, trades: list[AnyTrade]) -> list[Callable[[], Any]]:
    """That of a base tranche, if it is sure to be needed; and an option's, lest it come last."""
    plain = sum(isinstance(t, cp.Trade) and not t.reset and t.fixed_recovery is None for t in trades)
    if not plain or shares_nodes(plain, False, setting.model, setting.engine):
        return []
    market, method = setting.market, (setting.model, setting.engine)
    options = [trade for trade in trades if isinstance(trade, cp.OptionTrade)]
    jobs = [functools.partial(ahead.greeks, market.pool, market.discount, *method)]
    return jobs + [functools.partial(cp.trade_risk, option, market, *method) for option in options[:1]]


def _with_dates(trades: list[AnyTrade], then: dt.date, now: dt.date) -> list[AnyTrade]:
    """A tenor that rolled between the two days is read on the later one, as it is for the Greeks."""
    dated = []
    for trade in trades:
        # A maturity that is not a standard one fails its own trade later.
        with contextlib.suppress(cp.InputError):
            before, after = (trade.maturity_on(day) for day in (then, now))
            if before != after:
                notice(
                    f"note: trade {trade.id}: {trade.maturity} is taken to mature on {after}, as it does"
                    f" today. On {then} it meant {before}; if so, give that date, or the trade_date"
                )
                trade = dataclasses.replace(trade, maturity=after)
        dated.append(trade)
    return dated
