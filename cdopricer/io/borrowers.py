"""Joining each borrower's loans, which default together."""

from collections.abc import Sequence

import numpy as np

from cdopricer.market.loans import LoanBook
from cdopricer.market.names import name_key
from cdopricer.numerics.record import warn


def by_borrower(source: object, book: LoanBook, borrowers: Sequence[str | None]) -> LoanBook:
    """`book` with an entry a borrower, and the same expected loss. A loan with no borrower stands alone."""
    groups: dict[str | int, list[int]] = {}
    for k, borrower in enumerate(borrowers):
        groups.setdefault(k if borrower is None else name_key(borrower), []).append(k)
    if not (joined := [loans for loans in groups.values() if len(loans) > 1]):
        return book
    warn(
        "%s: one borrower's loans default together, so %d loans count as %d; %s has %d",
        *(source, len(borrowers), len(groups), borrowers[joined[0][0]], len(joined[0])),
    )
    for name, values in (("pd", book.pd), ("correlation", book.correlation)):
        if values is not None and (mixed := [loans for loans in joined if np.ptp(values[loans]) > 1e-12]):
            warn(
                "%s: a borrower has one %s, but %s has %g to %g (borrowers like it: %d). Each takes its"
                " loans' mean, weighted by loss; give them one figure to choose another",
                *(
                    source,
                    name,
                    borrowers[mixed[0][0]],
                    values[mixed[0]].min(),
                    values[mixed[0]].max(),
                    len(mixed),
                ),
                label="warning",
            )
    owner = np.empty(len(borrowers), dtype=int)
    for k, loans in enumerate(groups.values()):
        owner[loans] = k

    def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.minimum(np.bincount(owner, values * weights) / np.bincount(owner, weights), 1.0)

    # The floor gives a mean to a borrower that can lose nothing.
    losses = book.exposure * np.maximum(book.lgd, 1e-100)
    return LoanBook(
        tuple(borrowers[loans[0]] or book.names[loans[0]] for loans in groups.values()),
        np.bincount(owner, book.exposure),
        mean(book.pd, losses),
        mean(book.lgd, book.exposure),
        None if book.correlation is None else mean(book.correlation, losses),
        None if book.lgd_deviation is None else mean(book.lgd_deviation, book.exposure),
    )
