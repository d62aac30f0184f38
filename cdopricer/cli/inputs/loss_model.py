"""Choosing the copula of `cdopricer loss`."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Array

import cdopricer as cp
from calibration.tranches.models import MODELS, name_of, parameters_of
from cdopricer.cli.inputs.selection import Selection
from cdopricer.cli.render.output import notice
from cdopricer.copulas.parameters import domains
from cdopricer.io.table import located
from cdopricer.market.loans import basel_correlation
from cdopricer.numerics.programs import program
from cdopricer.numerics.record import warn

# The others have no single distribution, or parameters that are too many to type.
COPULAS = [
    name for name in MODELS if name not in ("base-correlation", "arbitrage-free", "implied", "multi-factor")
]


@dataclasses.dataclass(frozen=True)
class Choice:
    model: cp.AbstractModel
    parameters: dict[str, Any]

    def __str__(self) -> str:
        def shown(value: Any) -> str:
            if isinstance(value, list):
                return f"{len(value)} values" if len(value) > 5 else ",".join(map(shown, value))
            return f"{value:.4g}" if isinstance(value, float) else str(value)

        return ", ".join([name_of(self.model), *(f"{k} {shown(v)}" for k, v in self.parameters.items())])


def choose_model(
    selection: Selection,
    fit: Path | None,
    correlation: float | None,
    settings: Sequence[str],
    pool: cp.Pool,
    column: np.ndarray | None,
) -> Choice:
    """From a fit, or from the options; failing those from the book's `column` of correlations, or Basel's."""
    if fit is None and selection.index is not None:
        raise cp.InputError("--index chooses among the fits in --fit, which is not given")
    given = _parsed([*settings, *([] if correlation is None else [f"correlation={correlation}"])])
    name = selection.model or "gaussian"
    if fit is None and name == "gaussian" and not given:
        if column is not None:
            return Choice(cp.Gaussian(column), {"correlation": "by loan"})
        notice(
            "note: no --correlation is given, so each name has Basel's for a corporate borrower, 0.12 to 0.24"
        )
        basel = basel_correlation(default_probabilities(pool, 1.0))
        return Choice(cp.Gaussian(basel), {"correlation": "Basel corporate"})
    if column is not None:
        warn("the options set the model, so the column of correlations is not used")
    if fit is not None and given:
        raise cp.InputError("--fit gives the model's parameters: leave out --correlation and --parameter")
    model = _built(name, given) if fit is None else selection.fits([fit], ())[0].pricing()[1]
    return Choice(model, parameters_of(model))


def default_probabilities(pool: cp.Pool, horizon: float) -> np.ndarray:
    """Each name's. As a program it is kept, where separate operations would compile in every run."""
    return np.asarray(_default_probabilities(pool.curves, np.asarray(horizon)))


@program
def _default_probabilities(curves: cp.CreditCurves, horizon: np.ndarray) -> Array:
    return curves.default_probability(horizon)


def _parsed(settings: Sequence[str]) -> dict[str, Any]:
    given = {}
    for setting in settings:
        name, _, text = setting.partition("=")
        try:
            values = [float(x) for x in text.split(",")]
        except ValueError:
            raise cp.InputError(
                f"--parameter must be like theta=0.2 or weights=0.7,0.3, not {setting!r}"
            ) from None
        if (name := name.strip().replace("-", "_")) in given:
            raise cp.InputError(f"the parameter {name} is given twice")
        given[name] = values if len(values) > 1 else values[0]
    return given


def _built(name: str, given: dict[str, Any]) -> cp.AbstractModel:
    if name not in COPULAS:
        raise cp.InputError(f"without --fit, --model must be one of {', '.join(COPULAS)}, not {name!r}")
    wanted = list(domains(MODELS[name]))
    if set(given) != set(wanted):
        raise cp.InputError(
            f"--model {name} needs these parameters, each as --parameter NAME=VALUE: {', '.join(wanted)}"
        )
    with located(f"--model {name}"):
        return MODELS[name](**given)
