"""A desk's steps as single functions, each of which raises for a trade that fails."""

import concurrent.futures
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

import cdopricer as cp
from calibration.desk.historical import HistoricalRisk, ValueAtRisk
from calibration.desk.netting import BookRisk
from calibration.desk.placing import Venues
from calibration.desk.risk import Risk
from calibration.desk.run import running
from calibration.desk.scenarios import Scenarios
from calibration.desk.venue import Correlations, Venue
from calibration.hedging.quote_risk import QuoteRisk
from calibration.tranches.record import Calibration
from cdopricer.contracts.trade import AnyTrade
from cdopricer.positions.book import on_one_market, resolve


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
    venue, listed = _venue(fit, pool, mapping, engine), on_one_market(trades)
    return venue.greeks(correlations).of_book(listed, venue.index_coupon(listed))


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
    venue = _venue(fit, pool, mapping, engine)
    positions = resolve(on_one_market(trades), venue.state.market, pooled=True)
    return venue.sources[0].hedges(
        np.vstack([venue.quote01(position)[0] for position in positions]).sum(axis=0)
    )


def book_risk(
    trades: AnyTrade | Iterable[AnyTrade],
    fits: Calibration | Iterable[Calibration],
    *,
    pool: cp.PoolQuotes | None = None,
    mapping: cp.AbstractMapping | None = None,
    engine: cp.AbstractEngine | None = None,
    correlations: Correlations = "held",
) -> dict[str | None, BookRisk]:
    """Every Greek of a book on several indices. Each trade takes the fit of its `index`.

    Args:
        trades: Of any kinds. A `CDSTrade` with no index takes the first fit whose pool has its name.
        fits: One for each index.
        pool: A bespoke pool for the baskets, the tranches that are not `on_index`, and the CDS on its names.
        mapping: How base correlations move to it. By default, by expected-loss share.
        engine: Any but Monte Carlo. By default, that of each fit.
        correlations: "held", "remapped" or "recalibrated", as in `fit_risk`.

    Returns:
        The risk in each currency, by its code. Trades with no known currency are under None.

    Raises:
        InputError: For a trade that no fit can price.
    """

    with running(Venues(fits, pool, mapping, engine), trades, strict=True) as run:
        return Risk(run, correlations, by_trade=False).books


def book_scenarios(
    trades: AnyTrade | Iterable[AnyTrade],
    scenarios: Iterable[cp.Scenario],
    fits: Calibration | Iterable[Calibration],
    *,
    pool: cp.PoolQuotes | None = None,
    mapping: cp.AbstractMapping | None = None,
    engine: cp.AbstractEngine | None = None,
    correlations: Literal["held", "remapped"] = "held",
    executor: concurrent.futures.Executor | None = None,
) -> dict[str | None, cp.ScenarioResults]:
    """`cdopricer.run_scenarios` on a book on several indices. Each trade takes the fit of its `index`.

    Args:
        trades: Of any kinds.
        scenarios: A shock moves its name in every pool that has it, unless it gives one `index`.
        fits: One for each index.
        pool: A bespoke pool, as in `book_risk`.
        mapping: How base correlations move to it. By default, by expected-loss share.
        engine: Any but Monte Carlo. By default, that of each fit.
        correlations: Whether base correlations are "held" or "remapped".
        executor: Shares batches of scenarios among its workers, such as Dask's.

    Returns:
        The profits in each currency, by its code, with the trades of each index together.
    """
    with running(Venues(fits, pool, mapping, engine), trades, strict=True) as run:
        return Scenarios(run, scenarios, correlations, executor).results


def historical_risk(
    trades: AnyTrade | Iterable[AnyTrade],
    fits: Calibration | Iterable[Calibration],
    history: Iterable[Calibration],
    level: float = 0.99,
    *,
    pool: cp.PoolQuotes | None = None,
    mapping: cp.AbstractMapping | None = None,
    engine: cp.AbstractEngine | None = None,
    executor: concurrent.futures.Executor | None = None,
) -> dict[str | None, HistoricalRisk]:
    """Revalues today's book in full under each day's move in spreads, rates and correlations.

    Spreads move by the day's ratios, and zero rates and the model by its differences. Recoveries and options'
    volatilities are held, and no default is repeated.

    Args:
        trades: Of any kinds. Each takes the fit of its `index`.
        fits: Today's, one for each index.
        history: Fits of those indices by the same models, as from `calibrate_history`. Failed ones, and those
            after today's, are passed over. A currency's moves join the dates that all its indices have.
        level: The confidence level, as a decimal.
        pool: A bespoke pool, as in `book_risk`. A name with no history moves as the index did.
        mapping: How base correlations move to it, again on each day. By default, by expected-loss share.
        engine: Any but Monte Carlo. By default, that of each fit.
        executor: Shares the days among its workers, such as Dask's.

    Returns:
        The profits, value at risk and expected shortfall in each currency, by its code.

    Raises:
        InputError: For a trade that has no value today, or a history with no move that can be valued.
    """
    with running(Venues(fits, pool, mapping, engine), trades, strict=True) as run:
        return ValueAtRisk(run, history, level, executor).results


def _venue(fit: Calibration, pool: cp.PoolQuotes | None, mapping: Any, engine: Any) -> Venue:
    venues = Venues(fit, pool, mapping, engine)
    return venues.venue(venues.fits, None if pool is None else "")
