"""The pool, curve and trades tables."""

import dataclasses
import datetime as dt
import logging
from typing import Literal, cast

import numpy as np

from cdopricer.contracts.trade import BasketTrade, Trade
from cdopricer.io.cells import tenor_label
from cdopricer.io.table import FilePath, Row, located, read_table
from cdopricer.market import dates
from cdopricer.market.discount import DiscountCurve
from cdopricer.market.rates import INSTRUMENTS
from cdopricer.market.snapshot import PoolQuotes
from cdopricer.numerics.checks import InputError
from cdopricer.risk.scenarios import Scenario, Shock

_LOG = logging.getLogger("cdopricer")
_POOL_ALIASES = {"recovery_rate": "recovery"}
_CURVE_VALUES = ("zero_rate_pct", "discount_factor", "par_rate_pct")


def _distinct(rows: tuple[Row, ...], column: str) -> tuple[str, ...]:
    seen: dict[str, None] = {}
    for row in rows:
        if (text := row.text(column)) in seen:
            raise row.error(column, f"{text} appears twice")
        seen[text] = None
    return tuple(seen)


def read_pool(path: FilePath, recovery: float = 0.4) -> PoolQuotes:
    """A table with a row a name, and a column of spreads in bp a tenor. `recovery` is the default."""
    table = read_table(path, ["name or ticker or company"], _POOL_ALIASES)
    tenors = tuple(sorted(filter(tenor_label, table.columns), key=dates.parse_tenor))
    if not tenors:
        raise InputError(f"{path}: has no spread column, with a tenor such as 5Y for its header")
    names = _distinct(table.rows, next(c for c in ("name", "ticker", "company") if c in table.columns))
    size = next((c for c in ("notional", "weight") if c in table.columns), None)
    for name, row in zip(names, table.rows, strict=True):
        if size and row.number(size, 0) == 0:
            raise row.error(size, "must be positive")
        if row.flag("defaulted"):
            if not row.has("recovery"):
                raise row.error("recovery", f"{name} has defaulted, and needs its realised recovery")
            continue
        blank = [tenor for tenor in tenors if not row.has(tenor)]
        if len(blank) == len(tenors):
            raise InputError(f"{row.place}: {name} has no spread")
        if blank:
            _LOG.warning("%s: %s has no %s spread; that tenor is skipped", row.place, name, ", ".join(blank))
    return PoolQuotes(
        names,
        tenors,
        np.array(
            [[row.number(t, 0, unit="bp") if row.has(t) else np.nan for t in tenors] for row in table.rows]
        ),
        np.array([row.recovery() if "recovery" in table.columns else recovery for row in table.rows]),
        np.array([row.number(size) if size else 1.0 for row in table.rows]),
        np.array([row.flag("defaulted") for row in table.rows]),
    )


@dataclasses.dataclass(frozen=True)
class CurveQuotes:
    """A curve table, which becomes a `DiscountCurve` on any date."""

    source: str
    kind: str
    maturities: tuple[dt.date | str, ...]
    values: tuple[float, ...]
    instruments: tuple[str, ...]
    swap_frequency: int

    def on(self, date: dt.date) -> DiscountCurve:
        with located(self.source):
            ends = [dates.add_tenor(date, m) if isinstance(m, str) else m for m in self.maturities]
            rows = zip(ends, self.maturities, self.values, self.instruments, strict=True)
            # Today's discount factor is often listed, and says nothing.
            kept = [r for r in rows if (r[0], r[2], self.kind) != (date, 1.0, "discount_factor")]
            if not kept:
                raise InputError(f"has no point after {date}")
            days, maturities, values, instruments = zip(*sorted(kept, key=lambda r: r[0]), strict=True)
            for earlier, day, maturity in zip((date, *days), days, maturities, strict=False):
                if day <= earlier:
                    raise InputError(
                        f"{maturity} " + (f"is not after {date}" if day <= date else "appears twice")
                    )
            if self.kind == "par_rate_pct":
                return DiscountCurve.bootstrap(
                    date, maturities, values, instruments, swap_frequency=self.swap_frequency
                )
            build = DiscountCurve if self.kind == "zero_rate_pct" else DiscountCurve.from_discount_factors
            return build([dates.years_between(date, day) for day in days], values)


