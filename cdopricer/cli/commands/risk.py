"""`cdopricer risk`."""

import contextlib
import dataclasses
import datetime as dt
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import cdopricer as cp
from calibration.hedging.risk import CORRELATIONS, FitRisk
from cdopricer.cli.inputs import ahead
from cdopricer.cli.inputs.book import Book
from cdopricer.cli.inputs.checks import check_outputs, renames, unused_option, written
from cdopricer.cli.inputs.cluster import executor_at
from cdopricer.cli.inputs.quoted import QUOTED_NOTIONAL, quoted_trades
from cdopricer.cli.inputs.selection import Selection
from cdopricer.cli.inputs.setting import Result, Setting, each_trade
from cdopricer.cli.options.risk import Options
from cdopricer.cli.render import progress, risk_tables
from cdopricer.cli.render.output import notice, print_json, print_table
from cdopricer.contracts.trade import AnyTrade
from cdopricer.io.results import as_columns
from cdopricer.io.table import located
from cdopricer.losses.base import require_nodes
from cdopricer.pricing.price import price_quietly
from cdopricer.pricing.tranche.many_strikes import shares_nodes

_SCALARS = (
    "recovery01_revalued",
    "value",
    "index_delta",
    "index_hedge",
    "index_gamma",
    "correlation01",
    "rate01",
    "theta",
    "carry",
)
_BLANK: Result = dict.fromkeys((*_SCALARS, "cs01", "recovery01")) | {"names": []}


def run(options: Options) -> bool:
    check_outputs(
        {"--csv": options.csv, "--report": options.report},
        [options.fit, options.trades, options.pool, options.scenarios, options.since, options.since_pool],
    )
    if options.correlations not in CORRELATIONS:
        raise cp.InputError(
            f"--correlations must be one of {', '.join(CORRELATIONS)}, not {options.correlations!r}"
        )
    if options.scheduler and not options.scenarios:
        raise cp.InputError("--scheduler runs scenarios, so it needs --scenarios")
    explaining = bool(options.since or options.since_date or options.since_pool)
    if explaining and (options.pool is None) != (options.since_pool is None):
        raise cp.InputError("to explain a bespoke pool's profit, give both --pool and --since-pool")
    if options.json and options.top != Options.top:
        unused_option("--top", "--json lists every name")
    columns = renames(options.column)
    shocks = options.scenarios and cp.read_scenarios(options.scenarios, columns=columns)
    setting = Setting.load(
        options.fit,
        Selection(options.date, options.index, options.model),
        options.pool,
        options.mapping,
        options.engine,
        columns=columns,
    )
    require_nodes(setting.engine, "risk")
    if options.correlations == "remapped" and not isinstance(setting.fit.model, cp.BaseCorrelation):
        raise cp.InputError("only base correlations can be remapped; a copula's are held or recalibrated")
    earlier = None
    if explaining:
        selection = Selection(options.since_date, setting.fit.quotes.index, setting.fit.name)
        earlier = Setting.load(
            options.since or options.fit,
            selection,
            options.since_pool,
            options.mapping,
            options.engine,
            columns=columns,
        )

    job = _Job(options.trades or options.fit, setting, options.correlations, options.hedge)
    if options.trades:
        book = Book.read(options.trades, setting.fit.quotes.index, columns)
    else:
        book = Book({trade.id: trade for trade in quoted_trades(setting.fit)})
    columns.check_used()
    listed = _with_dates(book.trades, earlier.market.date, setting.market.date) if earlier else book.trades
    covered = setting.covers(options.pool, listed) & (
        not earlier or earlier.covers(options.since_pool, listed)
    )
    with ahead.compiling(_greeks_program(setting, listed)):
        document, good = job.greeks(listed, options.book)
    document["trades"] = book.in_place(document["trades"], _BLANK)
    if shocks and good:
        with executor_at(options.scheduler) as executor, located(options.scenarios):
            document["scenarios"] = job.scenarios(good, shocks, executor)
    if earlier:
        document["explain"] = job.explain(listed, earlier)

    title = setting.title("Risk") + f", correlations {options.correlations}"
    title += "" if options.trades else f"; each quoted tranche bought on {QUOTED_NOTIONAL:,.0f}"
    saved = written(options.csv, lambda path: cp.write_csv(path, as_columns(risk_tables.flat_rows(document))))
    if options.report is not None:
        progress.stage("Writing the report")
        from cdopricer.cli.render.report import write_risk_report

        saved &= written(options.report, lambda path: write_risk_report(path, title, setting.fit, document))
    if options.json:
        print_json(document)
    else:
        for table in risk_tables.tables(title, document, options.top):
            print_table(*table)
    parts = [
        *document["trades"],
        document["book"],
        *document.get("scenarios", []),
        *document.get("explain", []),
    ]
    return covered and saved and all("error" not in part for part in parts)


