"""Compiling a later step's program on another core, while the command gets on with the earlier steps."""

import contextlib
import datetime as dt
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

import cdopricer as cp
from cdopricer.numerics.programs import has_store
from cdopricer.pricing.exposure import with_known_facts
from cdopricer.pricing.price import price_quietly
from cdopricer.pricing.skew.base_correlation import read
from cdopricer.risk.book import BaseTranche, Term
from cdopricer.risk.holding_slopes import holding_slopes


@contextlib.contextmanager
def compiling(jobs: Sequence[Callable[[], Any]]) -> Iterator[None]:
    """Only the store lets a thread wait for another's program, so without it nothing is started."""

    def run(job: Callable[[], Any]) -> None:
        # The real step meets the same fault, and reports it.
        with contextlib.suppress(cp.InputError):
            job()

    threads = [threading.Thread(target=run, args=[job], daemon=True) for job in jobs if has_store()]
    for thread in threads:
        thread.start()
    yield
    for thread in threads:
        thread.join()


def _any_base_tranche() -> BaseTranche:
    """A program depends on shapes alone, so any dates and strike will do."""
    return BaseTranche(Term(dt.date(2007, 1, 31), dt.date(2007, 6, 20), None, False), 0.03)


def price(pool: cp.Pool, discount: cp.DiscountCurve, model: cp.AbstractModel, engine: Any) -> None:
    price_quietly(_any_base_tranche().holding().contract, pool, discount, model, engine)


def greeks(pool: cp.Pool, discount: cp.DiscountCurve, model: cp.AbstractModel, engine: Any) -> None:
    model = model.skew if isinstance(model, cp.MappedCorrelation) else model
    pool = with_known_facts(pool, model, pad=True)
    if isinstance(model, cp.BaseCorrelation):
        model = jax.tree.map(
            lambda x: np.zeros(x.shape), jax.eval_shape(read, model, np.zeros(2), np.ones(()))
        )
    others = np.stack([pool.curves.hazards] * 2)
    holding_slopes((_any_base_tranche().holding(), model), pool, discount, engine, others)
