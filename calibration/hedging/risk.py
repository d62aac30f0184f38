"""Risk through the calibration: to the quotes themselves, and the hedges that follow from it."""

import dataclasses
import datetime as dt
import functools
import weakref
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

import cdopricer as cp
from calibration.hedging.recalibration import recalibrated
from calibration.hedging.response import Response
from calibration.quotes.quote_set import QuoteSet
from calibration.tranches.record import Calibration
from cdopricer.contracts.trade import AnyTrade
from cdopricer.losses.base import require_nodes
from cdopricer.market.quote_slopes import QuoteSlopes
from cdopricer.pricing.own_terms import with_options_pinned
from cdopricer.risk.book import on_one_market
from cdopricer.risk.greeks import Greeks, last_maturity
from cdopricer.risk.valuer import Slopes, Valuer, total

Correlations = Literal["held", "remapped", "recalibrated"]
CORRELATIONS = ("held", "remapped", "recalibrated")

# A fit's response costs a gradient for each quote, and serves every trade.
_RESPONSES: weakref.WeakKeyDictionary[Calibration, Response] = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True, eq=False)
class QuoteRisk:
    """The risk to a fit's quotes, in currency and to the holder, and the hedges that cancel it.

    Attributes:
        quotes: The fit's.
        tranche01: The derivative in each of `quotes.tranches`, per point of upfront or per bp, as quoted.
        index01: The derivative in each index spread, by maturity, per bp, with the tranche quotes held.
        tranche_hedges: The original notional of protection to buy on each quoted tranche, at its quote.
        index_hedges: The same on the index, by maturity.
        index_upfronts: What a buyer of each index pays beside its coupon, as a fraction of its current
            notional. Without a coupon, it pays its par spread and nothing else.
    """

    quotes: QuoteSet
    tranche01: Float[np.ndarray, " quote"]
    index01: Float[np.ndarray, " maturity"]
    tranche_hedges: Float[np.ndarray, " quote"]
    index_hedges: Float[np.ndarray, " maturity"]
    index_upfronts: Float[np.ndarray, " maturity"] | float = dataclasses.field(default=0.0, kw_only=True)

    def trades(self) -> list[cp.Trade | cp.IndexTrade]:
        """The hedges as trades, dealt today at their quotes.

        Returns:
            A trade for each hedge that is more than rounding.
        """
        quotes, found = self.quotes, list[cp.Trade | cp.IndexTrade]()
        smallest = 1e-10 * np.abs(np.append(self.tranche_hedges, self.index_hedges)).max()

        def terms(label: str, size: float, upfront: float) -> dict[str, Any]:
            position = {
                "notional": abs(size),
                "side": "buy" if size > 0 else "sell",
                "upfront": float(upfront),
            }
            labels = {
                "id": f"hedge {quotes.index} {label}",
                "index": quotes.index,
                "currency": quotes.currency,
            }
            return position | labels | {"trade_date": quotes.date}

        for q, size in zip(quotes.tranches, self.tranche_hedges.tolist(), strict=True):
            if abs(size) > smallest:
                tranche: dict[str, Any] = {
                    "attach": q.attach,
                    "detach": q.detach,
                    "maturity": q.maturity,
                    "coupon": q.running,
                }
                found.append(cp.Trade(**tranche, **terms(q.label, size, q.upfront), on_index=True))
        upfronts = np.broadcast_to(self.index_upfronts, self.index_hedges.shape)
        for (index, swap), size, upfront in zip(
            quotes.index_swaps(), self.index_hedges.tolist(), upfronts, strict=True
        ):
            if abs(size) > smallest:
                own = terms(f"index to {index.maturity}", size, upfront)
                found.append(cp.IndexTrade(maturity=index.maturity, coupon=float(swap.coupon), **own))
        return found

    def columns(self) -> dict[str, list[Any]]:
        """The figures as a table.

        Returns:
            Columns by name, with a row a quoted tranche or index, as `pandas.DataFrame` takes them.
        """
        tranches, indices = self.quotes.tranches, [quote for quote, _ in self.quotes.index_swaps()]
        return {
            "instrument": [f"{100 * q.attach:g}-{100 * q.detach:g}%" for q in tranches]
            + ["index"] * len(indices),
            "maturity": [q.maturity.isoformat() for q in tranches]
            + [q.maturity.isoformat() for q in indices],
            "unit": ["upfront_pct" if q.by_upfront else "running_bp" for q in tranches]
            + ["index_spread_bp"] * len(indices),
            "quote01": np.append(self.tranche01, self.index01).tolist(),
            "notional": np.append(self.tranche_hedges, self.index_hedges).tolist(),
        }

    def __repr__(self) -> str:
        rows = zip(*self.columns().values(), strict=True)
        lines = [
            f"  {name:>8} {end}: {slope:14,.0f} a unit; buy {size:16,.0f}"
            for name, end, _, slope, size in rows
        ]
        return "\n".join([f"QuoteRisk({self.quotes.label})", *lines])


