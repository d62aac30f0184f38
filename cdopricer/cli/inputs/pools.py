"""The bespoke pools of `price` and `risk`."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import cdopricer as cp
from cdopricer.io.renames import Renames

Pools = dict[str, cp.PoolTable] | cp.PoolTable | None


def read_pools(
    option: str,
    paths: Sequence[Path] | None,
    book: cp.TradeBook | None,
    columns: Renames,
    groups: Iterable[str] = (),
) -> Pools:
    """One file serves as one pool, unless the trades name theirs."""
    if not paths:
        return None
    if len(paths) == 1 and not any(trade.pool for trade in book or ()):
        return cp.PoolTable(paths[0], columns=columns, groups=groups)
    if all(trade.pool is None for trade in book or ()):
        raise cp.InputError(
            f"{option} is given {len(paths)} times, but the trades have no column pool to say which is whose"
        )
    return cp.read_pools(paths, columns=columns, groups=groups)


def name_indices(pools: Pools) -> bool:
    """Whether some pool says which index each of its names follows."""
    return "index" in headers(pools)


def headers(pools: Pools) -> list[str]:
    tables = pools.values() if isinstance(pools, dict) else [pools] if pools else []
    return [header for table in tables for header in table.headers]
