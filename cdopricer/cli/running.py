"""What every command shares: its exit status, and the check of where it writes."""

from collections.abc import Callable, Iterable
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


def check_output(out: Path | None, inputs: Iterable[Path | None], option: str) -> None:
    """Before the work, so that none is lost."""
    if out is None:
        return
    if out.is_dir() or not out.resolve().parent.is_dir():
        raise InputError(f"{out}: cannot be written: {'it is a' if out.is_dir() else 'no such'} folder")
    if out.resolve() in [path.resolve() for path in inputs if path]:
        raise InputError(f"{out}: {option} would overwrite another file of this command")
