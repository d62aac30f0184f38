"""Checks of the options that several commands take."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from cdopricer import InputError


def check_rate(percent: float | None) -> None:
    if percent is not None and not -50 <= percent <= 100:
        raise InputError(f"--rate must be from -50 to 100 per cent, but is {percent:g}")


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """By option. Before the work, so that none is lost."""
    taken = [path.resolve() for path in inputs if path]
    for option, out in outputs.items():
        if out is None:
            continue
        if out.is_dir() or not out.resolve().parent.is_dir():
            raise InputError(f"{out}: cannot be written: {'it is a' if out.is_dir() else 'no such'} folder")
        if out.resolve() in taken:
            raise InputError(f"{out}: {option} would overwrite another file of this command")
        if option == "--plot":
            from cdopricer.plots.canvas import format_of

            format_of(out)
        taken.append(out.resolve())
