"""What every command shares: its exit status, and the checks of common options."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated

import jax
import typer

from cdopricer import InputError
from cdopricer.cli.output import notice

Json = Annotated[bool, typer.Option("--json", help="Print one JSON document instead of tables.")]


def run(command: Callable[[], bool]) -> None:
    """`command` returns whether it did everything."""
    jax.config.update("jax_enable_x64", True)
    try:
        complete = command()
    except InputError as error:
        notice(f"error: {error}")
        raise typer.Exit(2) from None
    raise typer.Exit(0 if complete else 1)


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
