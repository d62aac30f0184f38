"""Generated markets and books that hold every kind of trade."""

import dataclasses
import datetime as dt
import functools

import numpy as np
from desk import CDX
from support import DATA, DATE

import calibration
import cdopricer as cp
from cdopricer.market.scaling import IndexScaling

DAY, EXPIRY, END = dt.date(2025, 2, 10), dt.date(2025, 5, 21), dt.date(2029, 12, 20)
CURVE = cp.DiscountCurve([2.0, 10.0], [0.045, 0.035])
_SPREADS = np.array([[30, 50], [90, 120], [400, 380], [np.nan, 70], [15, 25], [60, 95], [0, 0]]) / 1e4
_RECOVERIES, _SIZES = [0.4, 0.25, 0.3, 0.4, 0.5, 0.4, 0.2], [1, 2, 1, 3, 1, 2, 0.1]
# Unequal, seasoned by its last name, and scaled to an index.
SEVEN = cp.Market(
    DAY,
    CURVE,
    cp.PoolQuotes(tuple("ABCDEFG"), ("3Y", "5Y"), _SPREADS, _RECOVERIES, _SIZES, np.arange(7) == 6),
    IndexScaling(np.array([900, 1800]) / 365, np.array([1.1, 0.9])),
)
OPTION = cp.OptionTrade(
    "payer", EXPIRY, END, 0.01, 1e7, strike=0.011, volatility=0.5, traded_seasoning=(1, 0)
)
UNMODELLED = [
    cp.IndexTrade("index", "5Y", 0.01, 1e7, "sell", calendar="New York"),
    cp.IndexTrade("forward", END, 0.01, 1e7, start=dt.date(2026, 3, 20), fixed_recovery=0.1),
    cp.CDSTrade("cds", "b", dt.date(2028, 12, 20), 0.05, 1e7),
    cp.CDSTrade("digital", "B", "5Y", 0.01, 1e7, "sell", fixed_recovery=0.0),
    OPTION,
    dataclasses.replace(OPTION, id="receiver", payer=False, side="sell", strike=None, strike_price=0.99),
    dataclasses.replace(OPTION, id="black", model="black-spread"),
]

NAMES = dataclasses.replace(cp.read_pool(DATA / "illustrative-pool.csv"), recovery=0.4)
# Half of its names are the first index's.
OTHER_NAMES = dataclasses.replace(NAMES, names=(*NAMES.names[:60], *(f"Other {k}" for k in range(65))))
QUOTES = dataclasses.replace(
    CDX,
    tranches=CDX.tranches[:10],
    index_quotes=(CDX.index_quotes[0], dataclasses.replace(CDX.index_quotes[1], coupon=0.004)),
)
FIVE_YEARS = QUOTES.tranches[0].maturity
BOOK = [
    cp.Trade("slice", 0.045, 0.085, dt.date(2012, 12, 20), 0.01, 1e7, "sell"),
    cp.Trade("fixed", 0.03, 0.07, FIVE_YEARS, 0.006, 2e7, fixed_recovery=0.2),
    cp.IndexTrade("index", dt.date(2012, 12, 20), 0.004, 3e7),
    cp.CDSTrade("cds", NAMES.names[3], "5Y", 0.005, 5e6),
    cp.OptionTrade("payer", DATE + dt.timedelta(140), FIVE_YEARS, 0.004, 5e7, strike=0.0035, volatility=0.4),
]


@functools.cache
def fitted(quotes=QUOTES, names=NAMES):
    return calibration.calibrate(quotes, pool=names)


def other_fit():
    return fitted(dataclasses.replace(QUOTES, index="Second"), OTHER_NAMES)


def value(trades, market, model=None):
    return sum(cp.price_trade(trade, market, model).value for trade in trades)


def requoted(market, **fields):
    return dataclasses.replace(market, quotes=dataclasses.replace(market.quotes, **fields))


def on_day(days, index=1.0, equity=0.0, rate=0.0):
    """A generated later or earlier day: the index times a ratio, and the others moved by decimals."""
    first = dataclasses.replace(QUOTES.tranches[0], upfront=QUOTES.tranches[0].upfront + equity)
    return dataclasses.replace(
        QUOTES,
        date=DATE + dt.timedelta(days),
        tranches=(first, *QUOTES.tranches[1:]),
        index_quotes=tuple(dataclasses.replace(q, spread=index * q.spread) for q in QUOTES.index_quotes),
        rate=QUOTES.rate + rate,
    )
