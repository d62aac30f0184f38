"""A line on the terminal that says what a slow command is doing, and for how long it has run."""

import contextlib
import dataclasses
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TextIO

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

# Seconds before the line first appears, and between its frames.
_DELAY = 2.0
_FRAME = 0.1
# Seconds that it stays away after output, which a pipe may still be passing on to the same terminal.
_PAUSE = 0.3
# What a program is called, by the start of its module's name.
_PROGRAMS = {
    "cdopricer.market": "the curves",
    "cdopricer.pricing": "the pricer",
    "cdopricer.cli.loss": "the loss distribution",
    "cdopricer.risk.distribution": "the loss distribution",
    "cdopricer.positions.sweep": "the Greeks",
    "cdopricer.positions": "the pricer",
    "cdopricer.dynamic": "the filter",
    "calibration.likelihood": "the likelihood",
    "calibration": "the fit",
}


@dataclasses.dataclass
class _Activity:
    stage: str = ""
    compiling: str = ""

    def __str__(self) -> str:
        return f"{self.stage} (compiling {self.compiling})" if self.compiling else self.stage


_activity = _Activity()


def stage(text: str) -> None:
    """Says what the command does from now on."""
    _activity.stage = text


@contextlib.contextmanager
def compiling(function: Callable[..., Any]) -> Iterator[None]:
    """Adds that the command is waiting for this program. It does not wait for a background thread."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    names = (name for module, name in _PROGRAMS.items() if function.__module__.startswith(module))
    before, _activity.compiling = _activity.compiling, next(names, "a program")
    try:
        yield
    finally:
        _activity.compiling = before


@contextlib.contextmanager
def shown() -> Iterator[None]:
    """Shows the line if standard error is a terminal. Whatever is printed meanwhile erases it first."""
    console = Console(file=sys.stderr)
    # Rich alone would take a pipe for a terminal where FORCE_COLOR is set.
    if not (sys.stderr and sys.stderr.isatty() and console.is_interactive):
        yield
        return
    line = _Line(console)
    out, errors = (stream and _Erasing(stream, line) for stream in (sys.stdout, sys.stderr))
    threading.Thread(target=line.animate, daemon=True).start()
    try:
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
            yield
    finally:
        line.close()


class _Line:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._live: Live | None = None
        self._spinner = Spinner("line" if console.options.ascii_only else "dots")
        self._started = time.monotonic()
        self._hidden_until = self._started + _DELAY
        self._unfinished: set[TextIO] = set()
        self._closed = threading.Event()
        self._lock = threading.RLock()

    def animate(self) -> None:
        while not self._closed.wait(_FRAME):
            with self._lock:
                if time.monotonic() >= self._hidden_until and not (self._unfinished or self._closed.is_set()):
                    self._draw()

    def write(self, stream: TextIO, text: str) -> int:
        with self._lock:
            self._erase()
            count = stream.write(text)
            stream.flush()
            self._hidden_until = max(self._hidden_until, time.monotonic() + _PAUSE)
            # Drawing would overwrite a line of output that has not ended.
            if text.endswith("\n"):
                self._unfinished.discard(stream)
            elif text:
                self._unfinished.add(stream)
            return count

    def close(self) -> None:
        self._closed.set()
        with self._lock:
            self._erase()

    def _draw(self) -> None:
        if self._live is None:
            self._live = Live(
                console=self._console,
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._live.start()
            # Rich hides the cursor, which would stay hidden if the process were killed or suspended.
            self._console.show_cursor()
        now = time.monotonic()
        minutes, seconds = divmod(int(now - self._started), 60)
        self._spinner.update(text=Text.assemble((f"{minutes}:{seconds:02}", "dim"), f" {_activity}"))
        frame = self._spinner.render(now)
        assert isinstance(frame, Text)
        # Short of the edge, so that the terminal's own "^C" does not start a second line.
        frame.truncate(max(self._console.width - 3, 1), overflow="crop")
        self._live.update(frame, refresh=True)

    def _erase(self) -> None:
        if self._live is not None:
            self._live.stop()
            self._live = None


class _Erasing:
    """A stream that takes the line off the terminal before it writes."""

    def __init__(self, stream: TextIO, line: _Line) -> None:
        self._stream, self._line = stream, line

    def write(self, text: str) -> int:
        return self._line.write(self._stream, text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
