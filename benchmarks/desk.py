"""All Greeks of a generated book of tranches, CDS and options on two indices, beside FinancePy."""

import dataclasses
import datetime as dt
import itertools

import numpy as np
from common import DATA, NAMES, describe_machine, financepy_jobs, peak_megabytes, race, real_pool

import calibration
import cdopricer as cp

_, CDX, ITRAXX, _, _ = calibration.read_quotes(DATA / "quotes.csv")
EXPIRIES = [dt.date(2007, 2, 21) + dt.timedelta(28 * k) for k in range(6)]


def two_fits():
    """The second pool shares forty names with the first, and has eight tenors and one odd recovery."""
    second = real_pool()
    second = dataclasses.replace(
        second,
        names=(*NAMES.names[:40], *(f"Second {k}" for k in range(85))),
        spreads=second.spreads * 23e-4 / np.nanmean(second.spreads[:, second.tenors.index("5Y")]),
    )
    return [calibration.calibrate(CDX, pool=NAMES), calibration.calibrate(ITRAXX, pool=second)]


def mixed_book(count, fits):
    """Two fifths tranches, a tenth the index, three tenths single names and a fifth options."""
    rng, trades = np.random.default_rng(0), []
    for k, fit in zip(range(count), itertools.cycle(fits)):
        kind, size = k // 2 % 10, (rng.uniform(1e6, 2e7), str(rng.choice(["buy", "sell"])))
        terms = {"index": fit.quotes.index, "currency": "USD", "upfront": rng.uniform(-0.01, 0.01)}
        tenor = str(rng.choice(["1Y", "2Y", "3Y", "5Y", "7Y", "10Y"]))
        if kind < 4:
            quote = fit.quotes.tranches[rng.integers(5)]
            trade = cp.Trade(str(k), quote.attach, quote.detach, tenor, rng.uniform(0, 0.05), *size, **terms)
        elif kind < 5:
            trade = cp.IndexTrade(str(k), tenor, rng.uniform(0.002, 0.005), *size, **terms)
        elif kind < 8:
            name = str(rng.choice(fit.market.quotes.names))
            trade = cp.CDSTrade(str(k), name, tenor, 0.01, *size, calendar="New York+London", **terms)
        else:
            terms |= {"strike": rng.uniform(0.002, 0.005), "volatility": rng.uniform(0.3, 0.6)}
            expiry = EXPIRIES[rng.integers(len(EXPIRIES))]
            trade = cp.OptionTrade(str(k), expiry, "5Y", 0.004, *size, payer=kind == 8, **terms)
        trades.append(trade)
    return trades


def main():
    print(describe_machine())
    fits = two_fits()
    books = {count: mixed_book(count, fits) for count in (1000, 10_000)}
    jobs = {n: lambda book=book: calibration.book_risk(book, fits)["USD"].value for n, book in books.items()}
    first, warm = race(jobs | {"FinancePy": financepy_jobs()[1]}, rounds=3)
    pricing = {fit.quotes.index: fit.pricing() for fit in fits}
    alone = [cp.price_trade(trade, *pricing[trade.index]).value for trade in books[1000]]
    print(
        f"FinancePy prices five tranches in {1e3 * warm['FinancePy']:.0f} ms\n"
        f"All Greeks of 1,000 mixed trades on two indices: first {first[1000]:.1f} s,"
        f" warm {warm[1000]:.2f} s, {warm[1000] / warm['FinancePy']:.1f} FinancePy pricings;"
        f" peak {peak_megabytes(jobs[1000]):.0f} MB;"
        f" value within {abs(jobs[1000]() - sum(alone)) / np.abs(alone).sum():.0e} of their prices\n"
        f"Of 10,000: {warm[10_000]:.2f} s, {warm[10_000] / warm[1000]:.1f} times as long;"
        f" peak {peak_megabytes(jobs[10_000]):.0f} MB"
    )


if __name__ == "__main__":
    main()
