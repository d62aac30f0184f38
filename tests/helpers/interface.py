"""The public interface as plain data. Run this file to print it, for a release's sample."""

import dataclasses
import enum
import importlib
import inspect
import json

import typer

PACKAGES = "cdopricer", "cdopricer.dynamic", "cdopricer.plots", "calibration", "calibration.plots"


def arguments(function):
    """Each as "name", "*name" if it is by keyword only, and with "=default" if it has one."""

    def default(value):
        plain = value is None or isinstance(value, bool | int | float | str | tuple)
        return "" if value is inspect.Parameter.empty else f"={value!r}" if plain else "=..."

    listed = inspect.signature(function).parameters.values()
    return [
        f"{'*' if p.kind == p.KEYWORD_ONLY else ''}{p.name}{default(p.default)}"
        for p in listed
        if p.name != "self" and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def members(path, subject):
    if inspect.ismodule(subject):
        own = [n for n, x in vars(subject).items() if getattr(x, "__module__", 0) == subject.__name__]
        for name in getattr(subject, "__all__", [name for name in own if name[0] != "_"]):
            yield from members(f"{path}.{name}", getattr(subject, name))
    elif not inspect.isclass(subject):
        yield path, arguments(subject) if callable(subject) else []
    elif issubclass(subject, enum.Enum):
        yield from ((f"{path}.{name}", [f"={x.value}"]) for name, x in subject.__members__.items())
    elif issubclass(subject, Exception):
        yield path, []
    else:
        yield path, arguments(subject.__init__)
        fields = [f.name for f in dataclasses.fields(subject)] if dataclasses.is_dataclass(subject) else []
        for name in sorted({*fields, *vars(subject)}):
            if name[0] != "_":
                value = getattr(subject, name, None)
                yield (
                    f"{path}.{name}",
                    arguments(value) if inspect.isroutine(value) and callable(value) else [],
                )


def interface():
    found = {
        path: listed for name in PACKAGES for path, listed in members(name, importlib.import_module(name))
    }
    app = typer.main.get_command(importlib.import_module("cdopricer.cli.main").app)
    for name, command in app.commands.items():
        flags = [(f"*{flag}" if flag[0] == "-" else flag, p) for p in command.params for flag in p.opts]
        found[f"$ {name}"] = [flag if p.required else f"{flag}={p.default}" for flag, p in flags]
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(x)}" for k, x in interface().items()) + "\n}")
