"""What machine code depends on, besides a function and its arguments."""

import contextlib
import hashlib
import importlib.metadata
import os
import platform
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jax
import numpy as np

_LIBRARIES = ("equinox", "jax", "jaxlib", "jaxtyping", "ml_dtypes", "numpy", "optax", "scipy")
# Every setting is taken to change the code, but for those about caches, logs and dumps.
_HARMLESS = ("cache", "_log", "dump")
# The lines of /proc/cpuinfo that give the model and its features, on x86, ARM, POWER and RISC-V.
_PROCESSOR_FIELDS = {
    *("vendor_id", "cpu family", "model", "model name", "stepping", "flags"),
    *("CPU implementer", "CPU architecture", "CPU variant", "CPU part", "Features"),
    *("cpu", "isa", "uarch"),
}


def source_digest(packages: Iterable[Path]) -> str:
    """Of the content of these packages' Python files, wherever and whenever they were installed."""
    digest = hashlib.sha256()
    for package in packages:
        for name in sorted(file.relative_to(package).as_posix() for file in package.rglob("*.py")):
            # An editor's lock file can be a link to nothing.
            with contextlib.suppress(FileNotFoundError):
                content = (package / name).read_bytes()
                digest.update(f"{package.name}/{name} {len(content)}\n".encode() + content)
    return digest.hexdigest()


def machine() -> dict[str, Any]:
    """The libraries, hardware and environment variables, none of which change as a command runs."""
    variables = [item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_", "EQX_"))]
    return {
        "python": sys.version,
        "libraries": {name: _version(name) for name in _LIBRARIES},
        "system": (sys.platform, platform.machine()),
        "processor": _processor(),
        "devices": [(d.platform, d.device_kind, d.client.platform_version) for d in jax.devices()],
        "variables": sorted(item for item in variables if affects_code(item[0])),
    }


def affects_code(setting: str) -> bool:
    return not any(word in setting.lower() for word in _HARMLESS)


def _version(library: str) -> str | None:
    try:
        return importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:
        return None


def _processor() -> list[str]:
    """Its model and feature flags. Code for another processor may crash, or round differently."""
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        if found := {line for line in lines if line.partition(":")[0].strip() in _PROCESSOR_FIELDS}:
            return sorted(found)
    if sys.platform == "darwin":
        with contextlib.suppress(OSError, subprocess.CalledProcessError):
            command = ["/usr/sbin/sysctl", "machdep.cpu.brand_string", "hw.optional"]
            return subprocess.check_output(command, text=True).splitlines()
    return [platform.processor(), repr(np.show_config(mode="dicts").get("SIMD Extensions"))]
