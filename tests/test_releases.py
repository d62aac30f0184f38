"""What each release offered is still offered."""

import contextlib
import functools
import importlib
import json

import pinned
import pytest
from interface import interface
from support import ROOT


def exists(path):
    """Also if it is now inherited."""
    package, *names = path.split(".")
    try:
        functools.reduce(getattr, names, importlib.import_module(package))
    except AttributeError:
        return False
    return True


def accepts(now, then):
    """Whether every call that was valid still is, with the same defaults."""
    old, new = ([x.partition("=")[0] for x in listed if x[0] != "*"] for listed in (then, now))
    defaults, earlier = (dict(x.lstrip("*").partition("=")[::2] for x in listed) for listed in (now, then))
    kept = all(name in defaults and default in ("", defaults[name]) for name, default in earlier.items())
    return new[: len(old)] == old and kept and all(defaults[name] or name in earlier for name in defaults)


@pytest.mark.quick
@pytest.mark.parametrize("sample", sorted(ROOT.glob("tests/samples/interface-*.json")), ids=lambda p: p.stem)
def test_released_names_arguments_defaults_and_flags_remain(sample):
    now, then = interface(), json.loads(sample.read_text())
    broken = {
        path: x for path, x in then.items() if not (accepts(now[path], x) if path in now else exists(path))
    }
    assert broken == {}


@pytest.mark.quick
def test_a_changed_signature_is_noticed():
    then = ["a", "b=1", "*c=2"]
    assert accepts(["a", "b=1", "d=0", "*c=2", "*e=3"], then)
    for now in ["b=1", "a", "*c=2"], ["a", "b=2", "*c=2"], ["a", "b=1"], [*then, "*d"], ["a", "*b=1", "*c=2"]:
        assert not accepts(now, then)


def leaves(tree, path=""):
    if not isinstance(tree, dict | list):
        return {path: tree}
    entries = tree.items() if isinstance(tree, dict) else enumerate(tree)
    return {place: x for key, part in entries for place, x in leaves(part, f"{path}/{key}").items()}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("pinned")):
        pinned.write_inputs()
    return folder


@pytest.mark.parametrize("run", pinned.RUNS)
def test_released_json_fields_keep_their_figures(run, inputs, monkeypatch):
    monkeypatch.chdir(inputs)
    now = leaves(pinned.figures(run))
    for sample in ROOT.glob("tests/samples/figures-*.json"):
        then = leaves(json.loads(sample.read_text())[run])
        # A gamma is a second difference, so its last digits are rounding.
        expected = {
            path: pytest.approx(x, rel=1e-4 if "gamma" in path else 1e-7, abs=1e-5) if type(x) is float else x
            for path, x in then.items()
        }
        changed = {
            path: (then[path], now.get(path)) for path, x in expected.items() if now.get(path, ...) != x
        }
        assert changed == {}
