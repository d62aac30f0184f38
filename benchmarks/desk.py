"""A desk's whole book on CDX 45 and a generated second index: its time beside FinancePy, and its checks.

The bespoke pools and the trades are generated.
"""

import collections
import dataclasses
import datetime as dt
import itertools

import jax
import numpy as np
from common import DATA, NAMES, SHARED, describe_machine, financepy_jobs, peak_megabytes, race, seconds

import calibration
import cdopricer as cp

replace = dataclasses.replace
TENORS = ("1Y", "2Y", "3Y", "5Y", "7Y", "10Y")
POOLS = 30


def markets():
    """Two indices' quotes and names. The second has forty of the first's, and wider ones of its own."""
    if (path := SHARED / "cdx-ig45-constituents.csv").exists():
        names, (quotes,) = (
            cp.read_pool(path),
            calibration.read_quotes(SHARED / "cdx-ig45-quotes-2025-11-19.csv"),
        )
    else:
        print(f"{path.name} is not there, so these figures are for generated names")
        names, quotes = NAMES, calibration.read_quotes(DATA / "quotes.csv")[1]
    others = replace(
        names,
        names=(*names.names[:40], *(f"Second {k}" for k in range(85))),
        spreads=names.spreads * np.where(np.arange(125) < 40, 1, 1.05)[:, None],
    )
    quotes = replace(quotes, currency="USD")
    return [(quotes, names), (replace(quotes, index="Second"), others)]


def fitted(sets):
    return [calibration.calibrate(quotes, pool=names, partial=True) for quotes, names in sets]


def bespoke(sets, seed):
    """From 60 to 120 names: of the first index, of the second, or of both."""
    rng, rows = np.random.default_rng(seed), {}
    for quotes, names in [sets[:1], sets[1:], sets][seed % 3]:
        for name, *terms in zip(names.names, names.spreads, names.by_name("recovery"), strict=True):
            rows.setdefault(name, (*terms, quotes.index))
    chosen = rng.choice(list(rows), rng.integers(60, 121), replace=False).tolist()
    spreads, recovery, indices = zip(*map(rows.get, chosen), strict=True)
    return cp.PoolQuotes(
        chosen, names.tenors, np.array(spreads), np.array(recovery), attributes={"index": indices}
    )


def bespoke_trades(seed):
    rng = np.random.default_rng(seed)
    strikes = np.cumsum(rng.uniform(0.02, 0.04, 4)).reshape(2, 2).tolist()
    tenor = str(rng.choice(["3Y", "5Y", "7Y"]))
    return [
        cp.Trade(f"{seed}/{k}", *pair, tenor, 0.01, rng.uniform(5e6, 5e7), "sell", pool=f"pool {seed}")
        for k, pair in enumerate(strikes)
    ]


def index_trades(count, fits):
    """Two fifths tranches, a tenth the index, three tenths single names and a fifth options."""
    rng, trades = np.random.default_rng(0), []
    for k, fit in zip(range(count), itertools.cycle(fits)):
        kind, size = k // 2 % 10, (rng.uniform(1e6, 2e7), str(rng.choice(["buy", "sell"])))
        terms, tenor = (
            {"index": fit.quotes.index, "upfront": rng.uniform(-0.01, 0.01)},
            str(rng.choice(TENORS)),
        )
        if kind < 4:
            quote = fit.quotes.tranches[rng.integers(4)]
            trade = cp.Trade(str(k), quote.attach, quote.detach, tenor, rng.uniform(0, 0.05), *size, **terms)
        elif kind < 5:
            trade = cp.IndexTrade(str(k), tenor, 0.01, *size, **terms)
        elif kind < 8:
            name = str(rng.choice(fit.market.quotes.names))
            trade = cp.CDSTrade(str(k), name, tenor, 0.01, *size, calendar="New York+London", **terms)
        else:
            terms |= {"strike": rng.uniform(0.004, 0.007), "volatility": rng.uniform(0.3, 0.6)}
            expiry = fit.quotes.date + dt.timedelta(28 * int(rng.integers(1, 7)))
            trade = cp.OptionTrade(str(k), expiry, "5Y", 0.01, *size, payer=kind == 8, **terms)
        trades.append(trade)
    return trades


