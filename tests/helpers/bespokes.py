"""Generated bespoke pools on two indices, and a book that spans them."""

import dataclasses

import numpy as np
from books import BOOK, FIVE_YEARS, NAMES, OTHER_NAMES, QUOTES, fitted

import cdopricer as cp

FIRST, SECOND = QUOTES.index, "Second"
# The second index's own names are wider, and its skew is another.
SECOND_NAMES = dataclasses.replace(
    OTHER_NAMES, spreads=NAMES.spreads * np.where(np.arange(125) < 60, 1, 1.1)[:, None]
)
SECOND_QUOTES = dataclasses.replace(
    QUOTES,
    index=SECOND,
    tranches=(dataclasses.replace(QUOTES.tranches[0], upfront=0.17), *QUOTES.tranches[1:]),
)
SECTORS = ("Energy", "Banks", "Retail")


def fits():
    return [fitted(), fitted(SECOND_QUOTES, SECOND_NAMES)]


def pool(first, second=(), shift=1.0, first_names=NAMES, second_names=SECOND_NAMES):
    """Of these rows of the two indices' names. A name's sector follows from its row."""
    chosen = [(first_names, FIRST, k) for k in first] + [(second_names, SECOND, k) for k in second]
    return cp.PoolQuotes(
        tuple(names.names[k] for names, _, k in chosen),
        NAMES.tenors,
        shift * np.array([names.spreads[k] for names, _, k in chosen]),
        attributes={"index": [x for _, x, _ in chosen], "Sector": [SECTORS[k % 3] for *_, k in chosen]},
    )


ROWS = {"alpha": (range(80), ()), "beta": (range(40, 125), ()), "mixed": (range(50), range(60, 100))}
POOLS = {label: pool(*rows) for label, rows in ROWS.items()}
BESPOKES = [
    cp.Trade("a", 0.025, 0.06, FIVE_YEARS, 0.01, 1e7, "sell", pool="alpha"),
    cp.Trade("b", 0.04, 0.09, FIVE_YEARS, 0.005, 2e7, pool="beta"),
    cp.Trade("m", 0.02, 0.05, FIVE_YEARS, 0.02, 1e7, "sell", pool="mixed"),
]
TRADES = [
    *BESPOKES,
    *(dataclasses.replace(trade, index=FIRST) for trade in BOOK),
    cp.IndexTrade("second", FIVE_YEARS, 0.004, 2e7, index=SECOND),
]


def write_pool(path, names, **more):
    spreads = {str(t): (1e4 * x).tolist() for t, x in zip(names.tenors, names.spreads.T, strict=True)}
    cp.write_csv(path, {"name": list(names.names)} | spreads | dict(names.attributes) | more)
    return path