@dataclasses.dataclass(frozen=True)
class _Job:
    source: Path
    setting: Setting
    correlations: Any
    hedge: bool

    @functools.cached_property
    def _measures(self) -> FitRisk:
        s = self.setting
        return FitRisk(s.fit, s.pool, s.mapping, s.engine, self.correlations)

    def greeks(self, trades: list[AnyTrade], only_book: bool) -> tuple[Result, list[AnyTrade]]:
        """The document, and the trades that could be valued, which make up the book."""

        def one(trade: AnyTrade) -> Result:
            found = self._risk([trade])
            return found | (
                {"arbitrage": fault} if (fault := self.setting.arbitrage(self.source, trade)) else {}
            )

        results = (
            self._failures(trades) if only_book else each_trade("Risk", self.source, trades, one, _BLANK)
        )
        failed = {result["id"] for result in results if result["value"] is None}
        good = [trade for trade in trades if trade.id not in failed]
        progress.stage("Risk: the whole book")
        try:
            book = self._risk(good) if good else _BLANK
        except cp.InputError as error:
            notice(f"error: {self.source}: the book: {error}")
            book, good = _BLANK | {"error": str(error)}, []
        return {"trades": results, "book": book}, good

    def _failures(self, trades: list[AnyTrade]) -> list[Result]:
        """The trades that have no value. Tranches of one term fail together, so one stands for them all."""
        s = self.setting

        @functools.cache
        def check(trade: AnyTrade) -> Result:
            price_quietly(trade.contract(s.market.date), s.market.pool, s.market.discount, s.model, s.engine)
            return {}

        def typical(trade: AnyTrade) -> AnyTrade:
            if isinstance(trade, cp.BasketTrade):
                return trade
            return cp.Trade("", 0.0, 1.0, trade.maturity, 0.0, start=trade.start, reset=trade.reset)

        results = each_trade("Checking", self.source, trades, lambda trade: check(typical(trade)), _BLANK)
        return [result for result in results if "error" in result]

    def _risk(self, trades: Sequence[AnyTrade]) -> Result:
        s = self.setting
        found = self._measures.greeks(trades)
        tenors, columns = [str(tenor) for tenor in s.market.quotes.tenors], found.columns()
        result: Result = {key: getattr(found, key) for key in _SCALARS} | {
            "cs01": float(found.cs01.sum()),
            "recovery01": float(found.recovery01.sum()),
            "correlation01_by_pillar": _pillars(found, s.fit.model),
            "parameters": {name: slope.tolist() for name, slope in found.parameters.items()},
            "rate01_by_pillar": [
                {"years": years, "rate01": slope}
                for years, slope in zip(
                    s.market.discount.times.tolist(), found.rate01_by_pillar.tolist(), strict=True
                )
            ],
            "names": [
                {key: column[k] for key, column in columns.items()}
                | {"cs01_by_tenor": dict(zip(tenors, found.cs01_by_tenor[k].tolist(), strict=True))}
                for k in np.flatnonzero(s.market.quotes.alive)
            ],
        }
        if self.hedge:
            try:
                hedges = self._measures.hedges(trades).columns()
            except cp.NoSolutionError as error:
                subject = trades[0].id if len(trades) == 1 else "the book"
                notice(f"error: {self.source}: no hedge for {subject}: {error}")
                return result | {"error": str(error)}
            result["hedges"] = [
                dict(zip(hedges, row, strict=True)) for row in zip(*hedges.values(), strict=True)
            ]
        return result

    def scenarios(self, trades: list[AnyTrade], scenarios: list[cp.Scenario], executor: Any) -> list[Result]:
        s = self.setting
        progress.stage(f"Revaluing under {len(scenarios)} scenarios")
        if self.correlations == "recalibrated":
            notice(
                "note: scenarios hold the correlations, since a shock does not say how the quotes would move"
            )
        correlations: Any = "remapped" if self.correlations == "remapped" else "held"
        found = cp.run_scenarios(
            trades, scenarios, s.market, s.model, s.engine, correlations=correlations, executor=executor
        )
        for name, message in found.errors.items():
            notice(f"error: scenario {name}: {message}")
        return [
            {"id": name, "profit": None, "trades": {}, "error": found.errors[name]}
            if name in found.errors
            else {
                "id": name,
                "profit": float(row.sum()),
                "trades": dict(zip(found.trades, row.tolist(), strict=True)),
            }
            for name, row in zip(found.scenarios, found.profit, strict=True)
        ]

    def explain(self, trades: list[AnyTrade], earlier: Setting) -> list[Result]:
        def one(trade: AnyTrade) -> Result:
            states = ((s.market, s.model) for s in (earlier, self.setting))
            found = cp.explain(trade, next(states), next(states), self.setting.engine)
            return dataclasses.asdict(found) | {"total": found.total}

        blank = dict.fromkeys([*(field.name for field in dataclasses.fields(cp.Explanation)), "total"])
        return each_trade("Profit explain", self.source, trades, one, blank)


