"""Arrays as people read them in a notebook."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np

from cdopricer.numerics.checks import (
    is_concrete,
)


def brief(value: Any) -> str:
    if not eqx.is_array(value) or not is_concrete(value):
        return repr(value)
    formats: Any = {"float_kind": "{:.6g}".format}
    return np.array2string(
        np.asarray(value), 10_000, separator=", ", threshold=20, formatter=formats
    ).replace("\n", "")


def described(subject: object, figures: Mapping[str, Any]) -> str:
    return f"{type(subject).__name__}({', '.join(f'{name}={brief(x)}' for name, x in figures.items())})"


class Readable(eqx.Module):
    """Shows its public fields, but for defaults, with their numbers where equinox gives only shapes."""

    def __repr__(self) -> str:
        fields = [(f, getattr(self, f.name)) for f in dataclasses.fields(self) if not f.name.startswith("_")]
        return described(self, {f.name: x for f, x in fields if eqx.is_array(x) or x is not f.default})
