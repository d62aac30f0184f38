"""Where the command line keeps its programs, and how much room they have."""

import math
import os
from pathlib import Path

import jax
from platformdirs import user_cache_path

from cdopricer.cli.store.folder import Folder
from cdopricer.cli.store.programs import Announce, ProgramStore
from cdopricer.numerics.checks import InputError
from cdopricer.numerics.programs import install_store

_LIMIT = "CDOPRICER_CACHE_MB"
_DEFAULT_MEGABYTES = "1000"


def keep_programs(announce: Announce) -> None:
    """Compiling costs more than any command's arithmetic, so it is kept between runs."""
    # JAX's own cache loads entries that we cannot verify, and code from it cannot be saved again.
    jax.config.update("jax_enable_compilation_cache", False)
    if folder := cache_folder():
        folder.trim()
    root = Path(__file__).resolve().parents[3]
    install_store(ProgramStore(folder, [root / "cdopricer", root / "calibration"], announce))


def cache_folder() -> Folder | None:
    """As the environment sets it. An empty JAX_COMPILATION_CACHE_DIR means none."""
    text = os.environ.get(_LIMIT) or _DEFAULT_MEGABYTES
    try:
        limit = 1e6 * float(text)
    except ValueError:
        limit = math.nan
    if not 0 <= limit < math.inf:
        raise InputError(f"{_LIMIT} must be a number of megabytes, 0 or more, such as 500, not {text!r}")
    path = os.environ.get("JAX_COMPILATION_CACHE_DIR", user_cache_path("cdopricer") / "jax")
    # Absolute, since the demo changes the working folder.
    return Folder(Path(path).absolute() / "programs", int(limit)) if path else None
