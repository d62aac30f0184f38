"""The desk: a day's fits and pools, on which any book is priced, hedged and explained."""

import concurrent.futures
import contextlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

from jaxtyping import Array, Float

import cdopricer as cp
from calibration.desk.explained import Explained
from calibration.desk.function import MarketQuotes, book_function
from calibration.desk.hedges import Dealing, Hedges, quote01_of
from calibration.desk.historical import ValueAtRisk, check_history
from calibration.desk.placing import Pools, Venues
from calibration.desk.prices import Prices
from calibration.desk.report import Report
from calibration.desk.risk import Risk
from calibration.desk.run import Progress, Run, Trades, running
from calibration.desk.scenarios import Scenarios, aims
from calibration.desk.venue import Correlations
from calibration.report.quoted import QUOTED_NOTIONAL, quoted_trades
from calibration.tranches.record import Calibration
from cdopricer.contracts.trade import AnyTrade
from cdopricer.io.table import FilePath
from cdopricer.numerics.checks import require_type
from cdopricer.numerics.record import warn
from cdopricer.risk.shocks import groups

Executor = concurrent.futures.Executor | None


class Desk:
    """Prices and risk for a whole book, on several indices and bespoke pools. It keeps the work that it does.

    A trade takes the fit of its `index` and the pool of its `pool`. One that fails is in no total, and is
    among the result's `errors`.

    Args:
        fits: One, or one for each index.
        pools: Bespoke pools by label, from `read_pool` or `read_pools`. If there is one, and no trade names
            a pool, it takes the baskets, the tranches that are not `on_index`, and the CDS on its names.
        mapping: How base correlations move to a bespoke; by default, by expected-loss share. With no `pools`,
            it maps them to maturities beyond the quoted ones.
        engine: How losses are computed. By default, as each fit did. Monte Carlo gives prices alone.
        progress: Called with a few words at each step of the work.
    """

    def __init__(
        self,
        fits: Calibration | Iterable[Calibration],
        pools: Pools = None,
        *,
        mapping: cp.AbstractMapping | None = None,
        engine: cp.AbstractEngine | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._venues, self._progress = Venues(fits, pools, mapping, engine), progress

    def __repr__(self) -> str:
        pools = f"; pools {', '.join(self._venues.pools)}" if any(self._venues.pools) else ""
        return f"Desk({'; '.join(fit.label for fit in self._venues.fits)}{pools})"

    def _running(self, trades: Trades, **options: Any) -> contextlib.AbstractContextManager[Run]:
        venues = self._venues
        chosen = {
            key: x and repr(x) for key, x in {"mapping": venues.mapping, "engine": venues.engine}.items()
        }
        return running(
            venues, trades, {"fits": [fit.label for fit in venues.fits]} | chosen | options, self._progress
        )

    def price(self, trades: Trades, *, cash_flows: bool = False, bounds: bool = False) -> Prices:
        """Values each trade.

        Args:
            trades: Of any kinds, with different ids; or what `read_book` gives.
            cash_flows: Whether to add each trade's expected cash flows.
            bounds: Whether to add the least and the most upfront that the quotes allow each index tranche.

        Returns:
            The values in currency and to the holder, with the quotes.
        """
        with self._running(trades, cash_flows=cash_flows, bounds=bounds) as run:
            return Prices(run, cash_flows, bounds)

    def risk(self, trades: Trades, *, correlations: Correlations = "held", by_trade: bool = True) -> Risk:
        """Every Greek of each trade, and of the book netted by name.

        Args:
            trades: As in `price`.
            correlations: As a pool moves they are "held", "remapped" or "recalibrated", as in `fit_risk`.
            by_trade: Whether each trade's own are wanted. A large book is faster without them.

        Returns:
            The Greeks, in currency and to the holder.
        """
        with self._running(trades, correlations=correlations, by_trade=by_trade) as run:
            return Risk(run, correlations, by_trade)

    def hedges(
        self, trades: Trades, *, standard: bool = False, lot: float = 0.0, minimum: float = 0.0
    ) -> Hedges:
        """The quoted tranches and indices that cancel the book's risk to their quotes.

        Args:
            trades: As in `price`.
            standard: Whether those that are quoted by a running spread trade at a standard coupon, with an
                upfront. It is the index's own if the quotes give one; else 100 bp, or 500 bp above 300 bp.
            lot: Each notional is rounded to a multiple of this, in currency.
            minimum: A smaller notional than this is dropped.

        Returns:
            The hedges, netted by instrument, and the risk that they leave.
        """
        (dealing := Dealing(standard, lot, minimum)).check()
        with self._running(trades, **dealing._asdict()) as run:
            return Hedges(run, quote01_of(run), dealing)

    def scenarios(
        self,
        trades: Trades,
        scenarios: Iterable[cp.Scenario],
        *,
        correlations: Literal["held", "remapped"] = "held",
        executor: Executor = None,
    ) -> Scenarios:
        """Revalues the book in full under each scenario, as `run_scenarios` does on one market.

        Args:
            trades: As in `price`.
            scenarios: A shock moves its names in every pool that has them, unless it gives one `index`.
            correlations: Whether base correlations are "held" or "remapped".
            executor: Shares batches of scenarios among its workers, such as Dask's.

        Returns:
            The profits, in currency and to the holder.
        """
        with self._running(trades, correlations=correlations) as run:
            return Scenarios(run, scenarios, correlations, executor)

    def explain(self, trades: Trades, since: "Desk", *, earlier_trades: Iterable[AnyTrade] = ()) -> Explained:
        """The profit since an earlier day: cause by cause, and as that day's Greeks predict it.

        Args:
            trades: As in `price`. A tenor is read on the later day.
            since: The earlier day's desk, with a fit of each index and a pool of each label.
            earlier_trades: The trades as they were marked on that day. An option takes that day's volatility
                from the one with its id, and otherwise keeps one volatility.

        Returns:
            The causes, their predictions and the unexplained rest, in currency and to the holder.
        """
        require_type(since, Desk, "since")
        with self._running(trades, since=[fit.label for fit in since._venues.fits]) as run:
            return Explained(run, since._venues, earlier_trades)

    def value_at_risk(
        self,
        trades: Trades,
        history: Iterable[Calibration],
        level: float = 0.99,
        *,
        executor: Executor = None,
    ) -> ValueAtRisk:
        """Revalues the book in full under each past day's move, as `historical_risk` describes.

        Args:
            trades: As in `price`.
            history: Fits of the same indices by the same models, as from `calibrate_history`.
            level: The confidence level, as a decimal.
            executor: Shares the days among its workers, such as Dask's.

        Returns:
            The profits, value at risk and expected shortfall in each currency.
        """
        with self._running(trades, level=level) as run:
            return ValueAtRisk(run, history, level, executor)

    def report(
        self,
        trades: Trades | None = None,
        path: FilePath | None = None,
        *,
        correlations: Correlations = "held",
        by_trade: bool = True,
        by: str | Sequence[str] = (),
        top: int = 10,
        hedge: bool = False,
        standard: bool = False,
        lot: float = 0.0,
        minimum: float = 0.0,
        scenarios: Iterable[cp.Scenario] = (),
        since: "Desk | None" = None,
        earlier_trades: Iterable[AnyTrade] = (),
        history: Iterable[Calibration] | None = None,
        level: float = 0.99,
        executor: Executor = None,
    ) -> Report:
        """The Greeks, with whichever of the other steps are asked for, as `cdopricer risk` gives them.

        Args:
            trades: As in `price`. By default, 10 million of protection on each tranche of the first fit.
            path: An HTML page to write.
            correlations: As in `risk`. Scenarios hold them unless they are remapped.
            by_trade: As in `risk`.
            by: Columns of the pools to group the names' risk by, such as "sector".
            top: How many names the tables list.
            hedge: Whether to add the hedges. Any of the next three implies it.
            standard: As in `hedges`.
            lot: As in `hedges`.
            minimum: As in `hedges`.
            scenarios: As in `scenarios`.
            since: As in `explain`.
            earlier_trades: As in `explain`.
            history: As in `value_at_risk`.
            level: As in `value_at_risk`.
            executor: For the scenarios and the history.

        Returns:
            All the results together.
        """
        (dealing := Dealing(standard, lot, minimum)).check()
        columns, cases, hedge = (
            [by] if isinstance(by, str) else list(by),
            list(scenarios),
            hedge or any(dealing),
        )
        past = None if history is None else list(history)
        if since is None and list(earlier_trades):
            raise cp.InputError("earlier_trades are for an explanation, which needs the earlier desk: since")
        options = {
            "correlations": correlations,
            "by_trade": by_trade,
            "by": columns,
            "hedge": hedge,
            "level": level,
        }
        book = quoted_trades(self._venues.fits[0]) if trades is None else trades
        with self._running(book, **options, **dealing._asdict()) as run:
            run.note = f"; each quoted tranche bought on {QUOTED_NOTIONAL:,.0f}" if trades is None else ""
            # Before the work, so that none is lost.
            aims(run, cases)
            for column in set(columns) - {"name", "tenor", "pool"}:
                groups(column, run.pools())
            if past is not None:
                check_history(run, past, level)
            risk = Risk(run, correlations, by_trade, hedge)
            risk._top = top
            if cases and correlations == "recalibrated":
                warn("scenarios hold the correlations, since a shock does not say how the quotes would move")
            report = Report(
                risk,
                columns,
                Hedges(run, risk._quote01(), dealing) if hedge else None,
                Scenarios(run, cases, correlations.replace("recalibrated", "held"), executor)
                if cases
                else None,
                None if past is None else ValueAtRisk(run, past, level, executor),
                None if since is None else Explained(run, since._venues, earlier_trades),
            )
        if path is not None:
            report.write(path)
        return report

    def function(self, trades: Trades) -> tuple[Callable[[MarketQuotes], Float[Array, ""]], MarketQuotes]:
        """The book's clean value, as one pure function of the market's quotes, for `jax.grad` and `jax.jit`.

        It bootstraps, scales, calibrates and maps again. Recoveries and options' volatilities are held.

        Args:
            trades: As in `price`, in one currency.

        Returns:
            The function, and today's quotes for it.

        Raises:
            InputError: For a trade that fails, since the value would not be the book's.
        """
        with running(self._venues, trades, strict=True) as run:
            return book_function(run)
