"""The models that the command line and the fit file know by name."""

import dataclasses
from typing import Any

import equinox as eqx
import numpy as np

import cdopricer as cp

BASE_CORRELATION = "base-correlation"
MODELS: dict[str, type[cp.AbstractModel]] = {BASE_CORRELATION: cp.BaseCorrelation}


def parameters_of(model: cp.AbstractModel) -> dict[str, Any]:
    """The arguments that rebuild `model`, as plain numbers and lists. Defaults are left out."""
    parameters = {}
    for field in dataclasses.fields(model):
        value = getattr(model, field.name)
        if eqx.is_array(value):
            parameters[field.name] = np.asarray(value).tolist()
        elif value != field.default:
            parameters[field.name] = value
    return parameters
