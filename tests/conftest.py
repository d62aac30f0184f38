import gc
import os
from pathlib import Path

import jax
import pytest

# With a core of its own, each worker's XLA starts no threads that fight the other's.
if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) == int(os.environ["PYTEST_XDIST_WORKER_COUNT"]):
        os.sched_setaffinity(0, {cores[int(worker[2:]) % len(cores)]})

# The older code generator compiles in two thirds of the time, and on one core splitting its work is a loss.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
)
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_disable_most_optimizations", True)
if "JAX_COMPILATION_CACHE_DIR" in os.environ:
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
# Tracing makes millions of long-lived objects, which the collector would walk again and again.
gc.set_threshold(200_000, 20, 100)

_MAPS = Path("/proc/self/maps")


@pytest.fixture(autouse=True)
def _compiler(request):
    # Most tests compile far longer than they run.
    jax.config.update("jax_disable_most_optimizations", not request.node.get_closest_marker("optimised"))
    # Each compiled kernel holds memory maps, and Linux ends a process that passes 65,530 of them.
    if _MAPS.exists() and _MAPS.read_bytes().count(b"\n") > 45_000:
        jax.clear_caches()
