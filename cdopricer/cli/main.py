"""The command line's entry point. It imports JAX only once a command runs, so help comes at once."""

import collections
import gc
import importlib
import inspect
import io
import json
import logging
import sys
from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperCommand

from cdopricer.cli.options import calibrate, demo, filter, loss, price, risk
from cdopricer.cli.render import progress
from cdopricer.cli.render.output import notice

app = typer.Typer(
    help="Calibrate, price and hedge tranches and baskets.",
    epilog="Exit status: 0 done; 1 something could not be fitted or priced; 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """An option that takes one value would otherwise keep its last in silence."""
        given = self.make_parser(ctx).parse_args(args=list(args))[2]
        for option, count in collections.Counter(given).items():
            if count > 1 and not option.multiple and not getattr(option, "is_flag", True):
                ctx.fail(f"{option.opts[0]} takes one value, but is given {count} times")
        return super().parse_args(ctx, args)


def _add_command(name: str, options: type) -> None:
    """`options` is a dataclass. Its fields are the command's parameters, and its docstring the help."""

    def command(context: typer.Context, **values: Any) -> None:
        with progress.shown():
            status = _run(name, options(**values), context.obj)
        raise typer.Exit(status)

    # Typer reads a function's parameters from these two attributes.
    first = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=typer.Context)
    parameters = [first, *inspect.signature(options).parameters.values()]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, cls=_Command, help=options.__doc__)(command)


for module in (calibrate, price, risk, loss, filter, demo):
    _add_command(module.__name__.rpartition(".")[2], module.Options)


def _run(name: str, options: Any, prepare: Callable[[], None] | None) -> int:
    """The exit status of `run(options)` in the module `name`, which returns whether it did everything."""
    progress.stage("Loading JAX")
    import jax

    from cdopricer import InputError
    from cdopricer.numerics.record import recording

    jax.config.update("jax_enable_x64", True)
    # As plain JSON, with a path as its text.
    chosen = {"command": name} | json.loads(json.dumps(vars(options), default=str))
    logging.getLogger("cdopricer").addHandler(notes := _Notes())
    try:
        if prepare is not None:
            prepare()
        work = importlib.import_module(f"cdopricer.cli.commands.{name}")
        progress.stage("Reading the inputs")
        with recording(chosen):
            return 0 if work.run(options) else 1
    except InputError as error:
        notice(f"error: {error}")
        return 2
    finally:
        logging.getLogger("cdopricer").removeHandler(notes)


def _prepare_process() -> None:
    """What `main` may do to its own process, and `app` may not do to a program that calls it."""
    from cdopricer.cli.store.setup import keep_programs

    keep_programs(progress.compiling)
    gc.freeze()


class _Notes(logging.Handler):
    """Prints each message once, however many trades or dates give rise to it."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._seen:
            self._seen.add(message)
            notice(f"{getattr(record, 'label', 'note')}: {message}")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Collecting the long-lived objects of tracing would take a third of its time, and slow the exit.
    gc.set_threshold(200_000, 20, 100)
    try:
        app(obj=_prepare_process)
    finally:
        gc.freeze()