def fit_risk(
    trades: AnyTrade | Iterable[AnyTrade],
    fit: Calibration,
    *,
    pool: cp.PoolQuotes | None = None,
    mapping: cp.AbstractMapping | None = None,
    engine: cp.AbstractEngine | None = None,
    correlations: Correlations = "held",
) -> cp.TradeRisk:
    """`cdopricer.trade_risk` on `fit.pricing(pool, mapping)`, with a third choice of `correlations`.

    Args:
        trades: One trade of any kind, or several in one currency.
        fit: The calibration that prices them.
        pool: A bespoke pool, on which all of them are then priced. `book_risk` keeps hedges on the index.
        mapping: How base correlations move to it. By default, by expected-loss share.
        engine: Any but Monte Carlo. By default, that of the fit.
        correlations: "held", "remapped" or "recalibrated". With the last, the quoted tranches and index stay
            as they are, and scaling, model and mapping are solved again. A bespoke name that is in the index
            too moves in both.

    Returns:
        The Greeks of all the trades together, in currency.
    """
    return FitRisk(fit, pool, mapping, engine, correlations).greeks(on_one_market(trades))


def quote_risk(
    trades: AnyTrade | Iterable[AnyTrade],
    fit: Calibration,
    *,
    pool: cp.PoolQuotes | None = None,
    mapping: cp.AbstractMapping | None = None,
    engine: cp.AbstractEngine | None = None,
) -> QuoteRisk:
    """The derivatives in the quotes behind `fit`, and the quoted tranches and index that cancel them.

    Args:
        trades: One trade of any kind, or several in one currency.
        fit: The calibration that prices them. Its parameters at a bound stay there.
        pool: A bespoke pool, on which all of them are then priced.
        mapping: How base correlations move to it. By default, by expected-loss share.
        engine: Any but Monte Carlo. By default, that of the fit.

    Returns:
        The derivatives and the hedges, in currency. Its `trades()` books them.

    Raises:
        NoSolutionError: For a fit that its quotes do not identify.
    """
    return FitRisk(fit, pool, mapping, engine).hedges(on_one_market(trades))


