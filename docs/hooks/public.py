"""What the reference holds: each name in an `__all__`, the results that they return, and their methods."""

import dataclasses
import enum
import functools
import importlib
import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import equinox as eqx

ROOT = Path(__file__).parents[2]
# Each public package, and how the manual writes it.
PACKAGES = {
    "cdopricer": "cp",
    "calibration": "calibration",
    "cdopricer.dynamic": "dynamic",
    "cdopricer.tail.large_deviations": "cp.large_deviations",
    "cdopricer.plots": "cdopricer.plots",
    "calibration.plots": "calibration.plots",
}
_SECTION = re.compile(r"^(Args|Returns):$", re.MULTILINE)


@dataclasses.dataclass(frozen=True)
class Definition:
    name: str
    value: Any
    """A class, a function or a property."""
    prefix: str = ""
    """The package or class that it is reached through. A result that is not exported has none."""

    @property
    def label(self) -> str:
        return f"{self.prefix}.{self.name}" if self.prefix else self.name

    @property
    def source(self) -> Any:
        """The class or plain function behind it."""
        value = self.value.func if isinstance(self.value, functools.cached_property) else self.value
        for wrapped in "fget", "method", "__func__":
            value = value if inspect.isclass(value) else getattr(value, wrapped, value)
        return value if inspect.isclass(value) else inspect.unwrap(value)

    @property
    def path(self) -> str:
        return f"{self.source.__module__}.{self.source.__qualname__}"

    @property
    def is_property(self) -> bool:
        return isinstance(self.value, property | functools.cached_property)

    @property
    def docstring(self) -> str:
        return inspect.cleandoc(self.source.__doc__ or "")

    @property
    def parameters(self) -> list[inspect.Parameter]:
        if self.is_property or (
            inspect.isclass(self.value) and issubclass(self.value, enum.Enum | Exception)
        ):
            return []
        listed = inspect.signature(self.source).parameters.values()
        return [p for p in listed if p.name not in ("self", "cls") and not p.name.startswith("_")]

    def listed(self, section: str) -> dict[str, str]:
        """The entries of one section of its docstring, by name."""
        found = re.search(rf"^{section}:\n((?:    .*\n?)+)", self.docstring, re.MULTILINE)
        entries = re.findall(r"^    \**(\w+): (\S.*(?:\n {8}.*)*)", found[1] if found else "", re.MULTILINE)
        return {name: " ".join(text.split()) for name, text in entries}

    def inherited(self) -> dict[str, str]:
        """The arguments that only a base class's docstring describes."""
        found: dict[str, str] = {}
        for base in filter(_is_ours, getattr(self.value, "__mro__", ())[:0:-1]):
            parent = Definition(base.__name__, base)
            found |= parent.listed("Attributes") | parent.listed("Args")
        own = self.listed("Attributes") | self.listed("Args")
        return {p.name: found[p.name] for p in self.parameters if p.name in found and p.name not in own}

    @property
    def is_result(self) -> bool:
        """Whether it is a class that the library builds, and users do not."""
        returned = not self.prefix or self.value in map(_result, _exported().values())
        return inspect.isclass(self.value) and returned and not self.listed("Args")

    def members(self) -> Iterator["Definition"]:
        """Its public methods and properties. The others may change."""
        if not inspect.isclass(self.value):
            return
        # What an exported base class declares stands there, and not again for each subclass.
        seen = {name for base in self.value.__mro__[1:] if base in _exported() for name in dir(base)}
        for kind in filter(_is_ours, self.value.__mro__):
            for name, value in vars(kind).items():
                if name not in seen and _is_member(name, value):
                    member = Definition(name, value, self.name)
                    is_own = kind is self.value and not self.name.startswith("Abstract")
                    if _SECTION.search(member.docstring) or (is_own and member.is_in_manual):
                        seen.add(name)
                        yield member

    @property
    def is_in_manual(self) -> bool:
        use = rf"[.`]{self.name}\b" if self.is_property else rf"[.`]{self.name}\("
        return bool(self.docstring and re.search(use, _manual()))


def _is_ours(value: Any) -> bool:
    return getattr(value, "__module__", "").split(".")[0] in ("cdopricer", "calibration")


def _is_member(name: str, value: Any) -> bool:
    if name.startswith("_") and name != "__call__":
        return False
    kinds = property | functools.cached_property | classmethod | staticmethod
    wraps_method = callable(getattr(value, "method", None)) or hasattr(value, "__wrapped__")
    return (
        isinstance(value, kinds)
        or inspect.isfunction(value)
        or (wraps_method and not isinstance(value, eqx.Module))
    )


@functools.cache
def _manual() -> str:
    pages = ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.py")
    return "\n".join(page.read_text("utf-8") for page in pages)


@functools.cache
def _exported() -> dict[Any, Definition]:
    found = {}
    for package, prefix in PACKAGES.items():
        module = importlib.import_module(package)
        own = [n for n, x in vars(module).items() if inspect.isfunction(x) and x.__module__ == package]
        for name in getattr(module, "__all__", [n for n in own if not n.startswith("_")]):
            if callable(value := getattr(module, name)):
                found.setdefault(value, Definition(name, value, prefix))
    return found


def _result(definition: Definition) -> Any:
    """The class that it is declared to return."""
    source = definition.source
    result = None if inspect.isclass(source) else source.__annotations__.get("return")
    return getattr(sys.modules[source.__module__], result, None) if isinstance(result, str) else result


@functools.cache
def definitions() -> list[Definition]:
    found, waiting = dict(_exported()), list(_exported().values())
    for definition in waiting:
        for result in map(_result, (definition, *definition.members())):
            is_record = dataclasses.is_dataclass(result) or hasattr(result, "_fields")
            if is_record and _is_ours(result) and result not in found:
                found[result] = Definition(result.__name__, result)
                waiting.append(found[result])
    return list(found.values())
