"""The docstrings behind the reference: each argument, the result, and examples that hold."""

import ast
import datetime as dt
import doctest
import inspect
import itertools

import jax
import numpy as np
import pytest
from public import Definition, definitions

import calibration
import cdopricer as cp
from cdopricer import dynamic

EVERYTHING = {d.path: d for top in definitions() for d in (top, *top.members())}


def fields_with_docstrings(kind):
    body = ast.parse(inspect.getsource(kind)).body[0].body
    return [
        field.target.id
        for field, after in itertools.pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    ]


def faults(definition):
    names, described = [parameter.name for parameter in definition.parameters], [*definition.listed("Args")]
    found = [f"has no argument {name}" for name in described if name not in names]
    if inspect.isclass(definition.value):
        described += [*definition.listed("Attributes"), *definition.inherited()]
        described += fields_with_docstrings(definition.value)
    elif not definition.is_property and "\nReturns:\n" not in definition.docstring:
        found += ["lacks its result"] if definition.source.__annotations__.get("return") else []
    if missing := [name for name in names if name not in described]:
        found.append(f"lacks {', '.join(missing)}")
    return found if definition.docstring else ["has no docstring"]


@pytest.mark.quick
def test_every_public_definition_gives_its_arguments_and_result():
    report = [f"{path} {' and '.join(found)}" for path, d in EVERYTHING.items() if (found := faults(d))]
    assert not report, "\n".join(report)


@pytest.mark.quick
def test_that_check_sees_what_is_missing_or_stale():
    def spread(legs, coupon) -> float:
        """A spread.

        Args:
            legs: Both.
            recovery: A fraction.
        """

    assert faults(Definition("spread", spread)) == [
        "has no argument recovery",
        "lacks its result",
        "lacks coupon",
    ]


@pytest.mark.quick
def test_a_base_class_may_describe_an_argument():
    class Tilted(cp.AbstractOneFactor):
        """A copula.

        Args:
            points: Its own words.
        """

    assert list(Definition("Tilted", Tilted).inherited()) == ["recovery"]


@pytest.mark.quick
def test_the_reference_reaches_inherited_methods_and_results_that_are_not_exported():
    labels = {member.label for definition in definitions() for member in definition.members()}
    assert {"SingleRiskFactor.filter", "CohortForecast.alpha_to_default", "Legs.par_spread"} <= labels
    assert "AbstractModel.feasible" not in labels


@pytest.mark.parametrize(
    "definition", [d for d in EVERYTHING.values() if ">>>" in d.docstring], ids=lambda d: d.label
)
def test_an_example_gives_what_it_shows(definition):
    names = {"calibration": calibration, "cp": cp, "dt": dt, "dynamic": dynamic, "jax": jax, "np": np}
    example, report = (
        doctest.DocTestParser().get_doctest(definition.docstring, names, definition.path, None, 0),
        [],
    )
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example, out=report.append)
    assert result.attempted
    assert not result.failed, "".join(report)