class FitRisk:
    """`fit_risk` and `quote_risk` for trade after trade, with the work that they share done once."""

    def __init__(
        self,
        fit: Calibration,
        pool: cp.PoolQuotes | None = None,
        mapping: cp.AbstractMapping | None = None,
        engine: cp.AbstractEngine | None = None,
        correlations: str = "held",
    ) -> None:
        if correlations not in CORRELATIONS:
            raise cp.InputError(f"correlations must be {', '.join(CORRELATIONS)}, not {correlations!r}")
        self._fit, self._correlations, self._bespoke = fit, correlations, pool is not None
        self._mapping = mapping
        self.market, self._model = fit.pricing(pool, mapping)
        self._engine = require_nodes(engine or fit.engine, "risk")

    @functools.cached_property
    def _held(self) -> Greeks:
        return Greeks.of(self.market, self._model, self._engine, "held")

    @functools.cached_property
    def _valuer(self) -> Valuer:
        """The one whose slopes are carried through the calibration."""
        market = self.market if self._bespoke else _response(self._fit, self._held.valuer).market
        return self._held.valuer if market is self.market else Valuer(market, self._model, self._engine)

    def _through_fit(self, slopes: Slopes) -> tuple[QuoteSlopes, np.ndarray, np.ndarray]:
        return _recalibrated(slopes, self._valuer, _response(self._fit, self._held.valuer))

    def _refit(self, moved: cp.Market) -> tuple[cp.Market, cp.AbstractModel]:
        """A bespoke name that is in the index too moves in both."""
        if not self._bespoke:
            return recalibrated(self._fit, moved).pricing(None, self._mapping)
        index, _ = self._fit.pricing()
        rows = moved.quotes.positions(index.quotes.names)
        change = np.append(moved.quotes.by_name("recovery") - self.market.quotes.by_name("recovery"), 0.0)
        names = dataclasses.replace(index.quotes, recovery=index.quotes.by_name("recovery") + change[rows])
        index = dataclasses.replace(index, quotes=names).on(moved.date)
        return recalibrated(self._fit, index).pricing(moved.quotes, self._mapping)

    @functools.cached_property
    def _greeks(self) -> Greeks:
        if self._correlations == "recalibrated":
            return Greeks(self._valuer, lambda slopes: self._through_fit(slopes)[0], refit=self._refit)
        if self._correlations == "remapped":
            return Greeks.of(self.market, self._model, self._engine, "remapped")
        return self._held

    def greeks(self, trades: Sequence[AnyTrade]) -> cp.TradeRisk:
        return self._greeks.measure(
            trades, self._fit.quotes.index_coupon(last_maturity(trades, self.market.date))
        )

    def par_cds01(self, maturity: dt.date) -> Float[np.ndarray, " name"]:
        """The CS01 of a unit of each name's own par CDS."""
        return 1e-4 * self._held.valuer.curves.par_cds(cp.Schedule.standard(self.market.date, maturity))

    def hedges(self, trades: Sequence[AnyTrade]) -> QuoteRisk:
        trades = with_options_pinned(trades, self.market)
        response, quotes = _response(self._fit, self._held.valuer), self._fit.quotes
        _, tranches, index = self._through_fit(self._valuer.slopes(self._valuer.book(trades)))
        _, annuity, factor = response.legs
        own = factor * np.where(quotes.terms[2], 1e-2, 1e-4 * annuity)
        index_own = [
            annuity if moves is None else moves[0]
            for annuity, moves in zip(response.index_swaps[1], response.upfront_slopes, strict=True)
        ]
        index_factor = float(response.market.pool.seasoning()[0])
        hedges = -tranches / own, -index / (index_factor * np.array(index_own))
        upfronts = np.asarray(response.index.upfronts)[0]
        return QuoteRisk(quotes, tranches, 1e-4 * index, *hedges, index_upfronts=upfronts)


def _response(fit: Calibration, spare: Valuer) -> Response:
    if fit not in _RESPONSES:
        _RESPONSES[fit] = Response(fit, spare)
    return _RESPONSES[fit]


def _recalibrated(
    slopes: Slopes, valuer: Valuer, response: Response
) -> tuple[QuoteSlopes, np.ndarray, np.ndarray]:
    """The derivatives in the trades' market, in the tranche quotes and in the index quotes."""
    own = valuer.to_quotes(slopes, remapped=True)
    refit = response.refit(slopes.parameters, own.factors)
    fitted = response.valuer.curves.to_quotes(
        total(x for x in (refit.pool, slopes.source) if x is not None), refit.rates
    )
    if own.factors is not None:
        fitted = fitted._replace(factors=fitted.factors + own.factors)
    fitted, index = response.rescale(fitted)

    ours, theirs = valuer.market, response.market
    names = np.equal.outer(theirs.quotes.positions(ours.quotes.names), np.arange(len(theirs.quotes.names)))
    tenors = np.equal.outer(np.array(theirs.maturities), np.array(ours.maturities)).astype(float)
    # Only the index's own pool takes the index with it as all its hazards rise.
    same_pool = names.any(axis=1)[ours.quotes.alive].all() and names.any(axis=0)[theirs.quotes.alive].all()
    scale = own.scale + (fitted.scale if same_pool else 0.0)
    spreads, recovery = own.spreads + names @ fitted.spreads @ tenors, own.recovery + names @ fitted.recovery
    return QuoteSlopes(spreads, recovery, own.rates + fitted.rates, scale, None), refit.tranches, index
