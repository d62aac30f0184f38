"""Checks of the options that several commands take."""

import datetime as dt
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from cdopricer import InputError
from cdopricer.cli.render.output import notice
from cdopricer.io.cells import parse_date
from cdopricer.io.columns import SMALLEST_RATE_PCT
from cdopricer.io.files import check_writable
from cdopricer.io.renames import Renames
from cdopricer.io.table import located
from cdopricer.numerics.record import warn


def unused_option(option: str, reason: str) -> None:
    warn("%s has no effect, since %s", option, reason)


def date_option(text: str | None) -> dt.date | None:
    with located("--date"):
        return None if text is None else parse_date(text)


def renames(settings: Sequence[str] | None) -> Renames:
    pairs = []
    for setting in settings or []:
        ours, _, theirs = (part.strip() for part in setting.partition("="))
        if not ours or not theirs:
            raise InputError(f"--column must be OURS=THEIRS, as in par_rate_pct=Yield, not {setting!r}")
        pairs.append((ours, theirs))
    return Renames(pairs)


def check_rate(percent: float | None) -> None:
    if percent is not None and not -50 <= percent <= 100:
        raise InputError(f"--rate must be from -50 to 100 per cent, but is {percent:g}")
    check_decimal_rate(percent)


def check_decimal_rate(percent: float | None) -> None:
    if percent and abs(percent) < SMALLEST_RATE_PCT:
        warn(
            "--rate %g is read as %g%%, though it looks like a decimal. If %g%% is meant, give --rate %g",
            *(percent, percent, 100 * percent, 100 * percent),
        )


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """By option. Before the work, so that none is lost."""
    taken = [path.resolve() for path in inputs if path]
    for option, out in outputs.items():
        if out is None:
            continue
        check_writable(out)
        if out.resolve() in taken:
            raise InputError(f"{out}: {option} would overwrite another file of this command")
        if option == "--plot":
            from cdopricer.plots.canvas import format_of

            format_of(out)
        taken.append(out.resolve())


def written(path: Path | None, write: Callable[[Path], object]) -> bool:
    """Whether `path`, if there is one, could be written. A failure so late costs only that file."""
    try:
        if path is not None:
            write(path)
    except InputError as error:
        notice(f"error: {error}" if str(path) in str(error) else f"error: {path}: is not written: {error}")
        return False
    return True