def _greeks_program(setting: Setting, trades: list[AnyTrade]) -> list[Callable[[], None]]:
    """That of a base tranche, if it is sure to be needed. It compiles while the pricer does."""
    plain = sum(isinstance(trade, cp.Trade) and not trade.reset for trade in trades)
    if not plain or shares_nodes(plain, False, setting.model, setting.engine):
        return []
    market = setting.market
    return [functools.partial(ahead.greeks, market.pool, market.discount, setting.model, setting.engine)]


def _with_dates(trades: list[AnyTrade], then: dt.date, now: dt.date) -> list[AnyTrade]:
    """A tenor that rolled between the two days is read on the later one, as it is for the Greeks."""
    dated = []
    for trade in trades:
        # A maturity that is not a standard one fails its own trade later.
        with contextlib.suppress(cp.InputError):
            before, after = (cp.standard_maturity(day, trade.maturity) for day in (then, now))
            if before != after:
                notice(
                    f"note: trade {trade.id}: {trade.maturity} is taken to mature on {after}, as it does"
                    f" today. On {then} it meant {before}; if so, give that date, or the trade_date"
                )
                trade = dataclasses.replace(trade, maturity=after)
        dated.append(trade)
    return dated


def _pillars(risk: cp.TradeRisk, model: Any) -> list[Result] | None:
    if not isinstance(model, cp.BaseCorrelation):
        return None
    maturities = [None] if model.maturities is None else model.maturities.tolist()
    return [
        {"years": years, "detach_pct": round(100 * strike, 10), "correlation01": slope}
        for years, row in zip(
            maturities, np.atleast_2d(0.01 * risk.parameters["correlations"]).tolist(), strict=True
        )
        for strike, slope in zip(model.strikes.tolist(), row, strict=True)
    ]