def read_curve(path: FilePath) -> CurveQuotes:
    table = read_table(path, ["tenor or date", " or ".join(_CURVE_VALUES)])
    kinds = [column for column in _CURVE_VALUES if column in table.columns]
    if len(kinds) > 1:
        raise InputError(f"{path}: has both {kinds[0]} and {kinds[1]}; keep one")
    when = "tenor" if "tenor" in table.columns else "date"
    low, high = (1e-12, 10.0) if kinds[0] == "discount_factor" else (-0.5, 5.0)
    frequencies = {row.choice("frequency", ("1", "2", "4")) for row in table.rows if row.has("frequency")}
    if len(frequencies) > 1:
        raise InputError(f"{path}: the column frequency must hold one value")
    return CurveQuotes(
        str(path),
        kinds[0],
        tuple(row.maturity(when) for row in table.rows),
        tuple(row.number(kinds[0], low, high) for row in table.rows),
        tuple(
            row.choice("instrument", INSTRUMENTS) if row.has("instrument") else "ois" for row in table.rows
        ),
        int(frequencies.pop()) if frequencies else 2,
    )


def read_trades(path: FilePath) -> list[Trade | BasketTrade]:
    """Tranches by their strikes, and baskets by their `rank` and optional `last_rank`."""
    terms = ["attach_pct or rank", "detach_pct or rank", "maturity", "running_bp", "notional", "side"]
    table = read_table(path, ["id", *terms])
    return [_trade(name, row) for name, row in zip(_distinct(table.rows, "id"), table.rows, strict=True)]


def _trade(name: str, row: Row) -> Trade | BasketTrade:
    side = cast(Literal["buy", "sell"], row.choice("side", ("buy", "sell")))
    position = row.maturity(), row.number("running_bp", 0), row.number("notional"), side
    start = row.date("start") if row.has("start") else None
    if not row.has("rank"):
        attach, detach = row.number("attach_pct", 0, 1), row.number("detach_pct", 0, 1)
        reset = row.flag("reset")
        with located(row.place):
            return Trade(name, attach, detach, *position, start=start, reset=reset)
    if row.has("attach_pct") or row.has("detach_pct"):
        raise row.error("rank", "a trade has a rank or strikes, not both")
    if row.flag("reset"):
        raise row.error("reset", "only a tranche can reset")
    first, last = (row.whole(column if row.has(column) else "rank") for column in ("rank", "last_rank"))
    with located(row.place):
        return BasketTrade(name, first, last, *position, start=start)


def read_scenarios(path: FilePath) -> list[Scenario]:
    """A row is a shock to one `name`, or to all. Rows with one `scenario` are applied together."""
    figures = ("spread_bp", "spread_pct", "recovery_pct", "correlation_pct")
    table = read_table(path, ["scenario", " or ".join([*figures, "default"])])
    for column in ("spread", "recovery", "correlation"):
        if column in table.columns:
            raise InputError(f"{path}: the column {column} needs its unit in its name, as in {column}_pct")
    shocks: dict[str, list[Shock]] = {}
    for row in table.rows:
        moves = [row.number(column) if row.values.get(column, "").strip("-") else 0.0 for column in figures]
        name, default = row.text("name") if row.has("name") else None, row.flag("default")
        with located(row.place):
            shock = Shock(name, moves[0], moves[1], moves[2], moves[3], default)
        shocks.setdefault(row.text("scenario"), []).append(shock)
    return [Scenario(name, tuple(listed)) for name, listed in shocks.items()]