def next_day(sets):
    """All quotes move by about 1% of themselves, and each name by a random 1% more."""
    rng, moved = np.random.default_rng(1), []
    moves = collections.defaultdict(lambda: 1.01 + 0.01 * rng.normal())
    for quotes, names in sets:
        tranches = [
            replace(q, upfront=q.upfront + 0.01 * abs(q.upfront))
            if q.by_upfront
            else replace(q, running=1.01 * q.running)
            for q in quotes.tranches
        ]
        index = [replace(q, spread=1.01 * q.spread) for q in quotes.index_quotes]
        day = replace(
            quotes,
            date=quotes.date + dt.timedelta(1),
            tranches=tranches,
            index_quotes=index,
            rate=1.01 * quotes.rate,
        )
        moved.append(
            (day, replace(names, spreads=names.spreads * np.array([[moves[x]] for x in names.names])))
        )
    return moved


def desk_of(sets, fits=None, count=POOLS):
    return calibration.Desk(fits or fitted(sets), {f"pool {k}": bespoke(sets, k) for k in range(count)})


def time_greeks(sets, fits, trades):
    """A desk keeps its work, so each run has a new one."""
    larger = trades + [replace(x, id=f"more {x.id}") for x in index_trades(9000, fits)]
    jobs = {
        "each": lambda: desk_of(sets, fits).risk(trades).books["USD"].value,
        "book": lambda: desk_of(sets, fits).risk(trades, by_trade=False).books["USD"].value,
        "larger": lambda: desk_of(sets, fits).risk(larger, by_trade=False).books["USD"].value,
    }
    # Before FinancePy is loaded, so that the memory is the desk's own.
    print(f"The first run takes {seconds(jobs['each']):.0f} s, and peaks at {peak_megabytes():.0f} MB")
    _, warm = race(jobs | {"FinancePy": financepy_jobs()[1]}, rounds=3)
    print(f"FinancePy prices five tranches in {1e3 * warm['FinancePy']:.0f} ms")
    labels = {"each": "each of 1,000 trades", "book": "their sum", "larger": "the sum of 10,000"}
    for key, label in labels.items():
        print(f"All Greeks of {label}: {warm[key]:.1f} s, {warm[key] / warm['FinancePy']:.0f} times that")


def check_netting(sets, fits, trades):
    risk, sums, worst = desk_of(sets, fits).risk(trades), collections.defaultdict(float), 0.0
    assert not risk.errors, risk.errors
    for trade in trades:
        pools = {trade.pool: bespoke(sets, int(trade.pool.split()[1]))} if trade.pool else None
        alone, own = calibration.Desk(fits, pools).risk(trade).by_trade[trade.id], risk.by_trade[trade.id]
        worst = max(
            worst,
            *(
                np.abs(getattr(alone, x) - getattr(own, x)).max() / trade.notional
                for x in ("value", "cs01", "jump_to_default")
            ),
        )
        for name, slope in zip(alone.names, alone.cs01, strict=True):
            sums[name] += slope
    book = risk.books["USD"]
    gap = np.abs(book.cs01 - [sums[name] for name in book.names]).max() / np.abs(book.cs01).max()
    print(
        f"Each trade is its own run within {worst:.0e} of its notional,"
        f" and the netted CS01 their sum within {gap:.0e}"
    )
    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(event) if event.endswith("mlir_module_duration") else None
    )
    spent = seconds(
        lambda: (
            desk_of(sets, fits, POOLS + 3)
            .risk([x for k in range(3) for x in bespoke_trades(POOLS + k)])
            .errors
        )
    )
    print(f"Three further pools compile {len(compiled)} programs, and take {spent:.1f} s")


def check_explain(sets, fits, trades):
    before, after = desk_of(sets, fits), desk_of(next_day(sets))
    marked = [replace(x, volatility=1.01 * x.volatility) if hasattr(x, "volatility") else x for x in trades]
    books = {"unhedged": marked, "hedged": marked + before.hedges(trades).trades()}
    found = {key: after.explain(x, before, earlier_trades=trades).books["USD"] for key, x in books.items()}
    size = sum(abs(getattr(found["unhedged"], cause.name)) for cause in dataclasses.fields(cp.Prediction))
    for key, book in found.items():
        print(
            f"A day of 1% moves, {key}: unexplained {book.unexplained:,.0f},"
            f" {abs(book.unexplained) / size:.3%} of {size:,.0f}"
        )


def main():
    print(describe_machine())
    fits = fitted(sets := markets())
    trades = [x for k in range(POOLS) for x in bespoke_trades(k)] + index_trades(1000 - 2 * POOLS, fits)
    for step in (time_greeks, check_explain, check_netting):
        step(sets, fits, trades)


if __name__ == "__main__":
    main()
