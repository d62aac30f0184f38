"""Compiled code as bytes, and back."""

import pickle
import re
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable


def calls_python(text: str) -> bool:
    """Whether a lowered program has a callback, which is an object of this process alone."""
    return re.search(r"custom_call @\w*callback", text) is not None


def to_bytes(compiled: jax.stages.Compiled, text: str, extra: Any) -> bytes | None:
    """The code and `extra`, or None if another process could not run it. `text` is the lowered program."""
    if calls_python(text):
        return None
    # It is loaded onto the first device.
    shardings = jax.tree.leaves((compiled.input_shardings, compiled.output_shardings))
    if any(sharding.device_set != set(jax.devices()[:1]) for sharding in shardings):
        return None
    uses_lapack = "custom_call @lapack" in text
    try:
        return pickle.dumps((serialize_executable.serialize(compiled), uses_lapack, extra))
    except (pickle.PicklingError, AttributeError, NotImplementedError, TypeError, ValueError, RuntimeError):
        return None


def from_bytes(content: bytes) -> tuple[jax.stages.Compiled, Any] | None:
    """The code and its `extra`, or None if JAX will not load it. This runs `content`, so verify it first."""
    try:
        (data, inputs, outputs), uses_lapack, extra = pickle.loads(content)
        if uses_lapack:
            _link_lapack()
        code = serialize_executable.deserialize_and_load(
            data, inputs, outputs, execution_devices=jax.devices()[:1]
        )
    except Exception:
        return None  # Whatever the cause, compiling again gives the right program.
    return code, extra


def _link_lapack() -> None:
    """JAX links all of LAPACK when it first lowers a call to it. Code that is only loaded would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
