"""A pool with the fits that price it, and the links from its state back to their quotes."""

import dataclasses
import functools
import weakref
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from jaxtyping import Bool, Float

import cdopricer as cp
from calibration.hedging.quote_risk import QuoteRisk
from calibration.hedging.recalibration import recalibrated
from calibration.hedging.response import Response
from calibration.tranches.record import Calibration
from cdopricer.contracts.trade import AnyTrade
from cdopricer.losses.base import require_nodes
from cdopricer.market.jacobian import QuoteSlopes, total
from cdopricer.market.pillars import BadPillar
from cdopricer.market.scaling import IndexScaling
from cdopricer.numerics.checks import array_module, constant, on_host
from cdopricer.numerics.record import Record, recording
from cdopricer.positions.book import Position
from cdopricer.positions.state import State
from cdopricer.risk.gradient import Gradient, gradient
from cdopricer.risk.greeks import Greeks, following, last_maturity

Correlations = Literal["held", "remapped", "recalibrated"]
CORRELATIONS = ("held", "remapped", "recalibrated")

# A fit's response costs a gradient for each quote, and serves every desk.
_RESPONSES: weakref.WeakKeyDictionary[Calibration, tuple[Response, Record]] = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """One fit, as all the venues that rest on it share it."""

    fit: Calibration

    @functools.cached_property
    def scaled(self) -> Calibration:
        """A pool that is not scaled is one whose factors happen to be one, at the index's maturities."""
        market = self.fit.pricing()[0]
        if market.scaling is not None:
            return self.fit
        ends, own = (
            np.asarray(self.fit.quotes.index_terms(market.discount).schedules.horizon),
            market.own_curves,
        )
        if np.array_equal(ends, own.times):
            return self.fit
        scaling = IndexScaling(constant(ends), constant(np.ones(len(ends))))
        return dataclasses.replace(self.fit, market=dataclasses.replace(market, scaling=scaling))

    @functools.cached_property
    def state(self) -> State:
        market, model = self.scaled.pricing()
        return State(market, (model,), self.fit.engine)

    @property
    def venue(self) -> "Venue":
        """That of the quoted instruments, as they were fitted."""
        return Venue((self.fit,), self.fit.quotes.index, None, None, {}, None, self.fit.engine, (self,))

    @property
    def response(self) -> Response:
        if self.fit not in _RESPONSES:
            require_nodes(self.fit.engine, "risk")
            with recording() as record:
                _RESPONSES[self.fit] = (
                    self.state.once("response", lambda: Response(self.fit, self.state)),
                    record,
                )
        response, record = _RESPONSES[self.fit]
        record.replay()
        return response

    def hedges(self, quote01: Float[np.ndarray, " quote"]) -> QuoteRisk:
        """From the derivatives in the tranche quotes, and then in the index."""
        quotes, response = self.fit.quotes, self.response
        slopes, notionals = (np.split(x, [len(quotes.tranches)]) for x in (quote01, -quote01 / response.own))
        return QuoteRisk(quotes, *slopes, *notionals, index_upfronts=np.asarray(response.index.upfronts)[0])


@dataclasses.dataclass(frozen=True, eq=False)
class Venue:
    """An index's own pool, or a bespoke one."""

    fits: tuple[Calibration, ...]
    """The first gives the date and the discount curve."""
    label: str
    pool_label: str | None
    pool: cp.PoolQuotes | None
    follows: dict[str, Bool[np.ndarray, " name"]]
    """With several fits: the index of each, and the names that follow it."""
    mapping: cp.AbstractMapping | None
    engine: cp.AbstractEngine
    sources: tuple[Source, ...]
    path: object = None
    bad_pillars: Sequence[BadPillar] = ()
    """The quotes that are left out of the pool."""

    @functools.cached_property
    def state(self) -> State:
        if self.pool is None and self.mapping is None and self.engine is self.fits[0].engine:
            return self.sources[0].state
        return self.state_of([source.scaled for source in self.sources], self.pool)

    def state_of(self, fits: Sequence[Calibration], pool: cp.PoolQuotes | None) -> State:
        """For these fits and this pool in place of its own. It is pure, so they may be traced."""
        markets, models = zip(*(fit.pricing(pool, self.mapping) for fit in fits), strict=True)
        market = _joined(markets, list(self.follows.values())) if self.follows else markets[0]
        return State(market, models, self.engine, self.follows)

    @property
    def has_stand_ins(self) -> bool:
        """Whether its names only stand in for those of an index that was fitted with no pool."""
        return self.pool is None and has_stand_ins(self.fits[0])

    def surviving_names(self, prefixed: bool) -> list[str]:
        """Stand-ins are `prefixed` beside another index, since they are not that one's."""
        quotes, prefix = self.state.market.quotes, f"{self.label} " if prefixed and self.has_stand_ins else ""
        return [prefix + quotes.names[row] for row in np.flatnonzero(quotes.alive)]

    def index_coupon(self, trades: Sequence[AnyTrade]) -> float | None:
        return self.fits[0].quotes.index_coupon(last_maturity(trades, self.state.market.date))

    def greeks(self, correlations: str) -> Greeks:
        if correlations not in CORRELATIONS:
            raise cp.InputError(f"correlations must be {', '.join(CORRELATIONS)}, not {correlations!r}")
        require_nodes(self.engine, "risk")
        if correlations == "recalibrated":
            return self._recalibrated
        return self.state.once(correlations, lambda: Greeks(following(self.state, correlations)))

    @functools.cached_property
    def _recalibrated(self) -> Greeks:
        return _Recalibrated(self)

    def quote01(self, position: Position, found: Gradient | None = None) -> list[np.ndarray]:
        """For each fit, the derivatives of the position's rows in its tranche quotes, then in its index."""
        require_nodes(self.engine, "risk")
        found = found or gradient(position, self.state, position.slopes(self.state))
        return [quoted for _, quoted in self.through_fits(found)]

    def through_fits(self, found: Gradient) -> list[tuple[QuoteSlopes, np.ndarray]]:
        state, pulled = self.state, []
        factors = found.market.factors + found.remapping.factors
        # A bespoke that shares no name with a scaled pool takes nothing from the scaling.
        linked = self.pool is None or state.market.scaling is not None
        for k, source in enumerate(self.sources):
            names = self.follows.get(source.fit.quotes.index, slice(None))
            periods = linked * _within(state.jacobian.periods, source.state.jacobian.periods)
            mapped = found.sources[k] if found.sources else None
            pulled.append(
                source.response.pulled(found.parameters[k], factors[:, names].sum(axis=1) @ periods, mapped)
            )
        return pulled


