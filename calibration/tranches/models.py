"""The models that the command line and the fit file know by name."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import numpy as np

import cdopricer as cp

BASE_CORRELATION, ARBITRAGE_FREE = "base-correlation", "arbitrage-free"

MODELS: dict[str, type[cp.AbstractModel]] = {
    BASE_CORRELATION: cp.BaseCorrelation,
    "gaussian": cp.Gaussian,
    "clayton": cp.Clayton,
    "double-t": cp.DoubleT,
    "nig": cp.NIG,
    "mixture": cp.GaussianMixture,
    "rfl": cp.RandomFactorLoading,
    "implied": cp.ImpliedCopula,
    ARBITRAGE_FREE: cp.ArbitrageFree,
    "student-t": cp.StudentT,
    "multi-factor": cp.MultiFactorGaussian,
    "gumbel": cp.Gumbel,
    "frank": cp.Frank,
}

# Near the averages of Leijdekker's Tables 5.10 to 5.14.
STARTS: dict[str, Callable[[], cp.AbstractModel]] = {
    "gaussian": lambda: cp.Gaussian(0.2),
    "clayton": lambda: cp.Clayton(0.1),
    "double-t": lambda: cp.DoubleT(0.25, 4.0, 4.0),
    "nig": lambda: cp.NIG(0.15, 0.7, -0.3),
    "mixture": lambda: cp.GaussianMixture([0.02, 0.2, 0.9], [0.6, 0.3, 0.1]),
    "rfl": lambda: cp.RandomFactorLoading(0.25, 0.6, -2.5, 4.0),
    "implied": cp.ImpliedCopula.initial,
    ARBITRAGE_FREE: cp.ArbitrageFree,
}

ENGINES: dict[str, type[cp.AbstractEngine]] = {
    "recursion": cp.Recursion,
    "fourier": cp.Fourier,
    "stein": cp.Stein,
    "saddlepoint": cp.Saddlepoint,
    "large-pool": cp.LargePool,
}


def name_of(model: cp.AbstractModel | cp.AbstractEngine) -> str:
    return next(
        (name for name, kind in (MODELS | ENGINES).items() if type(model) is kind), type(model).__name__
    )


def parameters_of(model: cp.AbstractModel | cp.AbstractEngine) -> dict[str, Any]:
    """The arguments that rebuild `model`, as plain numbers and lists. Defaults are left out."""
    parameters = {}
    for field in dataclasses.fields(model):
        value = getattr(model, field.name)
        if eqx.is_array(value):
            parameters[field.name] = np.asarray(value).tolist()
        elif isinstance(value, cp.Krekel):
            parameters[field.name] = {key: list(x) for key, x in dataclasses.asdict(value).items()}
        elif value != field.default and not callable(value):
            parameters[field.name] = value
    return parameters
