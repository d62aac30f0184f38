"""Risk through the calibration: to the quotes themselves, and the hedges that follow from it."""

import dataclasses
import weakref
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

import cdopricer as cp
from calibration.quote_set import QuoteSet
from calibration.record import Calibration
from calibration.response import Response
from cdopricer.contracts.trade import AnyTrade
from cdopricer.losses.base import require_nodes
from cdopricer.risk.book import as_list
from cdopricer.risk.greeks import last_maturity, measure
from cdopricer.risk.valuer import QuoteSlopes, Slopes, Valuer, total

Correlations = Literal["held", "remapped", "recalibrated"]
CORRELATIONS = ("held", "remapped", "recalibrated")

# A fit's response costs a gradient for each quote, and serves every trade.
_RESPONSES: weakref.WeakKeyDictionary[Calibration, Response] = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True, eq=False)
class QuoteRisk:
    """In currency, to the holder. A hedge is an original notional of protection to buy at the quote."""

    quotes: QuoteSet
    tranche01: Float[np.ndarray, " quote"]
    """The derivative in each of `quotes.tranches`, per point of upfront or per bp, as it is quoted."""
    index01: Float[np.ndarray, " maturity"]
    """The derivative in each index spread, by maturity, per bp, with the tranche quotes held."""
    tranche_hedges: Float[np.ndarray, " quote"]
    index_hedges: Float[np.ndarray, " maturity"]

    def columns(self) -> dict[str, list[Any]]:
        """A row a quoted tranche or index, as `pandas.DataFrame` takes them."""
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
    """`cp.trade_risk` on `fit.pricing(pool, mapping)`, with a third choice of `correlations`.

    When "recalibrated", the quoted tranches and index stay as they are, and scaling, model and mapping are
    solved again. A bespoke name that is in the index too moves in both.
    """
    if correlations not in CORRELATIONS:
        raise cp.InputError(f"correlations must be {', '.join(CORRELATIONS)}, not {correlations!r}")
    listed, (market, model) = as_list(trades), fit.pricing(pool, mapping)
    coupon = fit.quotes.index_coupon(last_maturity(listed, market.date))
    engine = require_nodes(engine or fit.engine, "risk")
    if correlations != "recalibrated":
        return cp.trade_risk(listed, market, model, engine, correlations=correlations, index_coupon=coupon)
    response = _response(fit)
    valuer = Valuer(response.market if pool is None else market, model, engine)
    return measure(listed, valuer, lambda slopes: _recalibrated(slopes, valuer, response)[0], coupon)


def quote_risk(
    trades: AnyTrade | Iterable[AnyTrade],
    fit: Calibration,
    *,
    pool: cp.PoolQuotes | None = None,
    mapping: cp.AbstractMapping | None = None,
    engine: cp.AbstractEngine | None = None,
) -> QuoteRisk:
    """The derivatives in the quotes behind `fit`, and the quoted tranches and index that cancel them.

    Parameters at a bound stay there. A fit that its quotes do not identify raises `NoSolutionError`.
    """
    (market, model), response, quotes = fit.pricing(pool, mapping), _response(fit), fit.quotes
    valuer = Valuer(
        response.market if pool is None else market, model, require_nodes(engine or fit.engine, "risk")
    )
    _, tranches, index = _recalibrated(valuer.slopes(valuer.holdings(as_list(trades))), valuer, response)

    _, annuity, factor = quotes.legs(response.market, response.valuer.model, response.engine)
    own = factor * np.where(quotes.terms[2], 1e-2, 1e-4 * annuity)
    index_own = [
        float(cp.price(cp.IndexCDS(swap.schedule), response.market.pool, market.discount).annuity)
        if moves is None
        else moves[0]
        for (_, swap), moves in zip(quotes.index_swaps(), response.upfront_slopes(), strict=True)
    ]
    index_factor = float(response.market.pool.seasoning()[0])
    return QuoteRisk(
        quotes, tranches, 1e-4 * index, -tranches / own, -index / (index_factor * np.array(index_own))
    )


def _response(fit: Calibration) -> Response:
    if fit not in _RESPONSES:
        _RESPONSES[fit] = Response(fit)
    return _RESPONSES[fit]


def _recalibrated(
    slopes: Slopes, valuer: Valuer, response: Response
) -> tuple[QuoteSlopes, np.ndarray, np.ndarray]:
    """The derivatives in the trades' market, in the tranche quotes and in the index quotes."""
    refit = response.refit(slopes.parameters)
    own = valuer.to_quotes(total(x for x in (slopes.pool, slopes.remapping) if x is not None), slopes.rates)
    fitted = response.valuer.to_quotes(
        total(x for x in (refit.pool, slopes.source) if x is not None), refit.rates
    )
    if own.factors is not None:
        fitted = fitted._replace(factors=fitted.factors + own.factors)
    fitted, index = response.rescale(fitted)

    ours, theirs = valuer.market, response.market
    names = np.equal.outer(ours.quotes.names, theirs.quotes.names).astype(float)
    tenors = np.equal.outer(np.array(theirs.maturities), np.array(ours.maturities)).astype(float)
    # Only the index's own pool takes the index with it as all its hazards rise.
    scale = own.scale + (fitted.scale if ours.quotes.names == theirs.quotes.names else 0.0)
    spreads, recovery = own.spreads + names @ fitted.spreads @ tenors, own.recovery + names @ fitted.recovery
    return QuoteSlopes(spreads, recovery, own.rates + fitted.rates, scale, None), refit.tranches, index