def has_stand_ins(fit: Calibration) -> bool:
    return fit.market is not None and fit.market.scaling is None and fit.market.quotes.names[0] == "Name 1"


def _within(times: Any, ends: Any) -> Float[np.ndarray, "time period"]:
    """Marks the period that holds just before each time. The last one holds for ever."""
    return np.eye(len(ends))[np.searchsorted(np.asarray(ends)[:-1], np.asarray(times))]


def _joined(markets: Sequence[cp.Market], follows: Sequence[np.ndarray]) -> cp.Market:
    """One pool, as several indices scale it. Each name takes the scaling of the index that it follows."""
    scaled = [(x.scaling, names & x.scaled) for x, names in zip(markets, follows, strict=True) if x.scaling]
    if not scaled:
        return markets[0]
    times = np.unique(np.concatenate([np.asarray(scaling.times) for scaling, _ in scaled]))
    factors = [_within(times, scaling.times) @ on_host(scaling.factors) for scaling, _ in scaled]
    names = np.array([names for _, names in scaled])
    by_name = 1 + names.T @ (array_module(factors).stack(factors) - 1)
    scaling = IndexScaling(constant(times), constant(by_name))
    return dataclasses.replace(markets[0], scaling=scaling, scaled=np.max(names, axis=0))


class _Recalibrated(Greeks):
    """The quoted tranches and index stay as they are. A name in a bespoke and an index moves in both."""

    def __init__(self, venue: Venue) -> None:
        super().__init__(venue.state)
        self._venue = venue

    def to_quotes(self, found: Gradient) -> QuoteSlopes:
        ours, venue = self.state.market, self._venue
        parts = [self.state.jacobian.to_quotes(total([found.market, found.remapping]))]
        for source, (fitted, _) in zip(venue.sources, venue.through_fits(found), strict=True):
            theirs = source.state.market
            rows = theirs.quotes.positions(ours.quotes.names)
            names = np.equal.outer(rows, np.arange(len(theirs.quotes.names)))
            tenors = np.equal.outer(np.array(theirs.maturities), np.array(ours.maturities)).astype(float)
            # Only the index's own pool takes the index with it as all its hazards rise.
            same = names.any(axis=1)[ours.quotes.alive].all() and names.any(axis=0)[theirs.quotes.alive].all()
            at_home = source.fit.quotes.currency == venue.fits[0].quotes.currency
            rates = at_home * fitted.rates @ _within(theirs.discount.times, ours.discount.times)
            parts.append(
                QuoteSlopes(
                    names @ fitted.spreads @ tenors, fitted.recovery @ names.T, rates, same * fitted.scale
                )
            )
        return total(parts)

    def state_on(self, market: cp.Market) -> State:
        def index_market(index: cp.Market) -> cp.Market:
            if self._venue.pool is None:
                return market
            change = market.quotes.by_name("recovery") - self.state.market.quotes.by_name("recovery")
            moved = np.append(change, 0.0)[market.quotes.positions(index.quotes.names)]
            names = dataclasses.replace(index.quotes, recovery=index.quotes.by_name("recovery") + moved)
            return dataclasses.replace(index, quotes=names).on(market.date)

        fits = [recalibrated(x.fit, index_market(x.state.market)) for x in self._venue.sources]
        return self._venue.state_of(fits, self._venue.pool and market.quotes)

    @functools.cached_property
    def unmoved(self) -> State:
        """A search stops short of its optimum, so today's value is taken after the same search."""
        return self.state_on(self.state.market)
