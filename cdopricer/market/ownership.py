"""Keeping a frozen record apart from the arrays and lists that it was made from."""

import dataclasses
from typing import Any

import numpy as np

from cdopricer.numerics.checks import array_module


def copy_inputs(record: Any) -> None:
    """Gives a frozen dataclass its own copy of each array, and a tuple in place of each list."""
    for field in dataclasses.fields(record):
        value = getattr(record, field.name)
        if isinstance(value, np.generic):
            continue
        if "tuple[" in str(field.type) and value is not None:
            object.__setattr__(record, field.name, tuple(value))
        elif isinstance(value, list | np.ndarray) or hasattr(value, "to_numpy"):
            object.__setattr__(record, field.name, array_module(value).array(value))
