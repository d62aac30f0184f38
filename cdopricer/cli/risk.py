"""`cdopricer risk`."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

import calibration
import cdopricer as cp
from calibration.hedging import CORRELATIONS
from cdopricer.cli import options, risk_tables
from cdopricer.cli.cluster import executor_at
from cdopricer.cli.output import notice, print_json, print_table
from cdopricer.cli.running import Json, check_outputs, run
from cdopricer.cli.selection import Selection
from cdopricer.cli.setting import Result, Setting, each_trade
from cdopricer.contracts.trade import AnyTrade
from cdopricer.io.results import as_columns
from cdopricer.io.table import located
from cdopricer.losses.base import require_nodes

QUOTED_NOTIONAL = 10_000_000.0
_SCALARS = ("value", "index_delta", "index_hedge", "index_gamma", "correlation01", "rate01", "theta", "carry")
_BLANK: Result = dict.fromkeys((*_SCALARS, "cs01", "recovery01")) | {"names": []}


def command(
    fit: options.Fit,
    trades: Annotated[
        Path | None, Argument(help="A table of trades. Without it: the quoted tranches.")
    ] = None,
    pool: options.OtherPool = None,
    mapping: options.Mapping = None,
    correlations: Annotated[
        str, Option(metavar="NAME", help="As spreads move, they are held, remapped or recalibrated.")
    ] = "held",
    hedge: Annotated[bool, Option("--hedge", help="Add risk to the fit's quotes, and their hedges.")] = False,
    scenarios: Annotated[Path | None, Option(help="A table of shocks to revalue under.")] = None,
    since: Annotated[
        Path | None, Option(metavar="FIT", help="Explain the profit since this earlier fit.")
    ] = None,
    since_date: Annotated[str | None, Option(metavar="YYYY-MM-DD", help="The earlier fit's date.")] = None,
    since_pool: Annotated[Path | None, Option(help="The bespoke pool on that earlier date.")] = None,
    book: Annotated[
        bool, Option("--book", help="Only the whole book's Greeks, which is much faster.")
    ] = False,
    engine: options.Engine = None,
    top: Annotated[int, Option(min=1, help="How many names the table lists. JSON has them all.")] = 10,
    scheduler: options.Scheduler = None,
    date: options.Date = None,
    index: options.Index = None,
    model: options.Model = None,
    csv: options.Csv = None,
    report: options.Report = None,
    json: Json = False,
) -> None:
    """Give the Greeks of each trade and of the book, with hedges, scenarios and a profit explain."""

    def work() -> bool:
        check_outputs({"--csv": csv, "--report": report}, [fit, trades, pool, scenarios, since, since_pool])
        if correlations not in CORRELATIONS:
            raise cp.InputError(
                f"--correlations must be one of {', '.join(CORRELATIONS)}, not {correlations!r}"
            )
        if scheduler and not scenarios:
            raise cp.InputError("--scheduler runs scenarios, so it needs --scenarios")
        explaining = bool(since or since_date or since_pool)
        if explaining and (pool is None) != (since_pool is None):
            raise cp.InputError("to explain a bespoke pool's profit, give both --pool and --since-pool")
        listed, shocks = (
            cp.read_trades(trades) if trades else None,
            scenarios and cp.read_scenarios(scenarios),
        )
        setting = Setting.load(fit, Selection(date, index, model), pool, mapping, engine)
        require_nodes(setting.engine, "risk")
        if correlations == "remapped" and not isinstance(setting.fit.model, cp.BaseCorrelation):
            raise cp.InputError("only base correlations can be remapped; a copula's are held or recalibrated")
        earlier = None
        if explaining:
            selection = Selection(since_date, setting.fit.quotes.index, setting.fit.name)
            earlier = Setting.load(since or fit, selection, since_pool, mapping, engine)

        job = _Job(trades or fit, setting, correlations, hedge)
        listed = listed or quoted_trades(setting.fit)
        document, good = job.greeks(listed, book)
        if shocks and good:
            with executor_at(scheduler) as executor, located(scenarios):
                document["scenarios"] = job.scenarios(good, shocks, executor)
        if earlier:
            document["explain"] = job.explain(listed, earlier)

        title = setting.title("Risk") + f", correlations {correlations}"
        title += "" if trades else f"; each quoted tranche bought on {QUOTED_NOTIONAL:,.0f}"
        if csv is not None:
            cp.write_csv(csv, as_columns(risk_tables.flat_rows(document)))
        if report is not None:
            from cdopricer.cli.report import write_risk_report

            write_risk_report(report, title, setting.fit, document)
        if json:
            print_json(document)
        else:
            for table in risk_tables.tables(title, document, top):
                print_table(*table)
        parts = [
            *document["trades"],
            document["book"],
            *document.get("scenarios", []),
            *document.get("explain", []),
        ]
        return all("error" not in part for part in parts)

    run(work)


def quoted_trades(fit: calibration.Calibration) -> list[AnyTrade]:
    return [
        cp.Trade(q.label, q.attach, q.detach, q.maturity, q.running, QUOTED_NOTIONAL)
        for q in fit.quotes.tranches
    ]


@dataclasses.dataclass(frozen=True)
class _Job:
    source: Path
    setting: Setting
    correlations: Any
    hedge: bool

    def greeks(self, trades: list[AnyTrade], only_book: bool) -> tuple[Result, list[AnyTrade]]:
        """The document, and the trades that could be valued, which make up the book."""

        def one(trade: AnyTrade) -> Result:
            found = self._risk([trade])
            return found | (
                {"arbitrage": fault} if (fault := self.setting.arbitrage(self.source, trade)) else {}
            )

        results = [] if only_book else each_trade(self.source, trades, one, _BLANK)
        good = (
            trades
            if only_book
            else [t for t, r in zip(trades, results, strict=True) if r["value"] is not None]
        )
        try:
            book = self._risk(good) if good else _BLANK
        except cp.InputError as error:
            notice(f"error: {self.source}: the book: {error}")
            book, good = _BLANK | {"error": str(error)}, []
        return {"trades": results, "book": book}, good

    def _risk(self, trades: Sequence[AnyTrade]) -> Result:
        s = self.setting
        terms: Any = {"pool": s.pool, "mapping": s.mapping, "engine": s.engine}
        found = calibration.fit_risk(trades, s.fit, correlations=self.correlations, **terms)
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
                hedges = calibration.quote_risk(trades, s.fit, **terms).columns()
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
        found = cp.run_scenarios(trades, scenarios, s.market, s.model, s.engine, executor=executor)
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
        return each_trade(self.source, trades, one, blank)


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
