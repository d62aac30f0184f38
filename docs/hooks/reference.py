"""Writes the reference: a page for each folder of the source, with the public names defined in it."""

import dataclasses
import functools
import inspect
import re

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from public import Definition, definitions

# In the order of the pages. A folder that is not listed goes with its parent, or else comes last.
_TITLES = {
    "cdopricer.market": "Dates, curves and pools",
    "cdopricer.contracts": "Contracts and trades",
    "cdopricer.pricing": "Pricing",
    "cdopricer.positions": "Pricing",
    "cdopricer.pricing.skew": "Skews and mappings",
    "cdopricer.copulas": "Copulas",
    "cdopricer.losses": "Engines",
    "calibration.quotes": "Quotes",
    "calibration": "Calibration",
    "cdopricer.risk": "Risk",
    "calibration.desk": "The desk",
    "calibration.hedging": "The desk",
    "calibration.report": "The desk",
    "cdopricer.tail": "Tail risk",
    "cdopricer.tail.large_deviations": "Large deviations",
    "cdopricer.dynamic": "Latent factors",
    "cdopricer.dynamic.affine": "Affine contagion",
    "cdopricer.dynamic.cir": "The CIR filter",
    "calibration.estimation": "Estimation",
    "cdopricer.io": "Reading and writing tables",
    "cdopricer.plots": "Plots",
    "calibration.plots": "Plots",
    "cdopricer.numerics": "Errors",
}
_WIDTH = 84


@functools.cache
def _pages() -> dict[str, tuple[str, list[Definition]]]:
    groups: dict[str, list[Definition]] = {title: [] for title in _TITLES.values()}
    for definition in definitions():
        folders = [folder for folder in _TITLES if definition.path.startswith(f"{folder}.")]
        title = _TITLES[max(folders, key=len)] if folders else definition.path.split(".")[1].capitalize()
        groups.setdefault(title, []).append(definition)
    return {
        f"reference/{re.sub('[^a-z]+', '-', title.lower())}.md": (title, sorted(group, key=_order))
        for title, group in groups.items()
    }


def _order(definition: Definition) -> tuple[bool, bool, str]:
    """What most readers want comes first: results and base classes follow."""
    return definition.name.startswith("Abstract"), not definition.prefix, definition.name.lower()


def on_config(config: MkDocsConfig) -> None:
    next(entry["Reference"] for entry in config.nav if "Reference" in entry).extend(_pages())


def on_files(files: Files, config: MkDocsConfig) -> None:
    for name, (title, group) in _pages().items():
        parts = [f"# {title}"]
        for definition in group:
            parts += [_entry(definition, "##"), *(_entry(member, "###") for member in definition.members())]
        files.append(File.generated(config, name, content="\n\n".join(parts)))
    overview = files.get_file_from_path("reference.md")
    overview.content_string += "\n## Every name\n\n| Page | Names |\n|---|---|\n" + "".join(
        f"| [{title}]({name}) | {', '.join(_link(name, d) for d in group)} |\n"
        for name, (title, group) in _pages().items()
    )


def _link(page: str, definition: Definition) -> str:
    return f"[`{definition.name}`]({page}#{definition.name.lower()})"


def _entry(definition: Definition, level: str) -> str:
    heading = f"{level} `{definition.name if level == '##' else definition.label}`"
    call = f"```python\n{_call(definition)}\n```\n\n" if _is_called(definition) else ""
    inherited = "".join(f"- **`{name}`**: {text}\n" for name, text in definition.inherited().items())
    more = f"\n\n**It also takes:**\n\n{inherited}" if inherited else ""
    return f"{heading}\n\n{call}::: {definition.path}{more}"


def _is_called(definition: Definition) -> bool:
    """Not a property, a base class, an enumeration, an error, or a result that only the library builds."""
    if not inspect.isclass(definition.value):
        return not definition.is_property
    if definition.name.startswith("Abstract") or issubclass(definition.value, int | Exception):
        return False
    return not definition.is_result


def _call(definition: Definition) -> str:
    arguments: list[str] = []
    for parameter in definition.parameters:
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in arguments:
            arguments.append("*")
        name = str(parameter.replace(annotation=parameter.empty, default=parameter.empty))
        arguments.append(
            name if parameter.default is parameter.empty else f"{name}={_shown(parameter.default)}"
        )
    line = f"{definition.label}({', '.join(arguments)})"
    return (
        line
        if len(line) <= _WIDTH
        else "\n    ".join([f"{definition.label}(", *(f"{a}," for a in arguments)]) + "\n)"
    )


def _shown(default: object) -> str:
    return f"{type(default).__name__}()" if dataclasses.is_dataclass(default) else repr(default)
