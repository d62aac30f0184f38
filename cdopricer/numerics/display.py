"""Arrays as people read them in a notebook."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np

from cdopricer.numerics.checks import is_concrete


def brief(value: Any) -> str:
    if not eqx.is_array(value) or not is_concrete(value):
        return repr(value)
    formats: Any = {"float_kind": "{:.6g}".format}
    return np.array2string(
        np.asarray(value), 10_000, separator=", ", threshold=20, formatter=formats
    ).replace("\n", "")


def described(subject: object, figures: Mapping[str, Any]) -> str:
    return f"{type(subject).__name__}({', '.join(f'{name}={brief(x)}' for name, x in figures.items())})"


def with_values(module: Any) -> str:
    """The fields that are not at their defaults, with their numbers, where equinox gives only shapes."""
    values = {
        field.name: (getattr(module, field.name), field.default) for field in dataclasses.fields(module)
    }
    return described(
        module, {name: x for name, (x, default) in values.items() if eqx.is_array(x) or x is not default}
    )
