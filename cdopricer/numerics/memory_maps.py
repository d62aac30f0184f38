"""Keeps a process that compiles many programs under Linux's limit on memory maps.

Each compiled kernel holds a few maps, and XLA crashes the process when there are none left.
"""

import gc
import logging
import time
from pathlib import Path

import jax

_MAPS, _LIMIT = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
# The largest programs take a few thousand maps.
_RESERVE = 15_000
# Counting takes milliseconds, and compiling a large program takes longer than this many seconds.
_PAUSE = 1.0

_next_look, _unfreed = 0.0, 0


def make_room() -> None:
    """Drops JAX's compiled code if the limit is near. Whatever is still needed is compiled again."""
    global _next_look, _unfreed
    if time.monotonic() < _next_look:
        return
    _next_look = time.monotonic() + _PAUSE
    try:
        limit, used = int(_LIMIT.read_text()), _count()
    except OSError:
        return
    # Code that the caller itself holds cannot be freed, and is no reason to try again.
    if used > limit - _RESERVE and used > _unfreed + _RESERVE // 4:
        logging.getLogger("cdopricer").info(
            "%d of %d memory maps are used: clearing JAX's caches", used, limit
        )
        jax.clear_caches()
        gc.collect()
        _unfreed = _count()


def _count() -> int:
    return _MAPS.read_bytes().count(b"\n")
